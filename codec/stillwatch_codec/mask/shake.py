"""Takes a camera's shake out of the reduced picture, so that it lies on the background again."""

import numpy as np

from stillwatch_codec import simd
from stillwatch_codec.frame import Plane
from stillwatch_codec.jit import inline, kernel, routine
from stillwatch_codec.mask.padded import LANES, LEFT, TOP, within

STEPS = 8  # shifts are in these parts of a pixel
_REACH = 12  # pixels: more follows wilder shake, and leaves a wider rim out of the match
_SAMPLED_ROWS = 24
_NOISE, _OUTLIER = 3, 20  # levels: a pixel's mismatch counts from the one to the other
_LEAST_MISMATCH = 0.1  # levels a pixel: below this the camera is steady, and no search is made
_GAIN = 0.8  # of the mismatch may remain: more follows fainter shake, and may follow leaves
_LEAST_SUPPORT = 0.08  # of the picture must match better: less also follows a lone thing before a blank wall


@inline
def _moved(plane: Plane, y: int, x: int, down: int, across: int) -> simd.Vector:
    """The pixels that lie this far from (y, x), interpolated."""
    y, x, low, right = TOP + y + down // STEPS, LEFT + x + across // STEPS, down % STEPS, across % STEPS
    if low == right == 0:
        return simd.load(plane, (y, x), LANES)
    total = simd.splat(STEPS * STEPS // 2, np.int16, LANES)
    for row, weight in ((y, STEPS - low), (y + 1, low)):
        total += simd.cast(simd.load(plane, (row, x), LANES), np.int16) * (weight * (STEPS - right))
        total += simd.cast(simd.load(plane, (row, x + 1), LANES), np.int16) * (weight * right)
    return simd.cast(total >> 6, np.uint8)


@inline
def _misses(now: Plane, known: Plane, y: int, x: int, stop: int, down: int, across: int) -> simd.Vector:
    """The background is what is moved: interpolating the picture would lower its noise, and pass for a match."""
    miss = simd.distance(simd.load(now, (TOP + y, LEFT + x), LANES), _moved(known, y, x, -down, -across))
    return simd.select(within(x, 0, stop), simd.clamp(miss, _NOISE, _OUTLIER) - _NOISE, 0)


@routine
def _mismatch(now: Plane, known: Plane, height: int, width: int, rim: int, down: int, across: int) -> float:
    total = count = 0
    for y in range(rim, height - rim, max(height // _SAMPLED_ROWS, 1)):
        for x in range(rim, width - rim, LANES):
            total += simd.sad(_misses(now, known, y, x, width - rim, down, across), simd.splat(0, np.uint8, LANES))
        count += width - 2 * rim
    return total / max(count, 1)


@routine
def _support(now: Plane, known: Plane, height: int, width: int, rim: int, down: int, across: int) -> float:
    """The share of pixels that prefer this shift to its opposite, less those that prefer the opposite.

    Both smooth the background's noise alike, which alone would make any shift look better than none.
    """
    lead = count = 0
    for y in range(rim, height - rim, max(height // _SAMPLED_ROWS, 1)):
        for x in range(rim, width - rim, LANES):
            this = _misses(now, known, y, x, width - rim, down, across)
            opposite = _misses(now, known, y, x, width - rim, -down, -across)
            lead += simd.count(this + _NOISE < opposite) - simd.count(opposite + _NOISE < this)
        count += width - 2 * rim
    return lead / max(count, 1)


@kernel
def find_shift(now: Plane, known: Plane, height: int, width: int) -> tuple[int, int]:
    """How far down and across the picture lies from the background. Whole pixels are searched one axis at a time."""
    reach, down, across = min(_REACH, height // 8, width // 8), 0, 0
    least = steady = _mismatch(now, known, height, width, reach + 1, 0, 0)
    if steady < _LEAST_MISMATCH:
        return 0, 0
    for step, count in ((STEPS, reach), (STEPS, reach), (4, 1), (2, 1), (1, 1)):
        for axis in range(2):
            centre = (down, 0) if axis else (0, across)
            y, x = centre if step == STEPS else (down, across)
            for offset in range(-count * step, count * step + 1, step):
                tried = (y, x + offset) if axis else (y + offset, x)
                mismatch = _mismatch(now, known, height, width, reach + 1, tried[0], tried[1])
                if mismatch < least:
                    least, (down, across) = mismatch, tried
    shaken = least < _GAIN * steady and _support(now, known, height, width, reach + 1, down, across) >= _LEAST_SUPPORT
    return (down, across) if shaken else (0, 0)


@kernel
def shift(source: Plane, down: int, across: int, height: int, width: int, filler: Plane, result: Plane) -> None:
    """Each pixel takes the one that lies this far from it, or the filler's where that is outside the picture."""
    first, stop = max(-(across // STEPS), 0), min(width + -across // STEPS, width)
    for y in range(height):
        for x in range(0, width, LANES):
            pixels = simd.select(within(x, 0, width), simd.load(filler, (TOP + y, LEFT + x), LANES), 0)
            if 0 <= y * STEPS + down <= (height - 1) * STEPS:
                pixels = simd.select(within(x, first, stop), _moved(source, y, x, down, across), pixels)
            simd.store(result, (TOP + y, LEFT + x), pixels)
