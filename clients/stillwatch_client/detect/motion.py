"""Makes motion events of the tracks that count: one at a time, and a new one for each arrival."""

from collections.abc import Callable
from dataclasses import replace

from stillwatch_client.detect.blobs import Grid, view_worth
from stillwatch_client.detect.detection import LABELS, Detection
from stillwatch_client.detect.labels import View
from stillwatch_client.detect.tracks import Track
from stillwatch_codec.frame import Frame

QUIET_US = 2_000_000  # without motion, after which an event has ended
LONGEST_US = 600_000_000  # a crowd that never changes still gets a new thumbnail and a notification now and then
TOGETHER_US = 3_000_000  # things that come within this long of an event's being raised share it
_BACKDATING_US = 5_000_000  # the most by which an event starts before its motion was certain
_THUMBNAIL_US = 1_000_000
_PROGRESS_US = 10_000_000  # how often an event that goes on says so
_BETTER = 1.3
_BYSTANDER_WORTH = 0.05  # for a thumbnail, of a thing that had an event of its own before


class MotionEvents:
    def __init__(self) -> None:
        self._open: Detection | None = None
        self._raised_us = self._reported_us = self._active_us = 0
        self._ended_us: int | None = None
        self._own: set[Track] = set()  # the things that the open event is about
        self._worth = 0.0

    @property
    def busy(self) -> bool:
        return self._open is not None

    def make_room(self, time_us: int, tracks: list[Track]) -> list[Detection]:
        """Ends the open event if one of these tracks, which count, has newly arrived."""
        arrivals = [track for track in tracks if track.is_arrival]
        if not (self._open and arrivals) or time_us - self._raised_us < TOGETHER_US:
            return []
        born_us = min(track.born_us for track in arrivals)
        self._active_us = max(min(self._active_us, born_us - 1), self._open.last_us)
        return self.finish()

    def saw(self, time_us: int, tracks: list[Track], grid: Grid, picture: Callable[[], Frame]) -> list[Detection]:
        """These tracks count, and are in view now."""
        self._active_us = time_us
        arrivals = {track for track in tracks if track.is_arrival}
        for track in arrivals:
            track.is_arrival = False
        self._own = self._own | arrivals if self._open else arrivals or set(tracks)
        known = self._open or self._begin(time_us)
        blobs = [track.blob for track in tracks]
        zones = tuple(dict.fromkeys([*known.zones, *grid.zones(blobs)]))
        event = replace(known, zones=zones, labels=_joined(known.labels, tracks))
        worth = sum(view_worth(grid.box(track.blob)) * self._weight(track) for track in tracks)
        better = worth > _BETTER * self._worth and time_us - event.moment_us >= _THUMBNAIL_US and not event.objects
        if better or not self._open:
            self._worth = worth
            event = replace(event, moment_us=time_us, picture=picture(), boxes=tuple(map(grid.box, blobs)))
        elif event == known and time_us - self._reported_us < _PROGRESS_US:
            return []
        return self._report(event)

    def recognised(self, view: View) -> list[Detection]:
        """A view in which the model has found the thing is a better thumbnail than any in which it has not."""
        known = self._open
        if known is None or view.time_us < known.start_us:
            return []
        event = replace(known, labels=_joined(known.labels, [track for track, _ in view.objects]))
        worth = sum(view_worth(found.box) * found.score * self._weight(track) for track, found in view.objects)
        objects = tuple(found for _, found in view.objects)
        shows_more = {each.label for each in objects} > {each.label for each in known.objects}
        if shows_more or worth > self._worth:
            self._worth = worth
            boxes = tuple(box for track, box in view.boxes.items() if track.counts)
            event = replace(event, moment_us=view.time_us, picture=view.picture, boxes=boxes, objects=objects)
        return [] if event == known else self._report(event)

    def tick(self, time_us: int) -> list[Detection]:
        over = self._open and (time_us - self._active_us >= QUIET_US or time_us - self._open.start_us >= LONGEST_US)
        return self.finish() if over else []

    def finish(self) -> list[Detection]:
        if not self._open:
            return []
        event, self._open, self._ended_us, self._own = self._open, None, self._active_us, set()
        return [event.until(self._active_us).ended()]

    def _begin(self, time_us: int) -> Detection:
        self._raised_us = time_us
        start_us = max(min(track.born_us for track in self._own), time_us - _BACKDATING_US)
        if self._ended_us is not None and start_us <= self._ended_us < time_us:
            start_us = self._ended_us + 1
        return Detection("started", "motion", start_us, time_us, time_us)

    def _report(self, event: Detection) -> list[Detection]:
        self._open, self._reported_us = event.until(self._active_us), self._active_us
        return [replace(event, last_us=self._active_us)]

    def _weight(self, track: Track) -> float:
        return 1 if track in self._own else _BYSTANDER_WORTH


def _joined(labels: tuple[str, ...], tracks: list[Track]) -> tuple[str, ...]:
    return tuple(label for label in LABELS if label in labels or any(label in track.labels for track in tracks))
