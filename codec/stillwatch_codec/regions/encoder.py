"""Mode `regions`: the encoder."""

from collections.abc import Iterable, Sequence

import numpy as np

from stillwatch_codec.coder import CELL, Mapper
from stillwatch_codec.entropy.binary import finish_encoding, start_encoding
from stillwatch_codec.frame import Format, Frame, Plane
from stillwatch_codec.lean.paper.dct_coder import DctCoder
from stillwatch_codec.lean.paper.layout import PredictingEncoder
from stillwatch_codec.lean.paper.residual import plane_shifts
from stillwatch_codec.regions.bumps import BREADTH, LENGTH, MAX_SIZE, X, Y, draw, gain_of_move, move
from stillwatch_codec.regions.decoder import RegionUpdate, is_inside
from stillwatch_codec.regions.finding import Regions, find_planes_regions
from stillwatch_codec.regions.tables import MAX_REGIONS, MOVE_COLUMNS, Table, bump_columns, write_table
from stillwatch_codec.regions.tracking import Tracker, fewer_than_half_found

_SAMPLES_PER_REGION = 4096
_FEWEST_REGIONS = 8
_BUMP_BYTES, _MOVE_BYTES = 24, 8  # several times their size, to leave most of a budget to the residual
_HEAD_BYTES = 12
_MOVE_COST = 3.0  # in squared steps


class _Layer:
    """The regions of one plane."""

    def __init__(self, source: Plane, regions: Regions, shifts: tuple[int, int]) -> None:
        self.tracker, self._bumps, self._shifts = Tracker(source, regions), regions.bumps.copy(), shifts
        self._sent = np.zeros_like(self.tracker.vectors)

    def follow(self, plane: Plane, source: Plane, cells: Plane, price: float, limit: int) -> Table:
        """Moves the bumps, in changed cells, whose move saves more squared error than its price."""
        moves: list[tuple[int, int, int]] = []
        shifts = (self.tracker.vectors - self._sent).clip(-MAX_SIZE, MAX_SIZE)
        for number in np.flatnonzero(shifts.any(axis=1) & self.tracker.found).tolist():
            bump, (down, across) = self._bumps[number], shifts[number].tolist()
            y, x = int(bump[Y]) + down, int(bump[X]) + across
            wanted = len(moves) < limit and is_inside(plane, y, x) and cells[self._cells_near(y, x, 0)].any()
            if wanted and gain_of_move(plane, source, bump, down, across) > price:
                move(plane, bump, down, across)
                reach = int(max(bump[LENGTH], bump[BREADTH])) * 3 // 4 + max(abs(down), abs(across))
                cells[self._cells_near(y, x, reach)] = 1
                self._sent[number] += down, across
                moves.append((number, down, across))
        return np.array(moves, np.int32).reshape(-1, len(MOVE_COLUMNS))

    def _cells_near(self, y: int, x: int, reach: int) -> tuple[slice, ...]:
        return tuple(
            slice((max(centre - reach, 0) << shift) // CELL, (centre + reach << shift) // CELL + 1)
            for centre, shift in zip((y, x), self._shifts, strict=True)
        )


class RegionEncoder(PredictingEncoder):
    def __init__(self, format: Format, mapper: Mapper) -> None:
        super().__init__(format, DctCoder(format))
        self._shifts = plane_shifts(format)
        self._layers: list[_Layer] = []

    def _predict(self, frame: Frame, cells: Plane, step: float, max_bytes: int) -> bytes:
        room = (max_bytes - _HEAD_BYTES) // len(self.planes)
        if room < _BUMP_BYTES or not cells.any():
            return b""
        for layer, source in zip(self._layers, frame.planes, strict=False):
            layer.tracker.follow(source)
        if not self._layers or fewer_than_half_found(*(layer.tracker for layer in self._layers)):
            return self._start_afresh(frame, cells, room // _BUMP_BYTES)
        moves = [
            layer.follow(plane, source, cells, _MOVE_COST * step**2, room // _MOVE_BYTES)
            for layer, plane, source in zip(self._layers, self.planes, frame.planes, strict=True)
        ]
        return (
            bytes([RegionUpdate.MOVES]) + _packed((MOVE_COLUMNS, table) for table in moves)
            if any(map(len, moves))
            else b""
        )

    def _start_afresh(self, frame: Frame, cells: Plane, limit: int) -> bytes:
        """The paper's key frame. The old picture stays under the new regions if it is closer than their bumps."""
        found = find_planes_regions(frame.planes, [min(limit, _region_limit(source)) for source in frame.planes])
        if not any(len(regions.bumps) for regions in found):
            self._layers = []  # with no region to lose, no later frame would start afresh
            return b""
        self._layers = [_Layer(*parts) for parts in zip(frame.planes, found, self._shifts, strict=True)]
        drawn = [picture_of(regions, source.shape) for regions, source in zip(found, frame.planes, strict=True)]
        head = bytes([RegionUpdate.NEW_REGIONS])
        if _squared_error(drawn, frame.planes) < _squared_error(self.planes, frame.planes):
            head = bytes([RegionUpdate.NEW_PICTURE, *(regions.level for regions in found)])
            cells.fill(1)
            for plane, picture in zip(self.planes, drawn, strict=True):
                plane[:] = picture
        return head + packed_regions(found, frame)


def picture_of(regions: Regions, shape: tuple[int, ...]) -> Plane:
    plane = np.full(shape, regions.level, np.uint8)
    draw(plane, regions.bumps)
    return plane


def packed_regions(found: Sequence[Regions], frame: Frame) -> bytes:
    pairs = zip(found, frame.planes, strict=True)
    return _packed((bump_columns(plane.shape), regions.bumps) for regions, plane in pairs)


def _region_limit(plane: Plane) -> int:
    return min(max(plane.size // _SAMPLES_PER_REGION, _FEWEST_REGIONS), MAX_REGIONS)


def _packed(tables: Iterable[tuple[tuple[int, ...], Table]]) -> bytes:
    listed = list(tables)
    coder = start_encoding(np.empty(sum(_BUMP_BYTES * (len(table) + 1) for _, table in listed), np.uint8))
    for columns, table in listed:
        write_table(coder, columns, table)
    return finish_encoding(coder)


def _squared_error(planes: Sequence[Plane], sources: Sequence[Plane]) -> int:
    differences = (np.subtract(a, b, dtype=np.int16).ravel() for a, b in zip(planes, sources, strict=True))
    return sum(int(np.einsum("i,i", each, each, dtype=np.int64)) for each in differences)
