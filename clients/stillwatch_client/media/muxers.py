"""Encodes and muxes video, for each kind of file that we write."""

from dataclasses import replace
from fractions import Fraction
from io import IOBase
from typing import TypeAlias

import av
from av.container import OutputContainer

from stillwatch_codec.frame import Chroma, Format, Frame
from stillwatch_codec.pyav import PIXEL_FORMATS, color_range, resampled

Target: TypeAlias = str | IOBase

LONGEST_STEP_US = 6 * 3600 * 1_000_000  # MP4 holds a step in 31 bits, and FFmpeg shrinks a longer one to nothing


def open_mp4(target: Target, header: str) -> OutputContainer:
    """A target that cannot seek gets fragments as they are made, after the kind of `header` that FFmpeg calls so."""
    if isinstance(target, str):
        layout = {"movflags": "faststart"}
    elif target.seekable():
        layout = {}
    else:
        layout = {"movflags": f"{header}+default_base_moof", "frag_duration": "500000", "flush_packets": "1"}
    return av.open(target, "w", format="mp4", container_options=layout)


class Muxer:
    """Frames keep their spacing, and the first is at time 0. One without a time follows at the nominal rate."""

    def __init__(self, container: OutputContainer, stream: av.VideoStream, format: Format, tick: Fraction) -> None:
        self.format = format
        self.container, self._stream, self._tick = container, stream, tick
        self._interval = 1 / (stream.codec_context.framerate * tick)
        self._count = 0
        self._start_us: int | None = None
        self._pts = -1
        context = stream.codec_context
        context.width, context.height, context.pix_fmt = format.width, format.height, PIXEL_FORMATS[format.chroma]
        context.color_range = color_range(format.full_range)
        context.colorspace = format.matrix
        context.time_base = stream.time_base = tick

    def takes(self, format: Format) -> bool:
        return format == self.format

    def write(self, frame: Frame) -> None:
        self._encode(frame.to_av(), frame.time_us)

    def close(self) -> None:
        try:
            self._mux(self._stream.encode(None))
        finally:
            self.container.close()

    def _encode(self, picture: av.VideoFrame, time_us: int | None) -> None:
        self._pts = self._next_pts(time_us)
        self._count += 1
        picture.pts, picture.time_base = self._pts, self._tick
        self._mux(self._stream.encode(picture))

    def _next_pts(self, time_us: int | None) -> int:
        if time_us is None:
            return max(self._pts + 1, round(self._count * self._interval))
        if self._start_us is None:
            self._start_us = time_us
        return max(self._pts + 1, round((time_us - self._start_us) / (self._tick * 1_000_000)))

    def _mux(self, packets: "list[av.Packet[av.VideoStream]]") -> None:
        for packet in packets:
            packet.duration = max(1, round(self._interval))  # or players drop the last frame
            self.container.mux(packet)


class Y4mMuxer(Muxer):
    """Exact samples. The format has no room for the matrix, or for any time but a steady rate."""

    def __init__(self, target: str, format: Format, rate: Fraction) -> None:
        container = av.open(target, "w", format="yuv4mpegpipe")
        super().__init__(container, container.add_stream("rawvideo", rate), format, 1 / rate)

    def _next_pts(self, time_us: int | None) -> int:
        return self._pts + 1


class Ffv1Muxer(Muxer):
    """Exact samples in Matroska, with range, matrix and times."""

    def __init__(self, target: str, format: Format, rate: Fraction) -> None:
        container = av.open(target, "w", format="matroska")
        # Version 3 has slices with checksums, but FFmpeg refuses or mangles very small pictures with it.
        options = {"level": "3" if min(format.width, format.height) >= 32 else "1"}
        super().__init__(container, container.add_stream("ffv1", rate, options), format, Fraction(1, 1000))


class H264Muxer(Muxer):
    """What every player shows: H.264 in MP4, 4:2:0 in limited range, with even sides. Other sizes are scaled to fit."""

    def __init__(self, target: Target, format: Format, rate: Fraction, pixel_aspect: Fraction | None = None) -> None:
        """The service, which gives no file's name, codes on one core."""
        coding = {"preset": "veryfast", "crf": "18", "bf": "0"}
        if not isinstance(target, str):
            coding |= {"tune": "zerolatency", "threads": "1"}
        container = open_mp4(target, "empty_moov")
        stream = container.add_stream("libx264", rate, coding)
        width, height = format.width + format.width % 2, format.height + format.height % 2
        shown = replace(format, width=width, height=height, chroma=Chroma.YUV420, full_range=False)
        super().__init__(container, stream, shown, Fraction(1, 90_000))
        if pixel_aspect:
            stream.codec_context.sample_aspect_ratio = pixel_aspect
        self._last_us: int | None = None
        self._last_picture: av.VideoFrame | None = None

    def write(self, frame: Frame) -> None:
        if self._last_picture and self._last_us is not None and frame.time_us is not None:
            for time_us in range(self._last_us + LONGEST_STEP_US, frame.time_us, LONGEST_STEP_US):
                self._encode(self._last_picture, time_us)
        self._last_us, self._last_picture = frame.time_us, self._fitted(frame)
        self._encode(self._last_picture, frame.time_us)

    def takes(self, format: Format) -> bool:
        return True

    def _fitted(self, frame: Frame) -> av.VideoFrame:
        picture = frame.to_av()
        return picture if frame.format == self.format else resampled(picture, self.format, frame.format.full_range)
