"""Frames laid out for the interpolator's kernels."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stillwatch_codec.frame import Format, Frame, Plane
from stillwatch_codec.motion.field import Pyramid
from stillwatch_codec.motion.padding import pad, padded_shape, unpad


class PaddedPlanes(NamedTuple):
    """Padded. Chroma is rows × (U, V) × columns, so that one load gets both; a grey picture's has no rows."""

    luma: Plane
    chroma: NDArray[np.uint8]


class Picture:
    def __init__(self, frame: Frame) -> None:
        self.frame = frame
        self.planes = empty_planes(frame.format)
        for plane, padded in zip(frame.planes, _views(self.planes), strict=False):
            pad(plane, into=padded)
        self.pyramid = Pyramid(self.planes.luma, frame.format.height, frame.format.width)


def empty_planes(format: Format) -> PaddedPlanes:
    luma, *chroma = (padded_shape(*shape) for shape in format.plane_shapes)
    rows, columns = chroma[0] if chroma else (0, 0)
    return PaddedPlanes(np.empty(luma, np.uint8), np.empty((rows, 2, columns), np.uint8))


def to_frame(planes: PaddedPlanes, format: Format, time_us: int | None) -> Frame:
    pairs = zip(_views(planes), format.plane_shapes, strict=False)
    return Frame([unpad(padded, *shape).copy() for padded, shape in pairs], format, time_us)


def _views(planes: PaddedPlanes) -> tuple[Plane, Plane, Plane]:
    return planes.luma, planes.chroma[:, 0], planes.chroma[:, 1]
