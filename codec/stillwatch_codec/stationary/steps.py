"""The steps of coding one band's frame, in order. They are kernels so that a small picture is not lost in Python."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stillwatch_codec import simd
from stillwatch_codec.coder import Bounds
from stillwatch_codec.entropy import rans
from stillwatch_codec.entropy.binary import Contexts, RangeCoder
from stillwatch_codec.entropy.rans import LANES
from stillwatch_codec.frame import Plane
from stillwatch_codec.jit import direct_kernel, inline
from stillwatch_codec.stationary.blocks import code_blocks
from stillwatch_codec.stationary.fit import FitSums
from stillwatch_codec.stationary.planes import PlaneState, finish_frame, set_tolerances
from stillwatch_codec.stationary.samples import HEIGHT, SYMBOLS, Model, SymbolStream, decode_samples, encode_samples
from stillwatch_codec.stationary.search import choose_blocks
from stillwatch_codec.stationary.strip import Strip
from stillwatch_codec.stationary.weights import Weights, code_weights


class PlaneStates(NamedTuple):
    """Always three, so that one kernel serves every format. A grey picture's luma stands in for the other two."""

    states: tuple[PlaneState, ...]
    used: int
    chroma_shifts: tuple[int, int]


class Band(NamedTuple):
    planes: PlaneStates
    models: tuple[Model, ...]  # one for luma, and one that the chroma planes share
    weight_contexts: Contexts
    started: NDArray[np.uint8]  # 1 once a frame has been coded
    strip: Strip


class Tuning(NamedTuple):
    """An encoder's own, for each model."""

    sums: tuple[FitSums, ...]
    wanted_weights: tuple[Weights, ...]


@direct_kernel
def choose(
    planes: PlaneStates,
    sources: tuple[Plane, ...],
    moving: Plane,
    bounds: Bounds,
    payoffs: NDArray[np.int64],
    is_key: bool,
) -> bool:
    """Decides what each block does, and says whether any changes."""
    _set_tolerances(planes, moving, bounds)
    any_changes = False
    for index in range(planes.used):
        any_changes |= choose_blocks(sources[index], planes.states[index], payoffs[index], is_key)
    return any_changes


@direct_kernel
def encode(
    band: Band, sources: tuple[Plane, ...], tuning: Tuning, coder: RangeCoder, stream: SymbolStream, first_pass: bool
) -> None:
    """Codes the chosen blocks. A first pass only sums their samples, and spoils some of the state."""
    if not first_pass:
        _code_side(band, coder, tuning.wanted_weights)
    luma_symbols = 0
    for index in range(band.planes.used):
        kind = min(index, 1)
        plane, model, sums = band.planes.states[index], band.models[kind], tuning.sums[kind]
        encode_samples(sources[index], plane, band.strip, model, stream, sums)
        luma_symbols = luma_symbols if index else stream.cursors[SYMBOLS]
    if first_pass:
        return
    simd.store(stream.states, 0, simd.splat(rans.INITIAL_STATE, np.uint32, LANES))
    luma, chroma = stream.symbols[:luma_symbols], stream.symbols[luma_symbols : stream.cursors[SYMBOLS]]
    height = rans.encode(band.models[1].tables, chroma, stream.words, stream.states, 0)
    height = rans.encode(band.models[0].tables, luma, stream.words, stream.states, height)
    simd.store(stream.words, height, simd.bitcast(simd.load(stream.states, 0, LANES), np.uint16))
    stream.cursors[HEIGHT] = height + rans.STATE_WORDS if stream.cursors[SYMBOLS] else 0
    _finish(band)


@direct_kernel
def decode(band: Band, moving: Plane, bounds: Bounds, coder: RangeCoder, stream: SymbolStream) -> None:
    """Damage shows in what is left of the stream."""
    _set_tolerances(band.planes, moving, bounds)
    _code_side(band, coder, (band.models[0].weights, band.models[1].weights))
    for index in range(band.planes.used):
        decode_samples(band.planes.states[index], band.strip, band.models[min(index, 1)], stream)
    _finish(band)


@inline
def _set_tolerances(planes: PlaneStates, moving: Plane, bounds: Bounds) -> None:
    for index in range(planes.used):
        down, across = planes.chroma_shifts
        set_tolerances(planes.states[index].tolerance, moving, bounds, (down * (index > 0), across * (index > 0)))


@inline
def _code_side(band: Band, coder: RangeCoder, wanted_weights: tuple[Weights, ...]) -> None:
    for kind in range(min(band.planes.used, 2)):
        code_weights(coder, band.weight_contexts, band.models[kind].weights, wanted_weights[kind])
    for index in range(band.planes.used):
        code_blocks(coder, band.models[min(index, 1)].block_contexts, band.planes.states[index])


@inline
def _finish(band: Band) -> None:
    for index in range(band.planes.used):
        finish_frame(band.planes.states[index], not band.started[0])
    for kind in range(min(band.planes.used, 2)):
        rans.learn(band.models[kind].tables)
    band.started[0] = 1
