"""A stream over a WebSocket: fragmented MP4 in binary messages, and notes in text messages.

The viewer sends {"received": n} for the messages that it has had, and {"video": false} once it wants only the notes.
Without those acknowledgements the kernel's buffers would hide a slow viewer, and it would fall minutes behind.
"""

import asyncio
import json
import time
from collections import deque
from contextlib import suppress

from starlette.status import WS_1008_POLICY_VIOLATION
from starlette.websockets import WebSocket

from stillwatch.live.mp4 import Fragmenter
from stillwatch.live.viewer import Viewer
from stillwatch_client.common.tasks import race

MAX_BEHIND_S = 1.5
STALL_S = 30.0
_MAX_MESSAGE_CHARS = 256


class SocketSession:
    def __init__(self, websocket: WebSocket, viewer: Viewer) -> None:
        self._websocket = websocket
        self._viewer = viewer
        self._video = True
        self._complaint = ""
        self._sent_at: deque[float] = deque()  # of each message not yet acknowledged
        self._acknowledged = 0
        self._progress = asyncio.Event()

    async def run(self) -> None:
        await race(self._send(), self._receive())
        if self._complaint:
            with suppress(TimeoutError):  # a viewer that has stopped reading would hold up the close
                async with asyncio.timeout(1):
                    await self._websocket.close(WS_1008_POLICY_VIOLATION, self._complaint)

    async def _send(self) -> None:
        fragment = Fragmenter()
        while await self._caught_up():
            unit, gap_us = await self._viewer.next()
            if self._video:
                self._sent_at.append(time.monotonic())
                await self._websocket.send_bytes(fragment(unit, gap_us))
            if unit.notes:
                self._sent_at.append(time.monotonic())
                await self._websocket.send_text(unit.notes)
        self._complaint = "the viewer has stopped acknowledging"

    async def _caught_up(self) -> bool:
        if not self._sent_at or time.monotonic() - self._sent_at[0] < MAX_BEHIND_S:
            return True
        while self._sent_at:
            self._progress.clear()
            try:
                async with asyncio.timeout(STALL_S):
                    await self._progress.wait()
            except TimeoutError:
                return False
        self._viewer.skip_to_live()
        return True

    async def _receive(self) -> None:
        while (message := await self._websocket.receive())["type"] == "websocket.receive":
            try:
                fields = json.loads((message.get("text") or "")[:_MAX_MESSAGE_CHARS])
            except ValueError:
                fields = None
            match fields:
                case {"received": int(count)} if 0 <= count - self._acknowledged <= len(self._sent_at):
                    self._acknowledge(count)
                case {"video": False}:
                    self._video = False
                case _:
                    self._complaint = 'expected {"received": COUNT} or {"video": false}'
                    return

    def _acknowledge(self, count: int) -> None:
        while self._acknowledged < count:
            self._acknowledged += 1
            self._sent_at.popleft()
            self._progress.set()
