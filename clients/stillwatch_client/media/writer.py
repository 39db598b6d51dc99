"""Frames into a video file whose kind goes by its name."""

import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from fractions import Fraction
from pathlib import Path
from typing import Self

import av

from stillwatch_client.media.errors import VideoFileError
from stillwatch_client.media.muxers import Ffv1Muxer, H264Muxer, Muxer, Y4mMuxer
from stillwatch_client.media.output import Output, unused_name
from stillwatch_codec.frame import Format, Frame

_MUXERS: dict[str, Callable[[str, Format, Fraction], Muxer]] = {".y4m": Y4mMuxer, ".mkv": Ffv1Muxer, ".mp4": H264Muxer}


class VideoWriter:
    """A context manager that writes .y4m or .mkv exactly, or .mp4 for players. It refuses to write over `inputs`.

    If the block fails, the frames so far are kept, though never over an existing file. An exact file has one size
    and format, so after a change the frames go on in a further file.
    """

    def __init__(self, path: Path | str, rate: Fraction, *, inputs: Iterable[Path | str] = ()) -> None:
        self._path, self._rate = Path(path), Fraction(rate)
        if self._path.suffix.lower() not in _MUXERS:
            raise VideoFileError(f"cannot write {path}: the name must end in .y4m or .mkv (exact), or .mp4")
        self._outputs = [Output(self._path, inputs)]
        self._muxer: Muxer | None = None

    def write(self, frame: Frame) -> None:
        with self._explained():
            if self._muxer is not None and not self._muxer.takes(frame.format):
                self._close_track()
                path = unused_name(self._path, f"part{len(self._outputs) + 1}")
                self._outputs.append(Output(path))
                warnings.warn(f"the picture's size or format changes, so the frames go on in {path}", stacklevel=1)
            muxer = self._muxer or _MUXERS[self._path.suffix.lower()](
                f"file:{self._outputs[-1].draft}", frame.format, self._rate
            )
            muxer.write(frame)
            self._muxer = muxer

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        if self._muxer is None:
            self._outputs.pop().discard()
        whole = False
        try:
            with self._explained():
                self._close_track()
            whole = failure is None
        finally:
            for output in self._outputs:
                output.keep(whole=whole)

    def _close_track(self) -> None:
        muxer, self._muxer = self._muxer, None
        if muxer is not None:
            muxer.close()

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except av.FFmpegError as error:
            raise VideoFileError(f"cannot write {self._path}: {error.strerror}") from None
