"""A TCP relay on loopback that behaves like a thin, slow or broken link."""

import asyncio
import socket
import struct
from contextlib import contextmanager, suppress
from urllib.parse import urlsplit

from stillwatch_client.common.tasks import cancel, race
from tests.support.service import loop_on_thread

SEGMENT_BYTES = 1448
HEADER_BYTES = 52  # IPv4 and TCP with time stamps


class Relay:
    """Set the attributes at any time.

    `rate_bps` limits what clients send, headers included; what waits for it stays in the sender's and the relay's
    buffers. `reply_rate_bps` does so for the server.
    `delay_s` applies in each direction. While `is_down`, nothing passes and nothing is closed.
    """

    def __init__(self, loop, target, rate_bps, delay_s):
        self.rate_bps, self.delay_s, self.is_down = rate_bps, delay_s, False
        self.reply_rate_bps = None
        self.connections = 0
        self.url = None
        self._loop, self._target = loop, urlsplit(target)
        self._open = {}

    def cut(self):
        """Closes every connection."""
        asyncio.run_coroutine_threadsafe(self._cut(), self._loop).result()

    def lead_to(self, target):
        """New connections go there, as with a balancer that has found the old server unwell."""
        self._target = urlsplit(target)

    def wire_bytes(self):
        """Both directions of the clients' open connections, with IP and TCP headers and bare ACKs, as Linux counts."""
        total = 0
        for client in list(self._open.values()):
            info = client.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, 144)
            acknowledged, received, segments_out, segments_in = struct.unpack_from("QQII", info, 120)
            total += acknowledged + received + HEADER_BYTES * (segments_out + segments_in)
        return total

    async def _cut(self):
        await cancel(*self._open)

    async def _serve(self, client_reader, client_writer):
        self._open[asyncio.current_task()] = client_writer.get_extra_info("socket")
        writers = [client_writer]
        try:
            if not self.is_down:
                reader, writer = await asyncio.open_connection(self._target.hostname, self._target.port)
                writers.append(writer)
                self.connections += 1
                await race(self._carry(client_reader, writer, True), self._carry(reader, client_writer, False))
        except (OSError, asyncio.CancelledError):
            pass
        finally:
            del self._open[asyncio.current_task()]
            for writer in writers:
                writer.close()

    async def _carry(self, reader, writer, from_client):
        travelling = asyncio.Queue(4096)

        async def launch():
            free_s = 0.0
            while data := await reader.read(SEGMENT_BYTES):
                now_s = self._loop.time()
                if rate_bps := self.rate_bps if from_client else self.reply_rate_bps:
                    # A sleep that overran is made up for, or the rate would come out low.
                    free_s = max(free_s, now_s - 0.003) + 8 * (len(data) + HEADER_BYTES) / rate_bps
                    await asyncio.sleep(free_s - now_s)
                await travelling.put((self._loop.time() + self.delay_s, data))
            await travelling.put((0, b""))
            await asyncio.Future()

        async def land():
            while (item := await travelling.get())[1]:
                await asyncio.sleep(item[0] - self._loop.time())
                while self.is_down:  # noqa: ASYNC110
                    await asyncio.sleep(0.02)
                writer.write(item[1])
                await writer.drain()

        with suppress(OSError):
            await race(launch(), land())


@contextmanager
def relay_to(target, rate_bps=None, delay_s=0.0):
    """Gives a Relay whose `url` leads to the server at the address `target`."""
    with loop_on_thread() as loop:
        relay = Relay(loop, target, rate_bps, delay_s)
        server = asyncio.run_coroutine_threadsafe(asyncio.start_server(relay._serve, "127.0.0.1", 0), loop).result()
        relay.url = f"http://127.0.0.1:{server.sockets[0].getsockname()[1]}"
        try:
            yield relay
        finally:
            loop.call_soon_threadsafe(server.close)
            relay.cut()
