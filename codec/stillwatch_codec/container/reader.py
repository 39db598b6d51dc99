"""Reads a .stw file. Whatever is wrong with it raises DecodeError, after all that comes before has been given."""

import os
from collections.abc import Iterator
from fractions import Fraction
from typing import BinaryIO

from stillwatch_codec.bitstream.checkpoint import unpack_checkpoint
from stillwatch_codec.bitstream.fields import FieldReader
from stillwatch_codec.bitstream.packet import MAX_PACKET_BYTES, Header, read_header, without_crc
from stillwatch_codec.coder import Mapper
from stillwatch_codec.container.contents import Contents, SeekPoint
from stillwatch_codec.container.records import (
    BLOCK_HEAD_BYTES,
    CRC_BYTES,
    MAGIC,
    MAX_BLOCK_BYTES,
    VERSION,
    Block,
    CutShort,
    Note,
    PacketRecord,
    Record,
    State,
    decoding,
)
from stillwatch_codec.errors import DecodeError
from stillwatch_codec.frame import Frame

_LONGEST_VARINT = 5
_MAX_RATE_TERM = 2**31 - 1


class Reader:
    """`file` must be seekable, and serves one iteration at a time. Bytes that are added to it later are not seen."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self.size_bytes = file.seek(0, os.SEEK_END)
        self.rate: Fraction | None = self._read_head()
        self._first_offset = file.tell()

    def contents(self) -> Contents | None:
        """From the end record alone, so None if the file is cut or its end is damaged."""
        try:
            self._seek(self.size_bytes - 4 - CRC_BYTES)
            length = int.from_bytes(self._take(4), "little")
            self._seek(self.size_bytes - CRC_BYTES - length - BLOCK_HEAD_BYTES)
            is_end = self._take(2) == bytes([0, Block.END])
            return Contents.unpack(self._block(Block.END)) if is_end else None
        except DecodeError:
            return None

    def frames(self, start_us: int | None = None, *, mapper: Mapper = map) -> Iterator[Frame]:
        """All of them, or those from the first at or after `start_us`."""
        for decoder in decoding(self.records(start_us), mapper):
            if start_us is None or decoder.header.time_us >= start_us:
                start_us = None
                yield decoder.picture

    def records(self, start_us: int | None = None) -> Iterator[Record]:
        """From the start, or from the last seek point at or before `start_us`. Checks every CRC, decodes no pixels."""
        point = None if start_us is None else self._point_before(start_us)
        seen = Contents(frames=point.frame if point else 0)
        offset = point.offset if point else self._first_offset
        previous: Header | None = None
        try:
            self._seek(offset)
            while not isinstance(record := self._record(previous, sought=point is not None), Contents):
                seen.add(record, offset)
                previous = previous if isinstance(record, Note) else record.header
                offset = self._file.tell()
                yield record
            if self._file.tell() != self.size_bytes:
                raise DecodeError("there is more after its end record")
            if record.frames != seen.frames or (point is None and record != seen):
                raise DecodeError("its end record does not match what it holds")
        except CutShort:
            raise CutShort(f"the file is cut short after {seen.frames} frames, at byte {offset}") from None
        except DecodeError as error:
            raise DecodeError(f"the file is damaged after {seen.frames} frames, at byte {offset}: {error}") from None

    def _read_head(self) -> Fraction | None:
        self._file.seek(0)
        start = self._file.read(len(MAGIC))
        if not start or not MAGIC.startswith(start):
            raise DecodeError("this is not a .stw file") if start else CutShort("the file is empty")
        version = self._take(1)[0]
        if version != VERSION:
            raise DecodeError(f"the file is in .stw version {version}, and this Stillwatch reads version {VERSION}")
        numerator, denominator = self._varint(), self._varint()
        length = self._file.tell() + CRC_BYTES
        self._file.seek(0)
        without_crc(self._take(length), "file's header")
        if not 0 < denominator <= _MAX_RATE_TERM or numerator > _MAX_RATE_TERM:
            raise DecodeError(f"the file's frame rate, {numerator}/{denominator}, is not valid")
        return Fraction(numerator, denominator) or None

    def _point_before(self, time_us: int) -> SeekPoint | None:
        contents, found = self.contents(), None
        for point in contents.points if contents else ():
            if point.time_us > time_us:
                break
            found = point
        return found

    def _record(self, previous: Header | None, sought: bool) -> Record | Contents:
        if length := self._varint():
            if length > MAX_PACKET_BYTES:
                raise DecodeError(f"a packet of {length} bytes is over the limit of {MAX_PACKET_BYTES}")
            packet = self._take(length)
            return PacketRecord(packet, read_header(packet, previous))
        kind = self._take(1)[0]
        if not Block.ENTRY <= kind <= Block.END:
            raise DecodeError(f"there is a record of unknown kind {kind}")
        data = self._block(kind)
        if kind == Block.END:
            return Contents.unpack(data)
        if kind == Block.NOTE:
            return Note(data)
        header = unpack_checkpoint(data).header
        entry = kind == Block.ENTRY or (sought and previous is None)
        if not entry and not (previous and _place(previous) == _place(header)):
            raise DecodeError("a checkpoint does not belong to the packet before it")
        return State(data, header, entry)

    def _block(self, kind: int) -> bytes:
        length_field = self._take(4)
        length = int.from_bytes(length_field, "little")
        if length > MAX_BLOCK_BYTES:
            raise DecodeError(f"a record of {length} bytes is over the limit of {MAX_BLOCK_BYTES}")
        fields = without_crc(bytes([0, kind]) + length_field + self._take(length + CRC_BYTES), "record")
        fields.take(BLOCK_HEAD_BYTES)
        return fields.rest()

    def _varint(self) -> int:
        groups = self._take(1)
        while groups[-1] & 0x80 and len(groups) < _LONGEST_VARINT:
            groups += self._take(1)
        return FieldReader(groups, "length").varint()

    def _take(self, size: int) -> bytes:
        data = self._file.read(size) if size <= self.size_bytes - self._file.tell() else b""
        if len(data) != size:
            raise CutShort("the file is cut short")
        return data

    def _seek(self, offset: int) -> None:
        if not self._first_offset <= offset <= self.size_bytes:
            raise DecodeError("a seek point lies outside it")
        self._file.seek(offset)


def _place(header: Header) -> tuple[object, ...]:
    return header.chain, header.sequence, header.time_us, header.step_us
