"""Flattening cells of the prediction to their means, which stands in for intra blocks.

Without it, whatever passes over a plain background leaves a trail of detail too fine for the quantiser to take back.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from stillwatch_codec import simd
from stillwatch_codec.bitstream.cells import CellCoder
from stillwatch_codec.coder import CELL
from stillwatch_codec.frame import Format, Plane
from stillwatch_codec.jit import inline, kernel
from stillwatch_codec.lean.paper.residual import LAMBDA_FACTORS, plane_shifts

_COST = 0.5  # of flattening a cell, in squared steps: more saves bits, and leaves more trails


class Flattener:
    def __init__(self, format: Format) -> None:
        self.map = CellCoder(format)
        self._shifts = plane_shifts(format)
        self._gains = np.zeros(self.map.cells.shape, np.float32)

    def encode(self, source: Plane, planes: Sequence[Plane], cells: Plane, step: float, max_bytes: int) -> bytes:
        """Flattens those of `cells` whose luma then needs less mending."""
        _measure_gains(source, planes[0], cells, self._gains)
        before, contexts = self.map.cells, self.map.contexts.copy()
        for factor in LAMBDA_FACTORS:
            chosen = (self._gains > factor * _COST * step**2).view(np.uint8)
            data = self.map.encode(chosen) if chosen.any() else None
            if data is None:
                break
            if max(len(data), 1) <= max_bytes:
                self._apply(planes)
                return data or b"\0"
            self.map.cells, self.map.contexts[:] = before, contexts
        return b""

    def decode(self, data: bytes, planes: Sequence[Plane]) -> None:
        self.map.decode(data)
        self._apply(planes)

    def _apply(self, planes: Sequence[Plane]) -> None:
        for plane, (down, across) in zip(planes, self._shifts, strict=True):
            _flatten(plane, self.map.cells, CELL >> down, CELL >> across)


@kernel
def _flatten(plane: Plane, chosen: Plane, height: int, width: int) -> None:
    for row in range(chosen.shape[0]):
        for column in range(chosen.shape[1]):
            if chosen[row, column]:
                lines = range(row * height, min((row + 1) * height, plane.shape[0]))
                places = range(column * width, min((column + 1) * width, plane.shape[1]))
                total, count = 0, len(lines) * len(places)
                for y in lines:
                    for x in places:
                        total += plane[y, x]
                for y in lines:
                    for x in places:
                        plane[y, x] = (total + count // 2) // count


@inline
def _detail(block: simd.Vector) -> float:
    """A block's energy about its mean."""
    return float(simd.total(simd.dot_pairs(block, block)) - simd.total(block) ** 2 / CELL**2)


@kernel
def _measure_gains(source: Plane, plane: Plane, cells: Plane, gains: NDArray[np.float32]) -> None:
    """Of whole cells only; the others keep their zero."""
    for row in range(plane.shape[0] // CELL):
        for column in range(plane.shape[1] // CELL):
            gains[row, column] = 0
            if cells[row, column]:
                wanted = simd.cast(simd.load_block(source, (CELL * row, CELL * column), CELL, CELL), np.int16)
                predicted = simd.cast(simd.load_block(plane, (CELL * row, CELL * column), CELL, CELL), np.int16)
                gains[row, column] = _detail(wanted - predicted) - _detail(wanted)
