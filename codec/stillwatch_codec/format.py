"""The size and the sampling of a picture."""

from dataclasses import dataclass
from enum import IntEnum
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from stillwatch_codec.errors import FrameError

Plane: TypeAlias = NDArray[np.uint8]

MAX_SIDE = 8192
MAX_PIXELS = 8192 * 4320
UNSPECIFIED_MATRIX = 2


class Chroma(IntEnum):
    GREY = 0
    YUV420 = 1
    YUV422 = 2
    YUV444 = 3

    @property
    def shifts(self) -> tuple[int, int]:
        """Log2 of the subsampling, down and across."""
        return int(self is Chroma.YUV420), int(self in (Chroma.YUV420, Chroma.YUV422))


@dataclass(frozen=True, slots=True)
class Format:
    """What stays the same along a chain of frames. `matrix` is an ITU-T H.273 code: 1 is BT.709, 6 is BT.601."""

    width: int
    height: int
    chroma: Chroma
    full_range: bool = False
    matrix: int = UNSPECIFIED_MATRIX

    def __post_init__(self) -> None:
        if not (0 < self.width <= MAX_SIDE and 0 < self.height <= MAX_SIDE and self.width * self.height <= MAX_PIXELS):
            raise FrameError(
                f"a picture of {self.width}x{self.height} is outside the limits: "
                f"1 to {MAX_SIDE} on a side, and no more pixels than 8192x4320"
            )
        if not 0 <= self.matrix <= 255:
            raise FrameError(f"colour matrix {self.matrix} is not an H.273 code")

    @property
    def plane_shapes(self) -> tuple[tuple[int, int], ...]:
        luma = (self.height, self.width)
        if self.chroma is Chroma.GREY:
            return (luma,)
        down, across = self.chroma.shifts
        chroma = ((self.height + down) >> down, (self.width + across) >> across)
        return luma, chroma, chroma

    @property
    def samples(self) -> int:
        return sum(rows * columns for rows, columns in self.plane_shapes)
