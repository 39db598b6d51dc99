"""A stream over a WebSocket: fragmented MP4 in binary messages, and notes in text messages.

The viewer sends {"received": n} for the messages that it has had, and {"video": false} once it wants only the notes.
Without those acknowledgements the kernel's buffers would hide a slow viewer, and it would fall minutes behind.
"""

import asyncio
import json
import os
import time
from collections import deque
from contextlib import suppress

from starlette.status import WS_1008_POLICY_VIOLATION
from starlette.websockets import WebSocket

from stillwatch.live.mp4 import padding
from stillwatch.live.selection import Selection
from stillwatch.live.variant import Size
from stillwatch_client.common.tasks import race

MAX_BEHIND_S = 1.5
STALL_S = 30.0
FIRST_PROBE_S, _LAST_PROBE_S = 5.0, 160.0
_MAX_MESSAGE_CHARS = 256
_LEAST_WINDOW_BYTES = 64 << 10
_SIZES = list(Size)
# Each must arrive within _PROBE_S. The last shows 0.9 Mbit/s on the way to the small size, and 2.6 on to the large.
_PROBES_KIB = {Size.TINY: (8, 16, 32), Size.SMALL: (12, 24, 48, 96)}
_PROBE_S = 0.3
_STEADY_S = 60.0


class SocketSession:
    """A viewer that names its codecs gets a smaller size when it falls behind, until padding shows room for more."""

    def __init__(self, websocket: WebSocket, selection: Selection) -> None:
        self._websocket, self._selection = websocket, selection
        self._adapts = selection.wishes.codecs is not None
        self._video = True
        self._complaint = ""
        self._unacknowledged: deque[tuple[float, int]] = deque()  # when each was sent, and its bytes
        self._acknowledged = 0
        self._window_bytes = _LEAST_WINDOW_BYTES  # grows, so that a thin link is not given a whole group at once
        self._progress = asyncio.Event()
        self._probe_every_s, self._probed_at, self._raised_at = FIRST_PROBE_S, 0.0, -_STEADY_S

    async def run(self) -> None:
        with suppress(_Stalled):
            await race(self._send_all(), self._receive())
        if self._complaint:
            with suppress(TimeoutError):  # a viewer that has stopped reading would hold up the close
                async with asyncio.timeout(1):
                    await self._websocket.close(WS_1008_POLICY_VIOLATION, self._complaint)

    async def _send_all(self) -> None:
        while True:
            if await self._keeps_up() and await self._send_each(await self._selection.next()):
                await self._try_larger()
            else:
                await self._drain()
                self._fall_back()

    async def _send_each(self, messages: list[bytes | str]) -> bool:
        """It gives up midway only where a new stream can follow."""
        for message in messages:
            if self._can_step_down and not await self._keeps_up():
                return False
            if self._video or isinstance(message, str):
                await self._send(message)
        return True

    @property
    def _can_step_down(self) -> bool:
        return self._adapts and self._video and self._selection.size is not _SIZES[0]

    async def _send(self, message: bytes | str) -> None:
        self._unacknowledged.append((time.monotonic(), len(message)))
        await (self._websocket.send_text(message) if isinstance(message, str) else self._websocket.send_bytes(message))

    async def _keeps_up(self) -> bool:
        waiting = self._unacknowledged
        while waiting:
            if (left_s := waiting[0][0] + MAX_BEHIND_S - time.monotonic()) <= 0:
                return False
            if not self._adapts or sum(size for _, size in waiting) < self._window_bytes:
                break
            await self._progressed(left_s)
        return not self._adapts or self._selection.waited_s < MAX_BEHIND_S

    def _fall_back(self) -> None:
        selection, now = self._selection, time.monotonic()
        self._window_bytes = _LEAST_WINDOW_BYTES
        if not self._can_step_down:
            selection.skip_to_live()
            return
        too_soon = now - self._raised_at < _STEADY_S
        self._probe_every_s = min(2 * self._probe_every_s, _LAST_PROBE_S) if too_soon else FIRST_PROBE_S
        self._probed_at = now
        selection.resize(_SIZES[_SIZES.index(selection.size) - 1])

    async def _try_larger(self) -> None:
        selection = self._selection
        if selection.size is selection.wishes.size or time.monotonic() - self._probed_at < self._probe_every_s:
            return
        for kib in _PROBES_KIB[selection.size]:
            sent_at = time.monotonic()
            await self._send(padding(os.urandom(kib << 10)))
            await self._drain()
            self._probed_at = time.monotonic()
            if self._probed_at - sent_at > _PROBE_S:
                return
        self._raised_at = self._probed_at
        selection.resize(_SIZES[_SIZES.index(selection.size) + 1])

    async def _drain(self) -> None:
        while self._unacknowledged:
            if not await self._progressed(STALL_S):
                self._complaint = "the viewer has stopped acknowledging"
                raise _Stalled

    async def _progressed(self, within_s: float) -> bool:
        self._progress.clear()
        with suppress(TimeoutError):
            async with asyncio.timeout(within_s):
                await self._progress.wait()
        return self._progress.is_set()

    async def _receive(self) -> None:
        while (message := await self._websocket.receive())["type"] == "websocket.receive":
            try:
                fields = json.loads((message.get("text") or "")[:_MAX_MESSAGE_CHARS])
            except ValueError:
                fields = None
            match fields:
                case {"received": int(count)} if 0 <= count - self._acknowledged <= len(self._unacknowledged):
                    self._acknowledge(count)
                case {"video": False}:
                    self._video = False
                case _:
                    self._complaint = 'expected {"received": COUNT} or {"video": false}'
                    return

    def _acknowledge(self, count: int) -> None:
        while self._acknowledged < count:
            self._acknowledged += 1
            sent_at, size = self._unacknowledged.popleft()
            if time.monotonic() - sent_at < MAX_BEHIND_S / 2:
                self._window_bytes = min(self._window_bytes + size, 16 * _LEAST_WINDOW_BYTES)
            else:
                self._window_bytes = _LEAST_WINDOW_BYTES
            self._progress.set()


class _Stalled(Exception):
    pass
