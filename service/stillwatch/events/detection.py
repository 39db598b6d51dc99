"""The subscriber that finds events in the decoded pictures, where the worker has not looked for them."""

from collections import deque
from dataclasses import replace
from pathlib import Path
from weakref import WeakValueDictionary

from stillwatch.events.model import ServiceModel
from stillwatch.events.writer import DetectorState, EventWriter, end_abandoned
from stillwatch.ingest.stream import Stream
from stillwatch.ingest.subscriber import Subscriber
from stillwatch.store import Store
from stillwatch.store.cameras import Areas
from stillwatch.store.leases import Lease
from stillwatch_client.common.times import SECOND_US
from stillwatch_client.detect.detection import Detection
from stillwatch_client.detect.detector import Detector
from stillwatch_client.detect.rules import Rules, Zone
from stillwatch_client.media.packet import Packet
from stillwatch_client.protocol.control import Open
from stillwatch_client.protocol.messages import WHOLE_CHAIN

# The detector takes a moment to be sure of an event. A crash within it must bring those packets back.
_UNDECIDED_US = 2 * SECOND_US


class EventDetection:
    def __init__(self, store: Store, data: Path, model: ServiceModel) -> None:
        self._store, self._data, self._model = store, data, model
        self._writers = WeakValueDictionary[Lease, EventWriter]()  # the streams of a connection share one
        # The same over a reconnection, so that it notices a camera that was turned away meanwhile.
        self._live_detectors: dict[str, Detector] = {}

    def subscribe(self, stream: Stream) -> Subscriber | None:
        if stream.track != "coded":
            return None
        writer = self._writers.setdefault(stream.lease, EventWriter(self._store, self._data, stream.lease))
        detectors = self._live_detectors if stream.live else {}
        return _Detecting(stream, self._store, writer, detectors, self._model)


class _Detecting(Subscriber):
    def __init__(
        self, stream: Stream, store: Store, writer: EventWriter, detectors: dict[str, Detector], model: ServiceModel
    ) -> None:
        self._model = model
        self._stream, self._store, self._writer, self._detectors = stream, store, writer, detectors
        self._detector = detectors.setdefault(stream.lease.camera, Detector(Rules()))
        self._detector.finish()
        self._state = DetectorState()
        self._areas: Areas | None = None
        self._is_ours = False
        self._found: list[Detection] = []
        self._undecided: deque[tuple[int, int]] = deque(maxlen=1000)  # the time and number of the latest packets

    async def connected(self) -> None:
        for removed in self._detectors.keys() - set(await self._store.cameras.names()):
            self._detectors.pop(removed, None)
        await end_abandoned(self._store.events, {self._stream.lease.camera}, self._stream.lease)

    async def open(self, opening: Open) -> None:
        self._undecided.clear()
        self._is_ours = not opening.detected

    def take(self, packet: Packet, prompt: bool) -> None:
        if not self._is_ours:
            return
        if self._areas is not (areas := self._stream.camera):
            self._areas, self._detector.rules = areas, _rules(areas)
        self._detector.labeller = self._model.labeller
        decoder = self._stream.decoder.current
        found = self._detector.update(packet.header.time_us, decoder.motion, lambda: decoder.picture)
        self._state.ended.extend(replace(each, picture=None) for each in found if each.change == "ended")
        self._found += found
        self._undecided.append((packet.header.time_us, packet.number))

    async def taken(self) -> None:
        found, self._found = self._found, []
        await self._writer.write(self._state, found)

    def is_waiting(self) -> bool:
        return self._is_ours and "motion" not in self._state.open

    async def sync(self) -> int:
        if not self._undecided:
            return WHOLE_CHAIN
        last_us = self._undecided[-1][0]
        await self._writer.keep_alive(self._state, last_us)
        return next(number for time_us, number in self._undecided if time_us >= last_us - _UNDECIDED_US)

    async def end(self, goes_on: bool) -> int:
        if not goes_on:
            self._found += self._detector.finish()
            await self.taken()
        return WHOLE_CHAIN


def _rules(areas: Areas) -> Rules:
    zones = tuple(Zone(zone.name, tuple(zone.points)) for zone in areas.zones)
    return Rules(areas.sensitivity, zones, tuple(map(tuple, areas.ignored)))
