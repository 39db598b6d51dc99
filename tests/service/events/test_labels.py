"""Labels, from a detection to the API and its filters."""

from dataclasses import replace

from stillwatch.events.writer import DetectorState, EventWriter
from stillwatch_client.common.times import SECOND_US, now_us
from stillwatch_client.detect.detection import Detection, LabelledBox


def test_an_event_keeps_every_label_that_it_has_had(service):
    store, start_us = service.state.store, now_us() - 60 * SECOND_US
    writer = EventWriter(store, service.data, service.call(store.leases.take("porch", "test")))
    van, man = LabelledBox("vehicle", 0.7, (0.1, 0.2, 0.3, 0.4)), LabelledBox("person", 0.9, (0.5, 0.5, 0.1, 0.2))
    first = Detection("started", "motion", start_us, start_us + SECOND_US, start_us)
    labelled = replace(first, change="updated", labels=("vehicle",), objects=(van,))
    service.call(writer.write(DetectorState(), [first, labelled, labelled.ended()]))
    # The same video again, as after an outage, to a detector that makes out something else.
    service.call(writer.write(DetectorState(), [replace(first, labels=("person",), objects=(man,)).ended()]))
    (event,) = service.events(camera="porch")
    assert event["labels"] == ["person", "vehicle"]
    assert event["objects"] == [{"label": "person", "score": 0.9, "box": [0.5, 0.5, 0.1, 0.2]}]
