"""Runs the detector over frames, and says what it raised and when."""

import time
from collections.abc import Iterable
from dataclasses import dataclass, field

from stillwatch_client.detect.detection import Box, Detection, LabelledBox
from stillwatch_client.detect.detector import Detector
from stillwatch_client.detect.labeller import Labeller
from stillwatch_client.detect.objects import Crop, ObjectModel
from stillwatch_client.detect.rules import Rules
from stillwatch_codec.coder import Motion
from stillwatch_codec.frame import Frame


@dataclass
class Event:
    raised_s: float
    last: Detection
    views: list[tuple[float, Box]] = field(default_factory=list)  # each box that it showed, and when that was


class TimedModel(ObjectModel):
    runs, seconds = 0, 0.0

    def find(self, crop: Crop) -> list[LabelledBox]:
        start = time.process_time()
        found = super().find(crop)
        self.runs, self.seconds = self.runs + 1, self.seconds + time.process_time() - start
        return found


class Watcher:
    """Keeps the motion events, and the kinds of the others."""

    def __init__(self, model: ObjectModel | None = None) -> None:
        self.events: list[Event] = []
        self.others: list[str] = []
        self._labeller = Labeller(model, inline=True) if model else None
        self._detector = Detector(Rules(), self._labeller)

    @property
    def runs(self) -> int:
        return self._labeller.runs if self._labeller else 0

    def take(self, frame: Frame, motion: Motion) -> None:
        time_us = frame.time_us or 0
        for step in self._detector.update(time_us, motion, lambda: frame):
            if step.kind != "motion":
                self.others += [step.kind] if step.change == "started" else []
                continue
            if step.change == "started":
                self.events.append(Event(time_us / 1e6, step))
            self.events[-1].last = step.until(step.last_us)
            if step.picture:
                self.events[-1].views += [(step.moment_us / 1e6, box) for box in step.boxes]


def watch(frames: Iterable[tuple[Frame, Motion]], model: ObjectModel | None) -> list[Watcher]:
    """Without the model, and then with it if there is one."""
    watchers = [Watcher(), Watcher(model)] if model else [Watcher()]
    for frame, motion in frames:
        for watcher in watchers:
            watcher.take(frame, motion)
    return watchers
