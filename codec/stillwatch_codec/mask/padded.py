"""Planes with a margin, so that kernels work in whole vectors and read a pixel's neighbours without checks."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from stillwatch_codec import simd
from stillwatch_codec.coder import CELL, Mapper
from stillwatch_codec.errors import FrameError
from stillwatch_codec.frame import Format, Frame, Plane
from stillwatch_codec.jit import aligned_zeros, inline, kernel

LANES = 64
TILE = 8
TOP = 8  # rows of margin above the picture, and at least as many below
LEFT = LANES  # columns of margin before it, and at least as many after
_BAND_PIXELS = 1_200_000  # less than this is done sooner than another thread wakes up


def padded_planes(count: int, height: int, width: int, dtype: DTypeLike = np.uint8) -> NDArray[Any]:
    """A stack of blank planes, each row of which starts a cache line."""
    return aligned_zeros((count, round_up(height, TOP) + 2 * TOP, round_up(width, LANES) + 2 * LEFT), dtype)


def inside(padded: NDArray[Any], height: int, width: int) -> NDArray[Any]:
    return padded[..., TOP : TOP + height, LEFT : LEFT + width]


def round_up(size: int, step: int) -> int:
    return -(-size // step) * step


def in_bands(format: Format, mapper: Mapper, rows: int, work: Callable[[int, int], object]) -> None:
    """Calls `work(first, stop)` for bands that make up `rows`: a single one unless the picture is large."""
    count = format.width * format.height // _BAND_PIXELS
    if count < 2:
        work(0, rows)
        return
    edges = [rows * index // count for index in range(count + 1)]
    for _ in mapper(lambda band: work(*band), pairwise(edges)):
        pass


def check_format(frame: Frame, format: Format) -> None:
    if frame.format is not format and frame.format != format:
        raise FrameError(f"this mask was made for {format}, not {frame.format}")


@inline
def within(x: int, first: int, stop: int) -> simd.Vector:
    """Which of the columns from `x` on are in this range."""
    lanes = simd.ramp(np.uint8, LANES)
    return (lanes >= min(max(first - x, 0), LANES)) & (lanes < min(max(stop - x, 0), LANES))


@inline
def tile_of(plane: Plane, y: int, x: int) -> simd.Vector:
    return simd.cast(simd.load_block(plane, (TOP + y, LEFT + x), TILE, TILE), np.int16)


@inline
def sum_around(padded: Plane, y: int, x: int) -> simd.Vector:
    """The sums over 3×3 pixels, which must fit a byte."""
    total = simd.splat(0, np.uint8, LANES)
    for row in range(y - 1, y + 2):
        for column in range(x - 1, x + 2):
            total += simd.load(padded, (row, column), LANES)
    return total


def blank_cells(format: Format) -> Plane:
    return np.zeros((-(-format.height // CELL), -(-format.width // CELL)), np.uint8)


@kernel
def mark_cells(mask: Plane, side: int, cells: Plane) -> None:
    """Sets each blank cell whose `side`×`side` pixels of the mask hold a moving one."""
    rows, columns = cells.shape
    for row in range(rows):
        for first in range(0, columns, LANES // side):
            merged = simd.splat(0, np.uint8, LANES)
            for y in range(row * side, (row + 1) * side):
                merged |= simd.load(mask, (TOP + y, LEFT + first * side), LANES)
            moving = simd.bits(merged != 0)
            if moving:
                for index in range(min(LANES // side, columns - first)):
                    cells[row, first + index] = (moving >> (index * side)) & ((1 << side) - 1) != 0
