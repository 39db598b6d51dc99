"""Makes glibc hold less memory in a process with many threads. With another C library these do nothing."""

import ctypes
import sys

_M_ARENA_MAX, _ARENAS = -8, 2  # nearly all is allocated under the interpreter's lock, so more would only hold more


def limit_arenas() -> None:
    if libc := _glibc():
        libc.mallopt(_M_ARENA_MAX, _ARENAS)


def release_free_memory() -> None:
    """glibc keeps what is freed in each thread's arena unless it is asked."""
    if libc := _glibc():
        libc.malloc_trim(0)


def _glibc() -> ctypes.CDLL | None:
    libc = ctypes.CDLL(None) if sys.platform == "linux" else None
    return libc if hasattr(libc, "malloc_trim") else None
