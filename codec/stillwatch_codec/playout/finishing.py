"""Turns the accumulator into a picture, with one more guess for each sample: that it did not move."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stillwatch_codec import simd
from stillwatch_codec.frame import Plane
from stillwatch_codec.jit import inline, kernel, routine
from stillwatch_codec.motion.costs import BLOCK, WINDOW
from stillwatch_codec.motion.sampling import LEVEL, Samples
from stillwatch_codec.playout.accumulator import (
    LEAST_UNCERTAINTY,
    STRIP,
    STRIP_LANES,
    Accumulator,
    Floats,
    Scratch,
    chroma_position,
    confidence,
    for_chroma,
    spread_errors,
    window_row,
)
from stillwatch_codec.playout.picture import PaddedPlanes

BACKGROUND_UNCERTAINTY = 13.0  # one frame nearly always shows the background, so it is the last resort


class Stillness(NamedTuple):
    """What speaks for a sample having stayed in place. The weights are for each block of the padded plane."""

    first: PaddedPlanes
    second: PaddedPlanes
    background: Plane
    blend_weights: Floats  # of the two frames' average
    background_weights: Floats  # of whichever frame shows the background


@kernel
def blend(first: NDArray[np.uint8], second: NDArray[np.uint8], share: float, out: NDArray[np.uint8]) -> None:
    """The rounded, time-weighted average of two flat arrays, whose length is a multiple of 32."""
    weight = min(round(share * 32768), 32767)
    for at in range(0, len(out), 32):
        early, late = simd.cast(simd.load(first, at, 32), np.int16), simd.cast(simd.load(second, at, 32), np.int16)
        simd.store(out, at, simd.cast(early + simd.multiply_rounded(late - early, weight), np.uint8))


@routine
def _copy_tile(plane: Plane, y: int, x: int, out: Samples) -> None:
    for row in range(WINDOW):
        simd.store(out, row * WINDOW, simd.cast(simd.load(plane, (y + row, x), WINDOW), np.int16) * LEVEL)


@routine
def _add_guess(scratch: Scratch, block_weights: Floats, y: int, x: int, uncertainty: float, share: float) -> None:
    for row in range(WINDOW):
        prior = simd.repeat(simd.load(block_weights, ((y + row) // BLOCK, x // BLOCK), 2), BLOCK)
        weights, at = confidence(scratch.errors, row, uncertainty) * prior, (row, 0)
        simd.store(scratch.weights, at, simd.load(scratch.weights, at, WINDOW) + weights)
        simd.store(scratch.shares, at, simd.load(scratch.shares, at, WINDOW) + weights * share)


@inline
def _weigh_stillness(scratch: Scratch, stillness: Stillness, y: int, x: int, share: float) -> None:
    """Leaves the tile's luma in the scratch space, with the guesses' total weight and the second frame's part of it."""
    for row in range(WINDOW):
        simd.store(scratch.weights, (row, 0), simd.splat(0, np.float32, WINDOW))
        simd.store(scratch.shares, (row, 0), simd.splat(0, np.float32, WINDOW))
    _copy_tile(stillness.first.luma, y, x, scratch.first)
    _copy_tile(stillness.second.luma, y, x, scratch.second)
    spread_errors(scratch.first, scratch.second, scratch.errors)
    _add_guess(scratch, stillness.blend_weights, y, x, LEAST_UNCERTAINTY, share)
    for side in range(2):
        _copy_tile(stillness.background, y, x, scratch.errors)
        spread_errors(scratch.second if side else scratch.first, scratch.errors, scratch.errors)
        _add_guess(scratch, stillness.background_weights, y, x, BACKGROUND_UNCERTAINTY, float(side))


@inline
def _levels(values: simd.Vector) -> simd.Vector:
    return simd.saturate(simd.cast(values + 0.5, np.int32), np.uint8)


@inline
def _finish_chroma(
    accumulator: Accumulator, scratch: Scratch, stillness: Stillness, y: int, x: int, out: NDArray[np.uint8]
) -> None:
    down, across = accumulator.shifts
    for left in range(0, WINDOW >> across, STRIP):
        for row in range(WINDOW >> down):
            at = chroma_position(y, down) + row, 0, chroma_position(x, across) + left
            first = simd.cast(simd.load_block(stillness.first.chroma, at, 2, STRIP), np.float32)
            second = simd.cast(simd.load_block(stillness.second.chroma, at, 2, STRIP), np.float32)
            weights = for_chroma(scratch.weights, row << down, left, across)
            sums = first * weights + (second - first) * for_chroma(scratch.shares, row << down, left, across)
            sums += simd.load_block(accumulator.chroma, at, 2, STRIP)
            weights += for_chroma(accumulator.weights, y + (row << down), x + left, across)
            simd.store_block(out, at, _levels(sums / weights), STRIP)
            simd.store_block(accumulator.chroma, at, simd.splat(0, np.float32, STRIP_LANES), STRIP)


@inline
def _finish_luma(accumulator: Accumulator, scratch: Scratch, y: int, x: int, out: Plane) -> None:
    for row in range(WINDOW):
        at = y + row, x
        first, second = window_row(scratch.first, row), window_row(scratch.second, row)
        weights = simd.load(scratch.weights, (row, 0), WINDOW)
        sums = first * weights + (second - first) * simd.load(scratch.shares, (row, 0), WINDOW)
        sums += simd.load(accumulator.luma, at, WINDOW)
        simd.store(out, at, _levels(sums / (weights + simd.load(accumulator.weights, at, WINDOW))))
        simd.store(accumulator.luma, at, simd.splat(0, np.float32, WINDOW))
        simd.store(accumulator.weights, at, simd.splat(0, np.float32, WINDOW))


@kernel
def finish(accumulator: Accumulator, scratch: Scratch, stillness: Stillness, share: float, out: PaddedPlanes) -> None:
    """Writes to `out` the tiles that were painted or whose background may show, and clears the accumulator."""
    for row in range(accumulator.painted.shape[0]):
        for column in range(accumulator.painted.shape[1]):
            backgrounds = simd.load_block(stillness.background_weights, (2 * row, 2 * column), 2, 2)
            if accumulator.painted[row, column] or simd.any_of(backgrounds > 0):
                accumulator.painted[row, column] = False
                y, x = row * WINDOW, column * WINDOW
                _weigh_stillness(scratch, stillness, y, x, share)
                if len(accumulator.chroma):
                    _finish_chroma(accumulator, scratch, stillness, y, x, out.chroma)
                _finish_luma(accumulator, scratch, y, x, out.luma)
