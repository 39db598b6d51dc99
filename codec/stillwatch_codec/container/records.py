"""What a .stw file is made of."""

from collections.abc import Iterable, Iterator
from enum import IntEnum
from typing import NamedTuple, TypeAlias

from stillwatch_codec.bitstream.packet import Header
from stillwatch_codec.coder import Mapper
from stillwatch_codec.decoder import Decoder
from stillwatch_codec.errors import DecodeError

MAGIC = b"\x89STW"
VERSION = 1
MAX_BLOCK_BYTES = 1 << 30
BLOCK_HEAD_BYTES = 6  # a zero, the kind and the length
CRC_BYTES = 4


class Block(IntEnum):
    """The kinds of record that are not packets."""

    ENTRY = 1
    CHECKPOINT = 2
    NOTE = 3
    END = 4


class PacketRecord(NamedTuple):
    """One frame."""

    packet: bytes
    header: Header


class State(NamedTuple):
    """The decoder before the next packet. It is needed if `entry`; otherwise the packets before lead to it too."""

    checkpoint: bytes
    header: Header  # of the packet that it follows
    entry: bool


class Note(NamedTuple):
    """The writer's own data, which means nothing to a decoder."""

    data: bytes


Record: TypeAlias = PacketRecord | State | Note


class CutShort(DecodeError):
    """A file stops before its end record: it was cut, or it is still being written."""


def decoding(records: Iterable[Record], mapper: Mapper = map) -> Iterator[Decoder]:
    """Gives the decoder after each frame."""
    decoder = Decoder(mapper=mapper)
    for record in records:
        if isinstance(record, PacketRecord):
            decoder.advance(record.packet)
            yield decoder
        elif isinstance(record, State) and record.entry:
            decoder = Decoder.restore(record.checkpoint, mapper=mapper)
