"""The streams that a camera's live view comes in, and the units that they are made of."""

import struct
from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple

_HEADER = struct.Struct(">?qHH?qIIH")


class Size(StrEnum):
    TINY = "tiny"
    SMALL = "small"
    LARGE = "large"

    @property
    def limits(self) -> tuple[int, int]:
        """The longest that a picture's longer and shorter sides may be."""
        return {Size.TINY: (320, 240), Size.SMALL: (640, 480), Size.LARGE: (1920, 1080)}[self]

    def holds(self, width: int, height: int) -> bool:
        return max(width, height) <= self.limits[0] and min(width, height) <= self.limits[1]


class Rendition(StrEnum):
    DIRECT = "direct"  # H.264 of each frame as it arrives
    SMOOTH = "smooth"  # H.264, paced and filled up to the display rate
    JPEG = "jpeg"
    OWN = "own"  # the camera's packets as they are


class Variant(NamedTuple):
    size: Size
    kind: Rendition

    def __str__(self) -> str:
        return f"{self.size}-{self.kind}"


VARIANTS = {str(variant): variant for variant in (Variant(size, kind) for size in Size for kind in Rendition)}


def h264_variant(size: Size, smooth: bool) -> Variant:
    return Variant(size, Rendition.SMOOTH if smooth else Rendition.DIRECT)


@dataclass(frozen=True, slots=True)
class Unit:
    """One coded picture: an H.264 access unit with start codes, or a JPEG file. `notes` is empty if they still hold.

    Of Rendition.OWN it is any number of packets, each as a section. A key unit with none says that there are none.
    """

    key: bool
    time_us: int
    width: int
    height: int
    data: bytes = field(repr=False)
    notes: str = ""
    replay: bool = False  # it repeats what was sent since the last key frame, for a viewer that joins
    camera_us: int = 0  # when a converted picture was taken
    step_us: int = 0  # the camera's usual time from frame to frame, 0 while it is unknown
    reordered_us: int = 0  # how far its B-frames step back

    def pack(self) -> bytes:
        text = self.notes.encode()
        times = self.camera_us, self.step_us, self.reordered_us
        header = _HEADER.pack(self.key, self.time_us, self.width, self.height, self.replay, *times, len(text))
        return header + text + self.data

    @staticmethod
    def unpack(message: bytes) -> "Unit":
        key, time_us, width, height, *rest, length = _HEADER.unpack_from(message)
        start = _HEADER.size + length
        return Unit(key, time_us, width, height, message[start:], message[_HEADER.size : start].decode(), *rest)
