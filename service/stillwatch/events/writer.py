"""From what the detector sees to stored events, once each however often the same video arrives."""

import asyncio
import logging
from collections import deque
from dataclasses import dataclass, field, replace
from pathlib import Path

from stillwatch.events.thumbnails import thumbnail_path, write_thumbnail
from stillwatch.runtime.threads import in_thread
from stillwatch.store import Store
from stillwatch.store.events import Event, Events
from stillwatch.store.leases import Lease
from stillwatch_client.common.times import SECOND_US
from stillwatch_client.detect.detection import LABELS, Detection

log = logging.getLogger(__name__)

_TOUCHING_US = SECOND_US
_REMEMBERED = 16


@dataclass(eq=False)
class DetectorState:
    """What the writer knows of one detector's events."""

    open: dict[str, Detection] = field(default_factory=dict)  # by kind
    ended: deque[Detection] = field(default_factory=lambda: deque(maxlen=_REMEMBERED))  # of the detector's own accord


class EventWriter:
    """Events of one kind that touch in time are one event: a resend repeats some, and an outage cuts some in two."""

    def __init__(self, store: Store, data: Path, lease: Lease) -> None:
        self._events, self._leases, self._data, self._lease = store.events, store.leases, data, lease
        self._detectors: set[DetectorState] = set()
        self._turn = asyncio.Lock()

    async def write(self, detector: DetectorState, detections: list[Detection]) -> None:
        self._detectors.add(detector)
        for detection in detections:
            async with self._turn:
                detector.open[detection.kind] = replace(detection, picture=None)
                if detection.change == "ended":
                    del detector.open[detection.kind]
                await self._write(detection, await self._touching(detector, detection))

    async def keep_alive(self, detector: DetectorState, time_us: int) -> None:
        """Notes how far the open events have come, which is where they end if this process dies."""
        for detection in list(detector.open.values()):
            async with self._turn:
                for event in await self._touching(detector, detection):
                    if event.end_us is None and event.active_us < time_us:
                        await self._events.save(replace(event, active_us=time_us), self._lease)

    async def _touching(self, detector: DetectorState, detection: Detection) -> list[Event]:
        """Oldest first. What the detector itself has told apart stays apart."""
        start_us, end_us = detection.start_us - _TOUCHING_US, detection.last_us + _TOUCHING_US
        for earlier in detector.ended:
            if earlier.kind == detection.kind and earlier.last_us < detection.start_us:
                start_us = max(start_us, earlier.last_us + 1)
        events = await self._events.overlapping(self._lease.camera, detection.kind, start_us, end_us)
        return [event for event in events if event.last_us >= start_us]

    async def _write(self, detection: Detection, known: list[Event]) -> None:
        first = known[0] if known else Event(self._lease.camera, detection.kind, detection.start_us)
        start_us = min(first.start_us, detection.start_us)
        end_us = max([detection.last_us, *(event.end_us or 0 for event in known)])
        labels = set(detection.labels).union(*(event.labels for event in known))
        event = replace(
            first,
            start_us=start_us,
            end_us=None if self._goes_on(detection, known, start_us, end_us) else end_us,
            active_us=max([end_us, *(event.active_us for event in known)]),
            zones=tuple(dict.fromkeys([*(zone for event in known for zone in event.zones), *detection.zones])),
            labels=tuple(label for label in LABELS if label in labels),
        )
        if event.end_us is not None:
            event = replace(event, active_us=end_us)
        # The thumbnail and its boxes stay those of the detection that saw the event begin.
        if not first.has_thumbnail or detection.start_us <= first.start_us:
            event = replace(event, boxes=tuple(detection.boxes), objects=tuple(detection.objects))
            has_thumbnail = await self._save_thumbnail(event, detection)
            event = replace(event, detail=detection.detail or None, has_thumbnail=has_thumbnail)
        await self._events.save(event, self._lease, absorbed=known[1:])
        for other in known[1:]:
            await in_thread(thumbnail_path(self._data, other.id).unlink, missing_ok=True)

    def _goes_on(self, detection: Detection, known: list[Event], start_us: int, end_us: int) -> bool:
        """A repeat of the middle of a finished event does not open it again."""
        if all(event.end_us is not None for event in known) and end_us > detection.last_us:
            return False
        still_open = (detector.open.get(detection.kind) for detector in self._detectors)
        return any(other and start_us <= other.start_us <= end_us + _TOUCHING_US for other in still_open)

    async def _save_thumbnail(self, event: Event, detection: Detection) -> bool:
        if detection.picture:
            await self._leases.write(self._lease, [])  # an old owner must not replace a newer one
            try:
                await in_thread(write_thumbnail, self._data, event.id, detection.picture)
                return True
            except OSError as error:
                log.warning("%s: cannot write a thumbnail: %s", event.camera, error)
        return event.has_thumbnail


async def end_abandoned(events: Events, cameras: set[str], lease: Lease | None = None) -> None:
    """Ends the events that an owner of these cameras left open when it died."""
    for event in await events.ongoing():
        if event.camera in cameras and event.kind not in ("offline", "storage"):
            await events.save(replace(event, end_us=event.last_us), lease)
