"""Reads recordings back: one picture, or every frame of a span."""

import asyncio
from bisect import bisect_left, bisect_right
from collections.abc import AsyncGenerator, Callable
from typing import NamedTuple, TypeVar

from stillwatch.archive.catalogue import Catalogue
from stillwatch.archive.segment import HOLE_US
from stillwatch.archive.shelf import DRAFT_SUFFIX, Shelf
from stillwatch.archive.tape import Tape
from stillwatch.service import Service
from stillwatch.store.segments import Segment
from stillwatch_client.common.times import to_rfc3339
from stillwatch_codec.bitstream.packet import Header
from stillwatch_codec.errors import DecodeError
from stillwatch_codec.frame import Frame

Result = TypeVar("Result")

_AT_ONCE = 2  # so that readers cannot take the threads which decode the cameras
_TAPES_KEPT = 2


class Still(NamedTuple):
    frame: Frame
    header: Header


class Playback:
    def __init__(self, service: Service) -> None:
        self.exports = 0  # that are under way
        self._service, self._catalogue = service, service.part(Catalogue)
        self._turns = asyncio.Semaphore(_AT_ONCE)
        self._recent: dict[tuple[str, Segment], Tape] = {}  # a step forward then decodes one frame

    async def work(self, function: Callable[[], Result]) -> Result:
        async with self._turns:
            return await self._service.in_thread(function)

    async def still(self, camera: str, time_us: int, step: int) -> Still | None:
        """The frame on screen at that time, or with a `step` of 1 or -1 the nearest one after or before it."""
        shelf, missing = self._catalogue.shelf(camera), set[Segment]()
        while segments := [one for one in await self._catalogue.around(shelf, time_us, time_us) if one not in missing]:
            if (segment := _nearest(segments, time_us, step)) is None:
                break
            try:
                return await self._still_from(shelf, segment, time_us, step)
            except FileNotFoundError:  # sealed or retired meanwhile
                missing.add(segment)
        return None

    async def span(self, camera: str, start_us: int, end_us: int) -> AsyncGenerator[tuple[Tape, range], None]:
        """Each frame from `start_us` to `end_us` once, in order. Raises DecodeError on reaching damage."""
        shelf, missing = self._catalogue.shelf(camera), set[Segment]()
        given: dict[int, int] = {}  # for each chain, the index after the last packet given
        segments = (await self._catalogue.around(shelf, start_us, end_us))[::-1]
        while segments:
            segment = segments.pop()
            inside = segment.start_us <= end_us and start_us <= segment.end_us
            if not inside or segment in missing or segment.end <= given.get(segment.chain, 0):
                continue
            try:
                tape = await self._load(shelf, segment)
            except FileNotFoundError:
                missing.add(segment)
                segments = (await self._catalogue.around(shelf, start_us, end_us))[::-1]
                continue
            times = _times(tape)
            first = max(bisect_left(times, start_us), given.get(tape.chain, 0) - tape.first)
            if numbers := range(first, bisect_right(times, end_us)):
                given[tape.chain] = tape.first + numbers.stop
                yield tape, numbers
            _check_reaches(tape, segment, end_us)

    async def _still_from(self, shelf: Shelf, segment: Segment, time_us: int, step: int) -> Still | None:
        tape = self._recent.pop((shelf.camera, segment), None) or await self._load(shelf, segment)
        _check_reaches(tape, segment, time_us + step)
        times = _times(tape)
        number = bisect_right(times, time_us) if step > 0 else bisect_right(times, time_us + step) - 1
        if not 0 <= number < len(times) or (step == 0 and time_us - times[number] > HOLE_US):
            return None
        frame = await self.work(lambda: tape.decoder_after(number + 1).picture)
        self._recent[shelf.camera, segment] = tape
        while len(self._recent) > _TAPES_KEPT:
            del self._recent[next(iter(self._recent))]
        return Still(frame, tape.frames[number].header)

    async def _load(self, shelf: Shelf, segment: Segment) -> Tape:
        return await self.work(lambda: Tape(shelf.folder / segment.path))


def _nearest(segments: list[Segment], time_us: int, step: int) -> Segment | None:
    if step > 0:
        return next((segment for segment in segments if segment.end_us > time_us), None)
    return next((segment for segment in reversed(segments) if segment.start_us <= time_us + step), None)


def _times(tape: Tape) -> list[int]:
    return [frame.header.time_us for frame in tape.frames]


def _check_reaches(tape: Tape, segment: Segment, time_us: int) -> None:
    reached_us = tape.frames[-1].header.time_us if tape.frames else segment.start_us - 1
    if tape.damage and not segment.path.endswith(DRAFT_SUFFIX) and reached_us < min(time_us, segment.end_us):
        raise DecodeError(f"the recording is damaged after {to_rfc3339(reached_us)}: {tape.damage}")
