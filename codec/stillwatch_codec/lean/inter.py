"""Prediction from earlier pictures."""

import numpy as np

from stillwatch_codec import simd
from stillwatch_codec.jit import inline, routine
from stillwatch_codec.lean.bins import floor_log2
from stillwatch_codec.lean.blocks import flat_rows, leaf_area, leaf_key, plane_size, shifts
from stillwatch_codec.lean.layout import (
    AVERAGED,
    BACKGROUND,
    BLENDED,
    MARGIN,
    MATTED,
    OLDER,
    PREVIOUS,
    SOURCES,
    TILE,
    UNCOVERED,
    Block,
    Leaf,
    Pictures,
    Work,
)

# For each eighth of a sample, the weights of the samples from two before to three after, in 64ths; then padding.
TAPS = np.array(
    [
        [0, 0, 64, 0, 0, 0, 0, 0],
        [1, -5, 62, 8, -3, 1, 0, 0],
        [2, -9, 57, 18, -5, 1, 0, 0],
        [2, -10, 49, 28, -7, 2, 0, 0],
        [2, -9, 39, 39, -9, 2, 0, 0],
        [2, -7, 28, 49, -10, 2, 0, 0],
        [1, -5, 18, 57, -9, 2, 0, 0],
        [1, -3, 8, 62, -5, 1, 0, 0],
    ],
    np.int16,
)
_TAP_PAIRS = TAPS.astype(np.int8).view(np.int16)
_WHITE = 255 << 6
# From four runs of 16 samples: what each pair of taps meets, for the first eight results of each run.
_first_pairs, _middle_pairs, _last_pairs = (
    simd.shuffler(lane // 16 * 16 + lane % 16 // 2 + lane % 2 + tap for lane in range(64)) for tap in (0, 2, 4)
)
_first_fours = simd.shuffler(lane // 4 * 8 + lane % 4 for lane in range(32))

_MOVED, _MOVED_TWICE, _BEHIND, _BACKGROUND = range(SOURCES)
_PICTURE_OF = np.array([PREVIOUS, OLDER, BACKGROUND, BACKGROUND])
_TIMES_MOVED = np.array([1, 2, 1, 0])
_MATTE_LIKENESS = 200  # in quarter levels: more leaves more of the background in place, and cuts into faint things


@routine
def predict_inter(work: Work, pictures: Pictures, leaf: Leaf, plane: int) -> None:
    kind = leaf.mode.kind
    first, second = _BACKGROUND if kind == UNCOVERED else _MOVED, _MOVED_TWICE if kind == AVERAGED else _BACKGROUND
    _, _, height, width = leaf_area(work, leaf, plane)
    _hold(work, pictures, leaf, plane, first)
    if kind in (AVERAGED, BLENDED, MATTED):
        _hold(work, pictures, leaf, plane, second)
    if kind == MATTED:
        _hold(work, pictures, leaf, plane, _BEHIND)
    for at in range(0, height * width, 32):
        fine = simd.load(work.displaced, (plane, first, at), 32)
        if kind in (AVERAGED, BLENDED):
            total = fine + simd.load(work.displaced, (plane, second, at), 32)
            fine = (total >> 1) - (total >> 7 & 1 ^ 1)  # ties go to even, or a chain of means would brighten
        elif kind == MATTED:
            behind = simd.load(work.displaced, (plane, _BEHIND, at), 32)
            fine = simd.clamp(_matte(fine, behind, simd.load(work.displaced, (plane, second, at), 32)), 0, _WHITE)
        simd.store(leaf.samples, (plane, at), (fine + 32) >> 6)


@inline
def _matte(moved: simd.Vector, behind: simd.Vector, background: simd.Vector) -> simd.Vector:
    """Moves only what stands out: where `moved` is like what was behind it, the background stays put."""
    likeness = simd.clamp(_MATTE_LIKENESS - (abs(moved - behind) >> 4), 0, 127) << 8
    return moved + simd.multiply_rounded(background - behind, likeness)


@inline
def _hold(work: Work, pictures: Pictures, leaf: Leaf, plane: int, source: int) -> None:
    """Fetches a source unless it is at hand: the encoder often asks twice."""
    row, column = np.uint64(plane), np.uint64(source)
    down, across = leaf.mode.down * _TIMES_MOVED[column], leaf.mode.across * _TIMES_MOVED[column]
    request = (down << 40) + (across << 20) + leaf_key(leaf)
    if work.held[row, column] != request:
        work.held[row, column] = request
        _fetch(work, leaf, plane, source, down, across, pictures)


@routine
def _fetch(work: Work, leaf: Leaf, plane: int, source: int, down: int, across: int, pictures: Pictures) -> None:
    """The leaf's area of a picture, moved by a vector, in 64ths of a level."""
    slot, out = _PICTURE_OF[np.uint64(source)] + plane, work.displaced[np.uint64(plane), np.uint64(source)]
    top, left, height, width = leaf_area(work, leaf, plane)
    shift_down, shift_across = shifts(work, plane)
    rows, columns = plane_size(work, plane)
    down, across = down << 1 >> shift_down, across << 1 >> shift_across
    # Further out than this, all samples are those of the edge.
    top = min(max(top + (down >> 3), MARGIN - height - 4), MARGIN + rows + 2)
    left = min(max(left + (across >> 3), MARGIN - TILE - 4), MARGIN + columns + 2)
    between = out
    if down & 7:
        between, top, height = work.blocks[0], top - 2, height + 5
    if across & 7:
        _filter_across(pictures, slot, top, left - 2, height, width, across & 7, between)
    else:
        _copy_fine(pictures, slot, top, left, height, width, between)
    if down & 7:
        taps = simd.load(TAPS, (down & 7, 0), 8) << 9
        for at in range(0, (height - 5) * width, 32):
            total = simd.splat(0, np.int16, 32)
            for tap in range(6):
                total += simd.multiply_rounded(simd.load(between, at + tap * width, 32), simd.lane(taps, tap))
            simd.store(out, at, simd.clamp(total, 0, _WHITE))


@inline
def _copy_fine(pictures: Pictures, slot: int, top: int, left: int, height: int, width: int, out: Block) -> None:
    for at in range(0, height * width, 32):
        rows = flat_rows(pictures, slot, top + (at >> floor_log2(width)), left, width)
        simd.store(out, at, simd.cast(rows, np.int16) << 6)


@inline
def _filter_across(
    pictures: Pictures, slot: int, top: int, left: int, height: int, width: int, fraction: int, out: Block
) -> None:
    """Gives 32 samples at a time, so it may go a few rows too far."""
    row = np.uint64(fraction)
    pairs = _TAP_PAIRS[row, 0], _TAP_PAIRS[row, 1], _TAP_PAIRS[row, 2]
    if width == 4:
        for y in range(0, height, 8):
            upper = _filtered(simd.load_block(pictures, (slot, top + y, left), 4, 16), pairs)
            lower = _filtered(simd.load_block(pictures, (slot, top + y + 4, left), 4, 16), pairs)
            simd.store(out, 4 * y, _first_fours(upper, lower))
    elif width == 8:
        for y in range(0, height, 4):
            simd.store(out, 8 * y, _filtered(simd.load_block(pictures, (slot, top + y, left), 4, 16), pairs))
    elif width == 16:
        for y in range(0, height, 2):
            runs = simd.concatenate(
                _two_runs(pictures, slot, top + y, left), _two_runs(pictures, slot, top + y + 1, left)
            )
            simd.store(out, 16 * y, _filtered(runs, pairs))
    else:
        for y in range(height):
            runs = simd.concatenate(
                _two_runs(pictures, slot, top + y, left), _two_runs(pictures, slot, top + y, left + 16)
            )
            simd.store(out, TILE * y, _filtered(runs, pairs))


@inline
def _two_runs(pictures: Pictures, slot: int, y: int, x: int) -> simd.Vector:
    return simd.concatenate(simd.load(pictures, (slot, y, x), 16), simd.load(pictures, (slot, y, x + 8), 16))


@inline
def _filtered(runs: simd.Vector, pairs: tuple[int, int, int]) -> simd.Vector:
    total = simd.weigh_pairs(_first_pairs(runs), pairs[0]) + simd.weigh_pairs(_middle_pairs(runs), pairs[1])
    return simd.clamp(total + simd.weigh_pairs(_last_pairs(runs), pairs[2]), 0, _WHITE)
