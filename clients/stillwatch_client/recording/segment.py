"""A segment: consecutive packets of one chain, in a .stw file that starts with a key frame or a checkpoint."""

import json
from collections.abc import Callable
from typing import NamedTuple

from pydantic import TypeAdapter

from stillwatch_client.common.times import SECOND_US
from stillwatch_codec.bitstream.packet import ChainMode
from stillwatch_codec.container import Writer
from stillwatch_codec.container.records import Note, PacketRecord, State
from stillwatch_codec.errors import DecodeError

VERSION = 1
HOLE_US = 5 * SECOND_US  # a longer step between frames is not counted as recorded
LONGEST_US = 300 * SECOND_US

_NOT_IN_SUMMARY = ("path", "size_bytes")


class Segment(NamedTuple):
    path: str  # within the camera's folder
    size_bytes: int
    start_us: int  # of the first frame
    end_us: int  # of the last frame
    chain: int
    first: int  # the index in the chain of the first packet
    frames: int
    width: int
    height: int
    mode: ChainMode
    tolerance: int | None  # the widest of any frame
    moving_tolerance: int | None
    activity: str  # a digit for each second of the clock, from the one that it starts in
    holes: tuple[tuple[int, int], ...]  # pauses of the camera

    @property
    def end(self) -> int:
        return self.first + self.frames


SEGMENT = TypeAdapter(Segment)


class Summary:
    """Works out what the index says of a segment."""

    def __init__(self, chain: int, first: int) -> None:
        self.chain, self.first, self.frames = chain, first, 0
        self.start_us = self.end_us = 0
        self._holes: list[tuple[int, int]] = []
        self._levels: dict[int, int] = {}
        self._bounds: tuple[int | None, int | None] = (None, None)

    def add(self, frame: PacketRecord, level: int) -> bool:
        """True if `level` is the highest activity so far in its second."""
        header = self._header = frame.header
        if not self.frames:
            self.start_us = self.end_us = header.time_us
        if header.time_us - self.end_us > HOLE_US:
            self._holes.append((self.end_us, header.time_us))
        self.frames, self.end_us = self.frames + 1, max(self.end_us, header.time_us)
        if header.bounds:
            still, moving = self._bounds
            self._bounds = max(still or 0, header.bounds.still), max(moving or 0, header.bounds.moving)
        second = header.time_us // SECOND_US - self.start_us // SECOND_US
        if highest := 0 <= second <= LONGEST_US // SECOND_US and level > self._levels.get(second, 0):
            self._levels[second] = level
        return highest

    def segment(self, path: str = "", size_bytes: int = 0) -> Segment:
        format = self._header.format
        activity = "".join(str(self._levels.get(second, 0)) for second in range(max(self._levels, default=-1) + 1))
        place = (self.start_us, self.end_us, self.chain, self.first, self.frames)
        picture = (format.width, format.height, self._header.mode, *self._bounds)
        return Segment(path, size_bytes, *place, *picture, activity, tuple(self._holes))


class SegmentWriter:
    """The first note says where the segment belongs, later ones hold a level of activity, and the last sums it up."""

    def __init__(self, write: Callable[[bytes], object], camera: str, chain: int, first: int, entry: State | None):
        self.summary = Summary(chain, first)
        self._file = Writer(write)
        self._file.add(Note(_json({"version": VERSION, "camera": camera, "chain": chain, "first": first})))
        if entry:
            self._file.add(entry)

    def add(self, frame: PacketRecord, level: int) -> None:
        self._file.add(frame)
        if self.summary.add(frame, level):
            self._file.add(Note(bytes([level])))

    def finish(self) -> None:
        fields = self.summary.segment()._asdict()
        self._file.finish(_json({name: value for name, value in fields.items() if name not in _NOT_IN_SUMMARY}))


def read_place(note: bytes) -> tuple[int, int]:
    """The chain, and the index in it of the segment's first packet."""
    try:
        fields = json.loads(note)
        if fields["version"] == VERSION:
            return int(fields["chain"]), int(fields["first"])
    except (ValueError, TypeError, KeyError):
        pass
    raise DecodeError(f"this is not an archive segment of version {VERSION}")


def read_summary(note: bytes, path: str, size_bytes: int) -> Segment:
    try:
        return SEGMENT.validate_python(json.loads(note) | {"path": path, "size_bytes": size_bytes})
    except (ValueError, TypeError):
        raise DecodeError("the segment's summary cannot be read") from None


def _json(fields: dict[str, object]) -> bytes:
    return json.dumps(fields, separators=(",", ":")).encode()
