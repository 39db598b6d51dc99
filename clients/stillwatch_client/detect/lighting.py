"""Notices the same scene in another light."""

from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

from stillwatch_client.detect.detection import Detection
from stillwatch_client.detect.scene_sample import SceneSample
from stillwatch_codec.frame import Frame, Plane

_SAMPLES = 4  # each is compared with the one this many before, so that a change over two seconds adds up
_PATCHES = (16, 12)  # large enough for swaying leaves to leave their means alone
_CHANGE, _CHANGE_WHILE_BUSY = 16, 32  # levels
_LEAST_SHARE = 0.25  # of the patches must change, apart from those where something moves
_QUIET_US = 3_000_000


class _Light(NamedTuple):
    time_us: int
    levels: NDArray[Any]
    still: NDArray[np.bool_]
    coloured: bool


class LightingEvents:
    def __init__(self) -> None:
        self._earlier: deque[_Light] = deque(maxlen=_SAMPLES)
        self._open: Detection | None = None
        self._relit_us: int | None = None
        self._changed_us = 0

    def relit(self, time_us: int) -> None:
        """The mask saw the light change, and knows the moment better than a sample does."""
        if self._relit_us is None or (self._earlier and self._relit_us < self._earlier[0].time_us):
            self._relit_us = time_us

    def look(self, now: SceneSample, moving: Plane, busy: bool, picture: Callable[[], Frame]) -> list[Detection]:
        """`busy` says that something is passing, which makes a camera adjust its exposure."""
        still = cv2.resize(moving * np.uint8(255), _PATCHES, interpolation=cv2.INTER_AREA) == 0
        light = _Light(now.time_us, cv2.resize(now.luma, _PATCHES, interpolation=cv2.INTER_AREA), still, now.coloured)
        then = self._earlier[0] if self._earlier else light
        self._earlier.append(light)
        changed = cv2.absdiff(light.levels, then.levels) > (_CHANGE_WHILE_BUSY if busy else _CHANGE)
        if (changed & still & then.still).mean() < _LEAST_SHARE and now.coloured == then.coloured:
            return self.finish() if now.time_us - self._changed_us >= _QUIET_US else []
        self._changed_us = now.time_us
        self.forget()
        self._earlier.append(light)
        if self._open:
            self._open = self._open.until(now.time_us)
            return []
        relit_us, self._relit_us = self._relit_us, None
        start_us = relit_us if relit_us is not None and then.time_us < relit_us <= now.time_us else now.time_us
        event = Detection(
            "started", "lighting", start_us, now.time_us, now.time_us, picture(), detail=_told(then, light)
        )
        self._open = event.until(now.time_us)
        return [event]

    def forget(self) -> None:
        self._earlier.clear()

    def finish(self) -> list[Detection]:
        event, self._open = self._open, None
        return [event.ended()] if event else []


def _told(then: _Light, now: _Light) -> str:
    if now.coloured != then.coloured:
        return "The camera switched to colour" if now.coloured else "The camera switched to black and white"
    return "The scene got brighter" if now.levels.mean() > then.levels.mean() else "The scene got darker"
