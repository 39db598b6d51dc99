"""Writes a span of a .stw file for `decode`."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

import av

from stillwatch.cli.stw import mapper_for
from stillwatch_client.common.times import SECOND_US
from stillwatch_client.media import VideoFileError, VideoWriter
from stillwatch_client.media.movie import Footage, MovieOptions, open_movie
from stillwatch_client.media.original import OriginalFrame
from stillwatch_client.media.output import Output
from stillwatch_client.media.reader import DEFAULT_RATE
from stillwatch_client.media.record_decoder import RecordDecoder, Window, key_frame_in
from stillwatch_client.terminal.progress import progress
from stillwatch_codec.container import Reader
from stillwatch_codec.container.records import PacketRecord, State
from stillwatch_codec.errors import DecodeError


class Excerpt:
    def __init__(self, reader: Reader, start_s: float, end_s: float | None) -> None:
        first = next((record.header for record in reader.records() if isinstance(record, PacketRecord)), None)
        if first is None:
            raise DecodeError("the file holds no frames")
        self._reader, self._format, self._window = reader, first.format, Window()
        if start_s:
            self._window = Window(first.time_us + round(start_s * SECOND_US))
        if end_s is not None:
            self._window = Window(self._window.start_us, first.time_us + round(end_s * SECOND_US) - 1)
        contents = reader.contents()
        self._rate = reader.rate or (contents and contents.mean_rate) or DEFAULT_RATE
        self._total = contents.frames if contents and self._window == Window() else None

    def write(self, path: Path, source: Path) -> int:
        """Gives the number of frames. Only MP4 has room for a camera's sound and own packets."""
        if path.suffix.lower() == ".mp4" and (footage := self._footage()).keys:
            return self._write_movie(Output(path, [source]), footage)
        count = 0
        with VideoWriter(path, self._rate, inputs=[source]) as writer, mapper_for(self._format) as mapper:
            for frame in progress(RecordDecoder(mapper).pictures(self._records(), self._window), "decode", self._total):
                writer.write(frame)
                count += 1
        return count

    def _write_movie(self, output: Output, footage: Footage) -> int:
        movie, whole = open_movie(f"file:{output.draft}", footage, MovieOptions()), False
        records: Iterable[PacketRecord | State] = progress(self._records(), "decode", self._total)
        try:
            try:
                for record in records:
                    movie.add(record, self._window)
            finally:
                movie.close()
            whole = True
        except av.FFmpegError as error:
            raise VideoFileError(f"cannot write {output.path}: {error.strerror}") from None
        finally:
            if movie.frames and output.draft.exists():
                output.keep(whole=whole)
            else:
                output.discard()
        return movie.frames

    def _footage(self) -> Footage:
        keys: dict[object, OriginalFrame] = {}
        formats, has_coded = [], False
        with suppress(DecodeError):  # it is met again, after the frames before it have been written
            for record in self._records():
                has_coded |= record.header.mode != "original"
                if isinstance(record, State) or record.header.key:
                    formats.append(record.header.format)
                    if key := key_frame_in(record):
                        keys.setdefault(key.description, key)
        largest = max(formats, key=lambda format: format.width * format.height, default=self._format)
        return Footage(largest, self._rate, list(keys.values()), has_coded)

    def _records(self) -> Iterator[PacketRecord | State]:
        """B-frames of the window may follow the first frame that is past it."""
        start_us, end_us = self._window
        past_us: int | None = None
        for record in self._reader.records(None if start_us == Window().start_us else start_us):
            if isinstance(record, PacketRecord) and (time_us := record.header.time_us) > end_us:
                past_us = time_us if past_us is None else past_us
                if record.header.mode != "original" or record.header.key or time_us > past_us:
                    return
            if isinstance(record, PacketRecord | State):
                yield record
