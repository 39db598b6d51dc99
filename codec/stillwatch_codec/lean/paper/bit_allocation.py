"""Which cells an encoder codes, and how finely."""

from collections.abc import Sequence

import numpy as np

from stillwatch_codec import simd
from stillwatch_codec.coder import CELL, Motion
from stillwatch_codec.frame import Format, Frame, Plane
from stillwatch_codec.jit import inline, kernel
from stillwatch_codec.lean.paper.residual import STEP_UNITS, Differences, ResidualCoder, plane_shifts, step_of

_COARSEST_SCALE, _FINEST_SCALE = 118, 28  # at quality 1 and at quality 100
_FIRST_FRAME_FINER = 20  # scales: every later frame is predicted from it
_STALE_ENERGY = 4  # squared steps in a block; quantising leaves about half. Less mends drift sooner, for bits
_SWEEP_FRAMES = 16  # fewer refine a still picture sooner, and leave less for what moves


class BitAllocator:
    """Codes the residual in the cells that move, in those that have drifted from the source, and in one band.

    The band sweeps the picture, and refines what was left coarse or changed too little to be noticed.
    """

    def __init__(self, format: Format, coder: ResidualCoder) -> None:
        self._shifts, self._coder = plane_shifts(format), coder
        self._moved_before = np.ones([-(-size // CELL) for size in format.plane_shapes[0]], np.uint8)
        self._frames = 0
        self._reached_scale = 0

    def step(self, quality: float) -> float:
        """The quantiser's step to expect, in samples."""
        return step_of(max(_scale_for(quality), self._reached_scale)) / STEP_UNITS

    def changed_cells(self, frame: Frame, planes: Sequence[Plane], motion: Motion | None, quality: float) -> Plane:
        moving = motion.cells if motion else np.ones_like(self._moved_before)
        cells, self._moved_before = moving | self._moved_before, moving  # what moved has left a place to mend
        for source, plane, shifts in zip(frame.planes, planes, self._shifts, strict=True):
            _mark_stale(source, plane, self.step(quality), shifts, cells)
        return cells

    def encode(self, frame: Frame, planes: Sequence[Plane], cells: Plane, quality: float, max_bytes: int) -> bytes:
        """Brings `planes` closer to the frame."""
        cells, band = cells.copy(), self._frames % _SWEEP_FRAMES
        cells[band * len(cells) // _SWEEP_FRAMES : (band + 1) * len(cells) // _SWEEP_FRAMES] = 1
        for source, plane, shifts, out in zip(frame.planes, planes, self._shifts, self._coder.differences, strict=True):
            subtract(source, plane, out)
            _clear_outside(out, shifts, cells)
        scale = _scale_for(quality) - (0 if self._frames else _FIRST_FRAME_FINER)
        data, self._reached_scale = self._coder.encode(scale, max_bytes)
        if data:
            self._coder.add_to(planes)
        self._frames += 1
        return data


def _scale_for(quality: float) -> int:
    return round(_COARSEST_SCALE + (_FINEST_SCALE - _COARSEST_SCALE) * (quality - 1) / 99)


def subtract(source: Plane, plane: Plane, differences: Differences) -> None:
    rows, columns = plane.shape
    np.subtract(source, plane, out=differences[:rows, :columns], dtype=np.int16)
    differences[:rows, columns:] = differences[:rows, columns - 1, None]
    differences[rows:] = differences[rows - 1]


@inline
def _cells_under(cells: Plane, shifts: tuple[int, int], y: int, x: int) -> tuple[range, range]:
    """Of the 8×8 block of a plane that starts at (y, x)."""
    top, left = y // CELL << shifts[0], x // CELL << shifts[1]
    return range(top, min(top + 1 + shifts[0], len(cells))), range(left, min(left + 1 + shifts[1], cells.shape[1]))


@kernel
def _mark_stale(source: Plane, plane: Plane, step: float, shifts: tuple[int, int], cells: Plane) -> None:
    """Marks the blocks whose error, or the DC term of it, is more than quantising explains."""
    rows, columns = plane.shape
    for y in range(0, rows, CELL):
        for x in range(0, columns, CELL):
            sums = squares = simd.splat(0, np.int32, CELL)
            for line in range(y, min(y + CELL, rows)):
                error = simd.cast(simd.load_part(source, (line, x), CELL, min(CELL, columns - x)), np.int32)
                error -= simd.cast(simd.load_part(plane, (line, x), CELL, min(CELL, columns - x)), np.int32)
                sums, squares = sums + error, squares + error * error
            if abs(simd.total(sums)) > CELL * step or simd.total(squares) > _STALE_ENERGY * step * step:
                cell_rows, cell_columns = _cells_under(cells, shifts, y, x)
                for row in cell_rows:
                    for column in cell_columns:
                        cells[row, column] = 1


@kernel
def _clear_outside(differences: Differences, shifts: tuple[int, int], cells: Plane) -> None:
    for y in range(0, differences.shape[0], CELL):
        for x in range(0, differences.shape[1], CELL):
            cell_rows, cell_columns = _cells_under(cells, shifts, y, x)
            wanted = 0
            for row in cell_rows:
                for column in cell_columns:
                    wanted |= cells[row, column]
            if not wanted:
                simd.store_block(differences, (y, x), simd.splat(0, np.int16, 64), CELL)
