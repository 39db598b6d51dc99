"""Chooses each tile's tree and modes for the least weighted error plus lambda times their bits."""

import math
from typing import NamedTuple

import numpy as np

from stillwatch_codec import simd
from stillwatch_codec.coder import CELL
from stillwatch_codec.entropy.binary import RangeCoder, bytes_used
from stillwatch_codec.jit import direct_kernel, inline, routine
from stillwatch_codec.lean.bins import bit_cost
from stillwatch_codec.lean.blocks import cells_under, mark_cells
from stillwatch_codec.lean.distortion import MODE_SLOTS, Search, load_target
from stillwatch_codec.lean.finish import finish_tile, predict_trial
from stillwatch_codec.lean.forward_transform import estimate_plane
from stillwatch_codec.lean.layout import INTRA, STILL, TILE, Leaf, Mode, Pictures, Records, Work
from stillwatch_codec.lean.modes import code_changed, code_divided, list_candidates, set_mode
from stillwatch_codec.lean.preselection import preselect_modes
from stillwatch_codec.lean.temporal_filter import (
    INNOVATION,
    SKIPPED_ERROR,
    WEIGHT,
    WEIGHTED_ERROR,
    Filtered,
    tile_measures,
)
from stillwatch_codec.lean.tiles import Changes, code_tile, open_tile, reset_tile, tile_context

# Errors and costs in bits' worth, below which looking further seldom pays. Higher ones buy speed with size.
_CELL_GROWTH_BITS, _NODE_GROWTH_BITS = 12, 20  # a skipped cell or node is looked at once its error has grown by this,
_CELL_GROWTH, _NODE_GROWTH = 1.5, 1.2  # on top of these multiples of what it was
_MOVING_BITS, _MOST_MOVING_WEIGHT = 6, 2  # a cell with more innovation, weighted at most so, gets a motion search
_QUARTERING_BITS = 60  # a smallest leaf is tried with four transforms
_DIVIDING_BITS, _DIVIDING_ANEW_BITS = 110, 165  # where the last frame had the smallest leaves, and where it had none
# A tile is divided without being tried whole if few of its cells move, or if many were leaves in the last frame.
_FEW_CELLS, _MANY_CELLS = 4, 10
_CLOSE_SECOND = 1.04  # a runner-up this near is tried in full too, in the smallest leaves: more buys size with speed
_EARLY_EXIT_SHARES = np.array([1, 1, 0.75, 0.9])  # of a quarter's cost, spent before each child: less gives up sooner
_SATD_FACTOR = 1.1  # on the root of lambda: more preselects cheaper modes that predict worse
_INTRA_PENALTY = 1.05  # an intra leaf's real neighbours will be worse than the means that stand in for them


class SliceRate(NamedTuple):
    lambda_: float
    budget: int  # in bytes; past it, the other lambda holds
    late_lambda: float
    most_bytes: int  # after these the rest stay still, to spare the buffer


@direct_kernel
def encode_slice(
    coder: RangeCoder,
    searches: Records,
    works: Records,
    pictures: Pictures,
    cells: Records,
    changes: Changes,
    filtered: Filtered,
    rate: SliceRate,
) -> int:
    """Gives the number of changed tiles."""
    search, work, changed_tiles = searches[0], works[0], 0
    work.last_grade = 0
    for row in range(work.first_row, work.end_row):
        for column in range(changes.shape[2] - 2):
            reset_tile(work, pictures, cells, changes, row, column)
            changed = False
            search.lambda_ = rate.lambda_ if bytes_used(coder) < rate.budget else rate.late_lambda
            if bytes_used(coder) < rate.most_bytes and _measure_skip(search, work, filtered, work.leaves[0])[1]:
                search.satd_lambda = _SATD_FACTOR * math.sqrt(search.lambda_)
                open_tile(work, cells)
                context = tile_context(work, changes)
                _plan_tile(search, work, pictures, filtered, bit_cost(work, context, 1) - bit_cost(work, context, 0))
                changed = finish_tile(search, work, pictures, cells, filtered)
            code_tile(coder, work, pictures, cells, changes, changed)
            changed_tiles += changed
    return changed_tiles


@routine
def _measure_skip(search: Search, work: Work, filtered: Filtered, leaf: Leaf) -> tuple[float, bool, int]:
    """A node's error if it stays still, whether that has grown since it was last left so, and how many cells move."""
    inside = cells_under(leaf)
    errors = simd.select(inside, tile_measures(work, filtered, WEIGHTED_ERROR), 0)
    before = simd.select(inside, tile_measures(work, filtered, SKIPPED_ERROR), 0) * search.lambda_
    total = simd.total(errors)
    grown = simd.any_of(errors > before * _CELL_GROWTH + _CELL_GROWTH_BITS * search.lambda_)
    if not grown and total <= _NODE_GROWTH * simd.total(before) + _NODE_GROWTH_BITS * search.lambda_:
        return total, False, 0
    weights = simd.minimum(tile_measures(work, filtered, WEIGHT), _MOST_MOVING_WEIGHT)
    innovations = tile_measures(work, filtered, INNOVATION) * weights
    return total, True, simd.count(inside & (innovations > _MOVING_BITS * search.lambda_))


@routine
def _plan_tile(search: Search, work: Work, pictures: Pictures, filtered: Filtered, flag_bits: float) -> None:
    """Chooses the tree and each leaf's prediction, by estimates of what the residuals will cost."""
    root = work.leaves[0]
    search.means_drafted = 0
    if _plan_leaf(search, work, pictures, filtered, root, flag_bits):
        cost = _division_cost(search, work, root, flag_bits)
        for node in range(1, 5):
            if cost < root.cost:
                cost += _plan_quarter(search, work, pictures, filtered, node)
        root.divided = cost < root.cost


@routine
def _plan_quarter(search: Search, work: Work, pictures: Pictures, filtered: Filtered, node: int) -> float:
    quarter = work.leaves[node]
    flag_bits = _change_bits(work, quarter)
    if _plan_leaf(search, work, pictures, filtered, quarter, flag_bits):
        cost = _division_cost(search, work, quarter, flag_bits)
        for child in range(4 * node + 1, 4 * node + 5):
            if quarter.mode.kind != STILL and cost > quarter.cost * _EARLY_EXIT_SHARES[(child - 1) & 3]:
                cost = np.inf
            if cost < quarter.cost:
                leaf = work.leaves[child]
                _plan_leaf(search, work, pictures, filtered, leaf, _change_bits(work, leaf))
                mark_cells(work, leaf)
                cost += leaf.cost + _stillness_cost(search, work, leaf)
        quarter.divided, quarter.cost = cost < quarter.cost, min(cost, quarter.cost)
    if not quarter.divided:
        mark_cells(work, quarter)
    return float(quarter.cost + _stillness_cost(search, work, quarter))


@routine
def _stillness_cost(search: Search, work: Work, leaf: Leaf) -> float:
    work.spent_bits = 0
    code_changed(None, work, leaf, False)
    return float(search.lambda_ * work.spent_bits)


@routine
def _change_bits(work: Work, leaf: Leaf) -> float:
    """How many bits more it takes to say that a node changes than that it does not."""
    work.spent_bits = 0
    code_changed(None, work, leaf, False)
    work.spent_bits = -work.spent_bits
    code_changed(None, work, leaf, True)
    return float(work.spent_bits)


@inline
def _division_cost(search: Search, work: Work, leaf: Leaf, flag_bits: float) -> float:
    work.spent_bits = flag_bits
    code_divided(None, work, leaf, True)
    return float(search.lambda_ * work.spent_bits)


@routine
def _plan_leaf(
    search: Search, work: Work, pictures: Pictures, filtered: Filtered, leaf: Leaf, flag_bits: float
) -> bool:
    """Finds the best way to code a node whole. True if dividing it may be better."""
    leaf.still_error, grown, moving = _measure_skip(search, work, filtered, leaf)
    leaf.cost, leaf.divided, leaf.examined = leaf.still_error, 0, grown
    set_mode(leaf.mode, STILL, 0, 0, 0)
    if not grown:
        return False
    smallest = _smallest_before(work, leaf) if moving else 0
    if leaf.side == TILE and (0 < moving <= _FEW_CELLS or smallest >= _MANY_CELLS) and not search.key:
        return True
    load_target(search, work, filtered, leaf)
    work.spent_bits = flag_bits
    code_divided(None, work, leaf, False)
    leaf.node_bits = work.spent_bits
    list_candidates(work, leaf)
    preselect_modes(search, work, pictures, filtered, moving > 0 or search.key != 0)
    limit = np.inf
    for _ in range(2 if leaf.side == CELL else 1):
        best = 0
        for slot in range(MODE_SLOTS):
            if search.estimates[slot] < search.estimates[best]:
                best = slot
        if search.estimates[best] >= limit:
            break
        limit = min(limit, search.estimates[best] * _CLOSE_SECOND)
        search.estimates[best] = np.inf
        _try_mode(search, work, pictures, leaf, search.best_modes[best])
    return bool(leaf.cost > (_DIVIDING_BITS if smallest or search.key else _DIVIDING_ANEW_BITS) * search.lambda_)


@inline
def _smallest_before(work: Work, leaf: Leaf) -> int:
    """How many of a node's cells were leaves of their own in the last frame."""
    count = 0
    for y in range(leaf.y >> 3, (leaf.y + leaf.side) >> 3):
        for x in range(leaf.x >> 3, (leaf.x + leaf.side) >> 3):
            count += work.earlier[y + 1, x + 1].depth == 2
    return count


@routine
def _try_mode(search: Search, work: Work, pictures: Pictures, leaf: Leaf, mode: Mode) -> None:
    """Keeps a prediction in `leaf` if it is the best so far, bare or with a residual."""
    trial = search.trial
    bare_cost, coded_cost = predict_trial(search, work, pictures, mode, leaf.node_bits)
    if mode.kind == INTRA:
        bare_cost *= _INTRA_PENALTY
    for plane in range(work.planes):
        if coded_cost < min(bare_cost, leaf.cost):
            cost = estimate_plane(search, work, plane)
            if plane == 0 and leaf.side == CELL and cost > _QUARTERING_BITS * search.lambda_:
                trial.mode.coded = 2
                cost = min(cost, estimate_plane(search, work, plane) + search.lambda_)
            coded_cost += cost
    if min(bare_cost, coded_cost) < leaf.cost:
        leaf.cost, leaf.mode = min(bare_cost, coded_cost), trial.mode
        if bare_cost <= coded_cost:
            leaf.mode.coded = leaf.mode.grade = 0
