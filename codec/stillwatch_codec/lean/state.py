"""The state that the encoder and the decoder both keep along a chain."""

import functools
import itertools
import json
from collections.abc import Callable, Sequence
from importlib import resources
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stillwatch_codec.coder import Mapper
from stillwatch_codec.frame import Format, Plane
from stillwatch_codec.jit import aligned_zeros
from stillwatch_codec.lean.layout import (
    ABSENT,
    MARGIN,
    MODE,
    NODES,
    PICTURES,
    PLANE_SLOTS,
    SHOWN,
    TILE,
    TILE_CELLS,
    WORK,
    Records,
)
from stillwatch_codec.lean.lighting import Relighting, relight_slice
from stillwatch_codec.lean.tiles import publish_slice

_GREY = 128
_TILES_PER_SLICE, _MOST_SLICES = 600, 16  # more slices use more cores, and each learns its contexts alone


@functools.cache
def trained(name: str) -> NDArray[np.int64]:
    """A table that `python -m benchmarks lean_training` made."""
    return np.array(json.loads(resources.files(__package__).joinpath("trained.json").read_text())[name])


class CodingState:
    def __init__(self, format: Format, mapper: Mapper) -> None:
        self.format, self._mapper = format, mapper
        self.rows, self.columns = -(-format.height // TILE), -(-format.width // TILE)
        self.key = True  # no picture has been published yet
        # An odd number of tiles to a row keeps a block's rows from crowding into a few sets of the cache.
        shape = (PLANE_SLOTS, self.rows * TILE + 2 * MARGIN, ((self.columns + 1) | 1) * TILE + 2 * MARGIN)
        self.pictures = aligned_zeros(shape, np.uint8)
        for picture in PICTURES:
            for plane, (height, width) in enumerate(format.plane_shapes):
                self.pictures[picture + plane, : height + 2 * MARGIN, : width + 2 * MARGIN] = _GREY
        self.cells = np.zeros((2, self.rows * TILE_CELLS + 2, self.columns * TILE_CELLS + 2), MODE)
        self.cells["kind"] = ABSENT
        self.cells["kind"][:, 1:-1, 1:-1] = 0
        self.changes = np.zeros((2, self.rows + 2, self.columns + 2), np.uint8)
        self.works = self._new_works()
        self.slices = [self.works[index : index + 1] for index in range(len(self.works))]
        self.chances = self.works["chances"]
        self._step_indices = self.works["step_index"]
        self.planes = self.planes_of(SHOWN)

    def planes_of(self, picture: int) -> tuple[Plane, ...]:
        return tuple(
            self.pictures[picture + plane, MARGIN : MARGIN + height, MARGIN : MARGIN + width]
            for plane, (height, width) in enumerate(self.format.plane_shapes)
        )

    def begin(self, step_index: int) -> None:
        self._step_indices[:] = step_index

    def relight(self, changes: Sequence[Relighting]) -> None:
        lights = np.array(changes)
        self.each_slice(lambda at: relight_slice(self.slices[at], self.pictures, lights))

    def each_slice(self, job: Callable[[int], Any]) -> list[Any]:
        return [job(0)] if len(self.slices) == 1 else list(self._mapper(job, range(len(self.slices))))

    def publish(self) -> None:
        self.each_slice(lambda at: publish_slice(self.slices[at], self.pictures, self.cells, self.changes, self.key))
        self.key = False

    def _new_works(self) -> Records:
        share = self.rows * self.columns // _TILES_PER_SLICE
        count = min(1 << max(share.bit_length() - 1, 0), _MOST_SLICES)
        works = aligned_zeros((count,), WORK)
        limits = [self.rows * index // count for index in range(count + 1)]
        works["first_row"], works["end_row"] = zip(*itertools.pairwise(limits), strict=True)
        works["height"], works["width"] = self.format.height, self.format.width
        works["planes"] = len(self.format.plane_shapes)
        works["shift_down"], works["shift_across"] = self.format.chroma.shifts
        works["chances"] = trained("chances")[:, None]
        works["block_weights"], near_edge = trained("block_weights"), trained("edge_weights")
        works["edge_weights"] = np.concatenate([near_edge, near_edge[:, ::-1, ::-1]], axis=2)
        _lay_out_tree(works["leaves"])
        return works


def _lay_out_tree(leaves: Records) -> None:
    leaves["side"][:, 0] = TILE
    for node in range(1, NODES):
        parent, quarter = leaves[:, (node - 1) // 4], (node - 1) % 4
        side = leaves["side"][:, node] = parent["side"] // 2
        leaves["y"][:, node] = parent["y"] + side * (quarter >> 1)
        leaves["x"][:, node] = parent["x"] + side * (quarter & 1)
        leaves["mode"]["depth"][:, node] = parent["mode"]["depth"] + 1
