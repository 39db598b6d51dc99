"""The search for a leaf's vector: whole samples by SAD, and then fractions by gradients."""

import numpy as np

from stillwatch_codec import simd
from stillwatch_codec.coder import CELL
from stillwatch_codec.jit import inline, routine
from stillwatch_codec.lean.bins import floor_log2
from stillwatch_codec.lean.blocks import leaf_area
from stillwatch_codec.lean.distortion import TARGET_BITS, Search
from stillwatch_codec.lean.layout import MARGIN, MAX_VECTOR, PREVIOUS, TILE, Pictures, Work

_RING = np.array([(0, 1), (1, 0), (0, -1), (-1, 0), (1, 1), (1, -1), (-1, -1), (-1, 1)])
_RING_RADII = (3, 7, 14, 28)  # more of them find more fast things, and take longer
_RING_BITS = 12  # for each row of a leaf: a better match is not looked for in rings. More buys speed with size
_DAMPING_LAMBDAS = 8  # more keeps a flat leaf's vector from following noise, and makes each gradient step fall short


@routine
def nearest_candidate(work: Work, down: int, across: int) -> tuple[int, int]:
    """Its index, and about how many bits the rest of the way takes."""
    best, least = 0, 1 << 20
    for index in range(work.candidate_count):
        far_down, far_across = abs(down - work.candidates[index, 0]), abs(across - work.candidates[index, 1])
        bits = 2 * (floor_log2(2 * far_down + 1) + floor_log2(2 * far_across + 1)) + 2 if far_down or far_across else 0
        if bits + index < least + best:
            best, least = index, bits
    return best, least


@routine
def gradient_step(search: Search) -> tuple[int, int]:
    """The step, in quarters of a sample, that the gradients say would bring the trial closest to its target."""
    side, samples, mode = search.trial.side, search.trial.samples, search.trial.mode
    xx = xy = yy = xr = yr = simd.splat(0, np.int32, 8)
    for at in range(side, side * (side - 1), 16):
        column = (simd.ramp(np.int16, 16) + at) & (side - 1)
        across = simd.load(samples, (0, at + 1), 16) - simd.load(samples, (0, at - 1), 16)
        across = simd.select((column > 0) & (column < side - 1), across, 0)
        down = simd.load(samples, (0, at + side), 16) - simd.load(samples, (0, at - side), 16)
        miss = (simd.load(search.target, (0, at), 16) - (simd.load(samples, (0, at), 16) << TARGET_BITS)) >> 2
        xx, yy = xx + simd.dot_pairs(across, across), yy + simd.dot_pairs(down, down)
        xy += simd.dot_pairs(across, down)
        xr, yr = xr + simd.dot_pairs(across, miss), yr + simd.dot_pairs(down, miss)
    damping = search.lambda_ * _DAMPING_LAMBDAS / search.weight + 1
    a, b, c = simd.total(xx) + damping, float(simd.total(xy)), simd.total(yy) + damping
    scale = 2 / (a * c - b * b)
    step_down, step_across = a * simd.total(yr) - b * simd.total(xr), c * simd.total(xr) - b * simd.total(yr)
    return _within_reach(scale * step_down, mode.down), _within_reach(scale * step_across, mode.across)


@inline
def _within_reach(step: float, start: int) -> int:
    """The gradients hold for about a sample."""
    return min(max(round(step), -4, -MAX_VECTOR - start), 4, MAX_VECTOR - start)


@routine
def search_whole_samples(search: Search, work: Work, pictures: Pictures) -> tuple[int, int]:
    side, depth = search.trial.side, search.trial.mode.depth
    for at in range(0, side * side, 64):
        target = (simd.load(search.target, (0, at), 64) + 8) >> TARGET_BITS
        simd.store(search.rounded, at, simd.saturate(target, np.uint8))
    search.nearest_cost, search.sad_lambda = np.inf, search.satd_lambda / np.sqrt(search.weight)
    for index in range(work.candidate_count):
        _probe(search, work, pictures, (work.candidates[index, 0] + 2) >> 2, (work.candidates[index, 1] + 2) >> 2)
    for above in range(depth + 1):
        _probe(search, work, pictures, (search.found[above, 0] + 2) >> 2, (search.found[above, 1] + 2) >> 2)
    _descend(search, work, pictures)
    if side > CELL and search.nearest_cost > _RING_BITS * search.sad_lambda * side:
        down, across, cost = search.nearest[0], search.nearest[1], search.nearest_cost
        for radius in _RING_RADII:
            if radius <= side:
                for point in range(len(_RING)):
                    _probe(search, work, pictures, down + radius * _RING[point, 0], across + radius * _RING[point, 1])
        if search.nearest_cost < cost:
            _descend(search, work, pictures)
    return 4 * search.nearest[0], 4 * search.nearest[1]


@routine
def _descend(search: Search, work: Work, pictures: Pictures) -> None:
    back = -1  # the way to where it just came from
    for _ in range(TILE):
        down, across, way = search.nearest[0], search.nearest[1], -1
        for point in range(4):
            if point != back and _probe(search, work, pictures, down + _RING[point, 0], across + _RING[point, 1]):
                way = point
        if way < 0:
            return
        back = way ^ 2


@routine
def _probe(search: Search, work: Work, pictures: Pictures, down: int, across: int) -> bool:
    """Notes a vector of whole samples if it is the best so far by SAD, and says so."""
    top, left, side, _ = leaf_area(work, search.trial, 0)
    top, left = top + down, left + across
    inside = MARGIN - TILE <= top <= MARGIN + work.height and MARGIN - TILE <= left <= MARGIN + work.width
    if not inside or 4 * max(abs(down), abs(across)) > MAX_VECTOR:
        return False
    sums = simd.splat(0, np.int64, 4)
    if side == CELL:
        for y in range(0, CELL, 4):
            rows = simd.load_block(pictures, (PREVIOUS, top + y, left), 4, CELL)
            sums += simd.sad_eights(rows, simd.load(search.rounded, CELL * y, 32))
    elif side == 16:
        for y in range(0, 16, 2):
            rows = simd.load_block(pictures, (PREVIOUS, top + y, left), 2, 16)
            sums += simd.sad_eights(rows, simd.load(search.rounded, 16 * y, 32))
    else:
        for y in range(0, TILE, 2):  # every other row is enough
            rows = simd.load(pictures, (PREVIOUS, top + y, left), TILE)
            sums += simd.sad_eights(rows, simd.load(search.rounded, TILE * y, 32))
        sums += sums
    total = simd.total(sums)
    if total < search.nearest_cost:
        cost = total + nearest_candidate(work, 4 * down, 4 * across)[1] * search.sad_lambda
        if cost < search.nearest_cost:
            search.nearest[0], search.nearest[1], search.nearest_cost = down, across, cost
            return True
    return False
