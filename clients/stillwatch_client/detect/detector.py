"""Turns one camera's motion cells and pictures into events. It has no clock: it is given the time."""

from collections.abc import Callable
from functools import cache

import cv2
import numpy as np

from stillwatch_client.detect.blobs import Grid
from stillwatch_client.detect.detection import Detection
from stillwatch_client.detect.foreground import Foreground
from stillwatch_client.detect.history import Image, Miniature
from stillwatch_client.detect.labeller import Labeller
from stillwatch_client.detect.labels import Labels
from stillwatch_client.detect.lighting import LightingEvents
from stillwatch_client.detect.motion import MotionEvents
from stillwatch_client.detect.rules import Rules
from stillwatch_client.detect.scene_sample import SceneSample
from stillwatch_client.detect.tamper import TamperEvents
from stillwatch_client.detect.tracks import Track, Tracks
from stillwatch_codec.coder import Motion
from stillwatch_codec.frame import Frame

_LOOK_US = 190_000  # what the mask marks is looked at in the picture at most this often
_SAMPLE_US = 475_000  # and the whole scene this often
_CALM_SHARE = 0.25  # while less of the picture moves, the view may be learnt


class Detector:
    def __init__(self, rules: Rules, labeller: Labeller | None = None) -> None:
        cv2.setNumThreads(0)  # the pictures are tiny, and OpenCV's pool spins between them
        self._rules = rules
        self._view: tuple[Grid, Tracks] | None = None
        self._foreground: Foreground | None = None
        self._labeller, self._labels = labeller, Labels(labeller) if labeller else None
        self._motion, self._lighting, self._tamper = MotionEvents(), LightingEvents(), TamperEvents()
        self._cells: Image = np.zeros((1, 1), np.uint8)
        self._lasting: Image | None = None  # the cells that have been marked in every frame since the last look
        self._dismissed: Image | None = None  # those of the last look, if it found nothing in them
        self._sample: SceneSample | None = None
        self._time_us: int | None = None
        self._looked_us: int | None = None
        self._following = False

    @property
    def rules(self) -> Rules:
        return self._rules

    @rules.setter
    def rules(self, rules: Rules) -> None:
        if rules != self._rules:
            self._rules, self._view = rules, None

    @property
    def labeller(self) -> Labeller | None:
        return self._labeller

    @labeller.setter
    def labeller(self, labeller: Labeller | None) -> None:
        if labeller is not self._labeller:
            self._labeller, self._labels = labeller, Labels(labeller) if labeller else None

    def update(self, time_us: int, motion: Motion | None, picture: Callable[[], Frame]) -> list[Detection]:
        """Takes every frame, and never waits for the model.

        `picture` is called at most once here: twice a second, and up to five times while something moves. Its frame is
        kept, so it must not be written to afterwards.
        """
        found = self.finish() if self._time_us is not None and time_us < self._time_us else []
        self._time_us = time_us
        found += self._take_answer() + self._ended(self._motion.tick(time_us))
        if motion is not None:
            self._note(motion, time_us)
        if self._looked_us is not None and time_us - self._looked_us < _LOOK_US:
            return found
        sample = self._sample is None or time_us - self._sample.time_us >= _SAMPLE_US
        if not (sample or self._following or self._is_newly_marked()):
            return found
        picture = cache(picture)
        if sample:
            found += self._judge_scene(SceneSample(picture(), time_us), picture)
        return found + self._look(time_us, picture)

    def finish(self) -> list[Detection]:
        """Ends every open event. The known view is kept, in case the stream goes on."""
        self._sample = self._looked_us = self._time_us = self._lasting = self._dismissed = None
        self._following = False
        self._lighting.forget()
        self._foreground = None
        if self._labels:
            self._labels.forget()
        return self._ended(self._motion.finish()) + self._lighting.finish() + self._tamper.finish()

    def _note(self, motion: Motion, time_us: int) -> None:
        if motion.cells.shape != self._cells.shape:
            self._lasting = self._dismissed = None
        self._cells = motion.cells
        if self._lasting is not None:
            self._lasting = self._lasting & motion.cells
        if motion.relit:
            self._lighting.relit(time_us)

    def _is_newly_marked(self) -> bool:
        """Cells in which the last look found nothing, such as a clock's, wait for the next sample."""
        if not cv2.countNonZero(self._cells):
            return False
        return self._dismissed is None or bool((self._cells > self._dismissed).any())

    def _judge_scene(self, now: SceneSample, picture: Callable[[], Frame]) -> list[Detection]:
        before, self._sample = self._sample or now, now
        was_lost = self._tamper.lost
        calm = cv2.countNonZero(self._cells) < _CALM_SHARE * self._cells.size
        found = self._tamper.look(now, before, calm, picture)
        if was_lost or self._tamper.lost:
            self._lighting.forget()
        lit = self._lighting.look(now, self._cells, self._motion.busy, picture)
        if lit:
            self._tamper.renew_soon()
        return found + lit

    def _look(self, time_us: int, picture: Callable[[], Frame]) -> list[Detection]:
        now = Miniature(picture(), time_us)
        if self._foreground is None or not self._foreground.takes(now):
            self._foreground, self._view = Foreground(now), None
        cells = self._foreground.cells(now, self._cells, self._cells if self._lasting is None else self._lasting)
        if self._view is None:
            grid = Grid(cells.shape, self._rules)
            self._view = grid, Tracks(grid, self._foreground, self._rules.eagerness)
        grid, tracks = self._view
        current = tracks.follow(grid.blobs(cells), time_us, self._sample is not None and self._sample.coloured)
        self._foreground.learn([grid.box(track.blob) for track in current if track.counts])
        self._looked_us, self._following = time_us, bool(current)
        self._lasting, self._dismissed = self._cells, cv2.dilate(self._cells, np.ones((3, 3), np.uint8))
        return self._judge_tracks(current, grid, cells, picture) if current else []

    def _judge_tracks(
        self, tracks: list[Track], grid: Grid, cells: Image, picture: Callable[[], Frame]
    ) -> list[Detection]:
        time_us, found = tracks[0].seen_us, []
        if moving := [track for track in tracks if track.counts]:
            found += self._ended(self._motion.make_room(time_us, moving))
            found += self._motion.saw(time_us, moving, grid, picture)
        if self._labels:
            self._labels.ask(tracks, grid, cells, picture, self._rules.pixel_aspect, self._motion.busy)
        return found + self._take_answer()

    def _take_answer(self) -> list[Detection]:
        view = self._labels.answer() if self._labels else None
        return self._motion.recognised(view) if view else []

    def _ended(self, events: list[Detection]) -> list[Detection]:
        if events and self._labels:
            self._labels.event_ended()
        return events


def warm_up() -> None:
    """Loads or compiles the kernels, so that a camera's first frames and its first tampering do not wait for them."""
    detector, random = Detector(Rules()), np.random.default_rng(0)
    views = [Frame([random.integers(0, 256, (15, 20), np.uint8).repeat(8, 0).repeat(8, 1)]) for _ in range(2)]
    for index, view in enumerate(views):
        detector.update(index * _SAMPLE_US, None, view.copy)
