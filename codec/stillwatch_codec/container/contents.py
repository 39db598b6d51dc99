"""A file's table of contents, which its end record holds."""

from dataclasses import dataclass, field
from fractions import Fraction
from typing import NamedTuple

from stillwatch_codec.bitstream.fields import FieldReader, section, signed_varint, varint
from stillwatch_codec.container.records import PacketRecord, Record, State
from stillwatch_codec.errors import DecodeError


class SeekPoint(NamedTuple):
    """A key frame, or a checkpoint, with the number and time of the first frame that it gives."""

    frame: int
    time_us: int
    offset: int


@dataclass(slots=True)
class Contents:
    frames: int = 0
    start_us: int = 0  # of the first frame
    end_us: int = 0  # of the last frame
    points: list[SeekPoint] = field(default_factory=list)
    note: bytes = field(default=b"", compare=False)
    _state_offset: int | None = field(default=None, compare=False, repr=False)

    @property
    def mean_rate(self) -> Fraction | None:
        """Frames a second, to about two decimals."""
        span_us = self.end_us - self.start_us
        rate = Fraction((self.frames - 1) * 1_000_000, span_us).limit_denominator(100) if span_us > 0 else 0
        return Fraction(rate) if 0 < rate < 1000 else None

    def add(self, record: Record, offset: int) -> None:
        if isinstance(record, State):
            self._state_offset = offset
        elif isinstance(record, PacketRecord):
            time_us = record.header.time_us
            point_offset = offset if record.header.key else self._state_offset
            if point_offset is not None:
                self.points.append(SeekPoint(self.frames, time_us, point_offset))
            self.start_us = self.start_us if self.frames else time_us
            self.frames, self.end_us, self._state_offset = self.frames + 1, time_us, None

    def pack(self) -> bytes:
        parts = [varint(self.frames), signed_varint(self.start_us), signed_varint(self.end_us - self.start_us)]
        parts.append(varint(len(self.points)))
        for frame, time_us, offset in self.points:
            parts += [varint(frame), signed_varint(time_us - self.start_us), varint(offset)]
        body = b"".join([*parts, section(self.note)])
        return body + (len(body) + 4).to_bytes(4, "little")  # so that it can be found from the file's end

    @staticmethod
    def unpack(data: bytes) -> "Contents":
        fields = FieldReader(data, "end record")
        frames, start_us = fields.varint(), fields.signed_varint()
        end_us = start_us + fields.signed_varint()
        points = [
            SeekPoint(fields.varint(), start_us + fields.signed_varint(), fields.varint())
            for _ in range(fields.varint())
        ]
        contents = Contents(frames, start_us, end_us, points, fields.section())
        if fields.rest() != len(data).to_bytes(4, "little"):
            raise DecodeError("the end record does not finish with its own length")
        return contents
