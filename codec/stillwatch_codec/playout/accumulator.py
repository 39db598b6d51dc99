"""Weighted sums of everything painted at an instant, and how a sample's weight follows from its error."""

from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from stillwatch_codec import simd
from stillwatch_codec.frame import Format
from stillwatch_codec.jit import inline, routine
from stillwatch_codec.motion.costs import WINDOW
from stillwatch_codec.motion.padding import MARGIN
from stillwatch_codec.motion.sampling import LEVEL, SAMPLES_LENGTH, Samples
from stillwatch_codec.playout.picture import PaddedPlanes

Floats: TypeAlias = NDArray[np.float32]

LEAST_UNCERTAINTY = 3.0  # in levels: even a perfect match may be this far from the truth
AREA = WINDOW * WINDOW
STRIP = 8  # chroma is worked on in strips this wide, U beside V
STRIP_LANES = 2 * STRIP

_left = simd.shuffler(lane - (lane % WINDOW > 0) for lane in range(AREA))
_right = simd.shuffler(lane + (lane % WINDOW < WINDOW - 1) for lane in range(AREA))
_above = simd.shuffler(lane - WINDOW * (lane >= WINDOW) for lane in range(AREA))
_below = simd.shuffler(lane + WINDOW * (lane < AREA - WINDOW) for lane in range(AREA))


class Accumulator(NamedTuple):
    """Laid out as PaddedPlanes. Between pictures it is all zeros."""

    luma: Floats
    chroma: Floats
    weights: Floats  # of luma; a chroma sample has the weight of the first luma sample that it covers
    painted: NDArray[np.bool_]  # for each tile of a window's size
    size: tuple[int, int]
    shifts: tuple[int, int]


class Scratch(NamedTuple):
    """Work space for one window."""

    first: Samples
    second: Samples
    errors: Samples
    weights: Floats
    shares: Floats  # how much of the second source goes into each sample


def new_accumulator(format: Format, like: PaddedPlanes) -> Accumulator:
    luma, chroma, weights = (np.zeros(plane.shape, np.float32) for plane in (like.luma, like.chroma, like.luma))
    tiles = np.zeros(np.floor_divide(like.luma.shape, WINDOW), np.bool_)
    return Accumulator(luma, chroma, weights, tiles, (format.height, format.width), format.chroma.shifts)


def new_scratch() -> Scratch:
    first, second, errors = np.zeros((3, SAMPLES_LENGTH), np.int16)
    weights, shares = np.zeros((2, WINDOW, WINDOW), np.float32)
    return Scratch(first, second, errors, weights, shares)


@routine
def spread_errors(first: Samples, second: Samples, errors: Samples) -> None:
    """The absolute difference of two windows, blurred so that a chance match of one sample counts for little."""
    window = simd.minimum(abs(simd.load(first, 0, AREA) - simd.load(second, 0, AREA)), 255 * LEVEL)
    for _ in range(3):
        window = simd.multiply_rounded(_left(window) + window + _right(window), 32768 // 3)
        window = simd.multiply_rounded(_above(window) + window + _below(window), 32768 // 3)
    simd.store(errors, 0, window)


@inline
def window_row(samples: Samples, row: int) -> simd.Vector:
    return simd.cast(simd.load(samples, row * WINDOW, WINDOW), np.float32) * (1 / LEVEL)


@inline
def confidence(errors: Samples, row: int, uncertainty: float) -> simd.Vector:
    """The inverse of the variance to expect. The best match wins, yet near ties are averaged."""
    deviation = window_row(errors, row) + uncertainty
    return 1 / (deviation * deviation)


@inline
def for_chroma(values: Floats, y: int, x: int, across: int) -> simd.Vector:
    """The values at luma positions from (y, x) on that belong to a strip's row, once for U and once for V."""
    strip = simd.evens(simd.load(values, (y, x), STRIP_LANES)) if across else simd.load(values, (y, x), STRIP)
    return simd.concatenate(strip, strip)


@inline
def chroma_position(position: int, shift: int) -> int:
    return ((position - MARGIN) >> shift) + MARGIN
