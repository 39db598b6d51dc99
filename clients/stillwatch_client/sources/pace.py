"""Plays stored or drawn frames in real time."""

import threading
import time
from collections.abc import Iterable, Iterator

from stillwatch_client.common.times import now_us
from stillwatch_codec.frame import Frame

_MOST_BEHIND_US = 1_000_000


def paced(frames: Iterable[Frame], stopped: threading.Event) -> Iterator[Frame]:
    """Gives each frame when its time, counted from the first, has come, and restamps it in UTC.

    After a long hold-up, or a step of the clock, it carries on from the present rather than rushing to catch up.
    """
    start_us: int | None = None
    steady_start_us = 0
    for frame in frames:
        offset_us = frame.time_us or 0
        steady_us = time.monotonic_ns() // 1000
        if start_us is None or abs(now_us() - start_us - (steady_us - steady_start_us)) > _MOST_BEHIND_US:
            start_us, steady_start_us = now_us() - offset_us, steady_us - offset_us
        early_us = steady_start_us + offset_us - steady_us
        if early_us < -_MOST_BEHIND_US:
            start_us, steady_start_us = start_us - early_us, steady_start_us - early_us
        if stopped.wait(max(0, early_us) / 1e6):
            return
        yield frame.at(start_us + offset_us)
