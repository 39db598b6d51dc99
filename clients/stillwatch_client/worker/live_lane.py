"""One track's records on their way to the link."""

from collections import deque
from typing import NamedTuple

from stillwatch_client.protocol.control import End, Open
from stillwatch_client.protocol.lanes import LaneWriter, Record


class LivePacket(NamedTuple):
    data: bytes
    opening: Open | None = None  # if it starts a chain
    hold_s: float = 0  # how long it can wait to share a message with later ones


class LiveLane:
    """Its length is the bytes that are not yet sent. It takes packets only from the start of a chain on."""

    def __init__(self) -> None:
        self.has_chain = self.is_due = False
        self._writer = LaneWriter()  # has the records that are partly sent
        self._waiting: deque[tuple[Record, float]] = deque()
        self._waiting_bytes = 0
        self._begun: Open | None = None  # the chain that is open at the end of `_writer`
        self._oldest_s = 0.0

    def __len__(self) -> int:
        return len(self._writer) + self._waiting_bytes

    def age_s(self, now_s: float) -> float:
        """Of the oldest record that is not wholly sent."""
        return now_s - self._oldest_s if self else 0

    def add(self, packet: LivePacket, now_s: float) -> None:
        if packet.opening:
            self.end_chain(now_s)
            self._add(packet.opening, now_s)
            self.has_chain = True
        if self.has_chain:
            self._add(packet.data, now_s, packet.hold_s)

    def end_chain(self, now_s: float) -> None:
        if self.has_chain:
            self._add(End(), now_s)
            self.has_chain = False

    def defer(self, now_s: float) -> set[int]:
        """Drops what has not begun to go, and returns the chains that are thereby left for the backlog."""
        chains = {
            record.chain for record in (self._begun, *(each for each, _ in self._waiting)) if isinstance(record, Open)
        }
        self._waiting.clear()
        self._waiting_bytes, self.has_chain = 0, False
        if self._begun:
            self._add(End(deferred=True), now_s)
        return chains

    def take(self, size: int) -> bytes:
        while self._waiting and len(self._writer) < size:
            record, self._oldest_s = self._waiting.popleft()
            self._writer.add(record)
            self._waiting_bytes -= _size(record)
            if not isinstance(record, bytes):
                self._begun = record if isinstance(record, Open) else None
        piece = self._writer.take(size)
        self.is_due = bool(self)
        return piece

    def _add(self, record: Record, now_s: float, hold_s: float = 0) -> None:
        if not self:
            self._oldest_s = now_s
        self._waiting.append((record, now_s))
        self._waiting_bytes += _size(record)
        self.is_due |= now_s - self._oldest_s >= hold_s


def _size(record: Record) -> int:
    return len(record) if isinstance(record, bytes) else 1
