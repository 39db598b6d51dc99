"""The residual as DCT blocks, in runs and levels. The scale is searched for, since such a stream cannot be cut."""

import math

import numpy as np
from numpy.typing import NDArray

from stillwatch_codec.entropy import binary
from stillwatch_codec.entropy.binary import EVEN_ODDS, Contexts, RangeCoder
from stillwatch_codec.entropy.bits import bit_length
from stillwatch_codec.errors import DecodeError
from stillwatch_codec.frame import Format
from stillwatch_codec.jit import inline, kernel, routine
from stillwatch_codec.lean.paper.dct import DctBlocks, create_blocks, quantise, reconstruct
from stillwatch_codec.lean.paper.residual import MAX_SCALE, OCTAVE, ResidualCoder, plane_steps

_FULL_ENOUGH = 0.9  # of the budget: more wastes less of it, and takes more tries
_KEPT_SHARE = 0.95  # of the blocks that should fit, on the same terms
MAX_LEVEL = 4095
_PREDICTIVE_DC = 3  # a smaller DC level is likelier noise than a change that goes on in the next block
_BUSY_COUNT = 12

_ROW, _CODED, _DC, _PAIRS = 0, 2, 6, 22
_MORE, _RUN, _LEVEL, _PAIR_CONTEXTS = 0, 1, 7, 12
_BANDS, _KINDS = 7, 3
PLANE_CONTEXTS = _PAIRS + _KINDS * _BANDS * _PAIR_CONTEXTS


class DctCoder(ResidualCoder):
    def __init__(self, format: Format) -> None:
        super().__init__(format, 2 * PLANE_CONTEXTS)
        self._blocks = [create_blocks(differences) for differences in self.differences]
        self._last_scale = 0
        self._tried: tuple[bytes, Contexts]

    def encode(self, scale: int, max_bytes: int) -> tuple[bytes, int]:
        scale = self._last_scale = self._fit(scale, max_bytes)
        data, contexts = self._tried
        if data:
            self.contexts[:] = contexts
            self._reconstruct(scale)
        return data, scale

    def decode(self, data: bytes) -> None:
        for blocks in self._blocks:
            blocks.counts.fill(0)
        if not self._code(binary.start_decoding(data[1:]), self.contexts):
            raise DecodeError("a run or a level of the DCT residual is out of range")
        self._reconstruct(data[0])

    def _fit(self, finest: int, max_bytes: int) -> int:
        """The finest scale that fits, or nearly. It leaves the blocks and `_tried` at that scale."""
        too_fine, fitting, scale = finest - 1, MAX_SCALE, max(finest, self._last_scale)
        while fitting - too_fine > 1:
            size = self._try(scale)
            if size <= max_bytes and (scale == finest or size >= _FULL_ENOUGH * max_bytes):
                return scale
            too_fine, fitting = (scale, fitting) if size > max_bytes else (too_fine, scale)
            # The size about halves with each octave. Within a narrow bracket, bisection is surer.
            guess = scale + round(OCTAVE * math.log2((size + 1) / (_FULL_ENOUGH * max_bytes + 1)))
            scale = max(guess, finest) if too_fine < max(guess, finest) < fitting else (too_fine + fitting) // 2
        if 0 < self._try(fitting) <= max_bytes:
            return fitting
        # Too many blocks are alike: all come in at once. Some go now, and the rest in later frames.
        size = self._try(too_fine)
        while size > max_bytes:
            self._keep_share(_KEPT_SHARE * max_bytes / size)
            size = self._measure(too_fine)
        return too_fine

    def _try(self, scale: int) -> int:
        for differences, blocks, step in zip(self.differences, self._blocks, plane_steps(scale), strict=False):
            quantise(differences, step, blocks)
        return self._measure(scale)

    def _measure(self, scale: int) -> int:
        coder, contexts, data = binary.start_encoding(self._space), self.contexts.copy(), b""
        if any(blocks.counts.any() for blocks in self._blocks):
            self._code(coder, contexts)
            data = bytes([scale]) + binary.finish_encoding(coder)
        self._tried = data, contexts
        return len(data)

    def _keep_share(self, share: float) -> None:
        kept = int(share * sum(np.count_nonzero(blocks.counts) for blocks in self._blocks))
        for blocks in self._blocks:
            coded = np.flatnonzero(blocks.counts)
            blocks.counts.flat[coded[kept:]] = 0
            kept = max(kept - len(coded), 0)

    def _code(self, coder: RangeCoder, contexts: Contexts) -> bool:
        luma, chroma = contexts.reshape(2, -1)
        return all(code_blocks(coder, chroma if index else luma, blocks) for index, blocks in enumerate(self._blocks))

    def _reconstruct(self, scale: int) -> None:
        for differences, blocks, step in zip(self.differences, self._blocks, plane_steps(scale), strict=False):
            reconstruct(blocks, step, differences)


@kernel
def code_blocks(coder: RangeCoder, contexts: Contexts, blocks: DctBlocks) -> bool:
    """False if a run leaves its block, or a level is too large. A decoder starts with all counts zero."""
    counts, row_coded = blocks.counts, 0
    for row in range(counts.shape[0]):
        highest = 0
        for column in range(counts.shape[1]):
            highest |= counts[row, column]
        row_coded = binary.code_bit(coder, contexts, _ROW + row_coded, highest != 0)
        for column in range(counts.shape[1] if row_coded else 0):
            left, above = counts[row, column - 1] if column else 0, counts[row - 1, column] if row else 0
            if not binary.code_bit(coder, contexts, _CODED + (left > 0) + 2 * (above > 0), counts[row, column] > 0):
                continue
            levels = blocks.levels[row, column]
            predicted = blocks.levels[row, column - 1, 0] if left else blocks.levels[row - 1, column, 0] if above else 0
            kind = (left + above > 2) + (left + above > _BUSY_COUNT)
            valid = _code_dc(coder, contexts, levels, predicted)
            counts[row, column] = _code_pairs(coder, contexts, levels, int(np.int64(counts[row, column])), kind)
            if not (valid and counts[row, column]):
                return False
    return True


@inline
def _code_dc(coder: RangeCoder, contexts: Contexts, levels: NDArray[np.int16], neighbour: int) -> bool:
    predicted, first = (neighbour, _DC + 8) if abs(neighbour) >= _PREDICTIVE_DC else (0, _DC)
    level = predicted + binary.code_signed(coder, contexts, first, first + 7, levels[0] - predicted)
    levels[0] = level
    return abs(level) <= MAX_LEVEL


@routine
def _code_pairs(coder: RangeCoder, contexts: Contexts, levels: NDArray[np.int16], count: int, kind: int) -> int:
    """Returns the block's count, or 0 if it is not valid."""
    position = 1
    while position < 64:
        band = bit_length(position) if position > 1 or levels[0] else 0
        first = _PAIRS + (kind * _BANDS + band) * _PAIR_CONTEXTS
        if not binary.code_bit(coder, contexts, first + _MORE, position < count):
            break
        run = 0
        while position + run < count and levels[position + run] == 0:
            run += 1
        end = position + binary.code_number(coder, contexts, first + _RUN, first + _LEVEL - 1, run)
        if end > 63:
            return 0
        size = 1 + binary.code_number(coder, contexts, first + _LEVEL, first + _PAIR_CONTEXTS - 1, abs(levels[end]) - 1)
        if size > MAX_LEVEL:
            return 0
        levels[end] = -size if binary.code_with_chance(coder, EVEN_ODDS, levels[end] < 0) else size
        for skipped in range(position, end):
            levels[skipped] = 0
        position = end + 1
    return position
