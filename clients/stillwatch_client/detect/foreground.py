"""Keeps those of the mask's cells that hold a thing, and not light, shake, leaves or rain."""

from collections.abc import Sequence

import cv2
import numpy as np

from stillwatch_client.detect.detection import Box
from stillwatch_client.detect.history import History, Image, Miniature, window

_NEAR = np.ones((3, 3), np.uint8)
_THICK = np.ones((5, 5), np.uint8)  # cells; more than a streak of rain or a flake
_FLEETING_SPECKS = 5  # in one look, that touch nothing in the look before: this many are weather
_WEATHER_US = 3_000_000
_NEW_SCENE_SHARE = 0.15  # of the picture is unusual though the mask lets it be: the light is another
_STIR = 5  # the change in a pixel's detail from one look to the next that is more than noise
_LEAST_CHANGE = 12  # levels
_SOFT = 0.5  # the steepest step between two pixels of a blur, as a share of its whole contrast


class Foreground:
    """Its cells are finer than the mask's: each is 2x2 pixels of a miniature."""

    def __init__(self) -> None:
        self._history = History()
        self._now: Miniature | None = None
        self._before: Miniature | None = None
        self._unusual: Image = np.zeros((1, 1), np.uint8)
        self._cells: Image = np.zeros((1, 1), np.uint8)
        self._weather_until_us = 0

    @property
    def in_weather(self) -> bool:
        return self._now is not None and self._now.time_us < self._weather_until_us

    def cells(self, now: Miniature, marked: Image, lasting: Image) -> Image:
        """`marked` are the mask's cells, and `lasting` those of them that were marked in the frames before too."""
        self._before, self._now = self._now, now
        self._unusual = self._history.unusual(now)
        halved = cv2.resize(self._unusual, now.half_size, interpolation=cv2.INTER_AREA)
        unusual = (halved > 100).view(np.uint8)
        cells = unusual & _resized(cv2.dilate(marked, _NEAR), now)
        if cv2.countNonZero(unusual) - cv2.countNonZero(cells) > _NEW_SCENE_SHARE * cells.size:
            self._history.clear()
            cells.fill(0)
        earlier: Image = cv2.dilate(self._cells, _NEAR) if self._cells.shape == cells.shape else np.zeros_like(cells)
        self._cells = cells
        if _fleeting_specks(cells, earlier) >= _FLEETING_SPECKS:
            self._weather_until_us = now.time_us + _WEATHER_US
        if self.in_weather:
            thick: Image = cv2.morphologyEx(cells, cv2.MORPH_OPEN, _THICK)
            cells = cells & earlier & _resized(lasting, now) | thick
        return cv2.morphologyEx(cells, cv2.MORPH_CLOSE, _NEAR)

    def wants(self, time_us: int) -> bool:
        """Whether it is time to `learn`."""
        return self._history.is_due(time_us)

    def learn(self, now: Miniature, passing: Sequence[Box] = ()) -> None:
        self._history.add(now, passing)

    def forget(self) -> None:
        self._history.clear()
        self._now, self._weather_until_us = None, 0

    def stirred_share(self, box: Box) -> float:
        """The share of the thing in this box that has changed since the look before."""
        now, before = self._now, self._before
        if now is None or before is None or before.half_size != now.half_size:
            return 0
        place = window(box, now.luma.shape)
        thing = self._unusual[place] > 0
        stirred = cv2.absdiff(now.detail[place], before.detail[place]) > _STIR
        return int(np.count_nonzero(stirred & thing)) / max(int(np.count_nonzero(thing)), 1)

    def is_glare(self, box: Box, in_colour: bool) -> bool:
        """It only adds light, as does what flies close to the lens. By day it must also be blurred."""
        if self._now is None:
            return False
        place = window(box, self._now.luma.shape, margin=2)
        change = self._now.luma[place].astype(np.int16) - self._history.earlier_luma(self._now)[place]
        if 8 * np.count_nonzero(change < -_LEAST_CHANGE) >= np.count_nonzero(change > _LEAST_CHANGE):
            return False
        steepest = max(np.abs(np.diff(change, axis=axis)).max(initial=0) for axis in (0, 1))
        return not in_colour or bool(steepest < _SOFT * change.max())


def _resized(cells: Image, now: Miniature) -> Image:
    return cv2.resize(cells, now.half_size, interpolation=cv2.INTER_NEAREST)


def _fleeting_specks(cells: Image, earlier: Image) -> int:
    if cv2.countNonZero(cells) < _FLEETING_SPECKS:
        return 0
    count, labels = cv2.connectedComponents(cv2.dilate(cells, _NEAR))
    return count - 1 - len(np.unique(labels[(cells & earlier).view(bool)]))
