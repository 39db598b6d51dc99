"""The pictures that wait for an encoder, so that a slow encoder or link costs frames and never delay."""

import asyncio
import threading
from collections import deque
from contextlib import suppress

from stillwatch_codec.frame import Frame

_DEPTH = 8  # cameras deliver in bursts
_STALE_US = 300_000


class FrameRateLimit:
    def __init__(self, max_fps: float | None) -> None:
        self._interval_us = round(1_000_000 / max_fps) if max_fps else 0
        self._due_us = 0

    def admits(self, time_us: int) -> bool:
        """Keeps the average rate, although the camera's frames fall a little before or after the beat."""
        if time_us < self._due_us - self._interval_us // 4:
            return False
        self._due_us = max(self._due_us, time_us - self._interval_us // 2) + self._interval_us
        return True


class Capture:
    """Make it on the event loop. Any thread may `put` a picture, or None where the pictures break off."""

    def __init__(self, max_fps: float | None) -> None:
        self.frames_dropped = 0
        self._limit = FrameRateLimit(max_fps)
        self._waiting: deque[Frame | None] = deque()
        self._guard = threading.Lock()
        self._loop, self._arrived = asyncio.get_running_loop(), asyncio.Event()

    def put(self, item: Frame | None) -> None:
        if item and not self._limit.admits(item.time_us or 0):
            return
        with self._guard:
            self._waiting.append(item)
            while len(self._waiting) > _DEPTH or _is_stale(self._waiting[0], item):
                self.frames_dropped += self._waiting.popleft() is not None
        with suppress(RuntimeError):  # the loop has closed
            self._loop.call_soon_threadsafe(self._arrived.set)

    async def next(self) -> Frame | None:
        while not self._waiting:
            await self._arrived.wait()
            self._arrived.clear()
        with self._guard:
            return self._waiting.popleft()


def _is_stale(item: Frame | None, newest: Frame | None) -> bool:
    return bool(item and newest and (newest.time_us or 0) - (item.time_us or 0) > _STALE_US)
