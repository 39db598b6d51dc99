"""Workers that send packets which were encoded beforehand, and so take almost no processor time."""

import asyncio
from collections.abc import Sequence
from typing import Any

from stillwatch_client.common.tasks import race
from stillwatch_client.common.times import SECOND_US, now_us
from stillwatch_client.common.tracks import Track
from stillwatch_client.protocol.control import VERSIONS, End, Hello, Open
from stillwatch_client.protocol.messages import LIVE_LANES
from stillwatch_codec.bitstream.packet import pack, read_header, unpack
from tests.support.uplink import hand_worker

_ORIGINALS_AT_ONCE = 5  # as a worker sends them while nobody watches


class Replay:
    """Sends one chain again and again at its own pace, dated now. It never skips a frame, however slow the service."""

    def __init__(self, service: Any, name: str, packets: Sequence[bytes], fps: float) -> None:
        self.name = name
        self._service, self._packets, self._step_us = service, packets, round(SECOND_US / fps)
        self._track: Track = "original" if read_header(packets[0], None).mode == "original" else "coded"
        self._keys, header = set(), None
        for index, packet in enumerate(packets):
            if (header := read_header(packet, header)).key:
                self._keys.add(index)

    async def run(self) -> None:
        hello = Hello(VERSIONS if self._track == "original" else [1], "replay")
        async with hand_worker(self._service, self.name, hello=hello) as worker:
            await race(self._send(worker), self._listen(worker))

    async def _send(self, worker: Any) -> None:
        due_us, lane, is_original = now_us(), LIVE_LANES[self._track], self._track == "original"
        while True:
            await worker.send(lane, End(), Open(due_us, track=self._track, detected=is_original))
            held = []
            for index, packet in enumerate(self._packets):
                held.append(_dated(packet, due_us) if index in self._keys else packet)
                if not is_original or len(held) == _ORIGINALS_AT_ONCE or index == len(self._packets) - 1:
                    await asyncio.sleep((due_us - now_us()) / SECOND_US)
                    await worker.send(lane, *held)
                    held = []
                due_us += self._step_us

    async def _listen(self, worker: Any) -> None:
        while True:
            await worker.hear()


def _dated(key_frame: bytes, time_us: int) -> bytes:
    key = unpack(key_frame, None)
    return pack(key._replace(header=key.header._replace(time_us=time_us)), None)
