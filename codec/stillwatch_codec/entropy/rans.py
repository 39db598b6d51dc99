"""Sixteen interleaved rANS coders, one to a vector lane, with a table for each context that learns between frames.

A symbol is `context * TOKENS + token`. Context 0 is for lanes with nothing to say: its token 0 is certain, and free.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stillwatch_codec import simd
from stillwatch_codec.jit import aligned_zeros, direct_kernel, inline, routine
from stillwatch_codec.simd import Vector

LANES = 16
TOKENS = 64
STATE_WORDS = 2 * LANES
INITIAL_STATE = 1 << 16
INITIAL_STATES = INITIAL_STATE.to_bytes(4, "little") * LANES

_PRECISION = 15
_TOTAL = 1 << _PRECISION
_MEMORY = 1 << 15  # counts are halved beyond this, so that a table follows the scene
_EAGER_VECTORS = 1 << 15
_RUNS_PER_COUNT = 7  # odd, so that both kinds of run get their turn
_LONGEST_PERIOD = 2048  # vectors
_RUNS, _COUNTED, _NEXT_UPDATE = range(3)
_COMMON, _COMMON_PAIRS = 32, 16  # tokens that a decoder searches first
_NEARLY_ONE = 1 - 2**-20


class Tables(NamedTuple):
    learnt: NDArray[np.uint16]  # [context, token]: the counts that the tables were built from
    fresh: NDArray[np.uint32]  # [symbol]: the counts since
    starts: NDArray[np.uint16]  # [symbol]: its first slot. It ends where the next one starts, modulo the total.
    due: NDArray[np.int32]  # [context]: how many fresh counts make a new table worth building
    clock: NDArray[np.int64]


def new_tables(prior: NDArray[np.uint16]) -> Tables:
    fresh, starts = aligned_zeros((prior.size,), np.uint32), aligned_zeros((prior.size + 1,), np.uint16)
    tables = Tables(prior.copy(), fresh, starts, np.zeros(len(prior), np.int32), np.zeros(3, np.int64))
    build_tables(tables)
    return tables


def with_own_counts(tables: Tables) -> Tables:
    """The same tables, for observing without their learning from it."""
    return tables._replace(fresh=np.empty_like(tables.fresh), clock=tables.clock.copy())


@direct_kernel
def build_tables(tables: Tables) -> None:
    """Any counts give valid tables."""
    simd.store(tables.starts, 0, simd.splat(_TOTAL, np.uint16, TOKENS))
    tables.starts[0] = 0
    for context in range(1, len(tables.learnt)):
        _build_table(tables, context)


@inline
def observe(tables: Tables, symbols: NDArray[np.uint16]) -> None:
    """Counts a run of symbols: every run at first, and then, to save time, only a few."""
    clock = tables.clock
    clock[_RUNS] += 1
    if clock[_COUNTED] >= _EAGER_VECTORS and clock[_RUNS] % _RUNS_PER_COUNT:
        return
    for symbol in symbols:
        tables.fresh[symbol] += 1
    clock[_COUNTED] += len(symbols) // LANES


@routine
def learn(tables: Tables) -> None:
    """Between frames, builds anew the tables that have seen enough fresh symbols."""
    clock = tables.clock
    if clock[_COUNTED] < clock[_NEXT_UPDATE]:
        return
    clock[_NEXT_UPDATE] = clock[_COUNTED] + min(16 + (clock[_COUNTED] >> 2), _LONGEST_PERIOD)
    nothing = simd.splat(0, np.uint32, TOKENS)
    simd.store(tables.fresh, 0, nothing)
    for context in range(1, len(tables.learnt)):
        fresh = simd.load(tables.fresh, context * TOKENS, TOKENS)
        if simd.total(fresh) >= tables.due[context]:
            counts = fresh + simd.cast(simd.load(tables.learnt, (context, 0), TOKENS), np.uint32)
            while simd.total(counts) > _MEMORY:
                counts -= counts >> 1
            simd.store(tables.learnt, (context, 0), simd.cast(counts, np.uint16))
            simd.store(tables.fresh, context * TOKENS, nothing)
            _build_table(tables, context)


@routine
def _build_table(tables: Tables, context: int) -> None:
    total = simd.total(simd.load(tables.learnt, (context, 0), TOKENS))
    scale = ((_TOTAL - TOKENS) << 16) // max(total, 1)
    counted = 0
    for token in range(TOKENS):
        tables.starts[context * TOKENS + token] = (counted * scale >> 16) + token
        counted += tables.learnt[context, token]
    tables.due[context] = (total >> 4) + 8


@routine
def encode(
    tables: Tables,
    symbols: NDArray[np.uint16],
    words: NDArray[np.uint16],
    saved_states: NDArray[np.uint32],
    height: int,
) -> int:
    """Stacks up `words`, last symbol first, and returns the stack's height. It may need a word for each symbol."""
    states = simd.load(saved_states, 0, LANES)
    for at in range(len(symbols) - LANES, -1, -LANES):
        starts, frequencies = _slots_of(tables, symbols, at)
        full = states > (frequencies << (32 - _PRECISION)) - 1
        simd.store_sparse(words, height, simd.cast(states, np.uint16), full)
        height += simd.count(full)
        states = _advanced(states, full, starts, frequencies)
    simd.store(saved_states, 0, states)
    return height


@routine
def decode(
    tables: Tables,
    symbols: NDArray[np.uint16],
    words: NDArray[np.uint16],
    saved_states: NDArray[np.uint32],
    height: int,
) -> int:
    """Adds the token to each symbol, which holds its context. Returns the stack's height, negative if it ran out."""
    states = simd.load(saved_states, 0, LANES)
    for at in range(0, len(symbols), LANES):
        slots = states & (_TOTAL - 1)
        # Doubled and by way of memory, since spreading 32 bits from there over a vector costs no more than a load.
        simd.store(saved_states, 0, slots | slots << 16)
        for lane in range(LANES):
            slot = simd.bitcast(simd.splat(saved_states[lane], np.uint32, _COMMON_PAIRS), np.uint16)
            place = np.uintp(at + lane)
            symbols[place] = _find(tables, symbols[place], slot)
        starts, frequencies = _slots_of(tables, symbols, at)
        states = frequencies * (states >> _PRECISION) + (slots - starts)
        low = states < INITIAL_STATE
        height -= simd.count(low)
        refills = simd.cast(simd.load_sparse(words, max(height, 0), low), np.uint32)
        states = simd.select(low, states << 16 | refills, states)
    simd.store(saved_states, 0, states)
    return height


@inline
def _find(tables: Tables, first: int, slot: Vector) -> int:
    """The last symbol of a context that starts at or below the slot."""
    passed = simd.count(simd.load(tables.starts, first, _COMMON) <= slot)
    if passed == _COMMON:
        passed += simd.count(simd.load(tables.starts, first + _COMMON, _COMMON) <= slot)
    return first + passed - 1


@inline
def _slots_of(tables: Tables, symbols: NDArray[np.uint16], at: int) -> tuple[Vector, Vector]:
    """Each symbol's first slot, and how many it has."""
    pairs = simd.gather_pairs(tables.starts, symbols, at, LANES)
    return pairs & 0xFFFF, ((pairs >> 16) + ~pairs & _TOTAL - 1) + 1


@inline
def _advanced(states: Vector, full: Vector, starts: Vector, frequencies: Vector) -> Vector:
    """(x // frequency << precision) + x % frequency + start, where x is the state, less its low word if that left.

    Each step waits for the one before, so they are few. The floating-point quotient errs low on purpose, and by less
    than one; its remainder so fits 16 bits, which multiply in half the time.
    """
    reciprocals = _NEARLY_ONE / simd.cast(simd.cast(frequencies, np.int32), np.float32)
    scaled = simd.cast(states, np.float32) * simd.select(full, reciprocals * 2.0**-16, reciprocals)
    quotients = simd.cast(simd.cast(scaled, np.int32), np.uint32)
    words = simd.select(full, states >> 16, states & 0xFFFF)
    products = simd.bitcast(quotients, np.uint16) * simd.bitcast(frequencies, np.uint16)
    remainders = simd.bitcast(simd.bitcast(words, np.uint16) - products, np.uint32)
    guesses = (quotients << _PRECISION) + starts + remainders
    return simd.select(remainders >= frequencies, guesses + (_TOTAL - frequencies), guesses)
