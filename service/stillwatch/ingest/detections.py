"""From what the detector sees to stored events, once each however often the same video arrives."""

import asyncio
import logging
from dataclasses import replace
from typing import TYPE_CHECKING

from stillwatch.ingest.thumbnails import thumbnail_path, write_thumbnail
from stillwatch.store.cameras import Areas
from stillwatch.store.events import Event
from stillwatch.store.leases import Lease
from stillwatch_client.common.times import SECOND_US
from stillwatch_client.detect.detection import Detection
from stillwatch_client.detect.detector import Detector
from stillwatch_client.detect.rules import Rules, Zone
from stillwatch_codec.decoder import Decoder

if TYPE_CHECKING:
    from stillwatch.service import Service

log = logging.getLogger(__name__)

_TOUCHING_US = SECOND_US
_REMEMBERED = 16


class Watcher:
    """One lane's detector, and the events that it has open."""

    def __init__(self) -> None:
        self.open: dict[str, Detection] = {}  # by kind
        self.settled: list[Detection] = []  # those that the detector ended of its own accord
        self._rules = Rules()
        self._detector = Detector(self._rules)
        self._found: list[Detection] = []

    def set_areas(self, areas: Areas) -> None:
        zones = tuple(Zone(zone.name, tuple(zone.points)) for zone in areas.zones)
        self._rules = Rules(areas.sensitivity, zones, tuple(map(tuple, areas.ignored)))

    def update(self, decoder: Decoder) -> None:
        if self._detector.rules != self._rules:
            self._detector.rules = self._rules
        found = self._detector.update(decoder.header.time_us, decoder.motion, lambda: decoder.picture)
        self.settled = [
            *self.settled[-_REMEMBERED:],
            *(replace(each, picture=None) for each in found if each.change == "ended"),
        ]
        self._found += found

    def take(self) -> list[Detection]:
        found, self._found = self._found, []
        return found

    def finish(self) -> list[Detection]:
        return self.take() + self._detector.finish()

    def reset(self) -> None:
        """Forgets its events, and keeps what it has learnt of the scene."""
        self.finish()
        self.open.clear()


class EventWriter:
    """Events of one kind that touch in time are one event: a resend repeats some, and an outage cuts some in two."""

    def __init__(self, service: "Service", lease: Lease) -> None:
        self._service, self._lease, self._events = service, lease, service.store.events
        self._watchers: set[Watcher] = set()
        self._turn = asyncio.Lock()

    async def end_abandoned(self) -> None:
        await end_abandoned(self._service, {self._lease.camera}, self._lease)

    async def write(self, watcher: Watcher, detections: list[Detection]) -> None:
        self._watchers.add(watcher)
        for detection in detections:
            async with self._turn:
                watcher.open[detection.kind] = replace(detection, picture=None)
                if detection.change == "ended":
                    del watcher.open[detection.kind]
                await self._write(detection, await self._touching(watcher, detection))

    async def keep_alive(self, watcher: Watcher, time_us: int) -> None:
        """Notes how far the open events have come, which is where they end if this process dies."""
        for detection in list(watcher.open.values()):
            async with self._turn:
                for event in await self._touching(watcher, detection):
                    if event.end_us is None and event.active_us < time_us:
                        await self._events.save(replace(event, active_us=time_us), self._lease)

    async def _touching(self, watcher: Watcher, detection: Detection) -> list[Event]:
        """Oldest first. What the detector itself has told apart stays apart."""
        start_us, end_us = detection.start_us - _TOUCHING_US, detection.last_us + _TOUCHING_US
        for earlier in watcher.settled:
            if earlier.kind == detection.kind and earlier.last_us < detection.start_us:
                start_us = max(start_us, earlier.last_us + 1)
        events = await self._events.overlapping(self._lease.camera, detection.kind, start_us, end_us)
        return [event for event in events if event.last_us >= start_us]

    async def _write(self, detection: Detection, known: list[Event]) -> None:
        first = known[0] if known else Event(self._lease.camera, detection.kind, detection.start_us)
        start_us = min(first.start_us, detection.start_us)
        end_us = max([detection.last_us, *(event.end_us or 0 for event in known)])
        event = replace(
            first,
            start_us=start_us,
            end_us=None if self._goes_on(detection, known, start_us, end_us) else end_us,
            active_us=max([end_us, *(event.active_us for event in known)]),
            zones=tuple(dict.fromkeys([*(zone for event in known for zone in event.zones), *detection.zones])),
        )
        if event.end_us is not None:
            event = replace(event, active_us=end_us)
        # The thumbnail and its boxes stay those of the detection that saw the event begin.
        if not first.has_thumbnail or detection.start_us <= first.start_us:
            event = replace(event, boxes=tuple(detection.boxes), detail=detection.detail or None)
            event = replace(event, has_thumbnail=await self._save_thumbnail(event, detection))
        await self._events.save(event, self._lease, absorbed=known[1:])
        for other in known[1:]:
            await self._service.in_thread(thumbnail_path(self._service.config.data, other.id).unlink, missing_ok=True)

    def _goes_on(self, detection: Detection, known: list[Event], start_us: int, end_us: int) -> bool:
        """A repeat of the middle of a finished event does not open it again."""
        if all(event.end_us is not None for event in known) and end_us > detection.last_us:
            return False
        still_open = (watcher.open.get(detection.kind) for watcher in self._watchers)
        return any(other and start_us <= other.start_us <= end_us + _TOUCHING_US for other in still_open)

    async def _save_thumbnail(self, event: Event, detection: Detection) -> bool:
        if detection.picture:
            await self._service.store.leases.write(self._lease, [])  # an old owner must not replace a newer one
            try:
                await self._service.in_thread(write_thumbnail, self._service.config.data, event.id, detection.picture)
                return True
            except OSError as error:
                log.warning("%s: cannot write a thumbnail: %s", event.camera, error)
        return event.has_thumbnail


async def end_abandoned(service: "Service", cameras: set[str], lease: Lease | None = None) -> None:
    """Ends the events that an owner of these cameras left open when it died."""
    for event in await service.store.events.ongoing():
        if event.camera in cameras and event.kind not in ("offline", "storage"):
            await service.store.events.save(replace(event, end_us=event.last_us), lease)
