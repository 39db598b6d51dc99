"""Messages of any size over a reliable, ordered data channel, sent no faster than they are taken.

Each channel message starts with a byte: MORE and LAST carry a message's fragments, and CREDIT says how much has been
taken since the credit before. aiortc hands over whatever arrives, so without credits a slow reader would never slow
the sender.
"""

import asyncio
from collections import deque
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from aiortc import RTCDataChannel, RTCPeerConnection

from stillwatch_client.common.tasks import cancel
from stillwatch_client.protocol import MAX_MESSAGE_BYTES, Link, LinkClosed, ProtocolError

FRAGMENT_BYTES = 16 * 1024 - 1  # with its first byte, what every WebRTC stack takes
WINDOW = 512 * 1024
MORE, LAST, CREDIT = b"\0", b"\1", b"\2"
_CREDIT_STEP = WINDOW // 8
_FRAGMENT_COST = 64  # on top of its length, so that the window also bounds a flood of empty fragments


class ChannelLink:
    """Both peers make one before they negotiate."""

    def __init__(self, peer: RTCPeerConnection) -> None:
        self._channel: RTCDataChannel = peer.createDataChannel("stillwatch", negotiated=True, id=0)
        self._fragments: deque[bytes] = deque()
        self._message = bytearray()
        self._credit = WINDOW  # what we may still send
        self._held = 0  # what has come and is not yet credited
        self._taken = 0  # the part of that which has been read
        self._failure: Exception | None = None
        self._sending = asyncio.Lock()
        self._readable, self._writable = asyncio.Event(), asyncio.Event()
        self._channel.on("open", self._writable.set)
        self._channel.on("message", self._arrived)
        self._channel.on("close", lambda: self.fail(LinkClosed("the data channel was closed")))

    async def send(self, message: bytes) -> None:
        async with self._sending:
            for start in range(0, len(message) or 1, FRAGMENT_BYTES):
                end = start + FRAGMENT_BYTES
                fragment = (MORE if end < len(message) else LAST) + message[start:end]
                try:
                    await self._room_for(_cost(fragment))
                except asyncio.CancelledError:
                    if start:
                        self.fail(LinkClosed("a message was left half sent"))
                    raise
                self._credit -= _cost(fragment)
                self._channel.send(fragment)

    async def receive(self) -> bytes:
        while True:
            fragment = await self._take()
            if len(self._message) + len(fragment) - 1 > MAX_MESSAGE_BYTES:
                raise ProtocolError(f"a message is longer than {MAX_MESSAGE_BYTES} bytes")
            self._message += fragment[1:]
            if fragment.startswith(LAST):
                message, self._message = bytes(self._message), bytearray()
                return message

    @asynccontextmanager
    async def ending_with(self, signalling: Link) -> AsyncIterator[asyncio.Task[None]]:
        """Fails this link when the other ends, and gives the task that waits for that."""

        async def watch() -> None:
            try:
                while True:
                    await signalling.receive()
            except (LinkClosed, ProtocolError) as reason:
                self.fail(reason)

        task = asyncio.create_task(watch())
        try:
            yield task
        finally:
            await cancel(task)

    def fail(self, reason: Exception) -> None:
        """What has arrived can still be received; then, and for any send, `reason` is raised."""
        self._failure = self._failure or reason
        self._readable.set()
        self._writable.set()

    async def _room_for(self, cost: int) -> None:
        while not self._failure:
            if self._channel.readyState == "open" and self._credit >= cost:
                return
            self._writable.clear()
            await self._writable.wait()
        raise self._failure

    async def _take(self) -> bytes:
        while not self._fragments:
            if self._failure:
                raise self._failure
            self._readable.clear()
            await self._readable.wait()
        fragment = self._fragments.popleft()
        self._taken += _cost(fragment)
        if self._taken >= _CREDIT_STEP and self._channel.readyState == "open":
            self._channel.send(CREDIT + self._taken.to_bytes(4))
            self._held, self._taken = self._held - self._taken, 0
        return fragment

    def _arrived(self, data: bytes | str) -> None:
        if self._failure:
            return
        if isinstance(data, str) or data[:1] not in (MORE, LAST, CREDIT):
            self.fail(ProtocolError("a data channel message is neither a fragment nor a credit"))
        elif data.startswith(CREDIT):
            self._credit = min(self._credit + int.from_bytes(data[1:5]), WINDOW)
            self._writable.set()
        elif self._held + _cost(data) > WINDOW:
            self.fail(ProtocolError("the peer sent more than its credit allows"))
        else:
            self._held += _cost(data)
            self._fragments.append(data)
            self._readable.set()


def _cost(fragment: bytes) -> int:
    return len(fragment) + _FRAGMENT_COST
