"""A video at a multiple of its frame rate."""

from collections.abc import Iterable, Iterator

from stillwatch_codec.errors import StillwatchError
from stillwatch_codec.frame import Frame
from stillwatch_codec.playout.interpolator import MAX_GAP_US, Interpolator
from stillwatch_codec.playout.pair import time_at


def multiply_rate(frames: Iterable[Frame], factor: int, max_gap_us: int = MAX_GAP_US) -> Iterator[Frame]:
    """The frames, with `factor` − 1 more between each two. If the source fails, what it gave still comes out."""
    interpolator = Interpolator(max_gap_us)

    def first_and_filling(first: Frame, second: Frame | None = None, following: Frame | None = None) -> Iterator[Frame]:
        yield first
        if second is not None:
            for share in (step / factor for step in range(1, factor)):
                if interpolator.prepare(first, second, following):
                    yield interpolator.frame_at(share)
                else:
                    yield Frame(first.planes, first.format, time_at(first, second, share))

    window: list[Frame] = []
    failure = None
    try:
        for frame in frames:
            window.append(frame)
            if len(window) == 3:
                yield from first_and_filling(*window)
                del window[0]
    except StillwatchError as error:
        failure = error
    for start in range(len(window)):
        yield from first_and_filling(*window[start:])
    if failure:
        raise failure
