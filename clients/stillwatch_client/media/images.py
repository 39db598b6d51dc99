"""Frames as PNG and JPEG."""

import secrets
from pathlib import Path
from typing import Literal, NamedTuple

import av
from av.video.reformatter import ColorRange, Colorspace, VideoReformatter

from stillwatch_codec.frame import Chroma, Frame
from stillwatch_codec.pyav import MICROSECOND

ImageFormat = Literal["png", "jpeg"]
THUMBNAIL_WIDTH = 480


class Snapshot(NamedTuple):
    image: bytes
    time_us: int


def write_whole(path: Path, content: bytes) -> None:
    """A reader finds the old file or the new one, never a part."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_suffix(f".{secrets.token_hex(4)}")
    try:
        draft.write_bytes(content)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def encode_image(frame: Frame, format: ImageFormat, max_width: int | None = None, jpeg_step: int = 4) -> bytes:
    width = min(frame.format.width, max_width or frame.format.width)
    height = max(1, round(frame.format.height * width / frame.format.width))
    if format == "png":
        encoder = av.CodecContext.create("png", "w")
        encoder.pix_fmt = "gray" if frame.format.chroma is Chroma.GREY else "rgb24"
        encoder.options = {"compression_level": "2"}
    else:
        encoder = av.CodecContext.create("mjpeg", "w")
        encoder.pix_fmt = "yuvj420p"
        encoder.qmin = encoder.qmax = jpeg_step
    encoder.width, encoder.height, encoder.time_base, encoder.thread_count = width, height, MICROSECOND, 1
    # A frame's own reformat leaves a scaler behind on each thread that calls it, with a thread for every core.
    picture = VideoReformatter().reformat(
        frame.to_av(),
        width,
        height,
        encoder.pix_fmt,
        dst_colorspace=Colorspace.ITU601,
        dst_color_range=ColorRange.JPEG,
        interpolation="AREA" if width < frame.format.width else "BILINEAR",
        threads=1,
    )
    return b"".join(bytes(packet) for packet in [*encoder.encode(picture), *encoder.encode(None)])
