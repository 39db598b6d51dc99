"""The coded track: each picture's way through blanking, the encoder and the detector, on a thread of its own."""

import asyncio
import math
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

from stillwatch_client.worker.connection import Connection
from stillwatch_client.worker.detection import WorkerDetection
from stillwatch_client.worker.plan import Plan
from stillwatch_client.worker.privacy import Blanker
from stillwatch_client.worker.ring import Ring
from stillwatch_client.worker.spool import Spool
from stillwatch_client.worker.tracks import TrackWriter, Uplink
from stillwatch_codec.bitstream.packet import Header, read_header
from stillwatch_codec.encoder import Encoder
from stillwatch_codec.frame import Frame
from stillwatch_codec.settings import DEFAULT_QUALITY, Settings

_IDLE_BYTES = 48
_BOUNDED_CHAIN_US = 20_000_000  # a fetch is rounded out to whole chains, and each costs a key frame
_HOLD_S = 1.0  # idle packets wait this long for company: headers would cost ten times what they carry


class CodedTrack:
    """Call it on the event loop, and let each call finish before the next."""

    def __init__(self, uplink: Uplink, spool: Spool, plan: Callable[[], Plan], detection: WorkerDetection) -> None:
        self.frames = self.skipped = 0
        self._uplink, self._state, self._plan, self._detection = uplink, spool.state, plan, detection
        self._writer = TrackWriter("coded", uplink, spool)
        self._thread = ThreadPoolExecutor(1, "encoder")
        self._helpers = ThreadPoolExecutor(min(os.cpu_count() or 1, 8), "slices")
        self._settings: Settings | None = None
        self._blanker = Blanker([])
        self._header: Header | None = None
        self._detected = False

    def close(self) -> None:
        self._thread.shutdown(wait=False)
        self._helpers.shutdown(wait=False)

    def end_chain(self) -> None:
        self._writer.end_chain()

    async def add(self, frame: Frame) -> None:
        """Skips it if the link has no room."""
        plan, connection = self._plan(), self._uplink.connection
        if plan.settings != self._settings:
            self._start(plan.settings)
        exact = plan.settings.chosen_mode in ("lossless", "bounded")
        if not exact:
            self._encoder.bitrate = min(
                filter(None, (connection.bitrate if connection else None, plan.settings.bitrate)), default=None
            )
        key = self._writer.wants_new_chain()
        if self._admits(frame, connection, exact) and (key or self._encoder.wants(frame.time_us or 0)):
            await asyncio.wrap_future(self._thread.submit(self._encode, frame, key, plan.always_codes))
            self.frames += 1
        else:
            self.skipped += 1

    def _start(self, settings: Settings) -> None:
        self._settings = settings
        if settings.chosen_mode in ("lean", "regions") and settings.bitrate is None:
            # The link's rate is then only a ceiling, and is not to be filled.
            settings = replace(settings, quality=settings.quality or DEFAULT_QUALITY)
        # Events need the motion cells, which packets carry when a mask is named.
        self._encoder = Encoder.from_settings(replace(settings, mask=settings.mask or "adaptive"), self._helpers.map)

    def _admits(self, frame: Frame, connection: Connection | None, exact: bool) -> bool:
        since_last_s = ((frame.time_us or 0) - self._header.time_us) / 1e6 if self._header else math.inf
        return connection is None or connection.admits(exact, since_last_s)

    def _encode(self, frame: Frame, key: bool, detects: bool) -> None:
        if (privacy := self._state.privacy or []) != self._blanker.polygons:
            # A new chain, or the learnt background would keep what has just been hidden. The detector has pictures too.
            self._blanker, key = Blanker(privacy), True
            self._detection.finish()
        if key or self._detected != self._detection.is_on:
            self._detected = self._detection.is_on
            self._encoder.request_key()
        frame = self._blanker.apply(frame)
        packet = self._encoder.encode(frame)
        header = self._header = read_header(packet, self._header)
        motion = self._encoder.motion
        idle = not header.key and len(packet) <= _IDLE_BYTES and not (motion and motion.cells.any())
        self._writer.append(header.time_us, packet, header.key, _HOLD_S if idle else 0, self._detected)
        if detects and self._detected:
            self._detection.update(frame, motion)


class BoundedOriginals:
    """The originals of a camera that sends neither H.264 nor H.265: its pictures within a bound, kept in the ring."""

    def __init__(self, ring: Ring) -> None:
        self._ring = ring
        self._encoder: Encoder | None = None
        self._header: Header | None = None

    def add(self, frame: Frame) -> None:
        if self._encoder is None:
            self._encoder = Encoder("bounded", mask="adaptive")
        if self._ring.wants_new_chain(frame.time_us or 0, _BOUNDED_CHAIN_US):
            self._encoder.request_key()
        packet = self._encoder.encode(frame)
        self._header = read_header(packet, self._header)
        self._ring.append(self._header.time_us, packet, self._header.key)
