"""Locks on files, which the system lets go when their holder dies."""

import sys
from typing import IO


def try_lock(file: IO[bytes]) -> bool:
    """Holds until the file is closed. False if another process has it."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    return True
