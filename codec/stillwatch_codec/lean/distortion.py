"""The encoder's work space, and how it measures a trial leaf against its target, the filtered frame."""

from typing import Any, TypeAlias

import numpy as np

from stillwatch_codec import simd
from stillwatch_codec.coder import CELL
from stillwatch_codec.jit import inline, routine
from stillwatch_codec.lean.bins import floor_log2
from stillwatch_codec.lean.blocks import flat_rows, leaf_area, shifts
from stillwatch_codec.lean.layout import FLAT, GRADES, INTRA, LEAF, MARGIN, MODE, TILE, TILE_CELLS, Leaf, Work
from stillwatch_codec.lean.temporal_filter import COLOUR_WEIGHT, MEAN_BITS, WEIGHT, Filtered
from stillwatch_codec.lean.transform import GRADE_INDICES, STEPS_PER_OCTAVE

TARGET_BITS = 4
# The weights from which each grade is used. The best step goes with the root of the weight.
_GRADE_ROUNDING = 0.4  # more moves a leaf to the finer grade sooner, for more bits now
_GRADE_WEIGHTS = 4 ** ((np.arange(GRADES) - _GRADE_ROUNDING) * GRADE_INDICES / STEPS_PER_OCTAVE)
MODE_SLOTS = INTRA + 2  # the best mode of each kind; in STILL's place the best bare candidate; and a second direction
SEARCH = np.dtype(
    [
        ("trial", LEAF),
        ("target", "i2", (3, FLAT)),  # the leaf's means, in 16ths of a level
        ("rounded", "u1", TILE * TILE),  # its luma means in whole levels
        ("weights", "f4", (2, TILE_CELLS, 16)),  # of luma and chroma, in each row of cells, for 16 pairs of samples
        ("root_weights", "i4", (TILE_CELLS, 16)),  # those of luma, in 16ths, once for each of the pair
        ("folded", "i2", (TILE // 2, 2 * TILE)),  # the steps of the forward transform
        ("mixed", "i4", (TILE, TILE // 2)),
        ("spectrum", "f4", TILE * TILE),  # in steps
        ("level_bits", "f4", (2, TILE * TILE)),  # of each level, and of its flag alone
        ("best_modes", MODE, (MODE_SLOTS,)),
        ("estimates", "f8", MODE_SLOTS),
        ("found", "i8", (3, 2)),  # the vector that the search last found at each depth
        ("plain_errors", "f8", 3),
        ("nearest", "i8", 2),  # the best vector of whole samples so far
        ("nearest_cost", "f8"),
        ("weight", "f8"),  # the leaf's mean
        ("grade", "i8"),
        ("per_step", "f8"),  # one over the step of the spectrum
        ("block_start", "i8"),  # in the spectrum, of the block being quantised
        ("sad_lambda", "f8"),  # in SAD
        ("padding", "u1", 8),  # to whole cache lines
        ("lambda_", "f8"),  # in weighted squared error
        ("satd_lambda", "f8"),
        ("key", "i8"),
        ("means_drafted", "i8"),  # the tile's draft holds its means, for want of a reconstruction to predict from
    ],
    align=True,
)
Search: TypeAlias = Any


def _deinterleavers(run: int, span: int) -> tuple[Any, Any]:
    """Operations that pick the even and the odd runs of lanes from two vectors, within each span of lanes."""
    firsts = [
        half + start + lane
        for start in range(0, 32, span)
        for half in (0, 32)
        for lane in range(span)
        if not lane & run
    ]
    return simd.shuffler(firsts), simd.shuffler(lane + run for lane in firsts)


_even_twos, _odd_twos = _deinterleavers(2, 8)
_even_eights, _odd_eights = _deinterleavers(8, 32)
_low_halves, _high_halves = _deinterleavers(16, 32)
_swap_neighbours = simd.shuffler(lane ^ 1 for lane in range(32))


@routine
def load_target(search: Search, work: Work, filtered: Filtered, leaf: Leaf) -> None:
    """Fetches the means and weights under a leaf, and puts the trial in its place."""
    trial = search.trial
    trial.y, trial.x, trial.side, trial.mode.depth = leaf.y, leaf.x, leaf.side, leaf.mode.depth
    for plane in range(work.planes):
        top, left, height, width = leaf_area(work, leaf, plane)
        for at in range(0, height * width, 32):
            means = flat_rows(filtered.means, plane, top - MARGIN + (at >> floor_log2(width)), left - MARGIN, width)
            simd.store(search.target, (plane, at), (means + 4) >> (MEAN_BITS - TARGET_BITS))
    top, left = (work.tile_y + leaf.y) >> 3, (work.tile_x + leaf.x) >> 3
    total, inside, pairs = simd.splat(0, np.float32, 16), 0, simd.ramp(np.int32, 16) * 2
    luma_columns = (pairs & (leaf.side - 1)) >> 3
    chroma_columns = ((pairs << work.shift_across) & (leaf.side - 1)) >> 3
    in_chroma = pairs < leaf.side * leaf.side >> (work.shift_across + work.shift_down)
    for row in range(leaf.side >> 3):
        cells = simd.load(filtered.cells, (WEIGHT, top + row, left), TILE_CELLS)
        luma, chroma = _spread(cells, luma_columns), _spread(cells, chroma_columns)
        simd.store(search.weights, (0, row, 0), luma)
        simd.store(search.weights, (1, row, 0), simd.select(in_chroma & (chroma > 0), chroma + COLOUR_WEIGHT, 0))
        simd.store(search.root_weights, (row, 0), simd.cast(16 * simd.square_root(luma), np.int32) * 0x10001)
        total, inside = total + luma, inside + simd.count(luma > 0)
    search.weight = max(simd.total(total) / max(inside, 1), 1)
    search.grade = simd.count(simd.load(_GRADE_WEIGHTS, 0, GRADES) <= search.weight) - 1


@inline
def _spread(cells: simd.Vector, columns: simd.Vector) -> simd.Vector:
    weights = simd.splat(simd.lane(cells, 0), np.float32, 16)
    for column in range(1, TILE_CELLS):
        weights = simd.select(columns == column, simd.lane(cells, column), weights)
    return weights


@inline
def weighted_error(search: Search, work: Work, plane: int) -> float:
    down, across = shifts(work, plane)
    in_row = CELL * search.trial.side >> (down + across)  # samples in a row of cells
    total = simd.splat(0, np.float32, 16)
    for row in range(search.trial.side >> 3):
        squares = simd.splat(0, np.int32, 16)
        for at in range(row * in_row, (row + 1) * in_row, 32):
            miss = _residual(search, plane, at)
            squares += simd.dot_pairs(miss, miss)
        total += simd.cast(squares, np.float32) * simd.load(search.weights, (min(plane, 1), row, 0), 16)
    return float(simd.total(total) / (1 << 2 * TARGET_BITS))


@inline
def _residual(search: Search, plane: int, at: int) -> simd.Vector:
    return simd.load(search.target, (plane, at), 32) - (simd.load(search.trial.samples, (plane, at), 32) << TARGET_BITS)


@inline
def _quarters(search: Search, at: int) -> simd.Vector:
    return _residual(search, 0, at) >> (TARGET_BITS - 2)


@inline
def _butterfly(first: simd.Vector, second: simd.Vector) -> tuple[simd.Vector, simd.Vector]:
    return first + second, first - second


@inline
def _sizes_across(first: simd.Vector, second: simd.Vector) -> simd.Vector:
    """Transforms each run of eight in two vectors, and gives lanes that add up to the sizes of both results."""
    for _ in range(2):
        first, second = _butterfly(_even_twos(first, second), _odd_twos(first, second))
    first, second = abs(first), abs(second)
    # The last step is spared: |a + b| + |a − b| is twice the larger of |a| and |b|.
    return simd.maximum(first, _swap_neighbours(first)) + simd.maximum(second, _swap_neighbours(second))


@inline
def satd(search: Search) -> float:
    """The size of the luma residual after Hadamard transforms of 8×4, which predicts its cost far better than SAD."""
    side, total = search.trial.side, simd.splat(0, np.int32, 16)
    if side == CELL:
        a, b = _quarters(search, 0), _quarters(search, 32)
        for _ in range(2):
            a, b = _butterfly(_even_eights(a, b), _odd_eights(a, b))
        total = _weighted(search, 0, _sizes_across(a, b))
    elif side == 16:
        for y in range(0, 16, 4):
            a, b = _butterfly(_quarters(search, 16 * y), _quarters(search, 16 * y + 32))
            a, b = _butterfly(_low_halves(a, b), _high_halves(a, b))
            total += _weighted(search, y, _sizes_across(a, b))
    else:
        for y in range(0, TILE, 4):
            a, b = _butterfly(_quarters(search, TILE * y), _quarters(search, TILE * (y + 1)))
            c, d = _butterfly(_quarters(search, TILE * (y + 2)), _quarters(search, TILE * (y + 3)))
            total += _weighted(search, y, _sizes_across(a + c, a - c))
            total += _weighted(search, y, _sizes_across(b + d, b - d))
    return float(simd.total(total) * (2 / 4 / 16 / 32**0.5))


@inline
def _weighted(search: Search, y: int, sizes: simd.Vector) -> simd.Vector:
    return simd.dot_pairs(sizes, simd.bitcast(simd.load(search.root_weights, (y >> 3, 0), 16), np.int16))
