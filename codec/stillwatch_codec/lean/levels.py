"""The syntax of a leaf's quantised coefficients."""

import numpy as np

from stillwatch_codec import simd
from stillwatch_codec.entropy.binary import RangeCoder
from stillwatch_codec.jit import inline, routine
from stillwatch_codec.lean import contexts
from stillwatch_codec.lean.bins import code_even, code_flag, code_golomb, code_unary, floor_log2
from stillwatch_codec.lean.contexts import BANDS, BLOCK_CLASSES, END_LENGTHS, LEVEL_LENGTHS, NEARBY_CLASSES
from stillwatch_codec.lean.layout import INTRA, TILE, Leaf, Work, as_int
from stillwatch_codec.lean.transform import SCAN_STRIDE, SCANS, size_class, transform_blocks

MAX_LEVEL = 16383
_ORIGIN = 3 * SCAN_STRIDE + 3
# Part of the format. More classes would model levels more closely, and each would learn more slowly.
_BAND_OF_DIAGONAL = np.searchsorted([1, 3, 6, 11], np.arange(2 * TILE), "right").astype(np.uint8)
_BANDS = _BAND_OF_DIAGONAL[SCANS // SCAN_STRIDE + SCANS % SCAN_STRIDE]
_NEARBY_CLASS = np.searchsorted([1, 3, 5, 8, 12, 17, 24, 36, 60], np.arange(256), "right").astype(np.uint8)
# What a level of one adds to `nearby` at the frequencies from three lower to its own, down and across.
_SPREAD = np.array([[0, 0, 0, 1], [0, 0, 1, 2], [0, 1, 2, 4], [1, 2, 4, 0]], np.uint8)
_MOST_SPREAD = 8  # more would tell large levels apart, and overflow a byte


@inline
def clear_nearby(work: Work, side: int) -> None:
    for row in range(3, side + 3):
        simd.store(work.nearby, row * SCAN_STRIDE, simd.splat(0, np.uint8, SCAN_STRIDE))


@inline
def spread_level(work: Work, size: int, index: int, level: int) -> None:
    corner, amount = as_int(SCANS[np.uint64(size), np.uint64(index)]), min(level, _MOST_SPREAD)
    for row in range(4):
        for column in range(4):
            if _SPREAD[row, column]:
                work.nearby[np.uint64(corner + row * SCAN_STRIDE + column)] += _SPREAD[row, column] * amount


@inline
def purpose_of(leaf: Leaf) -> int:
    if leaf.mode.kind == INTRA:
        return 2
    return 1 if leaf.mode.grade > 0 and leaf.mode.down == leaf.mode.across == 0 else 0


@inline
def level_contexts(work: Work, purpose: int, plane: int, size: int, index: int, last: bool) -> tuple[int, int, int]:
    """Those for whether a level is not zero, whether it is above one, and how far."""
    chroma, row, at = min(plane, 1), np.uint64(size), np.uint64(index)
    nearby = as_int(_NEARBY_CLASS[work.nearby[_ORIGIN + SCANS[row, at]]])
    band, around = as_int(_BANDS[row, at]), NEARBY_CLASSES if last else nearby
    return (
        contexts.NONZERO + ((purpose * BLOCK_CLASSES + 4 * chroma + size) * BANDS + band) * NEARBY_CLASSES + nearby,
        contexts.ABOVE_ONE + ((2 * purpose + chroma) * BANDS + band) * (NEARBY_CLASSES + 1) + around,
        contexts.LEVEL_SIZE + (chroma * (NEARBY_CLASSES + 1) + around) * LEVEL_LENGTHS,
    )


@inline
def coded_context(leaf: Leaf, plane: int, size: int, index: int) -> int:
    before = 0
    if plane:
        before = 1 if plane == 1 else 2 + (leaf.ends[1, 0] > 0)
        if plane == 1 and leaf.mode.coded == 1 and leaf.ends[0, 0] == 0:
            before = 0
    elif leaf.mode.coded == 2:
        before = 1 if index == 0 else 2 + (leaf.ends[0, index - 1] > 0)
    return int(contexts.BLOCK_CODED + ((4 * min(plane, 1) + size) * 2 + (leaf.mode.kind == INTRA)) * 4 + before)


@routine
def code_end(coder: RangeCoder | None, work: Work, leaf: Leaf, plane: int, size: int, end: int) -> int:
    """From 1 to the number of coefficients."""
    block_class, longest = 4 * min(plane, 1) + size, 2 * size + 4
    first = contexts.END + (purpose_of(leaf) * BLOCK_CLASSES + block_class) * END_LENGTHS
    length = code_unary(coder, work, first, END_LENGTHS, longest, floor_log2(end))
    if length in (0, longest):
        return 1 << length
    half = contexts.END_HALF + block_class * END_LENGTHS + length
    upper = code_flag(coder, work, half, end >> (length - 1) & 1 == 1)
    return (2 + upper) << (length - 1) | code_even(coder, work, length - 1, end)


@routine
def code_levels(coder: RangeCoder, work: Work, leaf: Leaf) -> None:
    for plane in range(work.planes):
        side, count = transform_blocks(work, leaf, plane)
        size = size_class(side)
        for index in range(count):
            end = as_int(leaf.ends[plane, index])
            if code_flag(coder, work, coded_context(leaf, plane, size, index), end > 0):
                end = code_end(coder, work, leaf, plane, size, end)
                _code_block(coder, work, leaf, plane, side, index * side * side, end)
            else:
                end = 0
            leaf.ends[plane, index] = end


@routine
def _code_block(coder: RangeCoder, work: Work, leaf: Leaf, plane: int, side: int, first: int, end: int) -> None:
    size, purpose = size_class(side), purpose_of(leaf)
    clear_nearby(work, side)
    for index in range(end - 1, -1, -1):
        given, level = as_int(leaf.levels[plane, first + index]), 0
        nonzero, above_one, how_far = level_contexts(work, purpose, plane, size, index, index == end - 1)
        if index == end - 1 or code_flag(coder, work, nonzero, given != 0):
            level = 1
            if code_flag(coder, work, above_one, abs(given) > 1):
                level = min(2 + code_golomb(coder, work, how_far, LEVEL_LENGTHS, abs(given) - 2), MAX_LEVEL)
            spread_level(work, size, index, level)
            if code_even(coder, work, 1, 1 if given < 0 else 0):
                level = -level
        leaf.levels[plane, first + index] = level
