"""Binary decisions under contexts that learn at two rates.

With a range coder each function writes or reads its value, and returns it either way. With None it only adds the
value's cost to `work.spent_bits`, so the encoder prices a choice with the very syntax that will carry it.
"""

import numpy as np
from numba.cpython.unsafe.numbers import leading_zeros

from stillwatch_codec.entropy.binary import EVEN_ODDS, RangeCoder, code_with_chance
from stillwatch_codec.jit import inline, routine
from stillwatch_codec.lean.layout import Work, as_int

MAX_LENGTH = 14
_FAST, _SLOW = 5, 8  # shifts: a smaller one follows a change sooner, and a larger one settles closer
_BITS = -np.log2((np.arange(512, dtype=np.float32) + 0.5) / 512)


@inline
def _chance(work: Work, context: int) -> int:
    at = np.uint64(context)
    return int((as_int(work.chances[at, 0]) + as_int(work.chances[at, 1])) >> 1 | 1)


@inline
def bit_cost(work: Work, context: int, bit: int) -> float:
    return _BITS[np.uint64(_chance(work, context) >> 7 ^ (0 if bit else 511))]


@routine
def _code_adapting(coder: RangeCoder, work: Work, context: int, bit: int) -> int:
    coded, at = code_with_chance(coder, _chance(work, context), bit), np.uint64(context)
    fast, slow = as_int(work.chances[at, 0]), as_int(work.chances[at, 1])
    work.chances[at, 0] = fast + ((0xFFFF - fast) >> _FAST) if coded else fast - (fast >> _FAST)
    work.chances[at, 1] = slow + ((0xFFFF - slow) >> _SLOW) if coded else slow - (slow >> _SLOW)
    work.counts[at, coded] += 1
    return coded


@inline
def code_flag(coder: RangeCoder | None, work: Work, context: int, flag: bool) -> bool:
    if coder is None:
        work.spent_bits += bit_cost(work, context, flag)
        return flag
    return _code_adapting(coder, work, context, 1 if flag else 0) != 0


@routine
def code_even(coder: RangeCoder | None, work: Work, count: int, value: int) -> int:
    """The low `count` bits of `value` at even odds, the highest first."""
    if coder is None:
        work.spent_bits += count
        return value & ((1 << count) - 1)
    result = 0
    for position in range(count - 1, -1, -1):
        result = result << 1 | code_with_chance(coder, EVEN_ODDS, value >> position & 1)
    return result


@routine
def code_unary(coder: RangeCoder | None, work: Work, first: int, contexts: int, largest: int, value: int) -> int:
    result = 0
    while result < largest and code_flag(coder, work, first + min(result, contexts - 1), value > result):
        result += 1
    return result


@inline
def floor_log2(value: int) -> int:
    return int(63 - leading_zeros(value | 1))


@routine
def code_golomb(coder: RangeCoder | None, work: Work, first: int, contexts: int, value: int) -> int:
    """Exp-Golomb, with the length in unary under its own contexts."""
    length = code_unary(coder, work, first, contexts, MAX_LENGTH, floor_log2(value + 1))
    return (1 << length) + code_even(coder, work, length, value + 1) - 1
