"""One frame's way through blanking, the encoder and the spool, on a thread of its own."""

import asyncio
import math
import os
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import NamedTuple

from stillwatch_client.protocol.control import Polygon
from stillwatch_client.worker.privacy import Blanker
from stillwatch_client.worker.spool import Spool
from stillwatch_codec.bitstream.packet import Header, read_header
from stillwatch_codec.encoder import Encoder
from stillwatch_codec.frame import Frame
from stillwatch_codec.settings import DEFAULT_QUALITY, Settings

_IDLE_BYTES = 48


class SpooledPacket(NamedTuple):
    chain: int
    packet: bytes
    key: bool
    idle: bool  # it shows nothing new, so it can wait to share a message with later ones


class Coding:
    def __init__(self, settings: Settings, spool: Spool) -> None:
        self.exact = settings.chosen_mode in ("lossless", "bounded")
        self._max_bitrate = settings.bitrate
        if not self.exact and settings.bitrate is None:
            # The link's rate is then only a ceiling, and is not to be filled.
            settings = replace(settings, quality=settings.quality or DEFAULT_QUALITY)
        self._thread = ThreadPoolExecutor(1, "encoder")
        self._helpers = ThreadPoolExecutor(min(os.cpu_count() or 1, 8), "slices")
        # Events need the motion cells, which packets carry when a mask is named.
        self._encoder = Encoder.from_settings(replace(settings, mask=settings.mask or "adaptive"), self._helpers.map)
        self._spool = spool
        self._blanker = Blanker([])
        self._header: Header | None = None

    def close(self) -> None:
        self._thread.shutdown(wait=False)
        self._helpers.shutdown(wait=False)

    def fit(self, link_bitrate: int | None) -> None:
        if not self.exact:
            self._encoder.bitrate = min(filter(None, (link_bitrate, self._max_bitrate)), default=None)

    def since_last_s(self, frame: Frame) -> float:
        return ((frame.time_us or 0) - self._header.time_us) / 1e6 if self._header else math.inf

    def wants(self, frame: Frame) -> bool:
        return self._encoder.wants(frame.time_us or 0)

    async def encode(self, frame: Frame, privacy: list[Polygon], key: bool) -> SpooledPacket:
        return await asyncio.wrap_future(self._thread.submit(self._encode, frame, privacy, key))

    def _encode(self, frame: Frame, privacy: list[Polygon], key: bool) -> SpooledPacket:
        if privacy != self._blanker.polygons:
            # A new chain, or the learnt background would keep what has just been hidden.
            self._blanker, key = Blanker(privacy), True
        if key or self._spool.wants_new_chain():
            self._encoder.request_key()
        packet = self._encoder.encode(self._blanker.apply(frame))
        header = self._header = read_header(packet, self._header)
        motion = self._encoder.motion
        idle = not header.key and len(packet) <= _IDLE_BYTES and not (motion and motion.cells.any())
        return SpooledPacket(self._spool.append(header.time_us, packet, header.key), packet, header.key, idle)
