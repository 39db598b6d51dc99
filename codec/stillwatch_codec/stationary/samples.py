"""Codes the samples of a plane's changed blocks."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stillwatch_codec import simd
from stillwatch_codec.entropy import rans
from stillwatch_codec.entropy.binary import Contexts
from stillwatch_codec.entropy.rans import LANES, TOKENS, Tables
from stillwatch_codec.frame import Plane
from stillwatch_codec.jit import inline, routine
from stillwatch_codec.simd import Vector
from stillwatch_codec.stationary.fit import COUNTDOWN, INTERVAL, FitSums, note_samples
from stillwatch_codec.stationary.packing import fetch_ahead, pack_source, pack_strip, unpack_strip, width_of
from stillwatch_codec.stationary.planes import BLOCK, FINE, PlaneState
from stillwatch_codec.stationary.predict import predict_half_line
from stillwatch_codec.stationary.strip import (
    CHANGE,
    CODED,
    DRIFT,
    LINE,
    MAGNITUDE,
    NEW_HISTORY,
    RECIPROCAL,
    REFERENCE,
    RESULT,
    SYMBOL,
    TOLERANCE,
    TOP,
    VALUE,
    WANTED,
    WIDE,
    Strip,
    place,
)
from stillwatch_codec.stationary.weights import Weights

_COLUMNS = 64
_ESCAPE = TOKENS - 1  # the residual is too large for a token, and the sample follows as a byte
SYMBOLS, ESCAPES, HEIGHT = range(3)


class SymbolStream(NamedTuple):
    """A frame's symbols and escaped samples, with how far each has got."""

    symbols: NDArray[np.uint16]  # an encoder's, which are coded once the last is known
    states: NDArray[np.uint32]
    escapes: NDArray[np.uint8]
    words: NDArray[np.uint16]
    cursors: NDArray[np.int64]  # indexed by SYMBOLS, ESCAPES and HEIGHT


class Model(NamedTuple):
    """What luma, or chroma, is predicted and coded with."""

    weights: Weights
    block_contexts: Contexts
    tables: Tables


@routine
def encode_samples(
    source: Plane, plane: PlaneState, strip: Strip, model: Model, stream: SymbolStream, sums: FitSums
) -> None:
    for row in range(len(plane.idle)):
        if not plane.blocks.strips[row + 1]:
            continue
        runs = pack_strip(strip, plane, row)
        pack_source(strip, source, row, runs)
        width = width_of(strip, runs)
        for half in range(2 * TOP, 2 * (TOP + BLOCK) if runs else 0):
            line, odd = half >> 1, half & 1
            fetch_ahead(plane, row + 1, half & 15)
            predict_half_line(strip.lanes, simd.flat(model.weights[odd], np.uint8), line, odd, width)
            sums.pace[COUNTDOWN] -= (width + WIDE - 1) // WIDE
            while sums.pace[COUNTDOWN] < 0:
                note_samples(sums, strip, line, odd, ~sums.pace[COUNTDOWN] * WIDE)
                sums.pace[COUNTDOWN] += sums.pace[INTERVAL]
            first = stream.cursors[SYMBOLS]
            for at in range(0, width, WIDE):
                simd.store(stream.symbols, first + at, _quantise(strip, stream, line, odd, at))
            stream.cursors[SYMBOLS] += _whole_vectors(width)
            rans.observe(model.tables, stream.symbols[first : stream.cursors[SYMBOLS]])
        unpack_strip(strip, plane, row, runs)


@routine
def decode_samples(plane: PlaneState, strip: Strip, model: Model, stream: SymbolStream) -> None:
    """Damage shows in the cursors. `stream.escapes` must end with a vector's worth of padding."""
    for row in range(len(plane.idle)):
        if not plane.blocks.strips[row + 1]:
            continue
        runs = pack_strip(strip, plane, row)
        width = width_of(strip, runs)
        symbols = simd.flat(strip.lanes, np.uint16)[SYMBOL : SYMBOL + _whole_vectors(width)]
        for half in range(2 * TOP, 2 * (TOP + BLOCK) if runs else 0):
            line, odd = half >> 1, half & 1
            fetch_ahead(plane, row + 1, half & 15)
            predict_half_line(strip.lanes, simd.flat(model.weights[odd], np.uint8), line, odd, width)
            stream.cursors[HEIGHT] = rans.decode(
                model.tables, symbols, stream.words, stream.states, stream.cursors[HEIGHT]
            )
            rans.observe(model.tables, symbols)
            for at in range(0, width, WIDE):
                _rebuild(strip, stream, line, odd, at)
        unpack_strip(strip, plane, row, runs)


@inline
def _whole_vectors(width: int) -> int:
    return (width + LANES - 1) // LANES * LANES


@inline
def _quantise(strip: Strip, stream: SymbolStream, line: int, odd: int, at: int) -> Vector:
    """Each lane's symbol."""
    lanes = strip.lanes
    wanted = simd.bitcast(simd.load(strip.samples, WANTED + line * LINE + 2 * at, _COLUMNS), np.int16) >> 8 * odd & 0xFF
    error = simd.select(simd.load(lanes, CODED + at, WIDE) != 0, wanted - simd.load(lanes, VALUE + at, WIDE), 0)
    # The levels are 0, t + 1, 3t + 2 and so on. A sample that has just left the tolerance t so becomes exact, where
    # even steps of 2t + 1 would put it at the other limit, ready to leave again.
    tolerance, reciprocal = simd.load(lanes, TOLERANCE + at, WIDE), simd.load(lanes, RECIPROCAL + at, WIDE)
    reach = simd.bitcast(abs(error) + tolerance + tolerance, np.uint16)
    steps = simd.bitcast(simd.multiply_high(reach, simd.bitcast(reciprocal, np.uint16)), np.int16)
    size = simd.select(tolerance == 0, abs(error), simd.select(abs(error) > tolerance, steps, 0))
    against_drift = (error ^ simd.load(lanes, DRIFT + at, WIDE)) >> 15
    tokens = simd.clamp(size + size + against_drift, 0, _ESCAPE)
    samples, escapes = _dequantised(lanes, at, size, error < 0), tokens == _ESCAPE
    if simd.any_of(escapes):
        simd.store_sparse(stream.escapes, stream.cursors[ESCAPES], simd.cast(wanted, np.uint8), escapes)
        stream.cursors[ESCAPES] += simd.count(escapes)
        samples, size = simd.select(escapes, wanted, samples), simd.minimum(size, TOKENS // 2)
    _remember(strip, (line, odd, at), samples, size)
    return simd.bitcast(simd.load(lanes, SYMBOL + at, WIDE) + tokens, np.uint16)


@inline
def _rebuild(strip: Strip, stream: SymbolStream, line: int, odd: int, at: int) -> None:
    tokens = simd.load(strip.lanes, SYMBOL + at, WIDE) & (TOKENS - 1)
    size, negative = (tokens + 1) >> 1, (tokens << 15 ^ simd.load(strip.lanes, DRIFT + at, WIDE)) < 0
    samples, escapes = _dequantised(strip.lanes, at, size, negative), tokens == _ESCAPE
    if simd.any_of(escapes):
        plain = simd.load_sparse(stream.escapes, min(stream.cursors[ESCAPES], len(stream.escapes) - WIDE), escapes)
        stream.cursors[ESCAPES] += simd.count(escapes)
        samples = simd.select(escapes, simd.cast(plain, np.int16), samples)
    _remember(strip, (line, odd, at), samples, size)


@inline
def _dequantised(lanes: NDArray[np.int16], at: int, size: Vector, negative: Vector) -> Vector:
    value, tolerance = simd.load(lanes, VALUE + at, WIDE), simd.load(lanes, TOLERANCE + at, WIDE)
    residual = simd.maximum(size * (2 * tolerance + 1) - tolerance, 0)
    return simd.clamp(simd.select(negative, value - residual, value + residual), 0, 255)


@inline
def _remember(strip: Strip, where: tuple[int, int, int], samples: Vector, size: Vector) -> None:
    lanes, (line, odd, at) = strip.lanes, where
    here, result = place(line, odd) + at, RESULT + line * LINE + 2 * at
    simd.store(lanes, CHANGE + here, (samples << FINE) - simd.load(lanes, REFERENCE + here, WIDE))
    simd.store(lanes, MAGNITUDE + here, size)
    simd.store(lanes, NEW_HISTORY + at, simd.load(lanes, NEW_HISTORY + at, WIDE) + size)
    pairs = simd.bitcast(simd.load(strip.samples, result, _COLUMNS), np.int16) | samples << 8 if odd else samples
    simd.store(strip.samples, result, simd.bitcast(pairs, np.uint8))
