"""How a process ends."""

import os
import sys
import threading


def exit_without_threads(status: int) -> int:
    """Exits at once if other threads are alive, and otherwise returns `status`.

    Python would wait for a thread that is still in the first compile, or abort under one that is in FFmpeg or OpenCV.
    """
    if threading.active_count() > 1:
        try:
            sys.stdout.flush()
            sys.stderr.flush()
        finally:
            os._exit(status)
    return status
