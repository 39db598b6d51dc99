"""The streams that a camera's live view comes in, and the units that they are made of."""

import struct
from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple

_HEADER = struct.Struct(">?qHHH")


class Size(StrEnum):
    SMALL = "small"
    LARGE = "large"

    @property
    def limits(self) -> tuple[int, int]:
        """The longest that a picture's longer and shorter sides may be."""
        return (640, 480) if self is Size.SMALL else (1920, 1080)


class Rendition(StrEnum):
    DIRECT = "direct"  # H.264 of each frame as it arrives
    SMOOTH = "smooth"  # H.264, paced and filled up to the display rate
    JPEG = "jpeg"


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
    """One coded picture: an H.264 access unit with start codes, or a JPEG file. `notes` is empty if they still hold."""

    key: bool
    time_us: int
    width: int
    height: int
    data: bytes = field(repr=False)
    notes: str = ""

    def pack(self) -> bytes:
        text = self.notes.encode()
        return _HEADER.pack(self.key, self.time_us, self.width, self.height, len(text)) + text + self.data

    @staticmethod
    def unpack(message: bytes) -> "Unit":
        key, time_us, width, height, length = _HEADER.unpack_from(message)
        start = _HEADER.size + length
        return Unit(key, time_us, width, height, message[start:], message[_HEADER.size : start].decode())
