"""Workers that send packets which were encoded beforehand, and so take almost no processor time."""

import asyncio
from collections.abc import Sequence
from typing import Any

from stillwatch_client.common.tasks import race
from stillwatch_client.common.times import SECOND_US, now_us
from stillwatch_client.protocol.control import End, Open
from stillwatch_client.protocol.messages import Kind
from stillwatch_codec.bitstream.packet import pack, unpack
from tests.support.uplink import hand_worker


class Replay:
    """Sends one chain again and again at its own pace, dated now. It never skips a frame, however slow the service."""

    def __init__(self, service: Any, name: str, packets: Sequence[bytes], fps: float) -> None:
        self.name = name
        self._service, self._packets, self._step_us = service, packets, round(SECOND_US / fps)

    async def run(self) -> None:
        async with hand_worker(self._service, self.name) as worker:
            await race(self._send(worker), self._listen(worker))

    async def _send(self, worker: Any) -> None:
        due_us, key = now_us(), unpack(self._packets[0], None)
        while True:
            dated = pack(key._replace(header=key.header._replace(time_us=due_us)), None)
            await worker.send(Kind.LIVE, End(), Open(due_us))
            for packet in (dated, *self._packets[1:]):
                await asyncio.sleep((due_us - now_us()) / SECOND_US)
                await worker.send(Kind.LIVE, packet)
                due_us += self._step_us

    async def _listen(self, worker: Any) -> None:
        while True:
            await worker.hear()
