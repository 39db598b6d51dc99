"""Any file that FFmpeg reads, one frame at a time."""

from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path
from typing import Self, TypeGuard

import av
from av.stream import Disposition

from stillwatch_client.media.cuts import is_cut
from stillwatch_client.media.errors import VideoFileError
from stillwatch_client.media.orientation import Orientation
from stillwatch_codec.frame import MAX_PIXELS, Chroma, Format, Frame

DEFAULT_RATE = Fraction(25)
# Decoders count their padding too, so this only stops a picture that is far too large before it is allocated.
DECODER_OPTIONS = {"max_pixels": str(2 * MAX_PIXELS)}


class VideoReader:
    """Iterates once over every frame, upright. Times start at 0 and always rise, whatever the file's stamps do.

    A damaged file gives all the frames that can be decoded, and then raises VideoFileError.
    `frame_count` is an estimate for progress bars, and `bytes_read` counts the coded video so far.
    """

    def __init__(self, path: Path | str) -> None:
        self.path = Path(path)
        self.bytes_read = 0
        self._container = _open(self.path)
        try:
            self._stream = self._video_stream()
        except BaseException:
            self.close()
            raise
        self.rate: Fraction = _rate(self._stream)
        seconds = (self._container.duration or 0) / av.time_base
        self.frame_count: int | None = self._stream.frames or round(seconds * self.rate) or None

    def __iter__(self) -> Iterator[Frame]:
        times = _Times(self.rate, self._stream.time_base or Fraction(0))
        orientation, is_avi = None, self._container.format.name == "avi"
        for picture in self._pictures():
            orientation = orientation or Orientation.of(picture)
            if is_avi:  # it stores no times of showing, and FFmpeg's guesses are out of order with B-frames
                picture.pts = picture.dts
            frame = orientation.upright(Frame.from_av(picture))
            yield frame.at(times.next(frame.time_us))

    def close(self) -> None:
        self._container.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _video_stream(self) -> av.VideoStream:
        streams = self._container.streams
        stream = next(filter(_is_video, [streams.best("video"), *streams.video]), None)
        if stream is None:
            raise VideoFileError(f"{self.path} holds no video that can be decoded")
        if stream.width and stream.height:
            Format(stream.width, stream.height, Chroma.GREY)  # refuses a size past the limits
        stream.codec_context.options = dict(DECODER_OPTIONS)
        return stream

    def _pictures(self) -> Iterator[av.VideoFrame]:
        count, damaged_at, reached = 0, None, 0
        try:
            for packet in self._container.demux(self._stream):
                self.bytes_read += packet.size
                reached = max(reached, (packet.pos or 0) + packet.size)
                try:
                    pictures = packet.decode()
                except av.InvalidDataError:
                    # A capture may well begin between key frames; after the first picture it is damage.
                    damaged_at = damaged_at or count or None
                    continue
                if packet.is_corrupt:
                    damaged_at = damaged_at or count or None
                count += len(pictures)
                yield from pictures
        except av.FFmpegError as error:
            raise VideoFileError(f"{self.path} cannot be read after {count} frames: {error.strerror}") from None
        if count == 0:
            raise VideoFileError(f"{self.path} holds no frame that can be decoded")
        if damaged_at is not None:
            raise VideoFileError(f"{self.path} is damaged or cut short, first after frame {damaged_at}")
        if is_cut(self.path, self._stream, reached):
            raise VideoFileError(f"{self.path} is cut short after {count} frames")


class _Times:
    """Undoes a container's rounding of a steady rate, and steps over stamps that are missing or go back."""

    def __init__(self, rate: Fraction, tick: Fraction) -> None:
        self._interval_us = 1_000_000 / rate
        self._slack_us = max(1.0, float(min(tick * 1_000_000, self._interval_us / 4)))
        self._offset_us: int | None = None
        self._last_us = -1

    def next(self, stamp_us: int | None) -> int:
        expected_us = 0 if self._last_us < 0 else round(self._last_us + self._interval_us)
        time_us = expected_us
        if stamp_us is not None:
            if self._offset_us is None:
                self._offset_us = expected_us - stamp_us
            if stamp_us + self._offset_us > self._last_us:
                time_us = stamp_us + self._offset_us
        steady_us = round(round(time_us / self._interval_us) * self._interval_us)
        if abs(steady_us - time_us) <= self._slack_us and steady_us > self._last_us:
            time_us = steady_us
        self._last_us = time_us
        return time_us


def _open(path: Path) -> av.container.InputContainer:
    if not path.exists():
        raise VideoFileError(f"{path} does not exist")
    if path.is_dir():
        raise VideoFileError(f"{path} is a folder, not a video file")
    if path.is_file() and path.stat().st_size == 0:
        raise VideoFileError(f"{path} is empty")
    if path.suffix.lower() == ".stw":
        raise VideoFileError(f"{path} is a Stillwatch file; `stillwatch decode` turns it into video")
    try:
        # The prefix keeps a colon in the name from being read as a protocol.
        return av.open(f"file:{path}", options=dict(DECODER_OPTIONS), metadata_errors="replace")
    except av.FFmpegError as error:
        raise VideoFileError(f"{path} cannot be read as video: {error.strerror}") from None


def _is_video(stream: object) -> TypeGuard[av.VideoStream]:
    """FFmpeg also takes a song's cover for video, and draws a text file as one."""
    return (
        isinstance(stream, av.VideoStream)
        and stream.codec_context is not None
        and stream.codec_context.name != "ansi"
        and Disposition.attached_pic not in stream.disposition
    )


def _rate(stream: av.VideoStream) -> Fraction:
    rates = (stream.guessed_rate, stream.average_rate)
    return next((rate for rate in rates if rate and 0 < rate < 1000), DEFAULT_RATE)
