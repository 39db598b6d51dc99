"""The streams that a camera's owner makes from its tracks."""

import asyncio
import logging
import threading
from collections.abc import Callable
from contextlib import suppress

from stillwatch.live.tracks import LiveTrack, Tracks
from stillwatch.live.transcoder import Transcoder
from stillwatch.live.variant import Size, Unit
from stillwatch_client.common.tasks import race
from stillwatch_client.common.tracks import Track

log = logging.getLogger(__name__)

Emit = Callable[[Unit], None]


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

    async def run(self) -> None:
        await self.stopped.wait()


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
