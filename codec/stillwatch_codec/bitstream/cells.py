"""The motion cells that a chain carries, coded against those before them."""

import numpy as np

from stillwatch_codec import simd
from stillwatch_codec.coder import CELL
from stillwatch_codec.entropy import binary
from stillwatch_codec.entropy.binary import Contexts, RangeCoder
from stillwatch_codec.frame import Format, Plane
from stillwatch_codec.jit import direct_kernel, inline

_GROUP = 16  # cells in a row that one flag can declare empty
_ROW_CONTEXTS, _GROUP_CONTEXTS, _CELL_CONTEXTS, _CONTEXTS = 0, 4, 12, 12 + 256


class CellCoder:
    def __init__(self, format: Format) -> None:
        rows, columns = -(-format.height // CELL), -(-format.width // CELL)
        self.cells: Plane = np.zeros((rows, columns), np.uint8)
        self.contexts = binary.new_contexts(_CONTEXTS)
        # The cells before and now, with an empty border, and whole groups in each row.
        self._grids = np.zeros((2, rows + 2, -(-columns // _GROUP) * _GROUP + 2), np.uint8)
        self._space = np.empty(3 * self._grids.size, np.uint8)

    def encode(self, cells: Plane) -> bytes | None:
        """None if they are the same as before."""
        if cells.tobytes() == self.cells.tobytes():
            return None
        coder = binary.start_encoding(self._space)
        self._grids[1, 1:-1, 1 : 1 + cells.shape[1]] = cells
        self._code(coder)
        return binary.finish_encoding(coder)

    def decode(self, data: bytes) -> None:
        self._grids[1] = 0
        self._code(binary.start_decoding(data))

    def _code(self, coder: RangeCoder) -> None:
        before, now = self._grids
        columns = self.cells.shape[1]
        before[1:-1, 1 : 1 + columns] = self.cells
        _code_cells(coder, self.contexts, before, now, columns)
        self.cells = now[1:-1, 1 : 1 + columns].copy()


@direct_kernel
def _code_cells(coder: RangeCoder, contexts: Contexts, before: Plane, now: Plane, columns: int) -> None:
    row_moves = 0
    for y in range(1, len(now) - 1):
        context = _ROW_CONTEXTS + row_moves + 2 * _any_in_row(before, y)
        row_moves = binary.code_bit(coder, contexts, context, 0 if binary.is_decoding(coder) else _any_in_row(now, y))
        if not row_moves:
            continue
        for start in range(1, columns + 1, _GROUP):
            neighbours = _any_in_group(now, y - 1, start) + 2 * _any_in_group(before, y, start) + 4 * now[y, start - 1]
            if binary.code_bit(coder, contexts, _GROUP_CONTEXTS + neighbours, _any_in_group(now, y, start)):
                for x in range(start, min(start + _GROUP, columns + 1)):
                    now[y, x] = binary.code_bit(
                        coder, contexts, _CELL_CONTEXTS + _neighbourhood(before, now, y, x), now[y, x] & 1
                    )


@inline
def _any_in_group(grid: Plane, y: int, start: int) -> int:
    return 1 if simd.any_of(simd.load(grid, (y, start), _GROUP) != 0) else 0


@inline
def _any_in_row(grid: Plane, y: int) -> int:
    found = 0
    for start in range(1, grid.shape[1] - 1, _GROUP):
        found |= _any_in_group(grid, y, start)
    return found


@inline
def _neighbourhood(before: Plane, now: Plane, y: int, x: int) -> int:
    coded = now[y, x - 1] | now[y - 1, x - 1] << 1 | now[y - 1, x] << 2 | now[y - 1, x + 1] << 3
    earlier = before[y, x] | before[y, x - 1] << 1 | before[y, x + 1] << 2 | before[y + 1, x] << 3
    return int(coded | earlier << 4)
