"""The model: a prediction for each sample, and the context that its residual is coded in."""

import functools
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stillwatch_codec import simd
from stillwatch_codec.entropy.rans import TOKENS
from stillwatch_codec.jit import inline, routine
from stillwatch_codec.simd import Vector
from stillwatch_codec.stationary.planes import FINE
from stillwatch_codec.stationary.strip import (
    BACKGROUND,
    CHANGE,
    CODED,
    DRIFT,
    HISTORY,
    LINE,
    MAGNITUDE,
    REFERENCE,
    SYMBOL,
    TOLERANCE,
    TOP,
    VALUE,
    WIDE,
    place,
)

_TABLE_BYTES = 16
_FOUR_TAPS = 4 * _TABLE_BYTES
_MAX_DRIFT = 32000  # so that its size, and rounding it, stay within 16 bits

# A context is a parity, whether the residual is quantised, an energy, and where the prediction lies between samples.
_ENERGIES, _PHASES = 24, 9
_QUANTISED = _ENERGIES * _PHASES
_ODD = 2 * _QUANTISED
_CONTEXTS = 1 + 2 * _ODD
_UNCHANGED_ENERGIES = 3  # the lowest are for lanes whose neighbours all equal their references
_PHASES_MATTER = 15  # up to this energy
_EXACT_TEXTURE, _QUANTISED_TEXTURE = 15, 3  # the most that the reference's slopes add to the expected residual

# Three steps of a logarithm, for a value, its quarter and its sixteenth.
_SMALL = np.array([0, 1, 2, 3, 4, 5, 5, 6, 6, 7, 7, 7, 8, 8, 8, 8], np.uint8)
_MEDIUM = np.array([0, 0, 0, 0, 1, 2, 3, 3, 4, 4, 5, 5, 5, 6, 6, 6], np.uint8)
_LARGE = np.array([0, 0, 0, 0, 1, 2, 2, 3, 3, 4, 4, 4, 5, 5, 5, 6], np.uint8)
_CLASS_OF = np.array([0, 0, 0, 3, 3, 3, 6, 6, 6, 9, 9, 9, 9, 12, 12, 12], np.uint8)
_PHASE_OF = np.array([0, 1, 2, 2, 3, 3, 4, 4, 5, 5, 6, 6, 7, 7, 8, 8], np.uint8)
# For each energy, the ratio of one token's starting count to the one before, in 256ths.
_DECAY = (
    16, 30, 50, 30, 60, 85, 105, 125, 142, 158, 172, 184, 195, 204, 213, 221, 227, 232, 236, 240, 243, 245, 247, 250,
)  # fmt: skip


@functools.cache
def prior_counts() -> NDArray[np.uint16]:
    """Where every table starts."""
    counts = np.zeros((_CONTEXTS, TOKENS), np.uint16)
    for energy, decay in enumerate(_DECAY):
        share = 256 * (256 - decay)
        for token in range(TOKENS):
            counts[1:].reshape(-1, _ENERGIES, _PHASES, TOKENS)[:, energy, :, token] = (share + 512) >> 10
            share = share * decay >> 8
    return counts


@inline
def _look_up(table: NDArray[np.uint8], values: Vector) -> Vector:
    """The last entry serves all larger values. The first must be 0, since the lanes' high bytes are looked up too."""
    indices = simd.bitcast(simd.minimum(simd.bitcast(values, np.uint16), _TABLE_BYTES - 1), np.uint8)
    return simd.bitcast(simd.lookup(simd.load(table, 0, _TABLE_BYTES), indices), np.int16)


@inline
def _logarithm(values: Vector) -> Vector:
    return _look_up(_SMALL, values) + _look_up(_MEDIUM, values >> 2) + _look_up(_LARGE, values >> 4)


class _Around(NamedTuple):
    """Where a vector's neighbours are in a layer."""

    here: int
    left: int
    right: int
    # The nearest coded ones to the sides. An even column's are not coded yet, so it looks further along the line above.
    coded_left: int
    coded_right: int


@inline
def _around(line: int, odd: int, at: int) -> _Around:
    side_line, reach = (line, 1) if odd else (line - 1, 2)
    return _Around(
        place(line, odd) + at,
        place(line, odd - 1) + at,
        place(line, odd + 1) + at,
        place(side_line, odd - reach) + at,
        place(side_line, odd + reach) + at,
    )


@inline
def _get(lanes: NDArray[np.int16], at: int) -> Vector:
    return simd.load(lanes, at, WIDE)


@inline
def taps_of(lanes: NDArray[np.int16], line: int, odd: int, at: int) -> tuple[Vector, ...]:
    here, left, right, coded_left, coded_right = _around(line, odd, at)
    up = -LINE
    centre = _get(lanes, REFERENCE + here)
    return (
        _get(lanes, CHANGE + up + here),
        _get(lanes, CHANGE + up + left),
        _get(lanes, CHANGE + up + right),
        _get(lanes, CHANGE + coded_left),
        _get(lanes, CHANGE + coded_right),
        _get(lanes, CHANGE + 2 * up + here),
        _get(lanes, REFERENCE + up + here) - centre,
        _get(lanes, REFERENCE + up + left) - centre,
        _get(lanes, REFERENCE + up + right) - centre,
        _get(lanes, REFERENCE + left) - centre,
        _get(lanes, REFERENCE + right) - centre,
        _get(lanes, REFERENCE - up + here) - centre,
        _get(lanes, REFERENCE - up + left) + _get(lanes, REFERENCE - up + right) - centre - centre,
        _get(lanes, BACKGROUND + here) - centre,
        _get(lanes, BACKGROUND + up + here) - centre,
        _get(lanes, BACKGROUND + left) + _get(lanes, BACKGROUND + right) - centre - centre,
    )


@inline
def _weigh(four: tuple[Vector, ...], weights: NDArray[np.uint8], first: int, selectors: Vector) -> Vector:
    """Four taps, each times the weight of its lane's class. LLVM would not unroll a loop over all sixteen."""
    total = simd.splat(0, np.int16, WIDE)
    for index in range(4):
        by_class = simd.load(weights, first + index * _TABLE_BYTES, _TABLE_BYTES)
        total += simd.multiply_rounded(four[index], simd.bitcast(simd.lookup(by_class, selectors), np.int16))
    return total


@inline
def classify(lanes: NDArray[np.int16], taps: tuple[Vector, ...], line: int, odd: int, at: int) -> tuple[Vector, Vector]:
    """The class of weights for each lane, and its energy: how large its residual is likely to be."""
    here, left, right, coded_left, coded_right = _around(line, odd, at)
    above, history = MAGNITUDE - LINE, _get(lanes, HISTORY + at)
    sides = _get(lanes, MAGNITUDE + coded_left) + _get(lanes, MAGNITUDE + coded_right)
    farther = _get(lanes, above + left) + _get(lanes, above + right) + _get(lanes, above - LINE + here)
    magnitude = (_get(lanes, above + here) << 1) + farther + (sides << odd)
    change = (abs(taps[0]) >> FINE - 1) + ((abs(taps[1]) + abs(taps[2])) >> FINE)
    change += (abs(taps[3]) + abs(taps[4])) >> FINE - odd
    slopes = simd.bitcast(abs(taps[6]) + abs(taps[9]) + abs(taps[10]) + abs(taps[11]), np.uint16)
    most = simd.select(_get(lanes, TOLERANCE + at) > 0, simd.splat(_QUANTISED_TEXTURE, np.int16, WIDE), _EXACT_TEXTURE)
    texture = simd.minimum(simd.bitcast(slopes >> FINE + 2, np.int16), most)
    # Above a block's first line lies another block, which says less than this one's past.
    activity = _logarithm(magnitude + texture + (history if line == TOP else history >> 1))
    # Where neighbours changed by much more than their residuals, the picture predicts itself better than its past does.
    regime = simd.cast(change > magnitude + 1, np.int16) + simd.cast(change > 3 * magnitude + 4, np.int16)
    kind = simd.select(change == 0, 0, 1 + _look_up(_CLASS_OF, activity) + regime)
    energy = simd.select(change == 0, simd.minimum(history, _UNCHANGED_ENERGIES - 1), _UNCHANGED_ENERGIES + activity)
    return kind, energy


@routine
def predict_half_line(lanes: NDArray[np.int16], weights: NDArray[np.uint8], line: int, odd: int, width: int) -> None:
    """Fills VALUE, DRIFT and, with the contexts, SYMBOL. `weights` is one parity's, as flat bytes."""
    for at in range(0, width, WIDE):
        taps = taps_of(lanes, line, odd, at)
        kind, energy = classify(lanes, taps, line, odd, at)
        selectors = simd.bitcast(kind << 8 | 0x80, np.uint8)  # puts each weight in its lane's high byte
        # How far the prediction is from the reference, in 32nds.
        drift = _weigh(taps[:4], weights, 0, selectors) + _weigh(taps[4:8], weights, _FOUR_TAPS, selectors)
        drift += _weigh(taps[8:12], weights, 2 * _FOUR_TAPS, selectors)
        drift += _weigh(taps[12:], weights, 3 * _FOUR_TAPS, selectors)
        drift = simd.clamp(drift, -_MAX_DRIFT, _MAX_DRIFT)
        reference, steps = _get(lanes, REFERENCE + place(line, odd) + at) >> FINE, (abs(drift) + 16) >> 5
        value = simd.clamp(simd.select(drift < 0, reference - steps, reference + steps), 0, 255)

        eighths = abs(drift) >> 2
        phase = simd.select(energy <= _PHASES_MATTER, _look_up(_PHASE_OF, simd.minimum(eighths, eighths & 7 | 8)), 0)
        context = energy * _PHASES + phase + (1 + odd * _ODD)
        context = simd.select(_get(lanes, TOLERANCE + at) > 0, context + _QUANTISED, context)
        coded = _get(lanes, CODED + at) != 0
        simd.store(lanes, VALUE + at, simd.select(coded, value, reference))
        simd.store(lanes, DRIFT + at, drift)
        simd.store(lanes, SYMBOL + at, simd.select(coded, context * TOKENS, 0))
