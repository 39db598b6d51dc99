"""What the two residual coders share."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from stillwatch_codec.coder import CELL
from stillwatch_codec.entropy.binary import new_contexts
from stillwatch_codec.errors import DecodeError
from stillwatch_codec.frame import Format, Plane
from stillwatch_codec.jit import kernel

Differences: TypeAlias = NDArray[np.int16]

OCTAVE = 16  # scales, over which the quantiser's step doubles
MAX_SCALE = 13 * OCTAVE - 1  # at which every DCT level is zero
STEP_UNITS = 16  # steps and coefficients are in sixteenths of a sample
_CHROMA_FINER = 10  # scales: errors of colour show as stains
LAMBDA_FACTORS = (1, 4, 16, 64)  # tried in turn until side information fits its budget


def step_of(scale: int) -> int:
    return (OCTAVE + scale % OCTAVE) << scale // OCTAVE


def plane_steps(scale: int) -> tuple[int, int, int]:
    if scale > MAX_SCALE:
        raise DecodeError(f"the residual's scale is {scale}, and the largest is {MAX_SCALE}")
    chroma = step_of(max(scale - _CHROMA_FINER, 0))
    return step_of(scale), chroma, chroma


def plane_shifts(format: Format) -> list[tuple[int, int]]:
    return [format.chroma.shifts if index else (0, 0) for index in range(len(format.plane_shapes))]


class ResidualCoder(ABC):
    """One class serves both ends. Either way, coding leaves the decoded residual in `differences`."""

    def __init__(self, format: Format, contexts: int) -> None:
        self.contexts = new_contexts(contexts)
        self.differences: list[Differences] = [
            np.zeros([size + -size % CELL for size in shape], np.int16) for shape in format.plane_shapes
        ]
        self._space = np.empty(4 * sum(plane.size for plane in self.differences) + 64, np.uint8)

    @abstractmethod
    def encode(self, scale: int, max_bytes: int) -> tuple[bytes, int]:
        """Codes `differences` at `scale`, or more coarsely to fit, and also tells the scale that it reached.

        After an empty result no context has changed, and `differences` means nothing.
        """

    @abstractmethod
    def decode(self, data: bytes) -> None: ...

    def add_to(self, planes: Sequence[Plane]) -> None:
        for plane, differences in zip(planes, self.differences, strict=True):
            _add(plane, differences)


@kernel
def _add(plane: Plane, differences: Differences) -> None:
    for y in range(plane.shape[0]):
        for x in range(plane.shape[1]):
            plane[y, x] = min(max(plane[y, x] + differences[y, x], 0), 255)
