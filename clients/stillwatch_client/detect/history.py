"""Small pictures of the last twenty seconds, which say what is usual at each place."""

import copy
import math
from collections import deque
from collections.abc import Sequence
from functools import cached_property
from typing import Any, Self, TypeAlias

import cv2
import numpy as np
from numpy.typing import NDArray

from stillwatch_client.detect.detection import Box
from stillwatch_codec.frame import Frame

Image: TypeAlias = NDArray[Any]

_MOST_PIXELS = 140_000
_LOGARITHM = (70 * np.log1p(np.arange(256) / 24)).round().astype(np.uint8)  # so that light adds and does not multiply
_SURROUNDINGS = (25, 25)  # what is smoother than this is taken for light
_KEPT = 12
_INTERVAL_US, _YOUNG_INTERVAL_US = 1_400_000, 450_000
_LAG_US = 1_400_000  # a picture is not used sooner, or a slow thing would be usual where it has only just come
_MARGIN = 4  # beyond the usual range: 6 levels in the dark, and 7% in the light
_NOISE = 5  # levels
_LEAST_PIXELS = 6
_SHAKEN_SHARE = 0.002  # of the picture is unusual, or it is not worth looking for shake
_MOST_SHIFT = 5  # pixels of a miniature
_YOUNG_US = 3_000_000


class Miniature:
    """A picture's luma, at most about 480x270. Below it in `planes` are U and V side by side, at half that size."""

    def __init__(self, frame: Frame, time_us: int) -> None:
        height, width = frame.planes[0].shape
        ratio = math.sqrt(width * height / _MOST_PIXELS)
        step = 1 if ratio <= 1 else 2 * math.ceil(ratio / 2)  # an even step averages four pixels
        self.time_us = time_us
        self.half_size = across, down = max(width // step // 2, 1), max(height // step // 2, 1)
        self.height = 2 * down
        self.planes: Image = cv2.resize(frame.planes[0], (2 * across, 2 * down))
        if colours := [cv2.resize(plane, self.half_size) for plane in frame.planes[1:]]:
            self.planes = cv2.vconcat([self.planes, cv2.hconcat(colours)])

    @property
    def luma(self) -> Image:
        return self.planes[: self.height]

    @cached_property
    def logarithm(self) -> Image:
        return cv2.LUT(self.luma, _LOGARITHM)

    @cached_property
    def detail(self) -> Image:
        """How each pixel of `planes` differs from its surroundings, which a cloud or a lamp leaves alone."""
        parts = [part for part in (self.logarithm, self.planes[self.height :]) if part.size]
        return cv2.vconcat([cv2.addWeighted(part, 1, cv2.blur(part, _SURROUNDINGS), -1, 128) for part in parts])

    def patched(self, boxes: Sequence[Box], luma: Image, detail: Image) -> Self:
        """A copy that has this luma and its detail in these boxes."""
        patched = copy.copy(self)
        patched.planes, patched.detail = self.planes.copy(), self.detail.copy()
        for box in boxes:
            place = window(box, self.luma.shape, margin=2)
            patched.detail[place], patched.planes[place] = detail[place], luma[place]
        return patched

    def shift(self, across: int, down: int) -> None:
        """Moves the luma. The colours are too coarse to need it."""
        move = np.array([[1, 0, across], [0, 1, down]], float)
        for plane in (self.detail[: self.height], self.logarithm, self.luma):
            plane[:] = cv2.warpAffine(plane, move, plane.shape[::-1], None, cv2.INTER_NEAREST, cv2.BORDER_REPLICATE)


class History:
    def __init__(self, first: Miniature) -> None:
        self._past = deque([first], maxlen=_KEPT + 1)
        self.usual = Usual([first], young=True)

    def is_young(self, time_us: int) -> bool:
        """It cannot know yet where leaves go."""
        return time_us - self._past[0].time_us < _YOUNG_US

    def offer(self, now: Miniature, passing: Sequence[Box]) -> None:
        """What is passing is left out, so that a busy road does not come to look usual with a car on it."""
        interval_us = _INTERVAL_US if len(self._past) > _KEPT // 2 else _YOUNG_INTERVAL_US
        if now.time_us - self._past[-1].time_us >= interval_us:
            self._past.append(now.patched(passing, self.usual.planes, self.usual.detail) if passing else now)

    def unusual(self, now: Miniature) -> Image | None:
        """255 where the picture is outside its usual range, or None if hardly any of it is. Shake is undone first."""
        aged = [each for each in self._past if now.time_us - each.time_us >= _LAG_US]
        if aged and aged[-1] is not self.usual.past[-1]:
            self.usual = Usual(aged, self.is_young(now.time_us))
        unusual = self.usual.outside(now)
        if unusual is None or cv2.countNonZero(unusual) < _SHAKEN_SHARE * unusual.size:
            return unusual
        if not any(offsets := self.usual.offsets(now)):
            return unusual
        now.shift(*offsets)
        return self.usual.outside(now)


class Usual:
    """What some past pictures have in common. A still scene needs only `planes`, so the rest is made when asked for."""

    def __init__(self, past: list[Miniature], young: bool) -> None:
        self.past, self._young = past, young
        first, middle, last = (past[index].planes for index in (0, len(past) // 2, -1))
        self.planes: Image = cv2.max(cv2.min(first, last), cv2.min(cv2.max(first, last), middle))  # their median

    @cached_property
    def detail(self) -> Image:
        return cv2.addWeighted(self._extremes[0], 0.5, self._extremes[1], 0.5, 0)

    def outside(self, now: Miniature) -> Image | None:
        change = cv2.absdiff(now.planes, self.planes)
        changed = cv2.threshold(change, _NOISE, 255, cv2.THRESH_BINARY)[1]
        if cv2.countNonZero(changed) < _LEAST_PIXELS:
            return None
        outside = cv2.subtract(changed, cv2.inRange(now.detail, *self._range))
        if cv2.countNonZero(outside) < _LEAST_PIXELS:
            return None
        # A thing also alters the surroundings of the pixels beside it, which have hardly changed themselves.
        change[: now.height] = cv2.absdiff(now.logarithm, self._logarithm)
        beside = cv2.compare(cv2.add(change, change), cv2.absdiff(now.detail, self.detail), cv2.CMP_LT)
        luma, colours = np.vsplit(cv2.subtract(outside, beside), [now.height])
        if not colours.size:
            return luma
        return cv2.bitwise_or(luma, cv2.resize(cv2.max(*np.hsplit(colours, 2)), None, None, 2, 2, cv2.INTER_NEAREST))

    def offsets(self, now: Miniature) -> list[int]:
        """Across and down, that would bring the picture back to its usual place."""
        return list(map(_offset, _profiles(now.detail[: now.height]), self._profiles))

    @cached_property
    def _extremes(self) -> tuple[Image, Image]:
        """The lowest and highest detail at each place, but for a few, which may be snow or a passer-by."""
        details, rank = [each.detail for each in self.past], 1 + len(self.past) // 5
        return _ranked(details, rank, np.minimum, np.maximum), _ranked(details, rank, np.maximum, np.minimum)

    @cached_property
    def _range(self) -> tuple[Image, Image]:
        """What was usual near a place is usual there too, since leaves and the camera sway."""
        (low, high), near = self._extremes, np.ones((5, 5) if self._young else (3, 3), np.uint8)
        slack = cv2.addWeighted(high, 0.5, low, -0.5, _MARGIN)
        return cv2.erode(cv2.subtract(low, slack), near), cv2.dilate(cv2.add(high, slack), near)

    @cached_property
    def _logarithm(self) -> Image:
        return cv2.LUT(self.planes[: self.past[0].height], _LOGARITHM)

    @cached_property
    def _profiles(self) -> list[Image]:
        return _profiles(self.detail[: self.past[0].height])


def window(box: Box, shape: tuple[int, ...], margin: int = 0) -> tuple[slice, slice]:
    x, y, width, height = box
    rows = slice(max(round(y * shape[0]) - margin, 0), min(round((y + height) * shape[0]) + margin, shape[0]))
    return rows, slice(max(round(x * shape[1]) - margin, 0), min(round((x + width) * shape[1]) + margin, shape[1]))


def _ranked(images: list[Image], rank: int, better: np.ufunc, worse: np.ufunc) -> Image:
    """For each pixel its best value if `rank` is 1, its second best if 2, and so on."""
    best: list[Image] = []
    for image in images:
        for index, held in enumerate(best):
            best[index], image = better(held, image), worse(held, image)
        best = [*best, image][:rank]
    return best[-1]


def _profiles(detail: Image) -> list[Image]:
    """How the sums of its columns, and of its rows, change from one to the next."""
    return [np.diff(cv2.reduce(detail, axis, cv2.REDUCE_SUM, dtype=cv2.CV_32F).ravel()) for axis in (0, 1)]


def _offset(profile: Image, usual: Image) -> int:
    """The shift that makes them match, if one plainly does."""
    if len(profile) <= 4 * _MOST_SHIFT:
        return 0
    inner = profile[_MOST_SHIFT:-_MOST_SHIFT]
    errors = np.array([cv2.norm(usual[at : at + len(inner)], inner, cv2.NORM_L1) for at in range(2 * _MOST_SHIFT + 1)])
    return int(errors.argmin()) - _MOST_SHIFT if errors.min() < 0.8 * errors[_MOST_SHIFT] else 0
