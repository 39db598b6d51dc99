"""A span of a recording as one file, made a few frames at a time."""

import io
from collections.abc import AsyncGenerator, Callable
from contextlib import aclosing
from dataclasses import replace
from functools import partial
from typing import Protocol

from stillwatch.archive.playback import Cut, Playback
from stillwatch.archive.timeline import Run
from stillwatch_client.media.movie import Footage, Movie, MovieOptions, open_movie
from stillwatch_client.media.original import OriginalFrame
from stillwatch_client.media.reader import DEFAULT_RATE
from stillwatch_client.media.record_decoder import Window, usual_rate
from stillwatch_codec.container import Writer
from stillwatch_codec.container.records import Record

_RECORDS_PER_TURN = 16


class Exporter(Protocol):
    def records(self, cut: Cut) -> list[Record]:
        """Those that are to be added next."""

    def add(self, record: Record, window: Window) -> None: ...

    def finish(self) -> bool:
        """False if the file holds no frame."""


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

    def __init__(self, write: Callable[[bytes], object]) -> None:
        self._write = write
        self._writer: Writer | None = None

    def records(self, cut: Cut) -> list[Record]:
        self._writer = self._writer or Writer(self._write, usual_rate(cut.reader.frames))
        state = None if cut.follows and cut.numbers.start else cut.reader.state_before(cut.numbers.start)
        return [state._replace(entry=not cut.follows), *cut.packets] if state else [*cut.packets]

    def add(self, record: Record, window: Window) -> None:
        assert self._writer
        self._writer.add(record)

    def finish(self) -> bool:
        if self._writer:
            self._writer.finish()
        return self._writer is not None


class Mp4Exporter:
    """`keys` are those of `Playback.key_frames`."""

    def __init__(self, target: io.IOBase, runs: list[Run], keys: list[OriginalFrame], options: MovieOptions) -> None:
        self.movie: Movie | None = None
        self._target, self._runs, self._keys, self._options = target, runs, keys, options

    def records(self, cut: Cut) -> list[Record]:
        self.movie = self.movie or open_movie(self._target, self._footage(cut), self._options)
        return [*cut.lead_in, *cut.packets]

    def add(self, record: Record, window: Window) -> None:
        assert self.movie
        self.movie.add(record, window)

    def finish(self) -> bool:
        if self.movie:
            self.movie.close()
        return bool(self.movie and self.movie.frames)

    def _footage(self, cut: Cut) -> Footage:
        width, height = max((run.size for run in self._runs), key=lambda size: size[0] * size[1])
        own = (key.description.format for key in self._keys if key.description)
        fitted = replace(cut.packets[0].header.format, width=width, height=height)
        format = next((format for format in own if (format.width, format.height) == (width, height)), fitted)
        has_coded = any(run.mode != "original" for run in self._runs)
        return Footage(format, usual_rate(cut.reader.frames) or DEFAULT_RATE, self._keys, has_coded)


class NothingRecorded(Exception):
    """The span holds no frame."""


async def exporting(
    playback: Playback, camera: str, runs: list[Run], *exporters: Exporter
) -> AsyncGenerator[None, None]:
    """Pauses after every few frames, so that a slow reader slows it and memory stays flat."""
    async with aclosing(playback.cuts(camera, runs)) as cuts:
        async for cut in cuts:
            for exporter in exporters:
                records = await playback.work(partial(exporter.records, cut))
                for start in range(0, len(records), _RECORDS_PER_TURN):
                    await playback.work(partial(_add, exporter, records[start : start + _RECORDS_PER_TURN], cut.window))
                    yield
    if not all([await playback.work(exporter.finish) for exporter in exporters]):
        raise NothingRecorded
    yield


async def streamed(steps: AsyncGenerator[None, None], output: OutputBuffer) -> AsyncGenerator[bytes, None]:
    async with aclosing(steps):
        async for _ in steps:
            if data := output.take():
                yield data


def _add(exporter: Exporter, records: list[Record], window: Window) -> None:
    for record in records:
        exporter.add(record, window)
