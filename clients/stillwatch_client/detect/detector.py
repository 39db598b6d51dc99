"""Turns one camera's motion cells and pictures into events. It has no clock: it is given the time."""

from collections.abc import Callable
from functools import cache

import numpy as np

from stillwatch_client.detect.blobs import Grid
from stillwatch_client.detect.detection import Detection
from stillwatch_client.detect.lighting import LightingEvents
from stillwatch_client.detect.motion import MotionEvents
from stillwatch_client.detect.rules import Rules
from stillwatch_client.detect.scene_sample import SceneSample
from stillwatch_client.detect.tamper import TamperEvents
from stillwatch_client.detect.tracks import Track, Tracks
from stillwatch_codec.coder import Motion
from stillwatch_codec.frame import Frame, Plane

_LOOK_US, _BUSY_LOOK_US = 75_000, 240_000  # the cells are read at most this often, outside an event and in one
_SAMPLE_US = 475_000  # and the picture this often

# Something large may have nowhere to travel, or move on the spot. It counts if its part of the picture keeps changing.
_LARGE_SHARE, _LARGE_US = 0.06, 1_950_000
_LOOMING_SHARE, _LOOMING_US = 0.25, 950_000
_CHURN_SHARE = 0.015


class Detector:
    def __init__(self, rules: Rules) -> None:
        self._rules = rules
        self._view: tuple[Grid, Tracks] | None = None
        self._motion, self._lighting, self._tamper = MotionEvents(), LightingEvents(), TamperEvents()
        self._cells: Plane = np.zeros((1, 1), np.uint8)
        self._sample: SceneSample | None = None
        self._time_us: int | None = None
        self._looked_us: int | None = None
        self._churning_us: tuple[int, int] = (0, 0)  # from when to when every sample differed from the one before

    @property
    def rules(self) -> Rules:
        return self._rules

    @rules.setter
    def rules(self, rules: Rules) -> None:
        if rules != self._rules:
            self._rules, self._view = rules, None

    def update(self, time_us: int, motion: Motion | None, picture: Callable[[], Frame]) -> list[Detection]:
        """Takes every frame. `picture` is called twice a second and for thumbnails, and never more than once here."""
        found = self.finish() if self._time_us is not None and time_us < self._time_us else []
        self._time_us = time_us
        found += self._motion.tick(time_us)
        if motion is not None and motion.relit:
            self._lighting.relit(time_us)
            if self._view:
                self._view[1].forget_steps(time_us)
        interval_us = _BUSY_LOOK_US if self._motion.busy else _LOOK_US
        look = motion is not None and (self._looked_us is None or time_us - self._looked_us >= interval_us)
        sample = self._sample is None or time_us - self._sample.time_us >= _SAMPLE_US
        if look or sample:
            picture = cache(picture)
            self._cells = self._cells if motion is None else motion.cells
        if sample:
            found += self._judge_scene(SceneSample(picture(), time_us), picture)
        if look:
            self._looked_us = time_us
            found += self._judge_cells(time_us, picture)
        return found

    def finish(self) -> list[Detection]:
        """Ends every open event. What was learnt of the scene is kept, in case the stream goes on."""
        self._sample = self._looked_us = self._time_us = None
        self._lighting.forget()
        if self._view:
            self._view[1].clear()
        return self._motion.finish() + self._lighting.finish() + self._tamper.finish()

    def _judge_scene(self, now: SceneSample, picture: Callable[[], Frame]) -> list[Detection]:
        before, self._sample = self._sample or now, now
        moving = int(np.count_nonzero(self._cells)) / self._cells.size
        churning = moving >= _LARGE_SHARE and now.changed_share(before, self._cells) >= _CHURN_SHARE
        self._churning_us = (self._churning_us[0] if churning else now.time_us, now.time_us)
        was_lost = self._tamper.lost
        found = self._tamper.look(now, before, moving < _LOOMING_SHARE, picture)
        if was_lost or self._tamper.lost:
            self._lighting.forget()
        lit = self._lighting.look(now, self._cells, self._motion.busy, picture)
        if lit:
            self._tamper.renew_soon()
        return found + lit

    def _judge_cells(self, time_us: int, picture: Callable[[], Frame]) -> list[Detection]:
        if self._view is None or self._view[0].cells_shape != self._cells.shape:
            grid = Grid(self._cells.shape, self._rules)
            self._view = grid, Tracks(grid, self._rules.eagerness)
        grid, tracks = self._view
        current = tracks.follow(grid.blobs(self._cells), time_us)
        if not current or grid.share(current[0].blob) < _LARGE_SHARE:
            self._churning_us = (time_us, time_us)
        moving = [track for track in current if track.counts or self._looms(track, grid)]
        if not moving:
            return []
        since_us = min(track.born_us for track in moving)
        return self._motion.saw(time_us, since_us, [track.blob for track in moving], grid, picture)

    def _looms(self, track: Track, grid: Grid) -> bool:
        first_us, last_us = self._churning_us
        share, lasted_us = grid.share(track.blob), last_us - max(first_us, track.born_us)
        return share >= _LARGE_SHARE and lasted_us >= (_LOOMING_US if share >= _LOOMING_SHARE else _LARGE_US)
