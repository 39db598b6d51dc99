"""Steps on disk that have lasted once they return."""

import errno
import os
from collections.abc import Iterable
from pathlib import Path


def write_at(path: Path, offset: int, chunks: Iterable[bytes]) -> None:
    """Safe to repeat after a failure, when the system may have forgotten what it failed to write."""
    with path.open("r+b" if offset else "wb") as file:
        file.seek(offset)
        file.writelines(chunks)
        file.flush()
        os.fsync(file.fileno())
    if offset == 0:
        sync(path.parent)


def sync(path: Path) -> None:
    """Of a file, or of the names in a folder."""
    if os.name == "nt":  # it cannot open a folder, and journals names by itself
        return
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def make_folder(path: Path) -> None:
    if not path.is_dir():
        make_folder(path.parent)
        path.mkdir(exist_ok=True)
        sync(path.parent)


def names_in(folder: Path) -> list[str]:
    try:
        return sorted(os.listdir(folder))  # noqa: PTH208
    except (FileNotFoundError, NotADirectoryError):
        return []


def is_full(error: OSError) -> bool:
    return error.errno in (errno.ENOSPC, errno.EDQUOT)
