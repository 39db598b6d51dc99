"""A message is one byte that gives its kind, and then a body."""

from enum import IntEnum
from typing import NamedTuple

from stillwatch_client.common.tracks import Track
from stillwatch_client.protocol.control import Control, pack_control
from stillwatch_client.protocol.link import MAX_MESSAGE_BYTES, ProtocolError
from stillwatch_codec.bitstream.fields import FieldReader, varint

WHOLE_CHAIN = 1 << 48  # as a count of stored packets: all of them, however many
BACKLOG_WINDOW = 32  # how many backlog messages may be sent and not yet processed


class Kind(IntEnum):
    CONTROL = 0
    LIVE = 1  # the next bytes of the coded track's live lane; with none, a sign of life
    BACKLOG = 2  # the next bytes of the backlog lane
    ACK = 3
    ORIGINAL = 4
    SUB = 5
    EVENTS = 6


# Each track has a live lane of its own, and they share the backlog lane.
LIVE_LANES: dict[Track, Kind] = {"coded": Kind.LIVE, "original": Kind.ORIGINAL, "sub": Kind.SUB, "events": Kind.EVENTS}


class Ack(NamedTuple):
    """Counts since the welcome: messages of any kind that have arrived, and backlog messages that are processed.

    `stored` gives, for a chain, how many of its packets the worker may now forget.
    """

    received: int
    backlog_done: int
    stored: dict[int, int]

    def pack(self) -> bytes:
        numbers = [self.received, self.backlog_done, *(number for pair in self.stored.items() for number in pair)]
        return message(Kind.ACK, b"".join(map(varint, numbers)))

    @staticmethod
    def unpack(body: bytes) -> "Ack":
        fields = FieldReader(body, "acknowledgement")
        ack = Ack(fields.varint(), fields.varint(), {})
        while fields.remaining:
            chain = fields.varint()
            ack.stored[chain] = fields.varint()
        return ack


def message(kind: Kind, body: bytes = b"") -> bytes:
    return bytes([kind]) + body


def control_message(control: Control) -> bytes:
    return message(Kind.CONTROL, pack_control(control))


def split(data: bytes) -> tuple[int, bytes]:
    if not 0 < len(data) <= MAX_MESSAGE_BYTES:
        raise ProtocolError(f"a message must have 1 to {MAX_MESSAGE_BYTES} bytes, not {len(data)}")
    return data[0], data[1:]
