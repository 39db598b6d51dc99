"""The 8×8 cosine transform in integers, and its quantiser."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stillwatch_codec import simd
from stillwatch_codec.frame import Plane
from stillwatch_codec.jit import kernel, routine
from stillwatch_codec.lean.paper.residual import STEP_UNITS, Differences

# Orthonormal, in 4096ths. No entry is near a tie, so every platform rounds it alike.
_FREQUENCY, _PLACE = np.ogrid[:8, :8]
BASIS = np.rint(2048 * np.cos(np.pi * _FREQUENCY * (2 * _PLACE + 1) / 16) / np.sqrt(1 + (_FREQUENCY == 0))).astype(int)
ZIGZAG = np.array(sorted(range(64), key=lambda i: (i // 8 + i % 8, i // 8 if (i // 8 + i % 8) % 2 else i % 8)))
_FORWARD, _INVERSE = (np.tile(matrix, 8).astype(np.int32, order="C") for matrix in (BASIS.T, BASIS))
_MAX_COEFFICIENT = 32767

# The encoder's choices, with errors in squared steps. Less rounding, or more of the others, drops more levels.
_ROUNDING = 0.40
_LAMBDA = 0.11
_BLOCK_BITS, _LEVEL_BITS, _MOST_SIZE_BITS = 3.0, 3, 8
_RUN_BITS = 1.4 * np.log2(np.arange(1, 65))


class DctBlocks(NamedTuple):
    levels: NDArray[np.int16]  # 64 for each block, in zigzag order
    counts: Plane  # how many of them count; 0 for a block that is not coded
    work: NDArray[np.int32]


def create_blocks(differences: Differences) -> DctBlocks:
    shape = len(differences) // 8, differences.shape[1] // 8
    return DctBlocks(np.zeros((*shape, 64), np.int16), np.zeros(shape, np.uint8), np.zeros(64, np.int32))


@routine
def _transform(block: NDArray[np.int32], matrix: NDArray[np.int32], shifts: tuple[int, int]) -> None:
    """Twice multiplies by the matrix and transposes."""
    for shift in shifts:
        sums = simd.splat(1 << shift - 1, np.int32, 64)
        for row in range(8):
            sums += simd.repeat(simd.load(block, 8 * row, 8), 8) * simd.load(matrix, (row, 0), 64)
        simd.store(block, 0, sums >> shift)


@kernel
def quantise(differences: Differences, step: int, blocks: DctBlocks) -> None:
    least_energy = ((1 - _ROUNDING) * step / STEP_UNITS) ** 2  # below it every level is zero
    for row in range(blocks.counts.shape[0]):
        for column in range(blocks.counts.shape[1]):
            block = simd.load_block(differences, (8 * row, 8 * column), 8, 8)
            blocks.counts[row, column] = 0
            if simd.total(simd.dot_pairs(block, block)) >= least_energy:
                simd.store(blocks.work, 0, simd.cast(block, np.int32))
                _transform(blocks.work, _FORWARD, (8, 12))
                if simd.largest(abs(simd.load(blocks.work, 0, 64))) >= (1 - _ROUNDING) * step:
                    blocks.counts[row, column] = _choose_levels(blocks.work, step, blocks.levels[row, column])


@routine
def _choose_levels(coefficients: NDArray[np.int32], step: int, levels: NDArray[np.int16]) -> int:
    """Rounds, then ends the block where the error saved most exceeds the cost of the bits."""
    profit, best, count, run = -_LAMBDA * _BLOCK_BITS, 0.0, 0, 0
    per_step = 1 / step
    for position in range(64):
        value = coefficients[ZIGZAG[position]]
        size = abs(value) * per_step
        level = int(size + _ROUNDING)
        levels[position] = level if value > 0 else -level
        if level:
            profit += level * (2 * size - level) - _LAMBDA * (
                _LEVEL_BITS + min(level, _MOST_SIZE_BITS) + _RUN_BITS[run]
            )
            if profit > best:
                best, count = profit, position + 1
        run = 0 if level else run + 1
    return count


@kernel
def reconstruct(blocks: DctBlocks, step: int, differences: Differences) -> None:
    for row in range(blocks.counts.shape[0]):
        for column in range(blocks.counts.shape[1]):
            simd.store(blocks.work, 0, simd.splat(0, np.int32, 64))
            for position in range(blocks.counts[row, column]):
                value = blocks.levels[row, column, position] * step
                blocks.work[ZIGZAG[position]] = min(max(value, -_MAX_COEFFICIENT), _MAX_COEFFICIENT)
            if blocks.counts[row, column]:
                _transform(blocks.work, _INVERSE, (12, 16))
            simd.store_block(differences, (8 * row, 8 * column), simd.cast(simd.load(blocks.work, 0, 64), np.int16), 8)
