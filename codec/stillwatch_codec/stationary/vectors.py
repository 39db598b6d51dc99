"""The encoder's motion search for one block. Vectors are in quarters of a sample."""

from typing import NamedTuple

import numpy as np

from stillwatch_codec import simd
from stillwatch_codec.frame import Plane
from stillwatch_codec.jit import inline, routine
from stillwatch_codec.simd import Vector
from stillwatch_codec.stationary.blocks import MAX_VECTOR
from stillwatch_codec.stationary.displace import Site, interpolated_block, locate, whole_block

_WALK_ABOVE = 90  # a smaller difference is never a shift by whole samples
_STRIDE_ABOVE = 512
_GOOD_ENOUGH = 12
_NEARLY_EXACT = 200
_EXPECTED_COST, _NEW_COST = 4, 8


class BlockMatch(NamedTuple):
    cost: int
    down: int
    across: int
    difference: int  # the part of the cost that is the sum of absolute differences


@inline
def displaced_block(picture: Plane, site: Site, down: int, across: int) -> Vector:
    y, x = locate(site, down, across)
    return interpolated_block(picture, y, x) if (y | x) & 3 else whole_block(picture, y >> 2, x >> 2)


@routine
def best_match(
    wanted: Vector, picture: Plane, site: Site, still_cost: int, hints: tuple[tuple[int, int], ...]
) -> BlockMatch:
    """Tries the hints, of which the first is the cheapest to send, then whole samples downhill, then the fraction."""
    best = BlockMatch(still_cost, 0, 0, still_cost)
    if hints[0] != (0, 0):
        best = _better(best, wanted, picture, site, hints[0], _EXPECTED_COST)
    whole = BlockMatch(still_cost, 0, 0, still_cost)
    if best.cost > _WALK_ABOVE:
        whole = _walk(whole, wanted, picture, site, hints)
        best = whole if whole.cost < best.cost else best
    if best.cost > _GOOD_ENOUGH:
        down, across = _fraction(wanted, picture, site, whole)
        if (down | across) and (whole.down + down, whole.across + across) != hints[0]:
            best = _better(best, wanted, picture, site, (whole.down + down, whole.across + across), _NEW_COST)
    # An exact match is often a quarter away from a good one.
    if (best.down | best.across) & 3 and _GOOD_ENOUGH + _NEW_COST < best.cost < _NEARLY_EXACT:
        best = _step(best, wanted, picture, site, 1)
    return best


@inline
def _better(
    best: BlockMatch, wanted: Vector, picture: Plane, site: Site, vector: tuple[int, int], penalty: int
) -> BlockMatch:
    down, across = vector
    if max(abs(down), abs(across)) > MAX_VECTOR:
        return best
    difference = simd.sad(wanted, displaced_block(picture, site, down, across))
    cost = difference + penalty + (3 * difference >> 4)  # a vector also spoils the prediction at the block's edges
    return BlockMatch(cost, down, across, difference) if cost < best.cost else best


@inline
def _walk(
    best: BlockMatch, wanted: Vector, picture: Plane, site: Site, hints: tuple[tuple[int, int], ...]
) -> BlockMatch:
    for down, across in hints:
        if (down + 2 & ~3) | (across + 2 & ~3):
            best = _better(best, wanted, picture, site, (down + 2 & ~3, across + 2 & ~3), _NEW_COST)
    step = 16 if best.cost > _STRIDE_ABOVE else 4
    while step >= 4:
        start, best = best, _step(best, wanted, picture, site, step)
        if best.cost == start.cost:
            step >>= 1
    return best


@inline
def _step(start: BlockMatch, wanted: Vector, picture: Plane, site: Site, step: int) -> BlockMatch:
    best = start
    for down, across in ((-step, 0), (step, 0), (0, -step), (0, step)):
        best = _better(best, wanted, picture, site, (start.down + down, start.across + across), _NEW_COST)
    return best


@inline
def _fraction(wanted: Vector, picture: Plane, site: Site, whole: BlockMatch) -> tuple[int, int]:
    """The shift that best explains the difference by the picture's gradients, as Lucas and Kanade find it."""
    quarter_y, quarter_x = locate(site, whole.down, whole.across)
    y, x = quarter_y >> 2, quarter_x >> 2
    if not (0 < y < site.bottom and 0 < x < site.right):
        return 0, 0
    difference = _difference(wanted, whole_block(picture, y, x))
    slope_y = _difference(whole_block(picture, y + 1, x), whole_block(picture, y - 1, x))
    slope_x = _difference(whole_block(picture, y, x + 1), whole_block(picture, y, x - 1))
    yy, xx, yx = _dot(slope_y, slope_y) + 8, _dot(slope_x, slope_x) + 8, _dot(slope_y, slope_x)
    along_y, along_x = _dot(difference, slope_y), _dot(difference, slope_x)
    inverse = 1 / (yy * xx - yx * yx)
    shift_y, shift_x = (along_y * xx - along_x * yx) * inverse, (along_x * yy - along_y * yx) * inverse
    if shift_y * along_y + shift_x * along_x < 0.2 * _dot(difference, difference):
        return 0, 0
    return _quarters(shift_y), _quarters(shift_x)


@inline
def _difference(a: Vector, b: Vector) -> Vector:
    return simd.cast(a, np.int16) - simd.cast(b, np.int16)


@inline
def _dot(a: Vector, b: Vector) -> float:
    return float(simd.total(simd.dot_pairs(a, b)))


@inline
def _quarters(shift: float) -> int:
    """The slopes span two samples, and so miss some of a sharp picture's steepness: hence 7 rather than 8."""
    return int(min(max(7 * shift, -3), 3) + 4.5) - 4
