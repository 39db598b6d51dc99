"""Frames to packets."""

import warnings
from dataclasses import asdict
from typing import Any, Self

from stillwatch_codec.bitstream.cells import CellCoder
from stillwatch_codec.bitstream.check import picture_check
from stillwatch_codec.bitstream.packet import EXACT, MAX_PACKET_BYTES, MAX_TIME_US, Chain, Header, Method, Packet, pack
from stillwatch_codec.coder import Bounds, Mapper, Motion
from stillwatch_codec.errors import ConversionWarning, FrameError, SettingsError
from stillwatch_codec.frame import Frame
from stillwatch_codec.mask import create_mask
from stillwatch_codec.rate import RateControl
from stillwatch_codec.registry import create_encoder, method_for
from stillwatch_codec.settings import Blocks, Entropy, MaskMethod, Mode, Residual, Settings

_UNTIMED_STEP_US = 40_000
_MAX_AUTOMATIC_TOLERANCE = 8
_SIGMAS_TOLERATED = 3
_LOSSY_CELLS_INTERVAL_US = 200_000  # in these modes the cells only feed events, and bits are dear


class Encoder:
    """Turns frames into a chain of packets, which a Decoder must get whole and in order.

    The options are those of the command line; see docs/modes.md. `mapper` may be a thread pool's `map`, to share a
    large picture among cores; the packets are the same either way. Packets carry the motion cells if `mask` is named,
    or if the bounds depend on them.
    """

    def __init__(
        self,
        mode: Mode | None = None,
        *,
        tolerance: int | None = None,
        moving_tolerance: int | None = None,
        bitrate: int | None = None,
        quality: int | None = None,
        mask: MaskMethod | None = None,
        entropy: Entropy | None = None,
        blocks: Blocks | None = None,
        residual: Residual | None = None,
        mapper: Mapper = map,
    ) -> None:
        settings = Settings(mode, tolerance, moving_tolerance, bitrate, quality, mask, entropy, blocks, residual)
        self._settings, self._mapper = settings, mapper
        self._mode, self._method = settings.chosen_mode, method_for(settings)
        self._rate = RateControl(quality, bitrate) if self._mode in ("lean", "regions") else None
        bounds_differ = self._mode == "bounded" and (tolerance is None or tolerance > (moving_tolerance or 0))
        self._carries_motion = mask is not None or bounds_differ
        self._needs_mask = self._carries_motion or self._method > Method.TREE
        self._header: Header | None = None
        self._key_requested = False
        self._motion: Motion | None = None
        self._cells_time_us = 0

    @classmethod
    def from_settings(cls, settings: Settings, mapper: Mapper = map) -> Self:
        return cls(**asdict(settings), mapper=mapper)

    @property
    def bitrate(self) -> int | None:
        """Bits a second. In `lean` and `regions` it may be changed between frames."""
        return self._rate.bitrate if self._rate else None

    @bitrate.setter
    def bitrate(self, bitrate: int | None) -> None:
        if self._rate is None:
            raise SettingsError(f"mode {self._mode} has no bitrate to set")
        self._rate.bitrate = Settings(bitrate=bitrate).bitrate

    @property
    def picture(self) -> Frame:
        """A copy of what a decoder shows after the last packet."""
        if self._header is None:
            raise FrameError("there is no picture before the first frame")
        return Frame([plane.copy() for plane in self._coder.planes], self._header.format, self._header.time_us)

    @property
    def motion(self) -> Motion | None:
        """What the mask saw in the last frame, if one is in use."""
        return self._motion

    def request_key(self) -> None:
        """Makes the next packet a key frame, which starts a new chain."""
        self._key_requested = True

    def wants(self, time_us: int) -> bool:
        """False if a frame at this time would only be coded as a repeat, to hold the bitrate."""
        return self._rate is None or self._rate.wants(time_us)

    def encode(self, frame: Frame) -> bytes:
        previous = self._header
        time_us = self._time_of(frame)
        new_format = previous is None or previous.format != frame.format
        if new_format:
            method = self._settings.mask or "adaptive"
            self._mask = create_mask(method, frame.format, self._mapper) if self._needs_mask else None
        if previous is None or new_format or self._key_requested:
            header = Header(self._start_chain(frame), True, 0, time_us, 0, None)
        else:
            header = Header(
                previous.chain, False, (previous.sequence + 1) % 256, time_us, time_us - previous.time_us, None
            )
        self._key_requested = True  # if this frame fails part-way, the chain cannot go on
        packet = self._code(frame, header)
        data = pack(packet, previous)
        if len(data) > MAX_PACKET_BYTES:
            raise FrameError(f"the frame needs {len(data)} bytes, and a packet holds {MAX_PACKET_BYTES}")
        self._header, self._key_requested = packet.header, False
        if self._rate:
            self._rate.spent(time_us, len(data))
        return data

    def _time_of(self, frame: Frame) -> int:
        if not isinstance(frame, Frame):
            raise FrameError(f"expected a Frame, not {type(frame).__name__}; see Frame.from_av")
        if frame.time_us is None:
            return self._header.time_us + (self._header.step_us or _UNTIMED_STEP_US) if self._header else 0
        if abs(frame.time_us) >= MAX_TIME_US:
            raise FrameError(f"the frame's time, {frame.time_us} µs, is out of range")
        return int(frame.time_us)

    def _start_chain(self, frame: Frame) -> Chain:
        self._coder: Any = create_encoder(self._method, frame.format, self._mapper)
        self._cells = CellCoder(frame.format)
        return Chain(frame.format, self._mode, self._method, self._carries_motion)

    def _code(self, frame: Frame, header: Header) -> Packet:
        motion = self._motion = self._mask.update(frame) if self._mask else None
        cells = self._code_cells(motion, header) if motion and self._carries_motion else None
        bounds = None
        if self._rate is None:
            if frame.converted_from:
                warnings.warn(_conversion_notice(frame.converted_from, self._mode), ConversionWarning, stacklevel=3)
            bounds = self._bounds(motion)
            payload = self._coder.encode(frame, self._cells.cells, bounds)
        elif header.key or self._rate.wants(header.time_us):
            payload = self._coder.encode(frame, motion, self._rate.target(header.time_us, header.key))
        else:
            payload = b""
        check = picture_check(self._coder.planes, header.chain.check_bytes, self._mapper) if payload else b""
        header = header._replace(bounds=bounds, repeat=not payload, relit=bool(motion and motion.relit))
        return Packet(header, cells, payload, check)

    def _code_cells(self, motion: Motion, header: Header) -> bytes | None:
        recent = 0 <= header.time_us - self._cells_time_us < _LOSSY_CELLS_INTERVAL_US
        if self._rate and recent and self._cells.cells.any() and motion.cells.any():
            return None
        self._cells_time_us = header.time_us
        return self._cells.encode(motion.cells)

    def _bounds(self, motion: Motion | None) -> Bounds:
        if self._mode == "lossless":
            return EXACT
        still, moving = self._settings.tolerance, self._settings.moving_tolerance or 0
        if still is None:
            noise = motion.noise if motion else 0
            still = max(moving, min(round(_SIGMAS_TOLERATED * noise), _MAX_AUTOMATIC_TOLERANCE))
        # A moving cell holds still pixels too, so it cannot be coarser than they may be.
        return Bounds(still, min(moving, still))


def _conversion_notice(pixel_format: str, mode: Mode) -> str:
    return (
        f"the source is {pixel_format}, which is converted to 8-bit YUV: "
        f"what {mode} promises holds for the converted picture, and is not exact for the source"
    )
