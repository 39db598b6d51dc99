"""A lane is a stream of records that messages carry in pieces of any size, so a large packet holds up no other lane.

A record is a varint, twice its length plus 1 if it is a control, and then that many bytes.
"""

from typing import TypeAlias

from stillwatch_client.protocol.control import Control, pack_control, unpack_control
from stillwatch_client.protocol.link import MAX_MESSAGE_BYTES, ProtocolError
from stillwatch_codec.bitstream.fields import FieldReader, varint

Record: TypeAlias = bytes | Control

_MAX_PREFIX_BYTES = 5


class LaneWriter:
    def __init__(self) -> None:
        self._pending = bytearray()

    def __len__(self) -> int:
        return len(self._pending)

    def add(self, record: Record) -> None:
        body = record if isinstance(record, bytes) else pack_control(record)
        self._pending += varint(2 * len(body) + (body is not record))
        self._pending += body

    def take(self, size: int) -> bytes:
        piece = bytes(self._pending[:size])
        del self._pending[:size]
        return piece


class LaneReader:
    def __init__(self, max_packet_bytes: int) -> None:
        self._max_packet_bytes = max_packet_bytes
        self._pending = bytearray()

    def feed(self, piece: bytes) -> list[Record]:
        """The records that this piece completes. One that is too large is refused from its first bytes."""
        pending, records = self._pending, list[Record]()
        pending += piece
        while prefix := self._prefix():
            start, length, is_control = prefix
            if len(pending) < start + length:
                break
            body = bytes(memoryview(pending)[start : start + length])
            del pending[: start + length]
            if (record := unpack_control(body) if is_control else body) is not None:
                records.append(record)
        return records

    def _prefix(self) -> tuple[int, int, int] | None:
        head = bytes(self._pending[:_MAX_PREFIX_BYTES])
        if min(head, default=0x80) >= 0x80:
            if len(head) == _MAX_PREFIX_BYTES:
                raise ProtocolError("a record's length is not valid")
            return None
        fields = FieldReader(head, "record")
        length, is_control = divmod(fields.varint(), 2)
        if length > (limit := MAX_MESSAGE_BYTES if is_control else self._max_packet_bytes):
            raise ProtocolError(f"a record of {length} bytes is over the limit of {limit}")
        return len(head) - fields.remaining, length, is_control
