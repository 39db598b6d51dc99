"""From a trial's residual to the levels that give the least distortion for their bits."""

import numpy as np

from stillwatch_codec.jit import inline, routine
from stillwatch_codec.lean.bins import bit_cost, code_golomb
from stillwatch_codec.lean.contexts import LEVEL_LENGTHS
from stillwatch_codec.lean.distortion import Search
from stillwatch_codec.lean.forward_transform import PLACES, lambda_in_steps, last_worthwhile, spectrum_start
from stillwatch_codec.lean.layout import Work
from stillwatch_codec.lean.levels import (
    MAX_LEVEL,
    clear_nearby,
    code_end,
    coded_context,
    level_contexts,
    purpose_of,
    spread_level,
)
from stillwatch_codec.lean.transform import size_class, transform_blocks


@routine
def quantise_plane(search: Search, work: Work, plane: int) -> float:
    """Sets the trial's levels in a plane from its spectrum, and gives their bits."""
    trial, bits = search.trial, 0.0
    side, count = transform_blocks(work, trial, plane)
    size, lambda_ = size_class(side), lambda_in_steps(search, plane)
    for index in range(count):
        search.block_start = spectrum_start(side, count, index)
        end = last_worthwhile(search, search.block_start, side, lambda_)
        context = coded_context(trial, plane, size, index)
        empty_bits = block_bits = bit_cost(work, context, 0)
        if end:
            flag_bits = bit_cost(work, context, 1)
            _choose_levels(search, work, plane, side, index * side * side, end, lambda_)
            end = _choose_end(search, work, plane, size, index * side * side, end, lambda_, flag_bits - empty_bits)
            block_bits = flag_bits + work.spent_bits if end else empty_bits
        trial.ends[plane, index] = end
        bits += block_bits
    return bits


@inline
def _coefficient(search: Search, size: int, at: np.uint64) -> float:
    return search.spectrum[np.uint64(search.block_start) + PLACES[np.uint64(size), at]]


@inline
def _size_bits(work: Work, above_one: int, how_far: int, level: int) -> float:
    """With its sign."""
    if level == 1:
        return 1 + bit_cost(work, above_one, 0)
    work.spent_bits = 1 + bit_cost(work, above_one, 1)
    code_golomb(None, work, how_far, LEVEL_LENGTHS, level - 2)
    return float(work.spent_bits)


@routine
def _choose_levels(search: Search, work: Work, plane: int, side: int, first: int, end: int, lambda_: float) -> None:
    """Rounds each coefficient up or down, in the order in which they are coded, and notes each one's bits."""
    size, purpose, levels = size_class(side), purpose_of(search.trial), search.trial.levels[plane]
    clear_nearby(work, side)
    for index in range(end - 1, -1, -1):
        at = np.uint64(index)
        value = _coefficient(search, size, at)
        nonzero, above_one, how_far = level_contexts(work, purpose, plane, size, index, False)
        magnitude, level, bits, flag_bits = abs(value), 0, bit_cost(work, nonzero, 0), 0.0
        if magnitude > 0.5:
            nearest, flag_bits = min(int(magnitude + 0.5), MAX_LEVEL), bit_cost(work, nonzero, 1)
            least = magnitude * magnitude + lambda_ * bits if index < end - 1 else np.inf
            for option in range(max(nearest - (nearest > magnitude), 1), nearest + 1):
                option_bits = flag_bits + _size_bits(work, above_one, how_far, option)
                cost = (magnitude - option) ** 2 + lambda_ * option_bits
                if cost < least:
                    least, level, bits = cost, option, option_bits
            if level:
                spread_level(work, size, index, level)
        levels[np.uint64(first + index)] = -level if value < 0 else level
        search.level_bits[0, at], search.level_bits[1, at] = bits, flag_bits


@routine
def _choose_end(
    search: Search, work: Work, plane: int, size: int, first: int, end: int, lambda_: float, block_bits: float
) -> int:
    """Where to cut the levels off, which may be at the start. Leaves the bits up to there in `work.spent_bits`."""
    best_end, least, best_bits, gain, bits = 0, 0.0, 0.0, 0.0, 0.0
    for index in range(end):
        at = np.uint64(index)
        level = search.trial.levels[plane, np.uint64(first + index)]
        bits += search.level_bits[0, at]
        if level:
            value = _coefficient(search, size, at)
            gain += level * (2 * value - level)
            work.spent_bits = bits - search.level_bits[1, at]  # the last level is known not to be zero
            if lambda_ * (work.spent_bits + block_bits) - gain < least:
                code_end(None, work, search.trial, plane, size, index + 1)
                cost = lambda_ * (work.spent_bits + block_bits) - gain
                if cost < least:
                    best_end, least, best_bits = index + 1, cost, work.spent_bits
    work.spent_bits = best_bits
    return best_end
