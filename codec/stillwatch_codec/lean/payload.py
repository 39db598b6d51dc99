"""The bytes of one frame."""

import struct
from typing import NamedTuple

from stillwatch_codec.bitstream.fields import FieldReader, section
from stillwatch_codec.lean.lighting import Relighting

_RELIT = 0x80
_RELIGHTING = struct.Struct("<hh")


class Payload(NamedTuple):
    step_index: int
    relighting: list[Relighting] | None
    slices: list[bytes]

    def pack(self) -> bytes:
        first = bytes([self.step_index | (_RELIT if self.relighting else 0)])
        lights = [_RELIGHTING.pack(*change) for change in self.relighting or ()]
        return b"".join([first, *lights, *map(section, self.slices[:-1]), self.slices[-1]])


def read_payload(data: bytes, planes: int, slices: int) -> Payload:
    fields = FieldReader(data, "lean payload")
    first, relighting = fields.byte(), None
    if first & _RELIT:
        relighting = [Relighting(*_RELIGHTING.unpack(fields.take(_RELIGHTING.size))) for _ in range(planes)]
    return Payload(first & ~_RELIT, relighting, [fields.section() for _ in range(slices - 1)] + [fields.rest()])
