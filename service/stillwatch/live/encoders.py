"""The browsers' own codecs. Each takes shaped pictures and gives one unit for each, with no delay."""

from fractions import Fraction
from typing import Protocol

import av
from av.video.frame import PictureType
from av.video.reformatter import ColorRange, Colorspace, VideoReformatter

from stillwatch.live.variant import Size
from stillwatch_codec.frame import Format, Frame

_NOMINAL_FPS = 30
_MAX_BITS_PER_PIXEL = 0.12
_MIN_CEILING_BPS = 500_000
_TINY_CEILING_BPS = 120_000
_MAX_BURST_BITS = 1_000_000  # aiortc sends a frame in one burst, and can resend only its last 128 packets
_BT709_PRIMARIES, _SRGB_TRANSFER = 1, 13  # a screen's own, so that a browser leaves the tones as they are


class LiveEncoder(Protocol):
    def encode(self, picture: Frame, key: bool) -> tuple[bytes, bool]:
        """The coded picture, and whether a viewer can start at it."""


class H264Encoder:
    """Constrained baseline, the one profile that every WebRTC player has."""

    def __init__(self, size: Size = Size.LARGE) -> None:
        self._size = size
        self._context: av.VideoCodecContext | None = None
        self._format: Format | None = None
        self._count = 0

    def encode(self, picture: Frame, key: bool) -> tuple[bytes, bool]:
        if self._context is None or picture.format != self._format:
            self._context, self._format = _open_x264(picture.format, self._size), picture.format
        frame = picture.to_av()
        frame.pts, frame.time_base = self._count, Fraction(1, _NOMINAL_FPS)
        frame.pict_type = PictureType.I if key else PictureType.NONE
        self._count += 1
        (packet,) = self._context.encode(frame)
        return bytes(packet), packet.is_keyframe


class JpegEncoder:
    def __init__(self) -> None:
        self._scaler = VideoReformatter()
        self._picture: Frame | None = None
        self._coded = b""

    def encode(self, picture: Frame, key: bool) -> tuple[bytes, bool]:
        if picture is not self._picture:
            frame = self._scaler.reformat(
                picture.to_av(), dst_colorspace=Colorspace.ITU601, dst_color_range=ColorRange.JPEG, threads=1
            )
            context = _context("mjpeg", picture.format, {"qmin": "4", "qmax": "4"})
            context.color_range = ColorRange.JPEG
            frame.pts = None
            self._picture, self._coded = picture, bytes(context.encode(frame)[0])
        return self._coded, True


def _open_x264(format: Format, size: Size) -> av.VideoCodecContext:
    ceiling_bps = max(int(format.width * format.height * _NOMINAL_FPS * _MAX_BITS_PER_PIXEL), _MIN_CEILING_BPS)
    if size is Size.TINY:
        ceiling_bps = _TINY_CEILING_BPS
    options = {
        "preset": "superfast",
        "tune": "zerolatency",
        "profile": "baseline",
        "crf": "24",
        "maxrate": str(ceiling_bps),
        "bufsize": str(min(ceiling_bps // 2, _MAX_BURST_BITS)),
        "forced-idr": "1",
        "x264-params": "keyint=infinite:scenecut=0",
    }
    context = _context("libx264", format, options)
    context.color_range, context.colorspace = ColorRange.MPEG, format.matrix
    context.color_primaries, context.color_trc = _BT709_PRIMARIES, _SRGB_TRANSFER
    return context


def _context(codec: str, format: Format, options: dict[str, str]) -> av.VideoCodecContext:
    context = av.CodecContext.create(codec, "w")
    assert isinstance(context, av.VideoCodecContext)
    context.width, context.height, context.pix_fmt = format.width, format.height, "yuv420p"
    context.time_base, context.framerate = Fraction(1, _NOMINAL_FPS), Fraction(_NOMINAL_FPS)
    context.thread_count = 1
    context.options = options
    return context
