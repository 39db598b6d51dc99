"""Cosine transforms of 4 to 32 samples a side, their scan order, and the quantiser's steps."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stillwatch_codec import simd
from stillwatch_codec.jit import inline, routine
from stillwatch_codec.lean.bins import floor_log2
from stillwatch_codec.lean.blocks import shifts
from stillwatch_codec.lean.layout import TILE, Block, Leaf, Work, as_int

SIDES = (4, 8, 16, 32)
STEPS_PER_OCTAVE = 12
STEP_INDICES = 128
GRADE_INDICES = 8  # how many step indices finer each grade is: fewer fit the weights closer, and need more grades
STEPS = np.round(16 * 2 ** (np.arange(STEP_INDICES) / STEPS_PER_OCTAVE)).astype(np.int64)  # in 16ths of a level
SCAN_STRIDE = 64


def basis(side: int) -> NDArray[np.float64]:
    """The orthonormal DCT-II, a frequency in each row."""
    frequencies, places = np.ogrid[:side, :side]
    scale = np.sqrt(np.where(frequencies, 2, 1) / side)
    return np.asarray(scale * np.cos(np.pi * frequencies * (2 * places + 1) / (2 * side)))


def _scan(side: int) -> list[int]:
    places = sorted(np.ndindex(side, side), key=lambda place: (sum(place), place[1]))
    return [y * SCAN_STRIDE + x for y, x in places] + [0] * (TILE * TILE - side * side)


SCANS = np.array([_scan(side) for side in SIDES], np.uint16)


@inline
def step_of(work: Work, grade: int) -> int:
    return int(STEPS[max(work.step_index - GRADE_INDICES * grade, 0)])


@inline
def transform_blocks(work: Work, leaf: Leaf, plane: int) -> tuple[int, int]:
    """The side of the leaf's transform blocks in a plane, and their number."""
    down, across = shifts(work, plane)
    if plane == 0 and leaf.mode.coded == 2:
        return leaf.side >> 1, 4
    return leaf.side >> across, 1 + across - down


@inline
def block_start(side: int, count: int, index: int) -> tuple[int, int]:
    """Where a transform block starts in its flat block, and the width of that."""
    if count == 4:
        return (index >> 1) * 2 * side * side + (index & 1) * side, 2 * side
    return index * side * side, side


def _inverse(side: int) -> Callable[..., Any]:
    waves = np.round(basis(side) * 4096).astype(np.int32)
    scan = SCANS[SIDES.index(side)].copy()

    def add_inverse(
        work: Work, levels: Block, first: int, end: int, step: int, out: Block, at: int, width: int
    ) -> None:
        rows, used = work.rows, 0
        for row in range(side):
            simd.store(rows, (row, 0), simd.splat(2048, np.int32, side))
        for index in range(end):
            if levels[first + index]:
                row, column = scan[index] >> 6, scan[index] & 63
                wave = simd.load(waves, (column, 0), side) * (levels[first + index] * step)
                simd.store(rows, (row, 0), simd.load(rows, (row, 0), side) + wave)
                used = max(used, row + 1)
        for y in range(side >> 1):  # a wave is even or odd about the middle, so each sum serves two rows
            even, odd = simd.splat(1 << 15, np.int32, side), simd.splat(0, np.int32, side)
            for row in range(0, used, 2):
                even += (simd.load(rows, (row, 0), side) >> 12) * waves[row, y]
                odd += (simd.load(rows, (row + 1, 0), side) >> 12) * waves[row + 1, y]
            upper, lower = at + y * width, at + (side - 1 - y) * width
            simd.store(out, upper, _corrected(simd.load(out, upper, side), even + odd))
            simd.store(out, lower, _corrected(simd.load(out, lower, side), even - odd))

    return routine(add_inverse)


@inline
def _corrected(samples: simd.Vector, residual: simd.Vector) -> simd.Vector:
    return simd.clamp(simd.add_saturated(samples, simd.cast(residual >> 16, np.int16)), 0, 255)


_inverse_4, _inverse_8, _inverse_16, _inverse_32 = map(_inverse, SIDES)


@routine
def add_residual(work: Work, leaf: Leaf, plane: int) -> None:
    """Adds what the leaf's levels stand for to its samples."""
    side, count = transform_blocks(work, leaf, plane)
    step, levels, out = step_of(work, leaf.mode.grade), leaf.levels[plane], leaf.samples[plane]
    for index in range(count):
        first, end = index * side * side, as_int(leaf.ends[plane, index])
        at, width = block_start(side, count, index)
        if end == 0:
            continue
        if side == 4:
            _inverse_4(work, levels, first, end, step, out, at, width)
        elif side == 8:
            _inverse_8(work, levels, first, end, step, out, at, width)
        elif side == 16:
            _inverse_16(work, levels, first, end, step, out, at, width)
        else:
            _inverse_32(work, levels, first, end, step, out, at, width)


@inline
def size_class(side: int) -> int:
    return floor_log2(side) - 2
