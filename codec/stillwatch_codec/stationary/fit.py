"""Fits the predictor's weights to a sample of what the encoder codes, by weighted least squares."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stillwatch_codec import simd
from stillwatch_codec.jit import direct_kernel, inline, routine
from stillwatch_codec.stationary.planes import FINE
from stillwatch_codec.stationary.predict import classify, taps_of
from stillwatch_codec.stationary.strip import CODED, LINE, REFERENCE, TOLERANCE, VALUE, WANTED, WIDE, Strip, place
from stillwatch_codec.stationary.weights import CLASSES, MAX_WEIGHT, TAPS, WEIGHT_BITS, Weights

COUNTDOWN, INTERVAL = range(2)

_FEWEST, _ENOUGH = 2 * TAPS, 400  # samples of a class between two fits
_MEMORY = 2500  # samples
_UPDATE_BITS = 60
_PAYBACK = 6  # the lanes not looked at, times the periods for which new weights should serve
_RIDGE = 0.5
# For each class: the samples met and those taken since its last fit, how many to pass over for each one taken, and what
# the sums hold.
_MET, _FRESH, _PASS_OVER, _SEEN, _MASS, _SQUARES = range(6)


class FitSums(NamedTuple):
    """Sums for each parity and class."""

    products: NDArray[np.float32]  # [parity, class, tap or target, tap]
    totals: NDArray[np.float32]  # [parity, class, what]
    pace: NDArray[np.int64]  # vectors until the next that is sampled, and from one to the next
    columns: NDArray[np.float32]  # work space: [tap, lane]
    factor: NDArray[np.float64]  # work space: [tap or target, tap]


def new_sums(interval: int) -> FitSums:
    return FitSums(
        np.zeros((2, CLASSES, TAPS + 1, TAPS), np.float32),
        np.zeros((2, CLASSES, 6), np.float32),
        np.array([0, interval]),
        np.zeros((TAPS, WIDE), np.float32),
        np.zeros((TAPS + 1, TAPS), np.float64),
    )


@routine
def note_samples(sums: FitSums, strip: Strip, line: int, odd: int, at: int) -> None:
    """Adds every second lane of a predicted vector to the sums, or of a common class only a share of them."""
    lanes, all_taps = strip.lanes, taps_of(strip.lanes, line, odd, at)
    kinds, energies = classify(lanes, all_taps, line, odd, at)
    for tap, values in enumerate(all_taps):
        simd.store(sums.columns, (tap, 0), simd.cast(values, np.float32) * (1 / (1 << FINE)))
    columns = simd.flat(sums.columns, np.float32)
    for lane in range(line & 1, WIDE, 2):
        kind = simd.lane(kinds, lane)
        products, totals = sums.products[odd, kind], sums.totals[odd, kind]
        totals[_MET] += lanes[CODED + at + lane]
        if not lanes[CODED + at + lane] or totals[_MET] <= totals[_FRESH] * totals[_PASS_OVER]:
            continue
        wanted = np.int64(strip.samples[WANTED + line * LINE + 2 * (at + lane) + odd])
        target = np.float32(wanted - (lanes[REFERENCE + place(line, odd) + at + lane] >> FINE))
        # Bits grow with the logarithm of an error, so a large one must count for less than its square.
        scale = 0.5 + lanes[TOLERANCE + at + lane] + simd.lane(energies, lane) * 0.05
        stands_for = sums.pace[INTERVAL] * max(totals[_PASS_OVER], 1) / 16
        importance = np.float32(stands_for / (scale * (scale + abs(wanted - lanes[VALUE + at + lane]))))
        weighted = simd.gather(columns[lane:], simd.ramp(np.uint16, TAPS) * WIDE) * importance
        for tap in range(TAPS):
            simd.store(products, (tap, 0), simd.load(products, (tap, 0), TAPS) + weighted * sums.columns[tap, lane])
        simd.store(products, (TAPS, 0), simd.load(products, (TAPS, 0), TAPS) + weighted * target)
        totals[_FRESH] += 1
        totals[_SEEN] += 1
        totals[_MASS] += stands_for
        totals[_SQUARES] += importance * target * target


@direct_kernel
def refit(sums: FitSums, weights: Weights, wanted: Weights) -> None:
    """Puts better weights in `wanted` wherever they should save more bits than they take to send."""
    for odd in range(2):
        for kind in range(CLASSES):
            products, totals = sums.products[odd, kind], sums.totals[odd, kind]
            if totals[_FRESH] < _FEWEST:
                continue
            old, new = weights[odd, :, kind], wanted[odd, :, kind]
            _solve(products, sums.factor, new)
            bits_saved = math.log2(_misfit(products, totals, old) / _misfit(products, totals, new)) / 2
            # A fit also explains some noise, which will not come again.
            if (bits_saved - 1.5 * TAPS / totals[_SEEN]) * totals[_MET] * sums.pace[INTERVAL] * _PAYBACK < _UPDATE_BITS:
                for tap in range(TAPS):
                    new[tap] = old[tap]
            _fade(products, totals)


@inline
def _fade(products: NDArray[np.float32], totals: NDArray[np.float32]) -> None:
    kept = _MEMORY / (_MEMORY + totals[_FRESH])
    for tap in range(TAPS + 1):
        simd.store(products, (tap, 0), simd.load(products, (tap, 0), TAPS) * kept)
    totals[_SEEN] *= kept
    totals[_MASS] *= kept
    totals[_SQUARES] *= kept
    totals[_PASS_OVER] = totals[_MET] / _ENOUGH
    totals[_MET] = totals[_FRESH] = 0


@routine
def _solve(products: NDArray[np.float32], factor: NDArray[np.float64], weights: Weights) -> None:
    """By Cholesky's method. Each weight is rounded as it is found, so that those after it make up for the rounding."""
    for row in range(TAPS + 1):
        for column in range(min(row + 1, TAPS)):
            rest = np.float64(products[row, column])
            for k in range(column):
                rest -= factor[row, k] * factor[column, k]
            if row == column:
                factor[row, row] = math.sqrt(max(rest, 0) + _RIDGE + 1e-5 * products[row, row])
            else:
                factor[row, column] = rest / factor[column, column]
    for tap in range(TAPS - 1, -1, -1):
        rest = factor[TAPS, tap] * (1 << WEIGHT_BITS)
        for k in range(tap + 1, TAPS):
            rest -= factor[k, tap] * weights[k]
        weights[tap] = math.floor(min(max(rest / factor[tap, tap], -MAX_WEIGHT), MAX_WEIGHT) + 0.5)


@routine
def _misfit(products: NDArray[np.float32], totals: NDArray[np.float32], weights: Weights) -> float:
    """The weighted squared error that these weights leave."""
    explained = simd.load(products, (TAPS, 0), TAPS) * -2
    for tap in range(TAPS):
        explained += simd.load(products, (tap, 0), TAPS) * (weights[tap] / (1 << WEIGHT_BITS))
    squares = np.float64(totals[_SQUARES])
    for tap in range(TAPS):
        squares += simd.lane(explained, tap) * (weights[tap] / (1 << WEIGHT_BITS))
    return max(squares, 0) + 0.05 * totals[_MASS]
