"""The service's side of one worker's connection."""

import asyncio
import logging
import time
from contextlib import suppress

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
from stillwatch_client.protocol import SILENCE_S, Link, LinkClosed, ProtocolError
from stillwatch_client.protocol.control import VERSION, Configure, Polygon, Report, Welcome, unpack_control
from stillwatch_client.protocol.lanes import LaneReader, Record
from stillwatch_client.protocol.messages import BACKLOG_WINDOW, WHOLE_CHAIN, Ack, Kind, control_message, split
from stillwatch_codec.frame import Frame

log = logging.getLogger(__name__)

_TICK_S = 1.0
_SMALL_BYTES = 64
_IDLE_BYTES = 600
_IDLE_HEARTBEAT_S = 2.0
_BUSY_HEARTBEAT_S = 0.5  # the worker tells a slow link from a dead one by these


class Connection:
    def __init__(self, lease: Lease, link: Link, transport: str, store: Store, limits: Limits, load: DecoderLoad):
        self.lease = lease
        self.closed = asyncio.Event()
        self._link, self._store, self._limits = link, store, limits
        self._live = Stream(lease, limits.pixels, self._note_stored, load)
        self._backlog = Stream(lease, limits.pixels, self._note_stored, None)
        self.streams = (self._live, self._backlog)
        self._batcher = Batcher(self._live.may_wait)
        self._backlog_queue = asyncio.Queue[list[Record]]()
        self.stats = CameraStats(transport, limits.fps)
        self._received = self._backlog_done = 0
        self._stored: dict[int, int] = {}
        self._heartbeat_s = _IDLE_HEARTBEAT_S
        self._acknowledged_s = time.monotonic()
        self._listening_since_s: float | None = None
        self._should_ack, self._should_tick, self._replaced = asyncio.Event(), asyncio.Event(), asyncio.Event()

    async def picture(self) -> Frame | None:
        await self._batcher.flush()
        return await self._live.decoder.picture()

    async def hand_over(self) -> None:
        self._replaced.set()
        await self.closed.wait()

    async def run(self) -> None:
        camera = self._follow(await self._store.cameras.get(self.lease.camera))
        (self.stats.status,) = await self._store.cameras.statuses([camera.name])
        for subscriber in self._live.subscribers:
            await subscriber.connected()
        await self._link.send(control_message(Welcome(VERSION, now_us(), _privacy(camera))))
        log.info("%s: a worker has connected", camera.name)
        await race(
            self._read(),
            self._acknowledge(),
            self._watch_silence(),
            self._decode_live(),
            self._decode_backlog(),
            self._keep_lease(camera),
            self._replaced.wait(),
        )

    async def close(self) -> None:
        """What cannot be written now was never acknowledged, so the worker will send it again."""
        for stream in self.streams:
            with suppress(StoreError, LeaseLost, OSError):
                await stream.close_chain(finished=False)
        with suppress(StoreError, LeaseLost):
            status = set_status(self.lease.camera, self.stats.disconnected())
            await self._store.leases.release(self.lease, [status])

    async def _read(self) -> None:
        live, backlog = (LaneReader(self._limits.packet) for _ in range(2))
        while True:
            kind, body = split(await self._receive())
            self._received += 1
            self._heartbeat_s = _IDLE_HEARTBEAT_S if len(body) <= _IDLE_BYTES else _BUSY_HEARTBEAT_S
            self._should_ack.set()
            if kind != Kind.BACKLOG and (kind != Kind.LIVE or len(body) < _SMALL_BYTES):
                self.stats.count_small_message(time.monotonic())
            if kind == Kind.LIVE and (records := live.feed(body)):
                self.stats.count(time.monotonic(), [record for record in records if isinstance(record, bytes)])
                await self._batcher.put(records)
            elif kind == Kind.BACKLOG:
                if self._backlog_queue.qsize() >= BACKLOG_WINDOW:
                    raise ProtocolError(f"more than {BACKLOG_WINDOW} backlog messages are outstanding")
                self.stats.backlog_bytes += len(body)
                self._backlog_queue.put_nowait(backlog.feed(body))
            elif kind == Kind.CONTROL and isinstance(report := unpack_control(body), Report):
                self.stats.report = report

    async def _receive(self) -> bytes:
        self._listening_since_s = time.monotonic()
        try:
            return await self._link.receive()
        except LinkClosed:
            await self._batcher.flush()  # the worker may never return to send these again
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

    async def _decode_live(self) -> None:
        while True:
            records, gathered_s = await self._batcher.take()
            had_picture = self._live.decoder.header is not None
            await self._live.take(records)
            self.stats.decoded(
                sum(isinstance(record, bytes) for record in records), self._live.decoder.header, gathered_s
            )
            if had_picture != (self._live.decoder.header is not None):
                self._should_tick.set()

    async def _decode_backlog(self) -> None:
        while True:
            await self._backlog.take(await self._backlog_queue.get())
            self._backlog_done += 1
            if self._backlog_queue.empty() or self._backlog_done % 8 == 0:
                self._should_ack.set()

    async def _keep_lease(self, camera: Camera) -> None:
        while True:
            status = self.stats.current(time.monotonic(), self._live.decoder.header)
            before, camera = camera, self._follow(await self._store.cameras.check_in(self.lease, status))
            if camera.privacy != before.privacy:
                await self._link.send(control_message(Configure(_privacy(camera))))
            await wait_for_event(self._should_tick, _TICK_S)
            if self._live.is_storing and (self._live.has_left_unstored or self._backlog.has_left_unstored):
                raise ProtocolError("recording works again: connect anew, and resend what was not stored")

    def _follow(self, camera: Camera | None) -> Camera:
        if camera is None:
            raise LeaseLost(f"camera {self.lease.camera} has been removed")
        for stream in self.streams:
            stream.camera = camera
        return camera


def _privacy(camera: Camera) -> list[Polygon]:
    """Rounded, so that the most that a camera may have fits one message."""
    return [[[round(x, 5), round(y, 5)] for x, y in polygon] for polygon in camera.privacy]
