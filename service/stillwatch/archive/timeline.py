"""What a stretch of time holds, from the index alone."""

from collections.abc import Iterator

from stillwatch_client.common.times import SECOND_US
from stillwatch_client.recording.segment import HOLE_US, Segment


def runs(segments: list[Segment], start_us: int, end_us: int) -> list[Segment]:
    """The unbroken stretches of one mode and size that reach into the span, each with its widest bounds."""
    joined: list[Segment] = []
    for part in (part for segment in segments for part in _unbroken(segment)):
        if joined and _continues(joined[-1], part):
            last = joined.pop()
            part = part._replace(
                start_us=last.start_us,
                end_us=max(last.end_us, part.end_us),
                tolerance=_wider(last.tolerance, part.tolerance),
                moving_tolerance=_wider(last.moving_tolerance, part.moving_tolerance),
            )
        joined.append(part)
    return [run for run in joined if run.start_us <= end_us and start_us <= run.end_us]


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


def _unbroken(segment: Segment) -> Iterator[Segment]:
    edges = [segment.start_us, *(time_us for hole in segment.holes for time_us in hole), segment.end_us]
    for start_us, end_us in zip(edges[::2], edges[1::2], strict=True):
        yield segment._replace(start_us=start_us, end_us=end_us)


def _continues(last: Segment, part: Segment) -> bool:
    follows = (last.chain, last.end) == (part.chain, part.first)
    alike = (last.mode, last.width, last.height) == (part.mode, part.width, part.height)
    return alike and part.start_us - last.end_us <= (HOLE_US if follows else SECOND_US)


def _wider(first: int | None, second: int | None) -> int | None:
    return None if first is None or second is None else max(first, second)
