"""Which frames are kept when recording goes by events."""

import math
from typing import NamedTuple

from stillwatch.archive.tape import Tape
from stillwatch.store.events import Event, Events, Kind
from stillwatch_client.common.times import SECOND_US

EVENT_DELAY_US = 5 * SECOND_US  # an event may be dated back by this much when it is confirmed

_KINDS: tuple[Kind, ...] = ("motion", "lighting", "tamper", "offline")


class Span(NamedTuple):
    start_us: float
    end_us: float


EVERYTHING = Span(-math.inf, math.inf)


class AroundEvents(NamedTuple):
    before_us: int
    after_us: int

    async def spans(self, events: Events, camera: str, within: Span) -> list[Span]:
        since_us, until_us = int(within.start_us) - self.after_us, int(within.end_us) + self.before_us + 1
        return [
            self._around(event)
            for kind in _KINDS
            for event in await events.overlapping(camera, kind, since_us, until_us)
        ]

    def _around(self, event: Event) -> Span:
        # When only the link is down, the camera's pictures arrive later, and are judged like any others.
        end_us = event.start_us if event.kind == "offline" else event.end_us or math.inf
        return Span(event.start_us - self.before_us, end_us + self.after_us)


def joined(spans: list[Span], within: Span) -> list[Span]:
    """In order and apart from each other, and cut to `within`."""
    result: list[Span] = []
    for start_us, end_us in sorted(spans):
        start_us, end_us = max(start_us, within.start_us), min(end_us, within.end_us)
        if result and start_us <= result[-1].end_us:
            result[-1] = Span(result[-1].start_us, max(end_us, result[-1].end_us))
        elif start_us <= end_us:
            result.append(Span(start_us, end_us))
    return result


def pieces(tape: Tape, spans: list[Span]) -> list[range]:
    """The frames in the spans. A pause between two is kept too if the checkpoint after it would be the larger."""
    found: list[range] = []
    for start_us, end_us in spans:
        inside = [number for number, frame in enumerate(tape.frames) if start_us <= frame.header.time_us <= end_us]
        if not inside:
            continue
        start = inside[0]
        if found and sum(len(frame.packet) for frame in tape.frames[found[-1].stop : start]) <= tape.entry_bytes:
            start = found.pop().start
        found.append(range(start, inside[-1] + 1))
    return found
