"""Pictures as planes of 8-bit samples."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from stillwatch_codec.errors import FrameError
from stillwatch_codec.format import MAX_PIXELS, MAX_SIDE, UNSPECIFIED_MATRIX, Chroma, Format, Plane

if TYPE_CHECKING:
    import av

__all__ = ["MAX_PIXELS", "MAX_SIDE", "UNSPECIFIED_MATRIX", "Chroma", "Format", "Frame", "Plane"]


class Frame:
    """A picture: Y alone or Y, U and V, each a C-contiguous uint8 array, with its time in microseconds if known.

    Without `format` the subsampling is read from the planes' shapes. Planes may share memory with what they came
    from, so copy a frame before drawing on it. `converted_from` names the pixel format of a source whose samples
    could not be kept exactly.
    """

    __slots__ = ("converted_from", "format", "planes", "time_us")

    def __init__(
        self,
        planes: Sequence[Plane],
        format: Format | None = None,
        time_us: int | None = None,
        *,
        converted_from: str | None = None,
    ) -> None:
        self.planes: tuple[Plane, ...] = tuple(_kernel_ready(plane) for plane in planes)
        shapes = tuple(plane.shape for plane in self.planes)
        self.format: Format = format or _format_of(shapes)
        if shapes != self.format.plane_shapes:
            raise FrameError(f"planes of shapes {shapes} do not fit the format, which needs {self.format.plane_shapes}")
        self.time_us = time_us
        self.converted_from = converted_from

    @staticmethod
    def from_av(frame: av.VideoFrame) -> Frame:
        """Keeps every sample of 8-bit grey or YUV, planar or packed. Anything else is converted."""
        from stillwatch_codec import pyav  # FFmpeg is slow to load, and the coders do without it

        planes, format, converted_from = pyav.from_av(frame)
        return Frame(planes, format, pyav.time_of(frame), converted_from=converted_from)

    def to_av(self) -> av.VideoFrame:
        from stillwatch_codec import pyav

        return pyav.to_av(self.planes, self.format, self.time_us)

    def copy(self) -> Frame:
        planes = [plane.copy() for plane in self.planes]
        return Frame(planes, self.format, self.time_us, converted_from=self.converted_from)

    def at(self, time_us: int) -> Frame:
        """The same planes at another time."""
        return Frame(self.planes, self.format, time_us, converted_from=self.converted_from)

    def __repr__(self) -> str:
        return f"<Frame {self.format.width}x{self.format.height} {self.format.chroma.name} at {self.time_us} µs>"


def _kernel_ready(plane: Plane) -> Plane:
    """Numba compiles a kernel anew for each layout, so every plane gets the same one."""
    if not isinstance(plane, np.ndarray) or plane.dtype != np.uint8 or plane.ndim != 2:
        raise FrameError("each plane must be a two-dimensional uint8 array")
    flags = plane.flags
    return plane if flags.c_contiguous and flags.writeable else plane.copy(order="C")


def _format_of(shapes: tuple[tuple[int, ...], ...]) -> Format:
    if shapes:
        height, width = shapes[0]
        for chroma in Chroma:
            format = Format(width, height, chroma)
            if format.plane_shapes == shapes:
                return format
    raise FrameError(f"planes of shapes {shapes} are not grey, 4:2:0, 4:2:2 or 4:4:4")
