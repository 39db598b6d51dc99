"""Reads the records of a .stw file, whether they hold our packets or a camera's own, or each in turn."""

import statistics
from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple

from stillwatch_client.common.times import SECOND_US
from stillwatch_client.media.gop import GopBuffer
from stillwatch_client.media.original import Description, OriginalFrame, unpack_original
from stillwatch_client.media.original_decoder import OriginalDecoder
from stillwatch_codec.coder import Mapper
from stillwatch_codec.container.records import Note, PacketRecord, Record, State
from stillwatch_codec.decoder import Decoder
from stillwatch_codec.frame import Frame

_RATE_FRAMES = 100


class Window(NamedTuple):
    """The times that are wanted, with both ends."""

    start_us: int = -(1 << 63)
    end_us: int = 1 << 63

    def holds(self, time_us: int) -> bool:
        return self.start_us <= time_us <= self.end_us


class AccessUnit(NamedTuple):
    frame: OriginalFrame
    latest_us: int  # the header's time, which B-frames share with the frame that they lead up to
    lead_in: bool  # it comes from a checkpoint, and is there only for the sake of later frames
    restarts: bool  # a key frame that does not follow what came before


class OriginalStream:
    """Gives the frames that can be decoded, each once, and tells where the camera's stream was broken."""

    def __init__(self) -> None:
        self._last: AccessUnit | None = None
        self._description: Description | None = None
        self._restart_us = self._longest_step_us = 0

    def add(self, record: PacketRecord | State) -> list[AccessUnit]:
        if isinstance(record, PacketRecord):
            return self._take(unpack_original(*record), record.header.time_us, lead_in=False)
        if not record.entry:
            return []
        packets = GopBuffer.restore(record.checkpoint).packets
        frames = [(unpack_original(packet, header), header.time_us) for packet, header in packets]
        known = [
            place for place, (frame, _) in enumerate(frames, 1) if self._last and frame[:2] == self._last.frame[:2]
        ]
        if not known:
            self.interrupt()
        return [unit for frame in frames[max(known, default=0) :] for unit in self._take(*frame, lead_in=True)]

    def interrupt(self) -> None:
        self._last = None

    def _take(self, frame: OriginalFrame, latest_us: int, lead_in: bool) -> list[AccessUnit]:
        restarts = frame.description is not None and not self._follows(frame.description, latest_us)
        if restarts:
            self._restart_us = frame.time_us
        if frame.description:
            self._description, self._longest_step_us = frame.description, 0
        elif self._last:
            self._longest_step_us = max(self._longest_step_us, latest_us - self._last.latest_us)
        self._last = AccessUnit(frame, latest_us, lead_in, restarts)
        # In an open group, frames that are shown before the key frame need the group before.
        return [self._last] if frame.time_us >= self._restart_us else []

    def _follows(self, description: Description, time_us: int) -> bool:
        if not (self._last and self._description and self._description[:2] == description[:2]):
            return False
        return 0 <= time_us - self._last.latest_us <= max(SECOND_US, self._longest_step_us * 3 // 2)


class RecordDecoder:
    """Pictures in the order in which they are shown. `units` are the camera's frames that the last record held."""

    def __init__(self, mapper: Mapper = map) -> None:
        self.units: list[AccessUnit] = []
        self._mapper, self._coded = mapper, Decoder(mapper=mapper)
        self._stream, self._original = OriginalStream(), OriginalDecoder()
        self._wanted: set[int] = set()  # the times of frames that the camera's decoder has yet to give
        self._shown_us: int | None = None

    def add(self, record: Record, window: Window) -> Iterator[Frame]:
        self.units = []
        if isinstance(record, Note):
            return
        if record.header.mode == "original":
            self.units = self._stream.add(record)
            for unit in self.units:
                yield from self._decode(unit, window)
            return
        yield from self.flush()
        if isinstance(record, PacketRecord):
            self._coded.advance(record.packet)
            if window.holds(record.header.time_us):
                self._shown_us = record.header.time_us
                yield self._coded.picture
        elif record.entry:
            self._coded = Decoder.restore(record.checkpoint, mapper=self._mapper)

    def pictures(self, records: Iterable[Record], window: Window) -> Iterator[Frame]:
        for record in records:
            yield from self.add(record, window)
        yield from self.flush()

    def flush(self) -> list[Frame]:
        self._stream.interrupt()
        return self._drain()

    def _decode(self, unit: AccessUnit, window: Window) -> Iterator[Frame]:
        if unit.restarts:
            yield from self._drain()
        time_us = unit.frame.time_us
        # Where a file turns to a camera's packets, B-frames may reach back into what has been shown.
        passed = self._shown_us is not None and time_us <= self._shown_us < unit.latest_us
        if window.holds(time_us) and not (unit.lead_in or passed):
            self._wanted.add(time_us)
        yield from self._chosen(self._original.decode(unit.frame))

    def _drain(self) -> list[Frame]:
        pictures = self._chosen(self._original.flush())
        self._wanted.clear()
        return pictures

    def _chosen(self, pictures: list[Frame]) -> list[Frame]:
        if chosen := [picture for picture in pictures if picture.time_us in self._wanted]:
            self._shown_us = shown_us = chosen[-1].time_us or 0
            self._wanted = {time_us for time_us in self._wanted if time_us >= shown_us}
        return chosen


def usual_rate(packets: Sequence[PacketRecord]) -> Fraction | None:
    """From the usual step between frames, which a pause of the camera does not change."""
    if packets[0].header.mode == "original":
        times = sorted(unpack_original(*packet).time_us for packet in packets[:_RATE_FRAMES])
        steps = [later - earlier for earlier, later in pairwise(times)]
    else:
        steps = [packet.header.step_us for packet in packets]
    step_us = statistics.median_high(steps or [0])
    return Fraction(SECOND_US, step_us).limit_denominator(100) if 1000 < step_us <= 100 * SECOND_US else None


def key_frame_in(record: PacketRecord | State) -> OriginalFrame | None:
    """The camera's key frame that the record is, or that its checkpoint starts with."""
    if record.header.mode != "original":
        return None
    if isinstance(record, State):
        return unpack_original(*GopBuffer.restore(record.checkpoint).packets[0])
    return unpack_original(*record) if record.header.key else None
