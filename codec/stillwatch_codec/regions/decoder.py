"""Mode `regions`: the decoder."""

from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stillwatch_codec.bitstream.fields import FieldReader
from stillwatch_codec.coder import Mapper
from stillwatch_codec.entropy.binary import RangeCoder, start_decoding
from stillwatch_codec.errors import DecodeError
from stillwatch_codec.frame import Format, Plane
from stillwatch_codec.lean.paper.dct_coder import DctCoder
from stillwatch_codec.lean.paper.layout import PredictingDecoder
from stillwatch_codec.regions.bumps import COSINES, FIELDS, MAX_SIZE, Bumps, X, Y, draw, move
from stillwatch_codec.regions.tables import MAX_REGIONS, MOVE_COLUMNS, bump_columns, read_table


class RegionUpdate(IntEnum):
    """What a frame says about its regions."""

    MOVES = 0
    NEW_REGIONS = 1
    NEW_PICTURE = 2  # new regions, and the picture is drawn afresh from them


class RegionDecoder(PredictingDecoder):
    def __init__(self, format: Format, mapper: Mapper) -> None:
        super().__init__(format, DctCoder(format))
        self._bumps = np.zeros((len(self.planes), MAX_REGIONS, FIELDS), np.int32)
        self._counts = np.zeros(len(self.planes), np.int32)

    def state(self) -> list[NDArray[Any]]:
        return [*super().state(), self._counts, self._bumps]

    def restored(self) -> None:
        super().restored()
        for plane, bumps, count in zip(self.planes, self._bumps, self._counts, strict=True):
            if not 0 <= count <= MAX_REGIONS:
                raise DecodeError(f"the checkpoint has {count} regions in a plane, and the limit is {MAX_REGIONS}")
            _check(bumps[:count], plane)

    def _predict(self, data: bytes) -> None:
        fields = FieldReader(data, "regions' section")
        kind = fields.byte()
        if kind > max(RegionUpdate):
            raise DecodeError(f"the regions' section is of unknown kind {kind}")
        levels = fields.take(len(self.planes)) if kind == RegionUpdate.NEW_PICTURE else None
        coder = start_decoding(fields.rest())
        for index, plane in enumerate(self.planes):
            if kind == RegionUpdate.MOVES:
                _move_regions(coder, plane, self._bumps[index, : self._counts[index]])
                continue
            bumps = read_table(coder, bump_columns(plane.shape))
            _check(bumps, plane)
            self._bumps[index], self._counts[index] = 0, len(bumps)
            self._bumps[index, : len(bumps)] = bumps
            if levels:
                plane.fill(levels[index])
                draw(plane, bumps)


def _move_regions(coder: RangeCoder, plane: Plane, bumps: Bumps) -> None:
    for number, down, across in read_table(coder, MOVE_COLUMNS).tolist():
        if number >= len(bumps):
            raise DecodeError(f"region {number} moves, but the plane has only {len(bumps)}")
        bump = bumps[number]
        if max(abs(down), abs(across)) > MAX_SIZE or not is_inside(plane, bump[Y] + down, bump[X] + across):
            raise DecodeError(f"region {number} moves too far, or out of the picture")
        move(plane, bump, down, across)


def is_inside(plane: Plane, y: int, x: int) -> bool:
    return bool(0 <= y < plane.shape[0] and 0 <= x < plane.shape[1])


def _check(bumps: Bumps, plane: Plane) -> None:
    highest = plane.shape[0] - 1, plane.shape[1] - 1, MAX_SIZE, MAX_SIZE, len(COSINES) - 1, 255
    if (bumps < (0, 0, 1, 1, 0, 0)).any() or (bumps > highest).any():
        raise DecodeError("a region's centre, size, orientation or amplitude is out of range")
