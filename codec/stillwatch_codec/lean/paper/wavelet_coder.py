"""The residual as wavelet coefficients under SPIHT, cut where the budget ends."""

import numpy as np
from numpy.typing import NDArray

from stillwatch_codec.entropy.binary import RangeCoder, finish_encoding, start_decoding, start_encoding
from stillwatch_codec.errors import DecodeError
from stillwatch_codec.frame import Format
from stillwatch_codec.jit import kernel
from stillwatch_codec.lean.paper.residual import MAX_SCALE, OCTAVE, STEP_UNITS, Differences, ResidualCoder, plane_steps
from stillwatch_codec.lean.paper.spiht import CONTEXTS, FOUND, RESERVE, code_trees, create_trees, place_of
from stillwatch_codec.lean.paper.wavelet import LEVELS, Coefficients, analyse, synthesise

_HEADER_BYTES = 2
_MAX_TOP_BIT = 15
_MAX_COEFFICIENT = 1 << 19
_FINER = 8  # scales: SPIHT's dead zone is wider, so it needs a smaller step than the DCT for the same error
_LAMBDA = 0.3  # in squared steps: more prunes more subtrees
_POINT_BITS, _SET_BITS = (
    3.0,
    4.0,
)  # a significant point with its sign; a set with its children's tests. More prunes more
_BIN_CENTRE = 0.375  # how far above its level a coefficient is taken to lie: more prunes less


class WaveletCoder(ResidualCoder):
    def __init__(self, format: Format) -> None:
        super().__init__(format, CONTEXTS)
        self._shapes, self._trees = format.plane_shapes, create_trees(format)
        self._work = np.zeros(self._trees.known[0].T.shape, np.int32)
        self._profits = np.zeros(self._trees.peaks[0].shape, np.float32)

    def encode(self, scale: int, max_bytes: int) -> tuple[bytes, int]:
        finest = max(scale - _FINER, 0)
        top_bit = self._analyse(plane_steps(finest)).bit_length() - 1
        if top_bit < 0 or max_bytes < _HEADER_BYTES + RESERVE:
            return b"", scale
        coder = start_encoding(self._space[: max_bytes - _HEADER_BYTES])
        last_bit, used = self._code(coder, plane_steps(finest), top_bit)
        size = min(used + RESERVE, len(coder.data))
        data = bytes([finest, top_bit]) + finish_encoding(coder).ljust(size, b"\0")
        return data, min(scale + OCTAVE * last_bit, MAX_SCALE)

    def decode(self, data: bytes) -> None:
        if len(data) < _HEADER_BYTES + RESERVE:
            raise DecodeError("the wavelet residual is cut short")
        if data[1] > _MAX_TOP_BIT:
            raise DecodeError(f"the wavelet residual starts at bit {data[1]}, and the highest is {_MAX_TOP_BIT}")
        self._code(start_decoding(data[_HEADER_BYTES:]), plane_steps(data[0]), data[1])

    def _analyse(self, steps: tuple[int, int, int]) -> int:
        trees, largest = self._trees, 0
        for plane, (rows, columns) in enumerate(self._shapes):
            coefficients = trees.wanted[plane]
            np.multiply(self.differences[plane][:rows, :columns], STEP_UNITS, out=coefficients[:rows, :columns])
            analyse(coefficients, (rows, columns), self._work)
            largest = max(
                largest,
                quantise(coefficients, trees.peaks[plane], self._profits, trees.roots[plane], steps[plane], _LAMBDA),
            )
        return largest

    def _code(self, coder: RangeCoder, steps: tuple[int, int, int], top_bit: int) -> tuple[int, int]:
        trees = self._trees
        trees.split.fill(0)
        for known, (rows, columns) in zip(trees.known, trees.roots << LEVELS, strict=True):
            known[:rows, :columns] = 0
        reached = code_trees(coder, self.contexts, trees, top_bit)
        _dequantise(trees.known, trees.lists[FOUND, : trees.lengths[FOUND]], steps)
        for known, shape, differences in zip(trees.known, self._shapes, self.differences, strict=True):
            synthesise(known, shape, self._work)
            _round_to_samples(known, differences)
        return reached


@kernel
def _dequantise(known: Coefficients, found: NDArray[np.int32], steps: tuple[int, int, int]) -> None:
    for node in found:
        place = place_of(int(np.int64(node)))
        size = min(abs(known[place]) * steps[place[0]] >> 3, _MAX_COEFFICIENT)
        known[place] = size if known[place] > 0 else -size


@kernel
def _round_to_samples(coefficients: Coefficients, differences: Differences) -> None:
    for y in range(differences.shape[0]):
        for x in range(differences.shape[1]):
            differences[y, x] = min(max((coefficients[y, x] + STEP_UNITS // 2) >> 4, -255), 255)


@kernel
def quantise(
    wanted: Coefficients,
    peaks: Coefficients,
    profits: NDArray[np.float32],
    roots: NDArray[np.int64],
    step: int,
    lambda_: float,
) -> int:
    """Divides one plane's coefficients by the step, fills in `peaks`, and returns the largest magnitude.

    `lambda_` is in squared steps. Descendants that cost more than they save get a peak of zero.
    """
    per_step, largest = np.float32(1 / step), 0
    for y in range(roots[0] << LEVELS):
        for x in range(roots[1] << LEVELS):
            wanted[y, x] = np.int32(np.float32(wanted[y, x]) * per_step)
    rows, columns = roots[0] << LEVELS - 1, roots[1] << LEVELS - 1
    for y in range(rows - 1, -1, -1):  # children lie after their parents
        for x in range(columns - 1, -1, -1):
            is_root = y < roots[0] and x < roots[1]
            top, left, down, across = (y, x, roots[0], roots[1]) if is_root else (2 * y, 2 * x, 1, 1)
            peak, profit = 0, -lambda_ * _SET_BITS
            for index in range(is_root, 4):
                child = top + (index >> 1) * down, left + (index & 1) * across
                size = abs(wanted[child])
                if size:
                    peak = max(peak, size)
                    profit += (size + _BIN_CENTRE) ** 2 - lambda_ * _POINT_BITS
                if child[0] < rows and child[1] < columns and peaks[child]:
                    peak = max(peak, peaks[child])
                    profit += profits[child]
            peaks[y, x] = peak if profit > 0 else 0
            profits[y, x] = profit
            if is_root:
                largest = max(largest, peaks[y, x], abs(wanted[y, x]))
    return largest
