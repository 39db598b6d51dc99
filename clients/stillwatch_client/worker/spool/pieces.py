"""The spool's files. Each holds consecutive packets of one chain, and is only ever appended to or deleted."""

import os
import re
import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

MAGIC = b"STWSPOOL\x01"  # the last byte is the version

_NAME = re.compile(r"([0-9]{1,16})-([0-9]{1,14})\.[a-z]+")
_CRC = struct.Struct("<I")  # of the rest of the record
_HEAD = struct.Struct("<Iq")  # the packet's length and time


@dataclass(eq=False)
class Piece:
    path: Path
    chain: int
    first: int  # the index in the chain of its first packet
    start_us: int
    last_us: int
    count: int = 0
    size: int = 0

    @staticmethod
    def new(folder: Path, chain: int, first: int, time_us: int, suffix: str) -> "Piece":
        return Piece(folder / f"{chain}-{first}{suffix}", chain, first, time_us, time_us)

    @staticmethod
    def found(path: Path) -> "Piece | None":
        """As far as it is whole: a crash may have cut its last record. None if it holds no packet."""
        name, times = _NAME.fullmatch(path.name), [time_us for time_us, _ in read_packets(path)]
        if not name or not times:
            return None
        return Piece(path, int(name[1]), int(name[2]), times[0], times[-1], len(times), path.stat().st_size)

    @property
    def end(self) -> int:
        return self.first + self.count

    def append(self, time_us: int, packet: bytes) -> int:
        """Returns by how much the file grew. It outlasts this process, but not yet a power cut."""
        head = _HEAD.pack(len(packet), time_us)
        record = b"".join([b"" if self.size else MAGIC, _CRC.pack(zlib.crc32(packet, zlib.crc32(head))), head, packet])
        with self.path.open("ab") as file:
            file.write(record)
        self.count, self.size, self.last_us = self.count + 1, self.size + len(record), time_us
        return len(record)

    def sync(self) -> None:
        with self.path.open("rb+") as file:
            os.fsync(file.fileno())


def read_packets(path: Path) -> Iterator[tuple[int, bytes]]:
    """Times and packets, up to the first damage."""
    data = path.read_bytes()
    position = len(MAGIC) if data.startswith(MAGIC) else len(data)
    while (start := position + _CRC.size + _HEAD.size) <= len(data):
        length, time_us = _HEAD.unpack_from(data, position + _CRC.size)
        if _CRC.unpack_from(data, position)[0] != zlib.crc32(data[position + _CRC.size : start + length]):
            return
        yield time_us, data[start : start + length]
        position = start + length
