"""The streams that a camera's owner makes from its tracks."""

import asyncio
import logging
import threading
import time
from collections.abc import Callable
from contextlib import suppress

from stillwatch.live.overlay import Overlay
from stillwatch.live.tracks import LiveTrack, Tracks
from stillwatch.live.transcoder import Transcoder
from stillwatch.live.variant import Size, Unit
from stillwatch_client.common.tasks import race
from stillwatch_client.common.tracks import Track
from stillwatch_codec.bitstream.fields import section
from stillwatch_codec.bitstream.packet import Header

log = logging.getLogger(__name__)

Emit = Callable[[Unit], None]

_HEARTBEAT_US = 400_000  # a relay that hears nothing for longer asks again
_MOST_UNIT_BYTES = 16 << 20  # Redis drops a subscriber that has twice this waiting


def _now_us() -> int:
    return time.monotonic_ns() // 1000


class Output:
    """Its methods are called on the event loop, and all but `run` are quick."""

    def __init__(self, tracks: Tracks, emit: Emit) -> None:
        self.stopped = asyncio.Event()
        self._tracks, self._emit = tracks, emit

    def update(self) -> set[Track]:
        """After any track has had news. Gives the tracks whose packets it wants with no delay."""
        raise NotImplementedError

    def request_key(self) -> None:
        """A viewer needs a place to start."""
        raise NotImplementedError

    async def run(self) -> None:
        """Until it is `stopped`."""
        raise NotImplementedError


class Passthrough(Output):
    """The camera's own packets, from the stream that suits its size, or word that there are none."""

    def __init__(self, tracks: Tracks, emit: Emit, size: Size) -> None:
        super().__init__(tracks, emit)
        self._size, self._overlay = size, Overlay()
        self._source: LiveTrack | None = None
        self._packets: list[tuple[bytes, Header]] = []  # the group that is being sent
        self._sent = 0
        self._sent_us: int | None = None

    def update(self) -> set[Track]:
        tracks = self._tracks
        wants_sub = tracks.offers_sub and (self._size is not Size.LARGE or not tracks.flowing("original"))
        if (wants_sub and tracks.awaits_sub) or not tracks.has_begun:
            return {"sub"} if wants_sub else set()
        source = (wants_sub and tracks.flowing("sub")) or tracks.flowing("original")
        group = source and source.group
        if group and source is self._source and self._sent < len(self._packets):
            self._send(self._packets[self._sent :])
        self._source = source if group else None
        packets = group.packets if group else []
        if self._sent_us is None or (packets is not self._packets and (packets or self._packets)):
            self._packets, self._sent = packets, 0
            self._send(packets)
        wanted: set[Track] = {"sub"} if wants_sub else set()
        return wanted | ({source.name} if source else set())

    def request_key(self) -> None:
        if self._sent_us is not None:
            self._send(self._packets[: self._sent], replay=True)

    async def run(self) -> None:
        await race(self._show_life(), self.stopped.wait())

    async def _show_life(self) -> None:
        while True:
            await asyncio.sleep(_HEARTBEAT_US / 4e6)
            if self._sent_us is not None and _now_us() - self._sent_us >= _HEARTBEAT_US:
                self._send([])

    def _send(self, packets: list[tuple[bytes, Header]], replay: bool = False) -> None:
        self._sent_us = now_us = _now_us()
        if not (source := self._source):
            return self._emit(Unit(True, now_us, 0, 0, b""))
        if not replay:
            self._sent += len(packets)
        if sum(len(packet) for packet, _ in packets) > _MOST_UNIT_BYTES:  # viewers wait for the next key frame
            return None
        key, newest = bool(packets) and packets[0][1].key, self._packets[-1][1]
        self._overlay.boxes = self._tracks.motion.boxes(newest.time_us)
        notes = self._overlay.text(now_us, key, 1e6 / source.step_us if source.step_us else 0)
        data = b"".join(section(packet) for packet, _ in packets)
        size, times = (newest.format.width, newest.format.height), (round(source.step_us), source.reordered_us)
        return self._emit(Unit(key, now_us, *size, data, notes, replay, 0, *times))


class Conversion(Output):
    """Keeps a transcoder fed from the track that suits its size best."""

    def __init__(self, tracks: Tracks, emit: Emit, size: Size, transcoder: Transcoder) -> None:
        super().__init__(tracks, emit)
        self._size, self._transcoder = size, transcoder
        self._source: LiveTrack | None = None
        self._moved = asyncio.Event()

    def update(self) -> set[Track]:
        tracks = self._tracks
        order: list[Track] = ["original", "coded"] if self._size is Size.LARGE else ["coded", "original"]
        wanted: set[Track] = set()
        if tracks.offers_sub and (self._size is not Size.LARGE or not any(map(tracks.flowing, order))):
            order, wanted = ["sub"] if tracks.awaits_sub else ["sub", *order], {"sub"}
        self._use(next(filter(None, map(tracks.flowing, order)), self._source))
        return wanted | ({self._source.name} if self._source else set())

    def request_key(self) -> None:
        self._transcoder.request_key()

    async def run(self) -> None:
        try:
            await race(self._transcode(), self._start_from_held_picture(), self.stopped.wait())
        finally:
            self._use(None)

    def _use(self, source: LiveTrack | None) -> None:
        if source is not self._source:
            if self._source:
                self._source.detach(self._transcoder)
            if source:
                source.attach(self._transcoder)
            self._source = source
            self._moved.set()

    async def _start_from_held_picture(self) -> None:
        """An idle camera may send no coded frame for a while."""
        while await self._moved.wait():
            self._moved.clear()
            source = self._source
            if source and source.name == "coded" and (picture := await source.decoder.picture()):
                source.start_with(picture)

    async def _transcode(self) -> None:
        loop = asyncio.get_running_loop()
        finished = asyncio.Event()

        def emit(unit: Unit) -> None:
            loop.call_soon_threadsafe(self._emit, unit)

        def run() -> None:
            try:
                self._transcoder.run(emit)
            except Exception:
                log.exception("a live stream failed, and will start again")
            finally:
                with suppress(RuntimeError):  # the loop has closed
                    loop.call_soon_threadsafe(finished.set)

        threading.Thread(target=run, name="live-stream").start()
        try:
            await finished.wait()
        finally:
            self._transcoder.stop()
            await finished.wait()
