"""Labels, from a detection to the API and its filters."""

import json
import random
from dataclasses import replace
from datetime import UTC, datetime
from typing import get_args

from stillwatch.events.writer import DetectorState, EventWriter
from stillwatch.store.events import Event, Label, insertion
from stillwatch_client.api import Client
from stillwatch_client.common.times import SECOND_US, now_us, to_rfc3339
from stillwatch_client.detect.detection import LABELS, Detection, LabelledBox
from tests.support.service import running_service

ZONES = ("drive", "*", "a:b <&>")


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


def test_the_api_knows_the_detector_s_labels():
    assert get_args(Label) == LABELS


def random_events(chance, first_us):
    """From an instant to days long, and some that go on."""
    for _ in range(200):
        start_us = first_us + chance.randrange(2000) * 60 * SECOND_US
        length_us = chance.choice([0, 1, 60, 61, 240, 241, 3000, 90_000]) * SECOND_US
        yield Event(
            chance.choice("ab"),
            chance.choice(["motion", "motion", "tamper"]),
            start_us,
            None if chance.random() < 0.03 else start_us + length_us,
            zones=tuple(chance.sample(ZONES, chance.randrange(3))),
            labels=tuple(chance.sample(LABELS[:2], chance.randrange(3))),
        )


def all_pages(service, query):
    found, cursor = [], ""
    while cursor is not None:
        page = service.http.get("events", params=query | {"cursor": cursor, "limit": 7}).raise_for_status().json()
        found, cursor = found + [event["id"] for event in page["items"]], page["next"]
    return found


def test_every_mix_of_filters_gives_what_a_plain_search_does(tmp_path):
    chance = random.Random(13)
    events = sorted(random_events(chance, now_us() - 10 * 86_400 * SECOND_US), key=lambda event: event.cursor)[::-1]
    with running_service(tmp_path) as service:
        for event in events:
            service.call(service.state.store.events.save(replace(event, end_us=None, labels=("animal",))))
            service.call(service.state.store.events.save(event))
        assert service.events(label="animal") == []
        for _ in range(100):
            choices = {"camera": "ab", "kind": ["motion", "tamper"], "label": LABELS[:2], "zone": ZONES}
            what = {name: chance.choice(values) for name, values in choices.items() if chance.random() < 0.4}
            edge, overlapping = chance.choice(events), chance.random() < 0.7
            since_us = edge.last_us + chance.choice([-1, 0, 1])
            until_us = since_us + chance.choice([0, 60, 20_000]) * SECOND_US
            wanted = [
                event.id
                for event in events
                if set(what.values()) <= {event.camera, event.kind, *event.labels, *event.zones}
                and event.start_us < until_us
                and since_us <= ((event.end_us or since_us) if overlapping else event.start_us)
            ]
            when = {"since": to_rfc3339(since_us), "until": to_rfc3339(until_us), "overlapping": overlapping}
            assert all_pages(service, what | when) == wanted


def test_events_that_release_1_stored_are_found_by_zone_and_by_overlap(tmp_path):
    start_us = now_us() - 86_400 * SECOND_US
    old = [Event("gate", "motion", start_us + n, start_us + 3600 * SECOND_US, zones=("drive",)) for n in range(600)]
    with running_service(tmp_path) as service:
        store = service.state.store
        service.call(store.events.complete_indexes())
        commands = [command for event in old for command in insertion(event)]
        of_release_1 = [command for command in commands if command[1].split(":")[2] not in ("narrow", "length")]
        service.call(store.leases.write(None, [*of_release_1, ("DEL", "stillwatch:events:indexed")]))
    with running_service(tmp_path) as service, Client(service.url, service.token) as client:
        assert len(list(client.events(zone="drive"))) == 600
        during = datetime.fromtimestamp(start_us / SECOND_US + 1800, UTC)
        assert len(list(client.events(since=during, overlapping=True))) == 600
        assert list(client.events(since=during)) == []


def test_the_feed_gives_an_event_from_when_it_matches(service):
    event, position = Event("fed", "motion", now_us()), service.http.get("events").json()["feed"]
    for fields in ({}, {"labels": ("person",)}, {"zones": ("drive",)}, {"labels": ("person",), "zones": ("drive",)}):
        service.call(service.state.store.events.save(replace(event, **fields)))
    with service.socket(f"events/live?label=person&zone=drive&after={position}") as feed:
        first = json.loads(feed.recv(60))
    assert (first["change"], first["event"]["labels"], first["event"]["zones"]) == ("updated", ["person"], ["drive"])
