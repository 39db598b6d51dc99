"""Planes to and from PyAV, without touching a sample wherever that is possible."""

from fractions import Fraction

import av
import numpy as np
from av.video.plane import VideoPlane
from av.video.reformatter import ColorRange

from stillwatch_codec.format import UNSPECIFIED_MATRIX, Chroma, Format, Plane

MICROSECOND = Fraction(1, 1_000_000)
PIXEL_FORMATS = {Chroma.GREY: "gray", Chroma.YUV420: "yuv420p", Chroma.YUV422: "yuv422p", Chroma.YUV444: "yuv444p"}

_BT601 = 6
_NO_MATRIX = (0, 3)  # RGB, which planes of YUV are not, and a reserved code that cameras send
_PLANAR = {name: chroma for chroma, name in PIXEL_FORMATS.items()} | {
    "yuvj420p": Chroma.YUV420,
    "yuvj422p": Chroma.YUV422,
    "yuvj444p": Chroma.YUV444,
}
# The offsets of U and V in the second plane's pairs.
_SEMI_PLANAR = {
    "nv12": (Chroma.YUV420, 0, 1),
    "nv21": (Chroma.YUV420, 1, 0),
    "nv16": (Chroma.YUV422, 0, 1),
    "nv24": (Chroma.YUV444, 0, 1),
    "nv42": (Chroma.YUV444, 1, 0),
}
# The offsets of the first Y, of U and of V in each four bytes.
_PACKED = {"yuyv422": (0, 1, 3), "yvyu422": (0, 3, 1), "uyvy422": (1, 0, 2)}


def time_of(frame: av.VideoFrame) -> int | None:
    if frame.pts is None or not (tick := frame.time_base):
        return None
    return (2_000_000 * frame.pts * tick.numerator + tick.denominator) // (2 * tick.denominator)


def from_av(frame: av.VideoFrame) -> tuple[list[Plane], Format, str | None]:
    """The planes, their format, and the name of the frame's own if it had to be converted."""
    name = frame.format.name
    if name in _PLANAR:
        format = _format(frame, _PLANAR[name])
        planes = [_samples(plane, *shape) for plane, shape in zip(frame.planes, format.plane_shapes, strict=True)]
    elif name in _SEMI_PLANAR:
        chroma, u, v = _SEMI_PLANAR[name]
        format = _format(frame, chroma)
        rows, columns = format.plane_shapes[1]
        pairs = _samples(frame.planes[1], rows, 2 * columns)
        planes = [_samples(frame.planes[0], frame.height, frame.width), pairs[:, u::2], pairs[:, v::2]]
    elif name in _PACKED:
        y, u, v = _PACKED[name]
        format = _format(frame, Chroma.YUV422)
        packed = _samples(frame.planes[0], frame.height, 4 * format.plane_shapes[1][1])
        planes = [packed[:, y::2][:, : frame.width], packed[:, u::4], packed[:, v::4]]
    else:
        return *from_av(_converted(frame))[:2], name
    return planes, format, None


def to_av(planes: tuple[Plane, ...], format: Format, time_us: int | None) -> av.VideoFrame:
    result = av.VideoFrame(format.width, format.height, PIXEL_FORMATS[format.chroma])
    for target, plane in zip(result.planes, planes, strict=True):
        _samples(target, *plane.shape)[:] = plane
    result.color_range = color_range(format.full_range)
    result.colorspace = format.matrix
    if time_us is not None:
        result.pts, result.time_base = time_us, MICROSECOND
    return result


def resampled(frame: av.VideoFrame, format: Format, from_full_range: bool) -> av.VideoFrame:
    """Grey or YUV at the format's size, subsampling and range. The matrix stays, whichever it is."""
    result = frame.reformat(
        format.width,
        format.height,
        PIXEL_FORMATS[format.chroma],
        src_colorspace="ITU601",  # any will do on both sides, and FFmpeg refuses some of the true ones
        dst_colorspace="ITU601",
        src_color_range=color_range(from_full_range),
        dst_color_range=color_range(format.full_range),
        threads=1,  # or each thread that comes here would keep one more for every core
    )
    result.color_range, result.colorspace = color_range(format.full_range), frame.colorspace
    return result


def color_range(full_range: bool) -> ColorRange:
    return ColorRange.JPEG if full_range else ColorRange.MPEG


def _samples(plane: VideoPlane, rows: int, columns: int) -> Plane:
    stride = abs(plane.line_size)
    lines = np.frombuffer(memoryview(plane), np.uint8, rows * stride).reshape(rows, stride)
    return lines[:: 1 if plane.line_size > 0 else -1, :columns]


def _format(frame: av.VideoFrame, chroma: Chroma) -> Format:
    # FFmpeg takes the JPEG formats, and grey with no stated range, as full range.
    unstated_grey = chroma is Chroma.GREY and frame.color_range == ColorRange.UNSPECIFIED
    full_range = frame.color_range == ColorRange.JPEG or frame.format.name.startswith("yuvj") or unstated_grey
    matrix = UNSPECIFIED_MATRIX if frame.colorspace in _NO_MATRIX else frame.colorspace
    return Format(frame.width, frame.height, chroma, full_range, matrix)


def _converted(frame: av.VideoFrame) -> av.VideoFrame:
    """The nearest 8-bit planar format, with as much of the range and the chroma resolution as it can hold."""
    source = frame.format
    if source.is_rgb or source.has_palette or source.is_bayer:
        result = frame.reformat(format="yuv444p", dst_colorspace="ITU601", dst_color_range=ColorRange.JPEG)
        result.color_range, result.colorspace = ColorRange.JPEG, _BT601
        return result
    if len(source.components) < 3:
        chroma = Chroma.GREY
    elif source.chroma_width(16) == 16:
        chroma = Chroma.YUV444
    else:
        chroma = Chroma.YUV422 if source.chroma_height(16) == 16 else Chroma.YUV420
    format = _format(frame, chroma)
    return resampled(frame, format, format.full_range)
