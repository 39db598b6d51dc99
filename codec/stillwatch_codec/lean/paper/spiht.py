"""Set partitioning in hierarchical trees (Said and Pearlman), with every decision range-coded.

The stream can end anywhere: both ends stop as soon as fewer than RESERVE of its bytes are left.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stillwatch_codec.entropy.binary import (
    EVEN_ODDS,
    Contexts,
    RangeCoder,
    bytes_used,
    code_bit,
    code_with_chance,
    is_decoding,
)
from stillwatch_codec.frame import Format
from stillwatch_codec.jit import inline, kernel, routine
from stillwatch_codec.lean.paper.wavelet import LEVELS, Coefficients, root_shape

POINTS, SETS, FOUND = range(3)  # the lists: insignificant points, insignificant sets, significant points
RESERVE = 3  # bytes: a decision with its sign takes at most two, and finishing one

# A point is coded from the list, as a new child, or as the last child when no sibling was significant.
_LISTED, _CHILD, _LAST_CHILD = 0, 4, 8
_DESCENDANTS, _GRANDCHILDREN, _REFINEMENT, _DEPTH_CONTEXTS = 12, 22, 27, 29
CONTEXTS = 2 * (LEVELS + 1) * _DEPTH_CONTEXTS


class Trees(NamedTuple):
    """Arrays by (plane, y, x). Each has a spare row and column of zeros, which index −1 finds too."""

    wanted: Coefficients  # the encoder's quantised coefficients
    peaks: Coefficients  # the largest magnitude among each one's descendants
    known: Coefficients  # what has been sent, in eighths of a step
    split: NDArray[np.uint8]  # 1 once its descendants are significant
    roots: NDArray[np.int64]  # the shape of each plane's lowest band
    lists: NDArray[np.int32]
    lengths: NDArray[np.int64]


def create_trees(format: Format) -> Trees:
    roots = np.array([root_shape(shape) for shape in format.plane_shapes])
    whole, parents = ((len(roots), *((roots[0] << levels) + 1)) for levels in (LEVELS, LEVELS - 1))
    wanted, peaks, known = (np.zeros(shape, np.int32) for shape in (whole, parents, whole))
    lists = np.empty((3, roots.prod(axis=1).sum() << 2 * LEVELS), np.int32)
    return Trees(wanted, peaks, known, np.zeros(parents, np.uint8), roots, lists, np.zeros(3, np.int64))


@inline
def node_at(depth: int, plane: int, y: int, x: int) -> int:
    return depth << 28 | plane << 26 | y << 13 | x


@inline
def depth_of(node: int) -> int:
    return node >> 28


@inline
def place_of(node: int) -> tuple[int, int, int]:
    return node >> 26 & 3, node >> 13 & 8191, node & 8191


@inline
def first_child(node: int) -> int:
    """A root has children 1 to 3, one in each of the coarsest high bands. Other parents have 0 to 3."""
    return 0 if depth_of(node) else 1


@inline
def child_of(trees: Trees, node: int, index: int) -> int:
    plane, y, x = place_of(node)
    down, across = (y + (index >> 1), x + (index & 1))
    if depth_of(node) == 0:
        down, across = (index >> 1) * trees.roots[plane, 0], (index & 1) * trees.roots[plane, 1]
    return node_at(depth_of(node) + 1, plane, y + down, x + across)


@inline
def append(trees: Trees, kind: int, entry: int) -> None:
    trees.lists[kind, trees.lengths[kind]] = entry
    trees.lengths[kind] += 1


@kernel
def code_trees(coder: RangeCoder, contexts: Contexts, trees: Trees, top_bit: int) -> tuple[int, int]:
    """Fills `known`, which starts as zeros like `split`. Returns the last bit plane begun, and the bytes used."""
    for kind in range(len(trees.lengths)):
        trees.lengths[kind] = 0
    for plane in range(len(trees.roots)):
        for y in range(trees.roots[plane, 0]):
            for x in range(trees.roots[plane, 1]):
                append(trees, POINTS, node_at(0, plane, y, x))
                append(trees, SETS, node_at(0, plane, y, x))
    for bit in range(top_bit, -1, -1):
        found_before = trees.lengths[FOUND]
        _sort_points(coder, contexts, trees, bit)
        _sort_sets(coder, contexts, trees, bit)
        _refine(coder, contexts, trees, bit, found_before)
        if _is_spent(coder):
            return bit, bytes_used(coder)
    return 0, bytes_used(coder)


@inline
def _is_spent(coder: RangeCoder) -> bool:
    return bytes_used(coder) - 4 * is_decoding(coder) + RESERVE > len(coder.data)  # a decoder reads four ahead


@routine
def _decide(coder: RangeCoder, contexts: Contexts, node: int, context: int, answer: bool) -> int:
    """−1 once the stream is spent."""
    if _is_spent(coder):
        return -1
    model = depth_of(node) + (LEVELS + 1) * (place_of(node)[0] > 0)
    return code_bit(coder, contexts, model * _DEPTH_CONTEXTS + context, answer)


@routine
def _code_point(coder: RangeCoder, contexts: Contexts, trees: Trees, bit: int, node: int, context: int) -> bool:
    """Puts the point on the list that it belongs to, and tells whether it is significant."""
    plane, y, x = place_of(node)
    known, value = trees.known[plane], trees.wanted[plane, y, x]
    near = (known[y - 1, x] != 0) + (known[y + 1, x] != 0) + (known[y, x - 1] != 0) + (known[y, x + 1] != 0)
    significant = _decide(coder, contexts, node, context + min(near, 3), abs(value) >> bit > 0) > 0
    if significant:
        known[y, x] = (-11 if code_with_chance(coder, EVEN_ODDS, value < 0) else 11) << bit  # most lie low in the range
    append(trees, FOUND if significant else POINTS, node)
    return significant


@routine
def _sort_points(coder: RangeCoder, contexts: Contexts, trees: Trees, bit: int) -> None:
    count, trees.lengths[POINTS] = trees.lengths[POINTS], 0
    for index in range(count):
        _code_point(coder, contexts, trees, bit, int(np.int64(trees.lists[POINTS, index])), int(np.int64(_LISTED)))


@routine
def _sort_sets(coder: RangeCoder, contexts: Contexts, trees: Trees, bit: int) -> None:
    """An entry `node` stands for all its descendants, and `~node` for those below its children."""
    index = kept = 0
    while index < trees.lengths[SETS]:
        entry = int(np.int64(trees.lists[SETS, index]))
        if entry >= 0:
            significant = _split_descendants(coder, contexts, trees, bit, entry)
        else:
            significant = _split_grandchildren(coder, contexts, trees, bit, ~entry)
        if not significant:
            trees.lists[SETS, kept] = entry
            kept += 1
        index += 1
    trees.lengths[SETS] = kept


@routine
def _split_descendants(coder: RangeCoder, contexts: Contexts, trees: Trees, bit: int, node: int) -> bool:
    plane, y, x = place_of(node)
    split = trees.split[plane]
    near = split[y - 1, x] + split[y + 1, x] + split[y, x - 1] + split[y, x + 1]
    context = _DESCENDANTS + int(near) + 5 * (trees.known[plane, y, x] != 0)
    if _decide(coder, contexts, node, context, trees.peaks[plane, y, x] >> bit > 0) <= 0:
        return False
    split[y, x], any_found = 1, False
    for index in range(first_child(node), 4):
        context = _LAST_CHILD if index == 3 and not any_found else _CHILD
        any_found |= _code_point(coder, contexts, trees, bit, child_of(trees, node, index), context)
    if depth_of(node) < LEVELS - 1:
        append(trees, SETS, ~node)
    return True


@routine
def _split_grandchildren(coder: RangeCoder, contexts: Contexts, trees: Trees, bit: int, node: int) -> bool:
    peak = found = 0
    for index in range(first_child(node), 4):
        place = place_of(child_of(trees, node, index))
        peak, found = max(peak, trees.peaks[place]), found + (trees.known[place] != 0)
    if _decide(coder, contexts, node, _GRANDCHILDREN + found, peak >> bit > 0) <= 0:
        return False
    for index in range(first_child(node), 4):
        append(trees, SETS, child_of(trees, node, index))
    return True


@routine
def _refine(coder: RangeCoder, contexts: Contexts, trees: Trees, bit: int, count: int) -> None:
    for index in range(count):
        node = int(np.int64(trees.lists[FOUND, index]))
        place = place_of(node)
        upper = abs(trees.known[place]) >> bit + 4
        answer = _decide(coder, contexts, node, _REFINEMENT + (upper > 1), abs(trees.wanted[place]) >> bit & 1 > 0)
        if answer < 0:
            return
        size = (16 * upper + 8 * answer + 4) << bit
        trees.known[place] = size if trees.known[place] > 0 else -size
