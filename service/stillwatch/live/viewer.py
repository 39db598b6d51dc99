"""One viewer's place in a stream: a short queue that is emptied, never waited for, when the viewer is slow."""

import asyncio
import time
from collections import deque
from collections.abc import Callable

from stillwatch.live.variant import Unit

MAX_QUEUED = 60
_KEY_REQUEST_INTERVAL_S = 1.0  # key frames cost all viewers, so none may ask more often
_USUAL_GAP_US = 33_333
_LONGEST_GAP_US = 3_600_000_000


class Viewer:
    """Gives out units that decode in a row: the first, and the first after a drop, is a key frame."""

    def __init__(
        self, request_key: Callable[[], None], count_drops: Callable[[int], None], *, is_outbox: bool = False
    ) -> None:
        """An outbox stands for all viewers on all replicas."""
        self._request_key = request_key
        self._count_drops = count_drops
        self._queue: deque[Unit] = deque()
        self._changed = asyncio.Event()
        self._in_step = self._is_outbox = is_outbox
        self._asked_at = -_KEY_REQUEST_INTERVAL_S
        self._last_us: int | None = None

    @property
    def has_unit(self) -> bool:
        return bool(self._queue)

    @property
    def waited_s(self) -> float:
        """About how long the next unit has been queued."""
        return (self._queue[-1].time_us - self._queue[0].time_us) / 1e6 if self._queue else 0

    def offer(self, unit: Unit) -> None:
        if unit.replay and self._in_step and not self._is_outbox:
            return
        if len(self._queue) >= MAX_QUEUED:
            self.skip_to_live()
        if unit.key or self._in_step:
            self._in_step = True
            self._queue.append(unit)
        elif self._last_us is not None:
            self._count_drops(1)
        self._changed.set()

    def skip_to_live(self) -> None:
        self._count_drops(len(self._queue))
        self._queue.clear()
        self._in_step = False

    def request_key(self) -> None:
        now = time.monotonic()
        if now - self._asked_at >= _KEY_REQUEST_INTERVAL_S:
            self._asked_at = now
            self._request_key()

    async def next(self) -> tuple[Unit, int]:
        """The next unit, and the microseconds since the one before. Only a viewer that reads asks for a key frame."""
        while not self._queue:
            if not self._in_step:
                self.request_key()
            self._changed.clear()
            await self._changed.wait()
        unit = self._queue.popleft()
        gap_us = 0 if self._last_us is None else unit.time_us - self._last_us
        self._last_us = unit.time_us
        # The clock is another one after the camera has moved to another replica.
        return unit, gap_us if 0 < gap_us < _LONGEST_GAP_US else _USUAL_GAP_US

    async def newest(self) -> Unit:
        """For streams of key frames only: the latest unit, dropping any before it."""
        while len(self._queue) > 1:
            self._queue.popleft()
            self._count_drops(1)
        return (await self.next())[0]
