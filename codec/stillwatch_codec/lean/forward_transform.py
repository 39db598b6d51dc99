"""The forward transform of a trial's residual, and a quick estimate of what coding it would cost."""

from collections.abc import Callable
from typing import Any

import numpy as np

from stillwatch_codec import simd
from stillwatch_codec.jit import inline, routine
from stillwatch_codec.lean.distortion import TARGET_BITS, Search
from stillwatch_codec.lean.layout import TILE, Work
from stillwatch_codec.lean.temporal_filter import COLOUR_WEIGHT
from stillwatch_codec.lean.transform import (
    SCAN_STRIDE,
    SCANS,
    SIDES,
    basis,
    block_start,
    size_class,
    step_of,
    transform_blocks,
)

# For each size: from a place in the scan to one in the spectrum, and from there to one more than the place in the scan.
PLACES = (SCANS // SCAN_STRIDE * np.array(SIDES)[:, None] + SCANS % SCAN_STRIDE).astype(np.uint16)
_ENDS = np.ones((len(SIDES), TILE * TILE), np.int32)
for _size, _side in enumerate(SIDES):
    _ENDS[_size, PLACES[_size, : _side * _side]] += np.arange(_side * _side)
_LOG_ENDS = np.log2(_ENDS).astype(np.float32)
_WAVE_BITS = 12
_QUARTERED_START = TILE * TILE // 2  # a whole tile is never quartered
# A model of a residual's cost. Where it is too high leaves go without detail, and where too low they waste bits.
_ROUNDING_ERROR = 0.08  # of a coded level, in squared steps
_BLOCK_BITS, _LEVEL_BITS, _SPACING_BITS = 2, 1.6, 0.95  # the last for each doubling of the gaps between levels
_NEGLIGIBLE_BITS, _EMPTY_BITS = 0.3, 0.5  # to say that there are no levels
_LEAST_USEFUL_BITS = 7  # no residual is tried for a smaller error than this many bits' worth: more buys speed with size
# Dead zones: steps, plus lambdas, plus lambdas for each doubling of the place in the scan. Wider ones drop more detail.
_ESTIMATED_ZONE, _ESTIMATED_SLOPE = 0.55, 0.3  # with one lambda
_TRIED_ZONE, _TRIED_LAMBDAS, _TRIED_SLOPE = 0.5, 0.7, 0.35


def _forward(side: int) -> Callable[..., Any]:
    waves = np.round(basis(side) * (1 << _WAVE_BITS)).astype(np.int16)
    wave_pairs, half, quarter = waves.view(np.int32), side // 2, side // 4
    turned = wave_pairs.T.copy().view(np.int16)  # for each two places, their weights in every wave

    @inline
    def folded_rows(search: Search, plane: int, upper: int, lower: int) -> tuple[simd.Vector, simd.Vector]:
        first = simd.load(search.target, (plane, upper), side)
        first -= simd.load(search.trial.samples, (plane, upper), side) << TARGET_BITS
        second = simd.load(search.target, (plane, lower), side)
        second -= simd.load(search.trial.samples, (plane, lower), side) << TARGET_BITS
        return first + second, first - second

    doubled = 2 * side

    def transform(search: Search, plane: int, at: int, width: int, first: int) -> None:
        folded, mixed = search.folded, search.mixed
        for pair in range(quarter):  # sums feed the even waves, and differences the odd ones
            upper, lower = at + 2 * pair * width, at + (side - 1 - 2 * pair) * width
            sums, differences = folded_rows(search, plane, upper, lower)
            next_sums, next_differences = folded_rows(search, plane, upper + width, lower - width)
            simd.store(folded, (pair, 0), simd.interleave(sums, next_sums))
            simd.store(folded, (quarter + pair, 0), simd.interleave(differences, next_differences))
        for row in range(side):
            total = simd.splat(1 << _WAVE_BITS - 1, np.int32, side)
            for pair in range(quarter):
                total += simd.weigh_pairs(
                    simd.load(folded, ((row & 1) * quarter + pair, 0), doubled), wave_pairs[row, pair]
                )
            simd.store(mixed, (row, 0), simd.bitcast(simd.cast(total >> _WAVE_BITS, np.int16), np.int32))
        scale = search.per_step * (1 / (1 << _WAVE_BITS))
        for row in range(0, side, 2):
            above = below = simd.splat(0, np.int32, side)
            for pair in range(half):
                wave = simd.load(turned, (pair, 0), doubled)
                above += simd.weigh_pairs(wave, mixed[row, pair])
                below += simd.weigh_pairs(wave, mixed[row + 1, pair])
            simd.store(search.spectrum, first + row * side, simd.cast(above, np.float32) * scale)
            simd.store(search.spectrum, first + (row + 1) * side, simd.cast(below, np.float32) * scale)

    return routine(transform)


_forward_4, _forward_8, _forward_16, _forward_32 = map(_forward, SIDES)


@inline
def spectrum_start(side: int, count: int, index: int) -> int:
    """Quartered luma has a place of its own, so that both ways can be estimated and the better one quantised."""
    return (_QUARTERED_START if count == 4 else 0) + index * side * side


@routine
def analyse_plane(search: Search, work: Work, plane: int) -> None:
    """Fills the spectrum with the trial's transform blocks in a plane, in steps."""
    side, count = transform_blocks(work, search.trial, plane)
    search.per_step = 1 / step_of(work, search.trial.mode.grade)
    for index in range(count):
        at, width = block_start(side, count, index)
        first = spectrum_start(side, count, index)
        if side == 4:
            _forward_4(search, plane, at, width, first)
        elif side == 8:
            _forward_8(search, plane, at, width, first)
        elif side == 16:
            _forward_16(search, plane, at, width, first)
        else:
            _forward_32(search, plane, at, width, first)


@inline
def lambda_in_steps(search: Search, plane: int) -> float:
    """In squared steps, once the plane is analysed."""
    weight = search.weight + (COLOUR_WEIGHT if plane else 0)
    return float(search.lambda_ / weight * (16 * search.per_step) ** 2)


@inline
def _rough_log2(values: simd.Vector) -> simd.Vector:
    return simd.cast(simd.bitcast(values, np.int32) - (127 << 23), np.float32) * 2.0**-23


@routine
def last_worthwhile(search: Search, first: int, side: int, lambda_: float) -> int:
    """The end of the last coefficient that might pay for itself. The later in the scan, the larger it must be."""
    last, zone = simd.splat(0, np.int32, 16), _TRIED_ZONE + _TRIED_LAMBDAS * lambda_
    for at in range(0, side * side, 16):
        least = simd.load(_LOG_ENDS, (size_class(side), at), 16) * (_TRIED_SLOPE * lambda_) + zone
        large = abs(simd.load(search.spectrum, first + at, 16)) > least
        last = simd.maximum(last, simd.select(large, simd.load(_ENDS, (size_class(side), at), 16), 0))
    return int(simd.largest(last))


@inline
def is_negligible(search: Search, plane: int) -> bool:
    return bool(search.plain_errors[plane] < _LEAST_USEFUL_BITS * search.lambda_)


@routine
def estimate_plane(search: Search, work: Work, plane: int) -> float:
    """About the error that a plane's residual would leave, plus the cost of its bits."""
    if is_negligible(search, plane):
        return float(search.plain_errors[plane] + _NEGLIGIBLE_BITS * search.lambda_)
    side, count = transform_blocks(work, search.trial, plane)
    analyse_plane(search, work, plane)
    lambda_, cost = lambda_in_steps(search, plane), 0.0
    for index in range(count):
        cost += _estimate_block(search, spectrum_start(side, count, index), side, lambda_)
    return float(min(cost * (search.lambda_ / lambda_), search.plain_errors[plane] + _EMPTY_BITS * search.lambda_))


@inline
def _estimate_block(search: Search, first: int, side: int, lambda_: float) -> float:
    """In squared steps. Each level pays for its sign, its size, and its place among the zeros around it."""
    dropped = whole = simd.splat(0, np.float32, 16)
    sizes = reach = simd.splat(0, np.int32, 16)
    count, zone, slope = 0, _ESTIMATED_ZONE + lambda_, _ESTIMATED_SLOPE * lambda_
    for at in range(0, side * side, 16):
        magnitudes = abs(simd.load(search.spectrum, first + at, 16))
        large = magnitudes > simd.load(_LOG_ENDS, (size_class(side), at), 16) * slope + zone
        whole += magnitudes * magnitudes
        dropped = simd.select(large, dropped, dropped + magnitudes * magnitudes)
        count += simd.count(large)
        sizes += simd.maximum((simd.bitcast(magnitudes, np.int32) >> 15) - (127 << 8), 0)  # about 256 × log₂
        reach += simd.select(large, simd.load(_ENDS, (size_class(side), at), 16), 0)
    empty = simd.total(whole) + _EMPTY_BITS * lambda_
    if count == 0:
        return float(empty)
    spacing = simd.lane(_rough_log2(simd.splat(1 + 2 * simd.total(reach) / (count * count), np.float32, 4)), 0)
    cost = simd.total(dropped + simd.cast(sizes, np.float32) * (lambda_ / 128)) + _ROUNDING_ERROR * count
    return float(min(empty, cost + lambda_ * (_BLOCK_BITS + count * (_LEVEL_BITS + _SPACING_BITS * spacing))))
