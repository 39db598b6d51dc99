"""What a stretch of time holds, from the index alone."""

from bisect import bisect_left
from collections.abc import Iterator, Mapping, Sequence
from itertools import takewhile
from typing import NamedTuple

from stillwatch_client.common.times import SECOND_US
from stillwatch_client.common.tracks import RecordedTrack
from stillwatch_client.recording.gaps import Gap
from stillwatch_client.recording.segment import HOLE_US, Segment
from stillwatch_codec.bitstream.packet import ChainMode

_MOST_MARGIN_US = 100_000


class Run(NamedTuple):
    """An unbroken stretch of one track, mode and size. Where a better track cuts it, its ends lie between frames."""

    track: RecordedTrack
    start_us: int
    end_us: int
    segments: list[Segment]

    @property
    def mode(self) -> ChainMode:
        return self.segments[0].mode

    @property
    def size(self) -> tuple[int, int]:
        return self.segments[0].width, self.segments[0].height

    @property
    def bounds(self) -> tuple[int | None, int | None]:
        """The widest, for still and for moving samples."""
        return _widest([one.tolerance for one in self.segments]), _widest(
            [one.moving_tolerance for one in self.segments]
        )

    def within(self, start_us: int, end_us: int) -> "Run":
        """It keeps a segment more on either side, which B-frames may need."""
        start_us, end_us = max(start_us, self.start_us), min(end_us, self.end_us)
        first = bisect_left(self.segments, start_us, key=lambda segment: segment.start_us)
        while first and self.segments[first - 1].end_us >= start_us:
            first -= 1
        last = bisect_left(self.segments, end_us + 1, key=lambda segment: segment.start_us)
        return Run(self.track, start_us, end_us, self.segments[max(first - 1, 0) : last + 1])


def runs(track: RecordedTrack, segments: list[Segment]) -> list[Run]:
    joined: list[Run] = []
    for segment in segments:
        for start_us, end_us in _unbroken(segment):
            if joined and _continues(joined[-1], segment, start_us):
                joined[-1].segments.append(segment)
                joined[-1] = joined[-1]._replace(end_us=max(joined[-1].end_us, end_us))
            else:
                joined.append(Run(track, start_us, end_us, [segment]))
    return joined


def best(tracks: Mapping[RecordedTrack, list[Run]]) -> list[Run]:
    """Where both tracks hold a time, only the better one's run is left."""
    ranked = {track: [(run, _quality(run)) for run in held] for track, held in tracks.items()}
    found = []
    for track, held in ranked.items():
        others = [pair for other, pairs in ranked.items() if other != track for pair in pairs]
        for run, quality in held:
            first = bisect_left(others, run.start_us - _MOST_MARGIN_US, key=lambda pair: pair[0].end_us)
            near = (others[place] for place in range(first, len(others)))
            better = [
                (other.start_us - _margin_us(other), other.end_us + _margin_us(other))
                for other, its in takewhile(lambda pair: pair[0].start_us <= run.end_us + _MOST_MARGIN_US, near)  # noqa: B023
                if its > quality
            ]
            left = _without(run.start_us, run.end_us, better, shortest_us=min(_margin_us(run) // 2, 20_000))
            found += [run.within(*ends) if better else run for ends in left]
    return sorted(found, key=lambda run: run.start_us)


def lost(gaps: Mapping[RecordedTrack, list[Gap]], tracks: Mapping[RecordedTrack, list[Run]]) -> list[Gap]:
    """A gap in one track is none where the other has video, and one that both have counts once."""
    found: list[Gap] = []
    for track, own in gaps.items():
        held = [(run.start_us, run.end_us) for other, runs in tracks.items() if other != track for run in runs]
        held = sorted(held + [(gap.start_us, gap.end_us) for gap in found])
        found += [Gap(*ends, gap.reason) for gap in own for ends in _without(gap.start_us, gap.end_us, held, SECOND_US)]
    return sorted(found)


def activity(segments: list[Segment], start_us: int, end_us: int, buckets: int) -> list[int]:
    """The highest level, from 0 to 9, in each of `buckets` equal parts of the span."""
    levels, span_us = [0] * buckets, max(1, end_us - start_us)
    for segment in segments:
        for second, digit in enumerate(segment.activity, segment.start_us // SECOND_US):
            if digit != "0":
                offset_us = second * SECOND_US - start_us
                first, last = offset_us * buckets // span_us, (offset_us + SECOND_US - 1) * buckets // span_us
                for bucket in range(max(first, 0), min(last + 1, buckets)):
                    levels[bucket] = max(levels[bucket], int(digit))
    return levels


def _unbroken(segment: Segment) -> Iterator[tuple[int, int]]:
    edges = [segment.start_us, *(time_us for hole in segment.holes for time_us in hole), segment.end_us]
    return zip(edges[::2], edges[1::2], strict=True)


def _continues(run: Run, segment: Segment, start_us: int) -> bool:
    last = run.segments[-1]
    follows = (last.chain, last.end) == (segment.chain, segment.first)
    alike = (run.mode, run.size) == (segment.mode, (segment.width, segment.height))
    return alike and start_us - run.end_us <= (HOLE_US if follows else SECOND_US)


def _widest(bounds: list[int | None]) -> int | None:
    known = [bound for bound in bounds if bound is not None]
    return max(known) if len(known) == len(bounds) else None


def _quality(run: Run) -> tuple[bool, int, int, bool]:
    (width, height), (tolerance, _) = run.size, run.bounds
    return run.mode == "original", width * height, -(256 if tolerance is None else tolerance), run.track == "original"


def _margin_us(run: Run) -> int:
    """Half the time between frames. The tracks' times differ a little, so a frame that near is the same one."""
    segment = max(run.segments[:2], key=lambda segment: segment.frames)
    return min((segment.end_us - segment.start_us) // max(1, 2 * (segment.frames - 1)), _MOST_MARGIN_US)


def _without(start_us: int, end_us: int, taken: Sequence[tuple[int, int]], shortest_us: int) -> list[tuple[int, int]]:
    """What is left of a span. `taken` is in order, and slivers beside it are left out."""
    left, from_us = [], start_us
    for first_us, last_us in taken:
        if first_us <= end_us and from_us <= last_us:
            left.append((from_us, first_us - 1))
            from_us = last_us + 1
    if not left:
        return [(start_us, end_us)]
    return [
        (first_us, last_us) for first_us, last_us in [*left, (from_us, end_us)] if last_us - first_us >= shortest_us
    ]
