"""Makes motion events of the tracks that count."""

from collections.abc import Callable
from dataclasses import replace

from stillwatch_client.detect.blobs import Blob, Grid
from stillwatch_client.detect.detection import Detection
from stillwatch_codec.frame import Frame

QUIET_US = 2_000_000  # without motion, after which an event has ended
LONGEST_US = 600_000_000  # a busy street still gets a new thumbnail and a notification now and then
_BACKDATING_US = 5_000_000  # the most by which an event starts before its motion was certain
_THUMBNAIL_US = 1_000_000
_PROGRESS_US = 10_000_000  # how often an event that goes on says so
_BETTER = 1.3
_CUT_WORTH = 0.3  # of a blob that the picture's edge cuts, for a thumbnail


class MotionEvents:
    def __init__(self) -> None:
        self._open: Detection | None = None
        self._reported_us = self._active_us = 0
        self._ended_us: int | None = None
        self._worth = 0.0

    @property
    def busy(self) -> bool:
        return self._open is not None

    def saw(
        self, time_us: int, since_us: int, blobs: list[Blob], grid: Grid, picture: Callable[[], Frame]
    ) -> list[Detection]:
        """These blobs move now, and the oldest of them was first seen at `since_us`."""
        self._active_us = time_us
        worth = sum(grid.share(blob) * (1 if grid.is_whole(blob) else _CUT_WORTH) for blob in blobs)
        event = self._open or Detection("started", "motion", self._start_us(time_us, since_us), time_us, time_us)
        new_zones = tuple(zone for zone in grid.zones(blobs) if zone not in event.zones)
        if not self._open or (worth > _BETTER * self._worth and time_us - event.moment_us >= _THUMBNAIL_US):
            self._worth = worth
            event = replace(event, moment_us=time_us, picture=picture(), boxes=tuple(map(grid.box, blobs)))
        elif not new_zones and time_us - self._reported_us < _PROGRESS_US:
            return []
        event = replace(event, last_us=time_us, zones=event.zones + new_zones)
        self._open, self._reported_us = event.until(time_us), time_us
        return [event]

    def tick(self, time_us: int) -> list[Detection]:
        over = self._open and (time_us - self._active_us >= QUIET_US or time_us - self._open.start_us >= LONGEST_US)
        return self.finish() if over else []

    def finish(self) -> list[Detection]:
        if not self._open:
            return []
        event, self._open, self._ended_us = self._open, None, self._active_us
        return [event.until(self._active_us).ended()]

    def _start_us(self, time_us: int, since_us: int) -> int:
        start_us = max(since_us, time_us - _BACKDATING_US)
        overlaps = self._ended_us is not None and start_us <= self._ended_us < time_us
        return self._ended_us + 1 if self._ended_us is not None and overlaps else start_us
