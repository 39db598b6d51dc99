"""What is kept of each track of each camera, and for how long."""

import math
from typing import NamedTuple

from stillwatch.config.schema import Recording
from stillwatch.store.cameras import Camera, TrackRetention
from stillwatch.store.events import Event, Events, Kind
from stillwatch_client.common.times import SECOND_US
from stillwatch_client.common.tracks import RecordedTrack

EVENT_DELAY_US = 5 * SECOND_US  # an event may be dated back by this much when it is confirmed

_KINDS: tuple[Kind, ...] = ("motion", "lighting", "tamper", "offline")


class Interval(NamedTuple):
    start_us: float
    end_us: float


EVERYTHING = Interval(-math.inf, math.inf)


class AroundEvents(NamedTuple):
    before_us: int
    after_us: int
    keeps_quiet: bool = False  # the rest is sealed too, and is the first to go

    async def spans(self, events: Events, camera: str, within: Interval) -> list[Interval]:
        since_us, until_us = int(within.start_us) - self.after_us, int(within.end_us) + self.before_us + 1
        return [
            self._around(event)
            for kind in _KINDS
            for event in await events.overlapping(camera, kind, since_us, until_us)
        ]

    def _around(self, event: Event) -> Interval:
        # When only the link is down, the camera's pictures arrive later, and are judged like any others.
        end_us = event.start_us if event.kind == "offline" else event.end_us or math.inf
        return Interval(event.start_us - self.before_us, end_us + self.after_us)


def joined(spans: list[Interval], within: Interval) -> list[Interval]:
    """In order and apart from each other, and cut to `within`."""
    result: list[Interval] = []
    for start_us, end_us in sorted(spans):
        start_us, end_us = max(start_us, within.start_us), min(end_us, within.end_us)
        if result and start_us <= result[-1].end_us:
            result[-1] = Interval(result[-1].start_us, max(end_us, result[-1].end_us))
        elif start_us <= end_us:
            result.append(Interval(start_us, end_us))
    return result


def around_events(settings: Recording, keeps_quiet: bool = False) -> AroundEvents:
    return AroundEvents(round(settings.before * SECOND_US), round(settings.after * SECOND_US), keeps_quiet)


def policy_of(camera: Camera, track: RecordedTrack, settings: Recording) -> AroundEvents | None:
    """None if the track is recorded all the time. The camera's own word goes first, and then the track's."""
    always = "continuous" if camera.name in settings.always else None
    own = camera.retention.get(track, TrackRetention()).mode
    mode = own or always or getattr(settings, track).mode or settings.mode
    return None if mode == "continuous" else around_events(settings, keeps_quiet=mode is None and settings.quiet > 0)


def keep_us(camera: Camera, track: RecordedTrack, settings: Recording) -> int:
    choices = (camera.retention.get(track, TrackRetention()).keep, getattr(settings, track).keep, settings.keep)
    return round(float(next(each for each in choices if each is not None)) * SECOND_US)
