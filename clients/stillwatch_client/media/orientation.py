"""Turns pictures the way up that their file says, as players do. No sample changes."""

import struct
from dataclasses import replace
from typing import NamedTuple

import av

from stillwatch_codec.frame import Chroma, Frame


class Orientation(NamedTuple):
    transposed: bool = False
    down: int = 1  # -1 reverses the order of rows, after any transposing
    across: int = 1

    @staticmethod
    def of(picture: av.VideoFrame) -> "Orientation":
        """The nearest quarter turn, and any mirroring."""
        matrix = picture.side_data.get("DISPLAYMATRIX")
        if matrix is None:
            return Orientation()
        a, b, _, c, d = struct.unpack_from("5i", bytes(matrix))
        transposed = abs(b) > abs(a)
        down, across = (b, c) if transposed else (d, a)
        return Orientation(transposed, -1 if down < 0 else 1, -1 if across < 0 else 1)

    def upright(self, frame: Frame) -> Frame:
        if self == Orientation():
            return frame
        planes, format = list(frame.planes), frame.format
        if self.transposed:
            if format.chroma is Chroma.YUV422:  # there is no format for this on its side
                planes[1:] = [plane.repeat(2, axis=1)[:, : format.width] for plane in planes[1:]]
                format = replace(format, chroma=Chroma.YUV444)
            planes, format = [plane.T for plane in planes], replace(format, width=format.height, height=format.width)
        planes = [plane[:: self.down, :: self.across] for plane in planes]
        return Frame(planes, format, frame.time_us, converted_from=frame.converted_from)
