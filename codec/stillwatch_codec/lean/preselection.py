"""Finds the few ways to predict a leaf that deserve a full trial, by SATD."""

import numpy as np

from stillwatch_codec import simd
from stillwatch_codec.coder import CELL
from stillwatch_codec.jit import inline, routine
from stillwatch_codec.lean.blocks import leaf_area
from stillwatch_codec.lean.distortion import MODE_SLOTS, Search, satd
from stillwatch_codec.lean.layout import (
    AVERAGED,
    BLENDED,
    DIRECTIONS,
    DRAFT,
    FLAT_MEAN,
    INTRA,
    MARGIN,
    MATTED,
    MOVED,
    PLANAR,
    STILL,
    TILE,
    UNCOVERED,
    Pictures,
    Work,
    as_int,
)
from stillwatch_codec.lean.modes import has_vector, likely_directions, set_mode
from stillwatch_codec.lean.motion_search import gradient_step, nearest_candidate, search_whole_samples
from stillwatch_codec.lean.temporal_filter import MEAN_BITS, Filtered
from stillwatch_codec.lean.tiles import predict

_BARE = STILL  # the slot for the best vector that is a candidate's own
_KIND_BITS, _NEW_DIRECTION_BITS = np.array([0, 2, 2, 3, 2, 2, 7]), 4  # guessed: more makes a mode rarer
# Estimates in bits' worth, by depth, below which a step is left out. Higher ones buy speed with size.
_SEARCH_BITS = np.array([70, 50, 50])
_WIDE_SEARCH_BITS = np.array([160, 120, 140])
_INTRA_BITS = np.array([300, 140, 70])
_AVERAGING_BITS = 30
# A step is left out if its start costs this many times its rival. Higher ones buy size with speed.
_AVERAGING_RATIO, _BLENDING_RATIO, _REFINING_RATIO, _PLANAR_RATIO = 1.2, 1.4, 1.1, 1.15
_NEW_VECTOR_RATIO = 0.98  # to beat a candidate's own: less keeps the field smoother, and predicts worse
_TILE_REFINEMENTS, _REFINEMENTS = 3, 2  # gradient steps: more buy size with speed
_KEY_DIRECTION_STRIDE, _DIRECTION_STRIDE = 4, 8  # of the first intra directions tried: wider buys speed with size


@routine
def _estimate(
    search: Search, work: Work, pictures: Pictures, kind: int, down: int, across: int, direction: int
) -> float:
    """Estimates a mode's cost, and lists it if it is the best of its kind so far."""
    mode, slot = search.trial.mode, kind
    set_mode(mode, kind, direction, down, across)
    bits = _KIND_BITS[kind]
    if has_vector(mode):
        mode.direction, distance = nearest_candidate(work, down, across)
        bits += distance + mode.direction
        if kind == MOVED and distance == 0:
            slot = _BARE
    elif kind == INTRA and direction > FLAT_MEAN and direction not in likely_directions(work, search.trial):
        bits += _NEW_DIRECTION_BITS
    cost = search.satd_lambda * bits
    predict(work, pictures, search.trial, 0)
    cost += satd(search)
    if kind == INTRA and cost < search.estimates[INTRA]:
        search.estimates[INTRA + 1], search.best_modes[INTRA + 1] = search.estimates[INTRA], search.best_modes[INTRA]
    elif kind == INTRA and direction != search.best_modes[INTRA].direction:
        slot = INTRA + 1
    if cost < search.estimates[slot]:
        search.estimates[slot], search.best_modes[slot] = cost, mode
    return float(cost)


@inline
def _best_estimate(search: Search) -> float:
    least = np.inf
    for slot in range(MODE_SLOTS):
        least = min(least, search.estimates[slot])
    return least


@routine
def preselect_modes(search: Search, work: Work, pictures: Pictures, filtered: Filtered, moving: bool) -> None:
    for slot in range(MODE_SLOTS):
        search.estimates[slot] = np.inf
    if not search.key:
        _estimate(search, work, pictures, UNCOVERED, 0, 0, 0)
        if moving:
            _estimate_vectors(search, work, pictures)
        else:
            _estimate(search, work, pictures, MOVED, 0, 0, 0)
    if search.key or (moving and _best_estimate(search) > _INTRA_BITS[search.trial.mode.depth] * search.satd_lambda):
        if not search.means_drafted and search.trial.side < TILE:
            _draft_means(search, work, pictures, filtered)
        _estimate_directions(search, work, pictures)


@routine
def _draft_means(search: Search, work: Work, pictures: Pictures, filtered: Filtered) -> None:
    search.means_drafted = 1
    for plane in range(work.planes):
        top, left, height, width = leaf_area(work, work.leaves[0], plane)
        for x in range(left, left + width, 16):
            for y in range(top, top + height):
                means = simd.load(filtered.means, (plane, y - MARGIN, x - MARGIN), 16)
                simd.store(pictures, (DRAFT + plane, y, x), simd.cast((means + 64) >> MEAN_BITS, np.uint8))


@routine
def _estimate_vectors(search: Search, work: Work, pictures: Pictures) -> None:
    for index in range(work.candidate_count):
        _estimate(search, work, pictures, MOVED, work.candidates[index, 0], work.candidates[index, 1], 0)
    if _best_estimate(search) > _SEARCH_BITS[search.trial.mode.depth] * search.satd_lambda:
        _search_vectors(search, work, pictures)
    best = search.best_modes[MOVED if search.estimates[MOVED] < _NEW_VECTOR_RATIO * search.estimates[_BARE] else _BARE]
    down, across, depth = as_int(best.down), as_int(best.across), search.trial.mode.depth
    search.found[depth, 0], search.found[depth, 1] = down, across
    # A mean of two pictures seldom wins where one of them is far the worse.
    moved, uncovered = min(search.estimates[MOVED], search.estimates[_BARE]), search.estimates[UNCOVERED]
    if moved < _AVERAGING_RATIO * uncovered and moved > _AVERAGING_BITS * search.satd_lambda:
        _estimate(search, work, pictures, AVERAGED, down, across, 0)
    if uncovered < _BLENDING_RATIO * moved:
        _estimate(search, work, pictures, BLENDED, down, across, 0)
    if search.trial.side > CELL and (down or across):
        _estimate(search, work, pictures, MATTED, down, across, 0)


@routine
def _search_vectors(search: Search, work: Work, pictures: Pictures) -> None:
    bare, mode = search.best_modes[_BARE], search.trial.mode
    down, across, least = as_int(bare.down), as_int(bare.across), search.estimates[_BARE]
    if _best_estimate(search) > _WIDE_SEARCH_BITS[mode.depth] * search.satd_lambda:
        whole_down, whole_across = search_whole_samples(search, work, pictures)
        if max(abs(whole_down - down), abs(whole_across - across)) >= 4:  # a whole sample
            cost = _estimate(search, work, pictures, MOVED, whole_down, whole_across, 0)
            if cost < _REFINING_RATIO * least:  # it has yet to be refined
                down, across, least = whole_down, whole_across, cost
    if mode.down != down or mode.across != across:
        _estimate(search, work, pictures, MOVED, down, across, 0)
    for _ in range(_TILE_REFINEMENTS if mode.depth == 0 else _REFINEMENTS):
        step_down, step_across = gradient_step(search)
        if step_down == step_across == 0:
            return
        cost = _estimate(search, work, pictures, MOVED, down + step_down, across + step_across, 0)
        if cost >= least:
            return
        down, across, least = down + step_down, across + step_across, cost


@routine
def _estimate_directions(search: Search, work: Work, pictures: Pictures) -> None:
    rival = _best_estimate(search)
    if _estimate(search, work, pictures, INTRA, 0, 0, PLANAR) > _PLANAR_RATIO * rival:
        return
    _estimate(search, work, pictures, INTRA, 0, 0, FLAT_MEAN)
    best, least = 0, np.inf
    for direction in range(2, DIRECTIONS, _KEY_DIRECTION_STRIDE if search.key else _DIRECTION_STRIDE):
        cost = _estimate(search, work, pictures, INTRA, 0, 0, direction)
        if cost < least:
            best, least = direction, cost
    for direction in likely_directions(work, search.trial):
        if direction > FLAT_MEAN:
            cost = _estimate(search, work, pictures, INTRA, 0, 0, direction)
            if cost < least:
                best, least = direction, cost
    for reach in (4, 2, 1):
        if least > min(rival, search.estimates[INTRA]):
            return
        for direction in (best - reach, best + reach):
            if FLAT_MEAN < direction < DIRECTIONS:
                cost = _estimate(search, work, pictures, INTRA, 0, 0, direction)
                if cost < least:
                    best, least = direction, cost
