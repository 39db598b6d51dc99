"""Payloads to pictures."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stillwatch_codec.coder import Mapper
from stillwatch_codec.entropy.binary import RangeCoder, start_decoding
from stillwatch_codec.errors import DecodeError
from stillwatch_codec.frame import Format, Plane
from stillwatch_codec.jit import direct_kernel
from stillwatch_codec.lean.layout import (
    ABSENT,
    BACKGROUND,
    DRAFT,
    MARGIN,
    MAX_VECTOR,
    OLDER,
    PICTURES,
    PREVIOUS,
    SHOWN,
    Pictures,
    Records,
)
from stillwatch_codec.lean.payload import read_payload
from stillwatch_codec.lean.state import CodingState
from stillwatch_codec.lean.tiles import EARLIER, Changes, code_tile, reset_tile

_KEPT_FIELDS = ("kind", "depth", "coded", "down", "across")  # what the next frame asks of a cell


class TreeDecoder:
    def __init__(self, format: Format, mapper: Mapper) -> None:
        self._state = CodingState(format, mapper)
        self._differences: list[Plane] = []

    @property
    def planes(self) -> tuple[Plane, ...]:
        return self._state.planes

    def decode(self, payload: bytes) -> None:
        state = self._state
        step_index, relighting, parts = read_payload(payload, len(state.planes), len(state.slices))
        if relighting:
            state.relight(relighting)
        state.begin(step_index)
        state.each_slice(
            lambda at: _decode_slice(
                start_decoding(parts[at]), state.slices[at], state.pictures, state.cells, state.changes
            )
        )
        state.publish()

    def state(self) -> list[NDArray[Any]]:
        state = self._state
        # The other pictures are much like the previous one, so their differences from it pack far smaller.
        self._differences = [other - plane for other, plane in self._pairs()]
        cells = state.cells[EARLIER, 1:-1, 1:-1]
        return [
            *state.planes_of(PREVIOUS),
            *self._differences,
            *(cells[field] for field in _KEPT_FIELDS),
            state.changes[EARLIER, 1:-1, 1:-1],
            state.chances,
        ]

    def restored(self) -> None:
        state = self._state
        cells = state.cells[EARLIER, 1:-1, 1:-1]
        longest = max(np.abs(cells[field].astype(np.int32)).max() for field in ("down", "across"))
        if cells["kind"].max() >= ABSENT or longest > MAX_VECTOR or state.changes.max() > 1:
            raise DecodeError("the checkpoint holds a mode or a vector that no lean frame can have")
        for (other, plane), difference in zip(self._pairs(), self._differences, strict=True):
            np.add(plane, difference, out=other)
        for draft, plane in zip(state.planes_of(DRAFT), state.planes_of(PREVIOUS), strict=True):
            draft[:] = plane
        for picture in PICTURES:
            for index, plane in enumerate(state.planes_of(picture)):
                extended = np.pad(plane, MARGIN, "edge")
                state.pictures[picture + index, : extended.shape[0], : extended.shape[1]] = extended
        state.key = False

    def _pairs(self) -> Iterator[tuple[Plane, Plane]]:
        for picture in (OLDER, BACKGROUND, SHOWN):
            yield from zip(self._state.planes_of(picture), self._state.planes_of(PREVIOUS), strict=True)


@direct_kernel
def _decode_slice(coder: RangeCoder, works: Records, pictures: Pictures, cells: Records, changes: Changes) -> None:
    work = works[0]
    work.last_grade = 0
    for row in range(work.first_row, work.end_row):
        for column in range(changes.shape[2] - 2):
            reset_tile(work, pictures, cells, changes, row, column)
            code_tile(coder, work, pictures, cells, changes, False)
