"""A video file that stands in for a camera."""

from collections.abc import Iterator
from pathlib import Path

from stillwatch_client.media import VideoFileError, VideoReader
from stillwatch_client.sources.base import Source, SourceError
from stillwatch_client.sources.pace import paced
from stillwatch_codec.frame import Frame


class FileSource(Source):
    """Plays at the file's own pace, and loops."""

    def __init__(self, path: Path) -> None:
        super().__init__(str(path))
        self._path = path

    def _read(self) -> Iterator[Frame]:
        try:
            yield from paced(self._looped(), self._stopped)
        except VideoFileError as error:
            raise SourceError(str(error)) from None

    def _looped(self) -> Iterator[Frame]:
        time_us = 0
        while True:
            start_us, start_bytes = time_us, self.bytes_received
            with VideoReader(self._path) as reader:
                for frame in reader:
                    self.bytes_received = start_bytes + reader.bytes_read
                    time_us = start_us + (frame.time_us or 0)
                    yield frame.at(time_us)
                time_us += round(1_000_000 / reader.rate)
