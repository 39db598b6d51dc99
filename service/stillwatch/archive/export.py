"""A span of a recording as one file, made while it is being sent."""

import io
import statistics
from collections.abc import AsyncGenerator, Callable
from contextlib import aclosing
from dataclasses import replace
from fractions import Fraction
from functools import partial
from typing import Protocol

from stillwatch.archive.playback import Playback
from stillwatch_client.common.times import SECOND_US
from stillwatch_client.media.muxers import H264Muxer
from stillwatch_client.media.reader import DEFAULT_RATE
from stillwatch_client.recording.reader import SegmentReader
from stillwatch_client.recording.segment import HOLE_US
from stillwatch_codec.container import Writer
from stillwatch_codec.frame import Format

_FRAMES_PER_TURN = 16
_PAUSE_SHOWN_US = SECOND_US


class Exporter(Protocol):
    def add(self, reader: SegmentReader, numbers: range) -> None: ...

    def finish(self) -> None: ...


class OutputBuffer(io.RawIOBase):
    """Collects what is written until it is sent. It cannot seek, which tells FFmpeg to write a stream."""

    def __init__(self) -> None:
        self._chunks: list[bytes] = []

    def writable(self) -> bool:
        return True

    def write(self, data: bytes) -> int:  # type: ignore[override]
        self._chunks.append(bytes(data))
        return len(data)

    def take(self) -> bytes:
        data, self._chunks = b"".join(self._chunks), []
        return data


class StwExporter:
    """The packets as they were sent, and the segments' checkpoints to seek to."""

    def __init__(self, output: OutputBuffer, reader: SegmentReader) -> None:
        self._writer = Writer(output.write, _rate(reader))
        self._reached: tuple[int, int] | None = None

    def add(self, reader: SegmentReader, numbers: range) -> None:
        follows = self._reached == (reader.chain, reader.first + numbers.start)
        if (not follows or numbers.start == 0) and (state := reader.state_before(numbers.start)):
            self._writer.add(state._replace(entry=not follows))
        for number in numbers:
            self._writer.add(reader.frames[number])
        self._reached = reader.chain, reader.first + numbers.stop

    def finish(self) -> None:
        self._writer.finish()


class Mp4Exporter:
    """Real frames only, at their real spacing, except that time which was not recorded passes in a second."""

    def __init__(
        self, output: OutputBuffer, reader: SegmentReader, width: int | None = None, fps: float | None = None
    ) -> None:
        rate = min(_rate(reader) or DEFAULT_RATE, Fraction(fps or 1000).limit_denominator(1000))
        self._track = H264Muxer(output, _scaled(reader.frames[0].header.format, width), rate)
        self._interval_us = SECOND_US / fps if fps else 0
        self._due_us = 0.0
        self._last_us: int | None = None
        self._skipped_us = 0

    def add(self, reader: SegmentReader, numbers: range) -> None:
        for number in numbers:
            time_us = reader.frames[number].header.time_us
            if self._last_us is None:
                self._due_us = time_us
            elif not 0 < time_us - self._last_us <= HOLE_US:
                self._skipped_us += time_us - self._last_us - _PAUSE_SHOWN_US
            self._last_us, shown_us = time_us, time_us - self._skipped_us
            if shown_us >= self._due_us:
                self._due_us = max(self._due_us + self._interval_us, shown_us + self._interval_us / 2)
                self._track.write(reader.decoder_after(number + 1).picture.at(shown_us))

    def finish(self) -> None:
        self._track.close()


async def exported(
    playback: Playback,
    camera: str,
    start_us: int,
    end_us: int,
    create: Callable[[OutputBuffer, SegmentReader], Exporter],
) -> AsyncGenerator[bytes, None]:
    """Gives nothing if nothing was recorded in the span. A slow reader slows it, so memory stays flat."""
    output = OutputBuffer()
    exporter: Exporter | None = None
    playback.exports += 1
    try:
        async with aclosing(playback.span(camera, start_us, end_us)) as parts:
            async for reader, numbers in parts:
                exporter = exporter or await playback.work(partial(create, output, reader))
                for start in range(0, len(numbers), _FRAMES_PER_TURN):
                    await playback.work(partial(exporter.add, reader, numbers[start : start + _FRAMES_PER_TURN]))
                    if data := output.take():
                        yield data
        if exporter:
            await playback.work(exporter.finish)
            yield output.take()
    finally:
        playback.exports -= 1


def _rate(reader: SegmentReader) -> Fraction | None:
    """From the usual step, which a pause of the camera does not change."""
    step_us = statistics.median_high(frame.header.step_us for frame in reader.frames)
    return Fraction(SECOND_US, step_us).limit_denominator(100) if 1000 < step_us <= 100 * SECOND_US else None


def _scaled(format: Format, width: int | None) -> Format:
    if width is None or width >= format.width:
        return format
    return replace(format, width=width, height=max(2, round(format.height * width / format.width)))
