"""The service's side of one worker's connection."""

import asyncio
import logging
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Protocol

from stillwatch.config.schema import Limits
from stillwatch.ingest.batcher import Batcher
from stillwatch.ingest.decoder import DecoderLoad
from stillwatch.ingest.stats import CameraStats
from stillwatch.ingest.stream import Stream
from stillwatch.store import Store, StoreError
from stillwatch.store.cameras import Camera, set_status
from stillwatch.store.leases import Lease, LeaseLost
from stillwatch_client.common.tasks import race, wait_for_event
from stillwatch_client.common.times import now_us
from stillwatch_client.common.tracks import RECORDED_TRACKS, Track
from stillwatch_client.protocol import SILENCE_S, Link, LinkClosed, ProtocolError
from stillwatch_client.protocol.control import (
    Configure,
    Control,
    Demand,
    Detect,
    End,
    Fetching,
    Gap,
    Held,
    Model,
    Open,
    Report,
    Welcome,
    unpack_control,
)
from stillwatch_client.protocol.lanes import LaneReader, Record
from stillwatch_client.protocol.messages import (
    BACKLOG_WINDOW,
    LIVE_LANES,
    WHOLE_CHAIN,
    Ack,
    Kind,
    control_message,
    split,
)
from stillwatch_codec.frame import Frame

log = logging.getLogger(__name__)

_TICK_S = 1.0
_SMALL_BYTES = 64
_IDLE_BYTES = 600
_IDLE_HEARTBEAT_S = 2.0
_BUSY_HEARTBEAT_S = 0.5  # the worker tells a slow link from a dead one by these


class Receiver(Protocol):
    """Takes the records of one track, live or from the backlog."""

    async def take(self, records: list[Record]) -> None: ...

    async def close_chain(self, finished: bool) -> None: ...


# Makes the receiver of a worker's events. It is given the lease, and where to say how many of a chain are stored.
EventReceivers = Callable[[Lease, Callable[[int, int], None]], Receiver]


class Connection:
    """`live` has a stream for each track of video that the worker's version knows."""

    def __init__(
        self,
        lease: Lease,
        link: Link,
        stats: CameraStats,
        store: Store,
        limits: Limits,
        load: DecoderLoad,
        events: EventReceivers,
        model_sha256: Callable[[], str],
    ) -> None:
        self.lease, self.stats = lease, stats
        self.closed = asyncio.Event()
        self.told: dict[type, Control] = {}  # the latest of each type
        self.held: Held | None = None
        self.fetching: Fetching | None = None
        self._link, self._store, self._limits, self._model_sha256 = link, store, limits, model_sha256
        tracks: tuple[Track, ...] = ("coded", "original", "sub") if stats.version > 1 else ("coded",)
        self.live = {track: Stream(lease, track, limits.pixels, self._note_stored, load) for track in tracks}
        backlog = [
            Stream(lease, track, limits.pixels, self._note_stored, None) for track in tracks if track in RECORDED_TRACKS
        ]
        self.streams = [*self.live.values(), *backlog]
        self._lanes: dict[Track, Receiver] = {**self.live}
        self._backlog: dict[Track, Receiver] = {stream.track: stream for stream in backlog}
        if stats.version > 1:
            self._lanes["events"], self._backlog["events"] = (events(lease, self._note_stored) for _ in range(2))
        # A worker gathers the other tracks' packets itself.
        self._batchers = {
            track: Batcher(self.live[track].may_wait if track == "coded" else bool) for track in self._lanes
        }
        self._backlog_queue = asyncio.Queue[list[Record]]()
        self._received = self._backlog_done = 0
        self._stored: dict[int, int] = {}
        self._heartbeat_s = _IDLE_HEARTBEAT_S
        self._acknowledged_s = time.monotonic()
        self._listening_since_s: float | None = None
        self._should_ack, self._should_tick, self._replaced = asyncio.Event(), asyncio.Event(), asyncio.Event()

    @property
    def best(self) -> Stream:
        """The live stream with the best picture now."""
        streams = [self.live[track] for track in RECORDED_TRACKS if track in self.live][::-1]
        return max(streams, key=lambda stream: (stream.decoder.header is not None, stream.opening is not None))

    async def picture(self) -> Frame | None:
        await self._batchers["coded"].flush()
        return await self.best.decoder.picture()

    def refresh(self) -> None:
        """Call it when a subscriber has begun to wait, so that the worker hears of that at once."""
        self._should_tick.set()

    async def tell(self, control: Control) -> None:
        """Unless it is what the worker was last told."""
        if self.told.get(type(control)) != control:
            self.told[type(control)] = control
            await self._link.send(control_message(control))

    async def hand_over(self) -> None:
        self._replaced.set()
        await self.closed.wait()

    async def run(self) -> None:
        camera = self._follow(await self._store.cameras.get(self.lease.camera))
        (self.stats.status,) = await self._store.cameras.statuses([camera.name])
        for stream in self.live.values():
            for subscriber in stream.subscribers:
                await subscriber.connected()
        privacy = self.told[Configure] = _privacy(camera)
        await self._link.send(control_message(Welcome(self.stats.version, now_us(), privacy.privacy)))
        await self._configure(camera)
        log.info("%s: a worker has connected", camera.name)
        await race(
            self._read(),
            self._acknowledge(),
            self._watch_silence(),
            *map(self._take_live, self._lanes),
            self._take_backlog(),
            self._keep_lease(),
            self._replaced.wait(),
        )

    async def close(self) -> None:
        """What cannot be written now was never acknowledged, so the worker will send it again."""
        for receiver in (*self._lanes.values(), *self._backlog.values()):
            with suppress(StoreError, LeaseLost, OSError):
                await receiver.close_chain(finished=False)
        with suppress(StoreError, LeaseLost):
            await self._store.leases.release(self.lease, [set_status(self.lease.camera, self.stats.disconnected())])

    async def _read(self) -> None:
        tracks: dict[int, Track] = {LIVE_LANES[track]: track for track in self._lanes}
        readers = {kind: LaneReader(self._limits.packet) for kind in (*tracks, Kind.BACKLOG)}
        while True:
            kind, body = split(await self._receive())
            self._received += 1
            self._heartbeat_s = _IDLE_HEARTBEAT_S if len(body) <= _IDLE_BYTES else _BUSY_HEARTBEAT_S
            self._should_ack.set()
            if kind != Kind.BACKLOG and (kind not in tracks or len(body) < _SMALL_BYTES):
                self.stats.count_small_message(time.monotonic())
            if kind in tracks and (records := readers[kind].feed(body)):
                self.stats.count(time.monotonic(), tracks[kind], [each for each in records if isinstance(each, bytes)])
                await self._batchers[tracks[kind]].put(records)
            elif kind == Kind.BACKLOG:
                if self._backlog_queue.qsize() >= BACKLOG_WINDOW:
                    raise ProtocolError(f"more than {BACKLOG_WINDOW} backlog messages are outstanding")
                self.stats.backlog_bytes += len(body)
                self._backlog_queue.put_nowait(readers[kind].feed(body))
            elif kind == Kind.CONTROL and isinstance(control := unpack_control(body), Report):
                self.stats.report = control
            elif kind == Kind.CONTROL and isinstance(control, Held):
                self.held = control

    async def _receive(self) -> bytes:
        self._listening_since_s = time.monotonic()
        try:
            return await self._link.receive()
        except LinkClosed:
            for batcher in self._batchers.values():  # the worker may never return to send these again
                await batcher.flush()
            raise
        finally:
            self._listening_since_s = None

    async def _watch_silence(self) -> None:
        """The worker's and our own. One timer does for both, since a timer for each message is dear."""
        while True:
            now_s = time.monotonic()
            if now_s - (self._listening_since_s or now_s) >= SILENCE_S:
                raise LinkClosed(f"nothing came for {SILENCE_S:g} s")
            if (left_s := self._acknowledged_s + self._heartbeat_s - now_s) <= 0:
                self._should_ack.set()
            await asyncio.sleep(left_s if 0 < left_s < _BUSY_HEARTBEAT_S else _BUSY_HEARTBEAT_S)

    async def _acknowledge(self) -> None:
        while True:
            await self._should_ack.wait()
            self._should_ack.clear()
            self._acknowledged_s = time.monotonic()
            stored, self._stored = self._stored, {}
            await self._link.send(Ack(self._received, self._backlog_done, stored).pack())

    def _note_stored(self, chain: int, count: int) -> None:
        """It rides on the next acknowledgement, unless a worker that is stopping may be waiting for it."""
        self._stored[chain] = count
        if count == WHOLE_CHAIN:
            self._should_ack.set()

    async def _take_live(self, track: Track) -> None:
        while True:
            records, gathered_s = await self._batchers[track].take()
            had_picture = self.best.decoder.header is not None
            await self._lanes[track].take(records)
            header = (best := self.best).decoder.header
            if track == best.track:
                self.stats.decoded(sum(isinstance(record, bytes) for record in records), header, gathered_s)
            if had_picture != (header is not None):
                self._should_tick.set()

    async def _take_backlog(self) -> None:
        """The lane has one chain at a time, of any track."""
        receiver, is_open = self._backlog["coded"], False
        while True:
            batch: list[Record] = []
            for record in (records := await self._backlog_queue.get()):
                if isinstance(record, Open | Gap) and (following := self._backlog.get(record.track)) is not receiver:
                    if following is None or is_open:
                        raise ProtocolError(f"the backlog cannot take the {record.track} track here")
                    await receiver.take(batch)
                    receiver, batch = following, []
                is_open = isinstance(record, Open) or (is_open and not isinstance(record, End))
                batch.append(record)
            await receiver.take([record for record in batch if not isinstance(record, Fetching)])
            self.fetching = next((record for record in records[::-1] if isinstance(record, Fetching)), self.fetching)
            self._backlog_done += 1
            if self._backlog_queue.empty() or self._backlog_done % 8 == 0:
                self._should_ack.set()

    async def _keep_lease(self) -> None:
        while True:
            status = self.stats.current(time.monotonic(), self.best, self.live)
            await self._configure(self._follow(await self._store.cameras.check_in(self.lease, status)))
            await wait_for_event(self._should_tick, _TICK_S)
            if self.best.is_storing and any(stream.has_left_unstored for stream in self.streams):
                raise ProtocolError("recording works again: connect anew, and resend what was not stored")

    async def _configure(self, camera: Camera) -> None:
        news: list[Control] = [_privacy(camera)]
        if self.stats.version > 1:
            news += [_detect(camera), Demand([track for track, stream in self.live.items() if not stream.may_wait()])]
            news.append(Model(self._model_sha256()))
        for control in news:
            await self.tell(control)

    def _follow(self, camera: Camera | None) -> Camera:
        if camera is None:
            raise LeaseLost(f"camera {self.lease.camera} has been removed")
        for stream in self.streams:
            stream.camera = camera
        return camera


def _privacy(camera: Camera) -> Configure:
    """Rounded, so that the most that a camera may have fits one message."""
    return Configure([[[round(x, 5), round(y, 5)] for x, y in polygon] for polygon in camera.privacy])


def _detect(camera: Camera) -> Detect:
    def flat(polygon: list[tuple[float, float]]) -> list[float]:
        return [round(share, 3) for corner in polygon for share in corner]

    names, zones = [zone.name for zone in camera.zones], [flat(zone.points) for zone in camera.zones]
    return Detect(camera.sensitivity, names, zones, [flat(polygon) for polygon in camera.ignored])
