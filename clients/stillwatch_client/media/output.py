"""An output file that takes its name only when there is something to show for it."""

import os
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from stillwatch_client.media.errors import VideoFileError


class Output:
    """Write to `draft`, then call `keep` or `discard`. An input, or a whole file, is never lost to a failed run."""

    def __init__(self, path: Path, inputs: Iterable[Path | str] = ()) -> None:
        if path.is_dir():
            raise VideoFileError(f"{path} is a folder; name a file to write")
        if not path.parent.is_dir():
            raise VideoFileError(f"cannot write {path}: there is no folder {path.parent}")
        if path.exists() and any(path.samefile(source) for source in inputs):
            raise VideoFileError(f"{path} is the input; name another file to write")
        self.path = path
        self._is_stream = path.exists() and not path.is_file()
        self._target = path.resolve()
        if not os.access(path if self._is_stream else self._target.parent, os.W_OK):
            raise VideoFileError(f"cannot write {path}: permission denied")
        self.draft = path if self._is_stream else self._target.with_name(f".{path.name[:40]}.{os.getpid()}.tmp")

    @contextmanager
    def written(self) -> Iterator[BinaryIO]:
        """Opens the draft, and keeps it afterwards."""
        try:
            file = self.draft.open("wb")
        except OSError as error:
            raise VideoFileError(f"cannot write {self.path}: {error.strerror}") from None
        whole = False
        try:
            with file:
                yield file
            whole = True
        finally:
            self.keep(whole=whole)

    def keep(self, *, whole: bool) -> None:
        """What is not whole goes beside an existing file rather than over it."""
        if self._is_stream:
            return
        if whole:
            self.draft.replace(self._target)
            return
        path = unused_name(self.path, "partial") if self.path.exists() else self.path
        self.draft.replace(path)
        warnings.warn(f"stopped early; the frames up to that point are in {path}", stacklevel=1)

    def discard(self) -> None:
        if not self._is_stream:
            self.draft.unlink(missing_ok=True)


def unused_name(path: Path, label: str) -> Path:
    """`clip.mkv` becomes `clip.LABEL.mkv`, or `clip.LABEL-2.mkv` if that is taken."""
    candidate, number = path.with_stem(f"{path.stem}.{label}"), 1
    while candidate.exists():
        number += 1
        candidate = path.with_stem(f"{path.stem}.{label}-{number}")
    return candidate
