"""Notices a camera that was covered or turned away: fewer than half of its view's regions are still found."""

from collections.abc import Callable

import numpy as np

from stillwatch_client.detect.detection import Detection
from stillwatch_client.detect.scene_sample import SceneSample
from stillwatch_codec.frame import Frame
from stillwatch_codec.regions.finding import find_regions
from stillwatch_codec.regions.tracking import Tracker, fewer_than_half_found

_REGIONS = 64
_IN_PLACE = 3  # pixels of a sample
# Another light hides many regions too, so a view that correlates this well with the known one is never lost.
_ALIKE, _ALIKE_ACROSS_INFRARED, _ALIKE_IF_BLANKED = 0.4, 0.25, 0.6
_BLANKED_SHARE = 0.4
_STEADY = 0.6  # the likeness of one sample to the next, in a view that has more than noise to know it by
_LOST_US = 2_000_000  # for a view that is steady or blank; someone close to the lens keeps moving
_LOST_ANYHOW_US = 10_000_000
_RENEW_US = 30_000_000
_SPARSE, _SECOND_LOOK_US = 0.75, 3_000_000  # a share of the picture without texture
_NEW_VIEW_US = 60_000_000  # after which a turned camera's view is taken for its own


class TamperEvents:
    def __init__(self) -> None:
        self._known: SceneSample | None = None
        self._sparse: SceneSample | None = None
        self._tracker: Tracker | None = None
        self._renew_us = 0
        self._lost_us: int | None = None
        self._settled_us = 0
        self._open: Detection | None = None

    @property
    def lost(self) -> bool:
        return self._lost_us is not None

    def look(self, now: SceneSample, before: SceneSample, calm: bool, picture: Callable[[], Frame]) -> list[Detection]:
        """`calm` says that little moves, so that the view may be learnt."""
        time_us = now.time_us
        if not self._is_lost(now):
            if calm and time_us >= self._renew_us:
                self._learn(now, before)
            return self.finish()
        if self._lost_us is None:
            self._lost_us = self._settled_us = time_us
        covered, steady = self._is_blanked(now), now.likeness(before) >= _STEADY
        if self._open:
            self._open = self._open.until(time_us)
            if steady and not covered and time_us - self._open.start_us >= _NEW_VIEW_US:
                self._learn(now, before)
                return self.finish()
            return []
        if not (steady or covered):
            self._settled_us = time_us
        if time_us - self._settled_us < _LOST_US and time_us - self._lost_us < _LOST_ANYHOW_US:
            return []
        detail = "The camera is covered, or sees nothing" if covered else "The camera's view has changed"
        event = Detection("started", "tamper", self._lost_us, time_us, time_us, picture(), detail=detail)
        self._open = event.until(time_us)
        return [event]

    def renew_soon(self) -> None:
        self._renew_us = 0

    def finish(self) -> list[Detection]:
        event, self._open, self._lost_us = self._open, None, None
        return [event.ended()] if event else []

    def _learn(self, now: SceneSample, before: SceneSample) -> None:
        """A view that has faded to noise, as at dusk, is no view to lose."""
        self._known, self._tracker, self._renew_us = None, None, 0
        if now.blank_share > _SPARSE:
            # Its few features may all belong to something that passes, such as a torch, so it is seen twice.
            earlier, self._sparse = self._sparse, now
            if earlier is None or now.likeness(earlier) < _STEADY:
                self._renew_us = now.time_us + _SECOND_LOOK_US
                return
        if now.likeness(before) >= _STEADY:
            self._known, self._renew_us = now, now.time_us + _RENEW_US

    def _is_blanked(self, now: SceneSample) -> bool:
        return self._known is not None and now.blank_share > min(self._known.blank_share + _BLANKED_SHARE, 0.98)

    def _is_lost(self, now: SceneSample) -> bool:
        known = self._known
        if known is None or now.is_same(known):
            return False
        alike = _ALIKE if now.coloured == known.coloured else _ALIKE_ACROSS_INFRARED
        if now.likeness(known) >= (_ALIKE_IF_BLANKED if self._is_blanked(now) else alike):
            return False
        self._tracker = tracker = self._tracker or Tracker(known.relief, find_regions(known.relief, limit=_REGIONS))
        tracker.vectors.fill(0)
        tracker.follow(now.relief)
        tracker.found &= np.abs(tracker.vectors).max(axis=1) <= _IN_PLACE
        return fewer_than_half_found(tracker)
