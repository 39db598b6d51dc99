"""The motion between two pictures, both ways, found from coarse to fine."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stillwatch_codec.frame import Plane
from stillwatch_codec.motion.costs import BLOCK, block_differences
from stillwatch_codec.motion.padding import halve
from stillwatch_codec.motion.refine import refine
from stillwatch_codec.motion.sampling import SAMPLES_LENGTH
from stillwatch_codec.motion.search import (
    CANDIDATES_SHAPE,
    BlockFlags,
    Direction,
    Vectors,
    inherit,
    search,
    wide_search,
)

_SMALLEST_SIDE = 24
_WIDE_SEARCH_LEVEL = 1


class Pyramid:
    """A padded plane of `rows` by `columns`, and ever smaller copies of it, made when first asked for."""

    def __init__(self, padded: Plane, rows: int, columns: int) -> None:
        self.padded, self.rows, self.columns = padded, rows, columns

    @cached_property
    def coarser(self) -> Pyramid | None:
        rows, columns = (self.rows + 1) // 2, (self.columns + 1) // 2
        if max(rows, columns) < _SMALLEST_SIDE:
            return None
        return Pyramid(halve(self.padded, rows, columns), rows, columns)


class MotionField(NamedTuple):
    vectors: Vectors  # in subpixels, from each block to its match
    errors: NDArray[np.float32]  # the mean absolute difference from that match


def differences(first: Pyramid, second: Pyramid) -> NDArray[np.float32]:
    """The mean absolute difference in each block."""
    means = np.empty((-(-first.rows // BLOCK), -(-first.columns // BLOCK)), np.float32)
    block_differences(first.padded, second.padded, means)
    return means


def estimate(first: Pyramid, second: Pyramid, moving: BlockFlags, hints: Vectors) -> tuple[MotionField, MotionField]:
    """The forward and the backward field, zero outside `moving`. `hints` guesses the forward one, in pixels."""
    forward, backward = _whole_pixels(first, second, moving, hints)
    return _refined(forward, moving), _refined(backward, moving)


def _whole_pixels(
    first: Pyramid, second: Pyramid, moving: BlockFlags, hints: Vectors, level: int = 0
) -> tuple[Direction, Direction]:
    forward = Direction(first.padded, second.padded, np.zeros_like(hints), hints.copy())
    backward = Direction(second.padded, first.padded, np.zeros_like(hints), np.zeros_like(hints))
    if moving.any() and first.coarser and second.coarser:
        coarse = _whole_pixels(first.coarser, second.coarser, _any_of_four(moving), _halved(hints), level + 1)
        inherit(coarse[0].vectors, moving, forward.vectors)
        inherit(coarse[1].vectors, moving, backward.vectors)
    candidates = np.zeros(CANDIDATES_SHAPE, np.int32)
    for again in (False, True):
        if again and level == _WIDE_SEARCH_LEVEL:
            wide_search(forward, moving)
            wide_search(backward, moving)
        search(forward, moving, again, backward.hints, candidates)
        search(backward, moving, again, forward.hints, candidates)
    return forward, backward


def _halved(vectors: Vectors) -> Vectors:
    pairs = vectors.view(np.int64)[::2, ::2].copy()  # copying each vector as one number is several times faster
    return pairs.view(np.int32) >> 1


def _any_of_four(blocks: BlockFlags) -> BlockFlags:
    rows, columns = blocks.shape
    even = np.zeros((rows + rows % 2, columns + columns % 2), np.bool_)
    even[:rows, :columns] = blocks
    pairs = even[::2] | even[1::2]
    return pairs[:, ::2] | pairs[:, 1::2]


def _refined(direction: Direction, moving: BlockFlags) -> MotionField:
    errors = np.zeros(moving.shape, np.float32)
    refine(direction, moving, errors, np.empty(SAMPLES_LENGTH, np.int16))
    return MotionField(direction.vectors, errors)
