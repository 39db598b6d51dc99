"""A video file that stands in for a camera."""

import time
from collections.abc import Iterator
from pathlib import Path

import av
from av.container import InputContainer

from stillwatch_client.media import VideoFileError, VideoReader
from stillwatch_client.media.reader import DEFAULT_RATE
from stillwatch_client.sources.base import Source, SourceError
from stillwatch_client.sources.pace import paced
from stillwatch_client.sources.packetiser import Packetiser, has_originals
from stillwatch_codec.frame import Frame


class FileSource(Source):
    """Plays at the file's own pace, and loops."""

    def __init__(self, path: Path) -> None:
        super().__init__(str(path))
        self._path = path

    def _read(self) -> Iterator[Frame]:
        try:
            if self.tap:
                self._play_originals()
            yield from paced(self._looped(), self._stopped)
        except VideoFileError as error:
            raise SourceError(str(error)) from None

    def _play_originals(self) -> None:
        """Until `stop`, unless the file has none."""
        try:
            with av.open(f"file:{self._path}", metadata_errors="replace") as file:
                packetiser = Packetiser(file, self.takes_sound) if has_originals(file) else None
                start_s, shift_us = time.monotonic(), 0
                while packetiser and not self._stopped.is_set():
                    shift_us += self._play_once(file, packetiser, start_s, shift_us)
                    file.seek(0)
        except av.FFmpegError as error:
            raise SourceError(f"{self._path} cannot be read as video: {error.strerror}") from None

    def _play_once(self, file: InputContainer, packetiser: Packetiser, start_s: float, shift_us: int) -> int:
        """Returns the video's length."""
        video, frames, length_s = file.streams.video[0], 0, 0.0
        step_s, first_s = (
            float(1 / (video.guessed_rate or DEFAULT_RATE)),
            (video.start_time or 0) * (video.time_base or 0),
        )
        for packet in file.demux(packetiser.streams):
            if packet.size and packet.stream is video:
                shown_s = frames * step_s if packet.pts is None else float(packet.pts * packet.time_base - first_s)
                frames, length_s = frames + 1, max(length_s, shown_s + step_s)
                if self._stopped.wait(max(start_s + shift_us / 1e6 + length_s - step_s - time.monotonic(), 0)):
                    break
            self.bytes_received += packet.size
            self._give_originals(packetiser.take(packet, shift_us=shift_us))
        if not frames:
            raise SourceError(f"{self._path} holds no frames")
        return round(length_s * 1e6)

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
