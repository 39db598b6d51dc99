"""Finds the cells that hold a thing, and not light, shake, leaves or rain, and says how such a thing looks."""

from collections.abc import Sequence

import cv2
import numpy as np

from stillwatch_client.detect.detection import Box
from stillwatch_client.detect.history import History, Image, Miniature, window

_NEAR = np.ones((3, 3), np.uint8)
_THICK = (np.ones((5, 5), np.uint8), np.ones((7, 3), np.uint8))  # cells; more than a streak of rain or a flake
_FLEETING_SPECKS = 5  # in one look, that touch nothing in the look before: this many are weather
_LEAST_SPECK = 3  # cells
_WEATHER_US = 3_000_000
_NEW_SCENE_SHARE = 0.15  # of the picture is unusual though the mask lets it be: the light is another
_STIR = 5  # the change in a pixel's detail from one look to the next that is more than noise
_STIR_LEVELS = 6  # and in its luma, since detail magnifies the noise in the dark
_PLAIN_CHANGE = 12  # levels
_DAZZLE = 80  # levels by which a lamp is brighter than what was there
_SOFT = 0.5  # the steepest step between two pixels of a blur, as a share of its whole contrast
_SAME_TEXTURE = 0.75  # a correlation


class Foreground:
    """Its cells are finer than the mask's: each is 2x2 pixels of a miniature."""

    def __init__(self, first: Miniature) -> None:
        self._history = History(first)
        self._now = self._before = first
        self._unusual: Image = np.zeros_like(first.luma)
        self._cells: Image = np.zeros(first.half_size[::-1], np.uint8)
        self._steady = self._cells  # the cells that two looks in a row have had
        self._marked = self._cells
        self._weather_until_us = 0

    @property
    def in_weather(self) -> bool:
        return self._now.time_us < self._weather_until_us

    @property
    def is_young(self) -> bool:
        return self._history.is_young(self._now.time_us)

    def takes(self, now: Miniature) -> bool:
        return (now.planes.shape, now.height) == (self._now.planes.shape, self._now.height)

    def cells(self, now: Miniature, marked: Image, lasting: Image) -> Image:
        """`marked` are the mask's cells, and `lasting` those of them that were marked in the frames before too."""
        self._before, self._now = self._now, now
        if (unusual := self._history.unusual(now)) is None:
            self._cells = self._steady = np.zeros_like(self._cells)
            return self._cells
        self._unusual, cells = unusual, _halved(unusual)
        count = cv2.countNonZero(cells)
        self._marked = self._fitted(marked)
        if count - np.count_nonzero(cells & self._marked) > _NEW_SCENE_SHARE * cells.size:
            self._history = History(now)
            cells.fill(0)
        earlier, steady_before = _grown(self._cells), self._steady
        self._cells, self._steady = cells, cells & earlier
        if count >= _FLEETING_SPECKS * _LEAST_SPECK and _fleeting_specks(cells, earlier) >= _FLEETING_SPECKS:
            self._weather_until_us = now.time_us + _WEATHER_US
        if self.in_weather:
            cells = self._without_weather(self._steady & (self._fitted(lasting) | _grown(steady_before)))
        return cv2.morphologyEx(cells, cv2.MORPH_CLOSE, _NEAR)

    def learn(self, passing: Sequence[Box]) -> None:
        self._history.offer(self._now, passing)

    def stirred_share(self, box: Box) -> float:
        """The share of the thing in this box that has changed since the look before."""
        place = window(box, self._unusual.shape)
        thing = self._unusual[place]
        stirred = cv2.absdiff(self._now.detail[place], self._before.detail[place]) > _STIR
        stirred &= cv2.absdiff(self._now.luma[place], self._before.luma[place]) > _STIR_LEVELS
        return int(np.count_nonzero(thing[stirred])) / max(cv2.countNonZero(thing), 1)

    def is_marked(self, box: Box) -> bool:
        return bool(self._marked[window(box, self._marked.shape)].any())

    def is_glare(self, box: Box, in_colour: bool) -> bool:
        """It only adds light, as does what flies close to the lens. On a dry day it must also be blurred."""
        change = self._change(window(box, self._unusual.shape, margin=2))
        if 8 * np.count_nonzero(change < -_PLAIN_CHANGE) >= np.count_nonzero(change > _PLAIN_CHANGE):
            return False
        steepest = (np.abs(np.diff(change, axis=axis)).max(initial=0) for axis in (0, 1))
        return not in_colour or self.in_weather or bool(max(steepest) < _SOFT * change.max())

    def dazzles(self, box: Box) -> bool:
        """It is a bright point with a dim glow around it."""
        place = window(box, self._unusual.shape)
        change = self._change(place)[self._unusual[place] > 0]
        return bool(change.size and change.max() >= max(_DAZZLE, 2.5 * np.median(change)))

    def is_relit(self, box: Box) -> bool:
        """The old texture shows through it, as through a cloud's shadow or a pool of light."""
        place = window(box, self._unusual.shape, margin=1)
        thing = _grown(self._unusual[place]) > 0
        now, then = (_slopes(each[place])[:, thing].ravel() for each in (self._now.detail, self._history.usual.detail))
        return bool(now @ then > _SAME_TEXTURE * np.sqrt((now @ now) * (then @ then)))

    def _change(self, place: tuple[slice, slice]) -> Image:
        return cv2.subtract(self._now.luma[place], self._history.usual.planes[place], dtype=cv2.CV_16S)

    def _without_weather(self, lasting: Image) -> Image:
        """Keeps what lasts, what is thick, and what is dark, since rain and snow catch the light."""
        darker = cv2.inRange(self._change(np.s_[: self._now.height, :]), (-255,), (-_PLAIN_CHANGE,))
        kept = lasting | _opened(_halved(self._unusual & darker), np.ones((3, 2), np.uint8))
        for shape in _THICK:
            kept |= _opened(self._cells, shape)
        return _grown(_grown(kept) & self._cells) & self._cells

    def _fitted(self, cells: Image) -> Image:
        return cv2.resize(cells, self._now.half_size, interpolation=cv2.INTER_NEAREST)


def _halved(pixels: Image) -> Image:
    """1 for each cell in which two pixels or more are set."""
    return (cv2.resize(pixels, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA) > 100).view(np.uint8)


def _grown(cells: Image) -> Image:
    return cv2.dilate(cells, _NEAR)


def _opened(cells: Image, shape: Image) -> Image:
    return cv2.morphologyEx(cells, cv2.MORPH_OPEN, shape, borderValue=(0,))


def _slopes(image: Image) -> Image:
    return np.stack([cv2.Sobel(image, cv2.CV_32F, *axes) for axes in ((1, 0), (0, 1))])


def _fleeting_specks(cells: Image, earlier: Image) -> int:
    count, labels = cv2.connectedComponents(cells)
    large = np.bincount(labels[cells.view(bool)], minlength=count) >= _LEAST_SPECK
    large[labels[(cells & earlier).view(bool)]] = False
    return int(np.count_nonzero(large))
