"""Reads recordings back, from the better track: one picture, or every frame of a span."""

import asyncio
from bisect import bisect_left, bisect_right
from collections.abc import AsyncGenerator, Callable
from functools import partial
from typing import NamedTuple, TypeVar

from stillwatch.archive import timeline
from stillwatch.archive.catalogue import Catalogue
from stillwatch.archive.timeline import Run
from stillwatch.runtime.threads import in_thread
from stillwatch_client.common.times import to_rfc3339
from stillwatch_client.common.tracks import RECORDED_TRACKS, RecordedTrack
from stillwatch_client.media.original import OriginalFrame, unpack_original
from stillwatch_client.media.original_decoder import OriginalDecoder
from stillwatch_client.media.record_decoder import OriginalStream, Window
from stillwatch_client.recording.reader import SegmentReader, first_key_frame
from stillwatch_client.recording.segment import HOLE_US, Segment
from stillwatch_client.recording.store import DRAFT_SUFFIX, SegmentStore
from stillwatch_codec.bitstream.packet import Header
from stillwatch_codec.container.records import PacketRecord, State
from stillwatch_codec.errors import DecodeError
from stillwatch_codec.frame import Frame

Result = TypeVar("Result")

_AT_ONCE = 2  # so that readers cannot take the threads which decode the cameras
_READERS_KEPT = 2
_LOOK_FOR_B_FRAMES = 20  # packets on either side


class Still(NamedTuple):
    frame: Frame
    header: Header  # for its mode and bounds


class Cut(NamedTuple):
    """Consecutive packets of a segment. With B-frames, a few of them may be shown outside the window."""

    reader: SegmentReader
    numbers: range
    lead_in: list[PacketRecord | State]  # what a decoder needs first
    follows: bool  # the cut before leads here
    window: Window

    @property
    def packets(self) -> list[PacketRecord]:
        return self.reader.frames[self.numbers.start : self.numbers.stop]


class Playback:
    def __init__(self, catalogue: Catalogue) -> None:
        self.exports = 0  # that are under way
        self._catalogue = catalogue
        self._turns = asyncio.Semaphore(_AT_ONCE)
        self._recent: dict[tuple[str, Segment], SegmentReader] = {}  # a step forward then decodes one frame

    async def work(self, function: Callable[[], Result]) -> Result:
        async with self._turns:
            return await in_thread(function)

    async def segments(self, camera: str, start_us: int, end_us: int) -> dict[RecordedTrack, list[Segment]]:
        """Of each track: those that reach into the span, and at least the nearest on either side."""
        stores = (self._catalogue.store(camera, track) for track in RECORDED_TRACKS)
        return {store.track: await self._catalogue.around(store, start_us, end_us) for store in stores}

    async def runs(self, camera: str, start_us: int, end_us: int, track: RecordedTrack | None = None) -> list[Run]:
        """What there is to play of the span, cut to it. Without a `track`, the better one at each time."""
        tracks = await self.segments(camera, start_us, end_us)
        found = await self.work(partial(_best, {track: tracks[track]} if track else tracks))
        return [run.within(start_us, end_us) for run in found if run.start_us <= end_us and start_us <= run.end_us]

    async def key_frames(self, camera: str, runs: list[Run]) -> list[OriginalFrame]:
        """A key frame for each kind of picture and sound that the camera's own packets have in these runs."""

        def read() -> list[OriginalFrame]:
            kinds: dict[object, OriginalFrame] = {}
            for run in (run for run in runs if run.mode == "original"):
                folder, chain = self._catalogue.store(camera, run.track).folder, None
                for segment in run.segments:
                    wanted = segment.chain != chain and segment.start_us <= run.end_us
                    if wanted and (key := first_key_frame(folder / segment.path)):
                        chain = segment.chain
                        kinds.setdefault(key.description, key)
            return list(kinds.values())

        return await self.work(read)

    async def still(self, camera: str, time_us: int, step: int) -> Still | None:
        """The frame on screen at that time, or with a `step` of 1 or -1 the nearest one after or before it."""
        missing, limit_us = set[Segment](), time_us + step
        while True:
            tracks = await self.segments(camera, time_us, time_us)
            found = _best({track: [one for one in held if one not in missing] for track, held in tracks.items()})
            try:
                return await self._nearest_still(camera, found, limit_us, step)
            except _Gone as gone:
                missing.add(gone.segment)

    async def cuts(self, camera: str, runs: list[Run]) -> AsyncGenerator[Cut, None]:
        """Each frame of the runs once, in order. Raises DecodeError on reaching damage."""
        cutter = _Cutter()
        for run in runs:
            store, missing = self._catalogue.store(camera, run.track), set[Segment]()
            segments = cutter.begin(run)[::-1]
            while segments:
                if (segment := segments.pop()) in missing or not cutter.needs(segment):
                    continue
                try:
                    reader = cutter.reader_of(segment) or await self._load(store, segment)
                except _Gone:
                    missing.add(segment)
                    found = await self._catalogue.around(store, run.start_us, run.end_us)
                    segments = [
                        one for one in found[::-1] if (one.mode, (one.width, one.height)) == (run.mode, run.size)
                    ]
                    continue
                if cut := cutter.cut(segment, reader):
                    yield cut
                _check_reaches(reader, segment, run.end_us)

    async def _nearest_still(self, camera: str, runs: list[Run], limit_us: int, step: int) -> Still | None:
        if step > 0:
            near = [run.within(limit_us, run.end_us) for run in runs if run.end_us >= limit_us]
        else:
            near = [run.within(run.start_us, limit_us) for run in runs[::-1] if run.start_us <= limit_us]
        for run in near:
            if step == 0 and limit_us - run.end_us > HOLE_US:
                break
            find = self._original_still if run.mode == "original" else self._coded_still
            if still := await find(self._catalogue.store(camera, run.track), run, step > 0):
                return still
        return None

    async def _coded_still(self, store: SegmentStore, run: Run, first: bool) -> Still | None:
        """The run's first or last frame."""
        if first:
            segment = next((one for one in run.segments if one.end_us >= run.start_us), None)
        else:
            segment = next((one for one in run.segments[::-1] if one.start_us <= run.end_us), None)
        if segment is None:
            return None
        reader = await self._borrow(store, segment)
        _check_reaches(reader, segment, run.start_us if first else run.end_us)
        times = _times(reader)
        number = bisect_left(times, run.start_us) if first else bisect_right(times, run.end_us) - 1
        if not (0 <= number < len(times) and run.start_us <= times[number] <= run.end_us):
            return None
        frame = await self.work(lambda: reader.decoder_after(number + 1).picture)
        self._keep(store, segment, reader)
        return Still(frame, reader.frames[number].header)

    async def _original_still(self, store: SegmentStore, run: Run, first: bool) -> Still | None:
        time_us = run.start_us if first else run.end_us
        cutter, records = _Cutter(), list[PacketRecord | State]()
        for segment in filter(cutter.needs, cutter.begin(run.within(time_us, time_us), one_more=True)):
            reader = await self._borrow(store, segment)
            if cut := cutter.cut(segment, reader):
                records += [*cut.lead_in, *cut.packets]
            _check_reaches(reader, segment, time_us)
            self._keep(store, segment, reader)
        frame = await self.work(partial(_picture_near, records, time_us, first))
        return Still(frame, records[-1].header) if frame else None

    async def _borrow(self, store: SegmentStore, segment: Segment) -> SegmentReader:
        return self._recent.pop((store.name, segment), None) or await self._load(store, segment)

    def _keep(self, store: SegmentStore, segment: Segment, reader: SegmentReader) -> None:
        self._recent[store.name, segment] = reader
        while len(self._recent) > _READERS_KEPT:
            del self._recent[next(iter(self._recent))]

    async def _load(self, store: SegmentStore, segment: Segment) -> SegmentReader:
        try:
            return await self.work(lambda: SegmentReader(store.folder / segment.path))
        except FileNotFoundError:
            raise _Gone(segment) from None


class _Gone(Exception):
    """The segment has been sealed or retired since it was looked up."""

    def __init__(self, segment: Segment) -> None:
        self.segment = segment


class _Cutter:
    """Picks the packets of runs from their segments, which it is shown in order."""

    def __init__(self) -> None:
        self._given: dict[tuple[RecordedTrack, int], int] = {}  # for each chain, the index after the last packet given
        self._place: tuple[RecordedTrack, int, int] | None = None  # where the last cut ended
        self._loaded: tuple[RecordedTrack, Segment, SegmentReader] | None = None

    def begin(self, run: Run, one_more: bool = False) -> list[Segment]:
        """With `one_more`, or with B-frames, a camera's packets go on to the first frame at or after the run's end."""
        self._run, self._one_more, self._is_original = run, one_more, run.mode == "original"
        self._last_us = run.end_us
        self._reached_us: int | None = None
        self._before: SegmentReader | None = None
        # The key frame before the start may be in a segment that ends before it.
        starts = [segment.start_us for segment in run.segments if segment.start_us <= run.start_us]
        self._from_us = max(starts) if starts and self._is_original else run.start_us
        return list(run.segments)

    def needs(self, segment: Segment) -> bool:
        if segment.end <= self._given.get((self._run.track, segment.chain), 0):
            return False
        if segment.end_us < self._run.start_us and segment.start_us < self._from_us:
            return False
        if self._is_original:
            return segment.start_us <= self._last_us or (self._reached_us or 0) < self._last_us
        return segment.start_us <= self._last_us

    def reader_of(self, segment: Segment) -> SegmentReader | None:
        return self._loaded[2] if self._loaded and self._loaded[:2] == (self._run.track, segment) else None

    def cut(self, segment: Segment, reader: SegmentReader) -> Cut | None:
        run, times = self._run, _times(reader)
        self._loaded = run.track, segment, reader
        first = max(bisect_left(times, run.start_us), self._given.get((run.track, reader.chain), 0) - reader.first)
        if self._is_original:
            first = self._fit_original(reader, times, first)
        if not (numbers := range(first, bisect_right(times, self._last_us))):
            self._before = reader
            return None
        follows = self._place == (run.track, reader.chain, reader.first + first)
        lead_in = [] if follows else self._lead_in(reader, first)
        self._given[run.track, reader.chain] = reader.first + numbers.stop
        self._place, self._reached_us = (run.track, reader.chain, reader.first + numbers.stop), times[numbers[-1]]
        return Cut(reader, numbers, lead_in, follows, Window(run.start_us, run.end_us))

    def _fit_original(self, reader: SegmentReader, times: list[int], first: int) -> int:
        if (after := bisect_left(times, self._run.end_us)) < len(times) and (self._reached_us or 0) < self._run.end_us:
            near = reader.frames[max(0, after - _LOOK_FOR_B_FRAMES) : after + _LOOK_FOR_B_FRAMES]
            if self._one_more or any(unpack_original(*one).time_us < one.header.time_us for one in near):
                self._last_us = times[after]
        if self._reached_us is not None and self._place and self._place[1] != reader.chain:
            return max(first, bisect_right(times, self._reached_us))  # a span that was fetched twice
        return first

    def _lead_in(self, reader: SegmentReader, number: int) -> list[PacketRecord | State]:
        header = reader.frames[number].header
        if not header.key:
            return reader.lead_in(number)
        if not self._is_original or self._reached_us is not None or header.time_us <= self._run.start_us:
            return []
        # The start lies before this key frame, in the group before or among B-frames that need it.
        if lead_in := reader.lead_in(number):
            return lead_in
        return self._before.lead_in(len(self._before.frames)) if self._before else []


def _best(tracks: dict[RecordedTrack, list[Segment]]) -> list[Run]:
    return timeline.best({track: timeline.runs(track, segments) for track, segments in tracks.items()})


def _picture_near(records: list[PacketRecord | State], time_us: int, after: bool) -> Frame | None:
    """The nearest at or after the time, or at or before it. It decodes only from that frame's key frame."""
    stream = OriginalStream()
    frames = [unit.frame for record in records for unit in stream.add(record)]
    side = 1 if after else -1

    def distance_us(shown_us: int | None) -> float:
        return away_us if (away_us := side * ((shown_us or 0) - time_us)) >= 0 else float("inf")

    last = min(range(len(frames)), key=lambda place: distance_us(frames[place].time_us), default=None)
    if last is None or distance_us(frames[last].time_us) == float("inf"):
        return None
    shown_us = frames[last].time_us
    key = max(place for place in range(last + 1) if frames[place].description and frames[place].time_us <= shown_us)
    pictures = OriginalDecoder().pictures(frames[key : last + 1])
    picture = min(pictures, key=lambda picture: distance_us(picture.time_us), default=None)
    if picture is None or distance_us(picture.time_us) == float("inf"):
        raise DecodeError(f"the camera's frame of {to_rfc3339(shown_us)} cannot be decoded")
    return picture


def _times(reader: SegmentReader) -> list[int]:
    return [frame.header.time_us for frame in reader.frames]


def _check_reaches(reader: SegmentReader, segment: Segment, end_us: int) -> None:
    reached_us = reader.frames[-1].header.time_us if reader.frames else segment.start_us - 1
    if reader.damage and not segment.path.endswith(DRAFT_SUFFIX) and reached_us < min(end_us, segment.end_us):
        raise DecodeError(f"the recording is damaged after {to_rfc3339(reached_us)}: {reader.damage}")
