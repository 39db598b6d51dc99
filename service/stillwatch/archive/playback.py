"""Reads recordings back: one picture, or every frame of a span."""

import asyncio
from bisect import bisect_left, bisect_right
from collections.abc import AsyncGenerator, Callable
from typing import NamedTuple, TypeVar

from stillwatch.archive.catalogue import Catalogue
from stillwatch.runtime.threads import in_thread
from stillwatch_client.common.times import to_rfc3339
from stillwatch_client.recording.reader import SegmentReader
from stillwatch_client.recording.segment import HOLE_US, Segment
from stillwatch_client.recording.store import DRAFT_SUFFIX, SegmentStore
from stillwatch_codec.bitstream.packet import Header
from stillwatch_codec.errors import DecodeError
from stillwatch_codec.frame import Frame

Result = TypeVar("Result")

_AT_ONCE = 2  # so that readers cannot take the threads which decode the cameras
_READERS_KEPT = 2


class Still(NamedTuple):
    frame: Frame
    header: Header


class Playback:
    def __init__(self, catalogue: Catalogue) -> None:
        self.exports = 0  # that are under way
        self._catalogue = catalogue
        self._turns = asyncio.Semaphore(_AT_ONCE)
        self._recent: dict[tuple[str, Segment], SegmentReader] = {}  # a step forward then decodes one frame

    async def work(self, function: Callable[[], Result]) -> Result:
        async with self._turns:
            return await in_thread(function)

    async def still(self, camera: str, time_us: int, step: int) -> Still | None:
        """The frame on screen at that time, or with a `step` of 1 or -1 the nearest one after or before it."""
        store, missing = self._catalogue.store(camera), set[Segment]()
        while segments := [one for one in await self._catalogue.around(store, time_us, time_us) if one not in missing]:
            if (segment := _nearest(segments, time_us, step)) is None:
                break
            try:
                return await self._still_from(store, segment, time_us, step)
            except FileNotFoundError:  # sealed or retired meanwhile
                missing.add(segment)
        return None

    async def span(self, camera: str, start_us: int, end_us: int) -> AsyncGenerator[tuple[SegmentReader, range], None]:
        """Each frame from `start_us` to `end_us` once, in order. Raises DecodeError on reaching damage."""
        store, missing = self._catalogue.store(camera), set[Segment]()
        given: dict[int, int] = {}  # for each chain, the index after the last packet given
        segments = (await self._catalogue.around(store, start_us, end_us))[::-1]
        while segments:
            segment = segments.pop()
            inside = segment.start_us <= end_us and start_us <= segment.end_us
            if not inside or segment in missing or segment.end <= given.get(segment.chain, 0):
                continue
            try:
                reader = await self._load(store, segment)
            except FileNotFoundError:
                missing.add(segment)
                segments = (await self._catalogue.around(store, start_us, end_us))[::-1]
                continue
            times = _times(reader)
            first = max(bisect_left(times, start_us), given.get(reader.chain, 0) - reader.first)
            if numbers := range(first, bisect_right(times, end_us)):
                given[reader.chain] = reader.first + numbers.stop
                yield reader, numbers
            _check_reaches(reader, segment, end_us)

    async def _still_from(self, store: SegmentStore, segment: Segment, time_us: int, step: int) -> Still | None:
        reader = self._recent.pop((store.name, segment), None) or await self._load(store, segment)
        _check_reaches(reader, segment, time_us + step)
        times = _times(reader)
        number = bisect_right(times, time_us) if step > 0 else bisect_right(times, time_us + step) - 1
        if not 0 <= number < len(times) or (step == 0 and time_us - times[number] > HOLE_US):
            return None
        frame = await self.work(lambda: reader.decoder_after(number + 1).picture)
        self._recent[store.name, segment] = reader
        while len(self._recent) > _READERS_KEPT:
            del self._recent[next(iter(self._recent))]
        return Still(frame, reader.frames[number].header)

    async def _load(self, store: SegmentStore, segment: Segment) -> SegmentReader:
        return await self.work(lambda: SegmentReader(store.folder / segment.path))


def _nearest(segments: list[Segment], time_us: int, step: int) -> Segment | None:
    if step > 0:
        return next((segment for segment in segments if segment.end_us > time_us), None)
    return next((segment for segment in reversed(segments) if segment.start_us <= time_us + step), None)


def _times(reader: SegmentReader) -> list[int]:
    return [frame.header.time_us for frame in reader.frames]


def _check_reaches(reader: SegmentReader, segment: Segment, time_us: int) -> None:
    reached_us = reader.frames[-1].header.time_us if reader.frames else segment.start_us - 1
    if reader.damage and not segment.path.endswith(DRAFT_SUFFIX) and reached_us < min(time_us, segment.end_us):
        raise DecodeError(f"the recording is damaged after {to_rfc3339(reached_us)}: {reader.damage}")
