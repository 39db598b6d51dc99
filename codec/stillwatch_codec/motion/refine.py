"""From whole pixels to sixteenths, by Lucas and Kanade's gradient step."""

import numpy as np
from numpy.typing import NDArray

from stillwatch_codec import simd
from stillwatch_codec.frame import Plane
from stillwatch_codec.jit import inline, kernel, routine
from stillwatch_codec.motion.costs import BLOCK, OVERLAP, WINDOW
from stillwatch_codec.motion.padding import MARGIN
from stillwatch_codec.motion.sampling import LEVEL, SUBPIXELS, Samples, sample_window
from stillwatch_codec.motion.search import BlockFlags, Direction

DAMPING = 1.0  # keeps a flat window, which says little about its motion, from moving far
_MOST_STEPS = 3
_SETTLED_SUBPIXELS = 3

_RISE = np.sin(np.pi * (np.arange(WINDOW) + 0.5) / WINDOW) ** 2
TAPER = (np.outer(_RISE, _RISE) / _RISE.sum() ** 2).astype(np.float32)


@inline
def _row(plane: Plane, y: int, x: int) -> simd.Vector:
    return simd.cast(simd.load(plane, (y, x), WINDOW), np.int16)


@routine
def gradient_step(source: Plane, y: int, x: int, match: Samples) -> tuple[float, float, float]:
    """How many pixels down and across `match` should move to fit the window at (y, x), and its mean error now."""
    yy = xx = xy = ey = ex = errors = simd.splat(0, np.float32, WINDOW)
    for row in range(WINDOW):
        slope_y = simd.cast(_row(source, y + row + 1, x) - _row(source, y + row - 1, x), np.float32) * 0.5
        slope_x = simd.cast(_row(source, y + row, x + 1) - _row(source, y + row, x - 1), np.float32) * 0.5
        error = simd.cast(_row(source, y + row, x) * LEVEL - simd.load(match, row * WINDOW, WINDOW), np.float32)
        taper = simd.load(TAPER, (row, 0), WINDOW)
        tapered_y, tapered_x = taper * slope_y, taper * slope_x
        yy, xx, xy = yy + tapered_y * slope_y, xx + tapered_x * slope_x, xy + tapered_y * slope_x
        ey, ex, errors = ey + tapered_y * error, ex + tapered_x * error, errors + taper * abs(error)
    a, b, c = simd.total(yy) + DAMPING, simd.total(xy), simd.total(xx) + DAMPING
    p, q = simd.total(ey) / LEVEL, simd.total(ex) / LEVEL
    determinant = a * c - b * b
    return (c * p - b * q) / determinant, (a * q - b * p) / determinant, simd.total(errors) / LEVEL


@inline
def _subpixels(pixels: float) -> int:
    return round(min(max(pixels, -1.0), 1.0) * SUBPIXELS)


@kernel
def refine(direction: Direction, moving: BlockFlags, errors: NDArray[np.float32], match: Samples) -> None:
    """Turns each moving block's vector from pixels into subpixels, and notes the mean error of its match."""
    vectors = direction.vectors
    for row in range(moving.shape[0]):
        for column in range(moving.shape[1]):
            if not moving[row, column]:
                continue
            y, x = MARGIN - OVERLAP + BLOCK * row, MARGIN - OVERLAP + BLOCK * column
            down, across = vectors[row, column, 0] * SUBPIXELS, vectors[row, column, 1] * SUBPIXELS
            for _ in range(_MOST_STEPS):
                sample_window(direction.target, y * SUBPIXELS + down, x * SUBPIXELS + across, match)
                pixels_down, pixels_across, errors[row, column] = gradient_step(direction.source, y, x, match)
                step_down, step_across = _subpixels(pixels_down), _subpixels(pixels_across)
                down, across = down + step_down, across + step_across
                if abs(step_down) + abs(step_across) <= _SETTLED_SUBPIXELS:
                    break
            vectors[row, column, 0], vectors[row, column, 1] = down, across
