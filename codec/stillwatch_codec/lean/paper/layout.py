"""The payload of the papers' coders: two sections that change the picture into a prediction, then the residual."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stillwatch_codec.bitstream.fields import FieldReader, section
from stillwatch_codec.coder import Motion, Target
from stillwatch_codec.errors import DecodeError
from stillwatch_codec.frame import Format, Frame, Plane
from stillwatch_codec.lean.paper.bit_allocation import BitAllocator
from stillwatch_codec.lean.paper.flattening import Flattener
from stillwatch_codec.lean.paper.residual import ResidualCoder

_UNLIMITED = 1 << 30
_MOTION_SHARE, _FLATTENING_SHARE = 0.6, 0.15  # of the budget, at most: the rest is the residual's
_LENGTH_BYTES = 2  # of two sections


def grey_planes(format: Format) -> tuple[Plane, ...]:
    return tuple(np.full(shape, 128, np.uint8) for shape in format.plane_shapes)


class PredictingEncoder(ABC):
    def __init__(self, format: Format, residual: ResidualCoder) -> None:
        self.planes = grey_planes(format)
        self._allocator, self._flattener = BitAllocator(format, residual), Flattener(format)

    def encode(self, frame: Frame, motion: Motion | None, target: Target) -> bytes:
        max_bytes = _UNLIMITED if target.max_bytes is None else target.max_bytes
        room, step = max(max_bytes - _LENGTH_BYTES, 0), self._allocator.step(target.quality)
        cells = self._allocator.changed_cells(frame, self.planes, motion, target.quality)
        moves = self._predict(frame, cells, step, int(_MOTION_SHARE * room))
        flattened = self._flattener.encode(frame.planes[0], self.planes, cells, step, int(_FLATTENING_SHARE * room))
        head = section(moves) + section(flattened)
        residual = self._allocator.encode(frame, self.planes, cells, target.quality, max(max_bytes - len(head), 0))
        return head + residual if moves or flattened or residual else b""

    @abstractmethod
    def _predict(self, frame: Frame, cells: Plane, step: float, max_bytes: int) -> bytes:
        """Turns `planes` into the prediction, and marks in `cells` where else the residual is needed."""


class PredictingDecoder(ABC):
    def __init__(self, format: Format, residual: ResidualCoder) -> None:
        self.planes = grey_planes(format)
        self._residual, self._flattener = residual, Flattener(format)

    def decode(self, payload: bytes) -> None:
        fields = FieldReader(payload, "payload")
        if moves := fields.section():
            self._predict(moves)
        if flattened := fields.section():
            self._flattener.decode(flattened, self.planes)
        if residual := fields.rest():
            self._residual.decode(residual)
            self._residual.add_to(self.planes)

    def state(self) -> list[NDArray[Any]]:
        return [*self.planes, self._residual.contexts, self._flattener.map.cells, self._flattener.map.contexts]

    def restored(self) -> None:
        if self._flattener.map.cells.max() > 1:
            raise DecodeError("the checkpoint's flattened cells are not all 0 or 1")

    @abstractmethod
    def _predict(self, data: bytes) -> None: ...
