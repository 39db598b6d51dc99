"""Whole-pixel block search that favours a coherent field, and a wide one for what is too small and fast for that."""

from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from stillwatch_codec import simd
from stillwatch_codec.frame import Plane
from stillwatch_codec.jit import inline, kernel, routine
from stillwatch_codec.motion.costs import BLOCK, OVERLAP, WINDOW, window_cost
from stillwatch_codec.motion.padding import MARGIN

Vectors: TypeAlias = NDArray[np.int32]  # rows × columns × (down, across)
BlockFlags: TypeAlias = NDArray[np.bool_]

CANDIDATES_SHAPE = (2, 16)
STIFFNESS = 40  # the cost of each pixel by which a vector differs from a neighbour's,
MOST_APART = 6  # up to this many: beyond that the neighbour is another object

_MOST_MOVES = 16
# Blocks whose vectors are tried, in steps along the scan. The paper's come first: left, above and above right.
_NEIGHBOURS = np.array([(0, -1), (-1, 0), (-1, 1), (0, 1), (1, 0), (2, 2), (2, -2), (-2, -2), (-2, 2), (0, 0)])
_ADJACENT = 5
_OWN, _MEDIAN, _ZERO, _HINT = range(len(_NEIGHBOURS) - 1, len(_NEIGHBOURS) + 3)
_WINDOW_EDGE = np.array([(0, -1), (0, 1), (-1, 0), (1, 0), (-1, -1), (-1, 1), (1, -1), (1, 1)])
_WIDE_REACH, _WIDE_STEP = 4, 2  # in blocks, and in pixels
_LOST_COST = 20 * BLOCK**2


class Direction(NamedTuple):
    """The blocks of one padded plane, to be found in another."""

    source: Plane
    target: Plane
    vectors: Vectors
    hints: Vectors  # one more candidate for each block


@routine
def _list_candidates(field: Vectors, hints: Vectors, row: int, column: int, way: int, candidates: Vectors) -> None:
    for index in range(len(_NEIGHBOURS)):
        near_row = min(max(row + way * _NEIGHBOURS[index, 0], 0), field.shape[0] - 1)
        near_column = min(max(column + way * _NEIGHBOURS[index, 1], 0), field.shape[1] - 1)
        candidates[0, index], candidates[1, index] = field[near_row, near_column, 0], field[near_row, near_column, 1]
    for axis in range(2):
        a, b, c = candidates[axis, 0], candidates[axis, 1], candidates[axis, 2]
        candidates[axis, _MEDIAN] = max(min(a, b), min(max(a, b), c))
        candidates[axis, _ZERO] = 0
        candidates[axis, _HINT] = hints[row, column, axis]


@inline
def _incoherence(downs: simd.Vector, acrosses: simd.Vector, down: int, across: int) -> int:
    apart = simd.minimum(abs(downs - down) + abs(acrosses - across), MOST_APART)
    total: int = simd.total(simd.low_half(simd.select(simd.ramp(np.int32, 16) < _ADJACENT, apart, 0)))
    return total


@routine
def _best_vector(source: Plane, target: Plane, y: int, x: int, candidates: Vectors, settled: bool) -> tuple[int, int]:
    """Starts from the best candidate, and moves a 3×3 window for as long as the best lies on its edge.

    A `settled` block has been searched before, so the window is spared if no candidate beats its own vector.
    """
    window = simd.load_block(source, (y, x), WINDOW, WINDOW)
    downs, acrosses = simd.load(candidates, (0, 0), 16), simd.load(candidates, (1, 0), 16)
    least, best = 1 << 30, (0, 0)
    centre = (np.int64(candidates[0, _OWN]), np.int64(candidates[1, _OWN])) if settled else (1 << 30, 0)
    for move in range(_MOST_MOVES):
        for index in range(len(_WINDOW_EDGE) if move else _HINT + 1):
            if move:
                down, across = centre[0] + _WINDOW_EDGE[index, 0], centre[1] + _WINDOW_EDGE[index, 1]
            else:
                down, across = candidates[0, index], candidates[1, index]
            tried = simd.bits((downs == down) & (acrosses == across)) & ((1 << (_HINT + 1 if move else index)) - 1)
            if tried or not (0 <= y + down <= target.shape[0] - WINDOW and 0 <= x + across <= target.shape[1] - WINDOW):
                continue
            cost = window_cost(window, simd.load_block(target, (y + down, x + across), WINDOW, WINDOW))
            cost += STIFFNESS * _incoherence(downs, acrosses, down, across)
            if cost < least:
                least, best = cost, (down, across)
        if best[0] == centre[0] and best[1] == centre[1]:
            break
        centre = best
    return best


@kernel
def search(direction: Direction, moving: BlockFlags, again: bool, reverse_hints: Vectors, candidates: Vectors) -> None:
    """Improves each moving block's vector, and leaves its reverse as a hint at the block that it points at.

    The scan starts at the top left, or at the bottom right when the field is searched `again`.
    """
    rows, columns = moving.shape
    vectors, way = direction.vectors, -1 if again else 1
    for i in range(rows):
        for j in range(columns):
            row, column = (rows - 1 - i, columns - 1 - j) if again else (i, j)
            if not moving[row, column]:
                continue
            _list_candidates(vectors, direction.hints, row, column, way, candidates)
            y, x = MARGIN - OVERLAP + BLOCK * row, MARGIN - OVERLAP + BLOCK * column
            down, across = _best_vector(direction.source, direction.target, y, x, candidates, again)
            vectors[row, column, 0], vectors[row, column, 1] = down, across
            far_row, far_column = row + (down + BLOCK // 2) // BLOCK, column + (across + BLOCK // 2) // BLOCK
            if 0 <= far_row < rows and 0 <= far_column < columns:
                reverse_hints[far_row, far_column, 0], reverse_hints[far_row, far_column, 1] = -down, -across


@kernel
def inherit(parents: Vectors, moving: BlockFlags, vectors: Vectors) -> None:
    """Starts each moving block from the vector found for it at half the size."""
    for row in range(moving.shape[0]):
        for column in range(moving.shape[1]):
            if moving[row, column]:
                simd.store(vectors, (row, column, 0), simd.load(parents, (row >> 1, column >> 1, 0), 2) * 2)


@inline
def _block_cost(block: simd.Vector, target: Plane, y: int, x: int) -> int:
    cost: int = simd.sad(block, simd.load_block(target, (y, x), BLOCK, BLOCK))
    return cost


@inline
def _best_place(block: simd.Vector, target: Plane, moving: BlockFlags, row: int, column: int) -> tuple[int, int, int]:
    """The least cost around the moving blocks within reach, and where it is."""
    best = 1 << 30, 0, 0
    for far_row in range(max(row - _WIDE_REACH, 0), min(row + _WIDE_REACH + 1, moving.shape[0])):
        for far_column in range(max(column - _WIDE_REACH, 0), min(column + _WIDE_REACH + 1, moving.shape[1])):
            if moving[far_row, far_column]:
                top, left = MARGIN + BLOCK * far_row - BLOCK // 2, MARGIN + BLOCK * far_column - BLOCK // 2
                for y in range(top, top + BLOCK, _WIDE_STEP):
                    for x in range(left, left + BLOCK, _WIDE_STEP):
                        cost = _block_cost(block, target, y, x)
                        if cost < best[0]:
                            best = cost, y, x
    return best


@kernel
def wide_search(direction: Direction, moving: BlockFlags) -> None:
    """Leaves a hint for each block that matches badly, if a place that also changed matches three times as well."""
    source, target, vectors, hints = direction
    for row in range(moving.shape[0]):
        for column in range(moving.shape[1]):
            if not moving[row, column]:
                continue
            y, x = MARGIN + BLOCK * row, MARGIN + BLOCK * column
            block = simd.load_block(source, (y, x), BLOCK, BLOCK)
            cost = _block_cost(block, target, y + vectors[row, column, 0], x + vectors[row, column, 1])
            if cost >= _LOST_COST:
                least, far_y, far_x = _best_place(block, target, moving, row, column)
                if 3 * least < cost:
                    hints[row, column, 0], hints[row, column, 1] = far_y - y, far_x - x
