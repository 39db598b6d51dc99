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
_LEAST_CHANGE = 6  # levels
_MOST_SHIFT = 5  # pixels of a miniature
_YOUNG = 4  # pictures, which are too few to have seen where leaves go


class Miniature:
    """A picture's luma, at most about 480x270, and its colours at half of that."""

    def __init__(self, frame: Frame, time_us: int) -> None:
        height, width = frame.planes[0].shape
        ratio = math.sqrt(width * height / _MOST_PIXELS)
        step = 1 if ratio <= 1 else 2 * math.ceil(ratio / 2)  # an even step averages four pixels
        self.time_us = time_us
        self.half_size = max(width // step // 2, 1), max(height // step // 2, 1)
        self.luma: Image = cv2.resize(frame.planes[0], (2 * self.half_size[0], 2 * self.half_size[1]))
        self._colours = [cv2.resize(plane, self.half_size) for plane in frame.planes[1:]]

    @cached_property
    def detail(self) -> Image:
        """How each pixel differs from its surroundings, which a cloud or a lamp leaves alone. U and V are below Y."""
        planes = cv2.LUT(self.luma, _LOGARITHM)
        if self._colours:
            planes = np.vstack([planes, np.hstack(self._colours)])
        return cv2.addWeighted(planes, 1, cv2.blur(planes, _SURROUNDINGS), -1, 128)

    @property
    def layout(self) -> tuple[int, ...]:
        return *self.half_size, len(self._colours)

    def patched(self, boxes: Sequence[Box], source: Self) -> Self:
        """A copy that has the source's luma in these boxes."""
        patched = copy.copy(self)
        patched.luma, patched.detail = self.luma.copy(), self.detail.copy()
        for box in boxes:
            place = window(box, self.luma.shape, margin=2)
            patched.detail[place], patched.luma[place] = source.detail[place], source.luma[place]
        return patched

    def shift(self, across: int, down: int) -> None:
        if across or down:
            height, move = self.luma.shape[0], np.array([[1, 0, across], [0, 1, down]], float)
            for plane in (self.detail[:height], self.luma):
                plane[:] = cv2.warpAffine(plane, move, plane.shape[::-1], None, cv2.INTER_NEAREST, cv2.BORDER_REPLICATE)


class History:
    def __init__(self) -> None:
        self._past: deque[Miniature] = deque(maxlen=_KEPT + 1)
        self._range: _Range | None = None

    def clear(self) -> None:
        self._past.clear()
        self._range = None

    def is_due(self, time_us: int) -> bool:
        interval_us = _INTERVAL_US if len(self._past) > _KEPT // 2 else _YOUNG_INTERVAL_US
        return not self._past or time_us - self._past[-1].time_us >= interval_us

    def add(self, now: Miniature, passing: Sequence[Box] = ()) -> None:
        """What is passing is left out, so that a busy road does not come to look usual with a car on it."""
        if not self._fits(now):
            self.clear()
        self._past.append(now.patched(passing, self._past[-1]) if passing and self._past else now)

    def unusual(self, now: Miniature) -> Image:
        """255 where the picture is outside its usual range. It is first moved to undo the camera's shake."""
        if not self._fits(now):
            return np.zeros_like(now.luma)
        usual, height = self._usual(now.time_us), now.luma.shape[0]
        now.shift(*map(_offset, _profiles(now.detail[:height]), usual.profiles))
        outside = cv2.bitwise_not(cv2.inRange(now.detail, usual.low, usual.high))
        # A thing also changes the surroundings of the pixels beside it, which are themselves as they were.
        changes = cv2.max(*(cv2.absdiff(now.luma, then.luma) for then in (usual.oldest, usual.newest)))
        unusual = cv2.bitwise_and(outside[:height], cv2.inRange(changes, (_LEAST_CHANGE,), (255,)))
        if len(outside) == height:
            return unusual
        colours = cv2.bitwise_or(*np.hsplit(outside[height:], 2))
        return cv2.bitwise_or(unusual, cv2.resize(colours, now.luma.shape[::-1], interpolation=cv2.INTER_NEAREST))

    def earlier_luma(self, now: Miniature) -> Image:
        return self._usual(now.time_us).newest.luma if self._fits(now) else now.luma

    def _fits(self, now: Miniature) -> bool:
        return bool(self._past) and self._past[-1].layout == now.layout

    def _usual(self, time_us: int) -> "_Range":
        aged = [each for each in self._past if time_us - each.time_us >= _LAG_US] or [self._past[0]]
        if self._range is None or self._range.newest is not aged[-1]:
            self._range = _Range(aged)
        return self._range


class _Range:
    """From the lowest to the highest value near each place. The most extreme are left out, as snow or a passer-by."""

    def __init__(self, past: list[Miniature]) -> None:
        self.oldest, self.newest = past[0], past[-1]
        details, rank = [each.detail for each in past], 1 + len(past) // 5
        low, high = _ranked(details, rank, np.minimum, np.maximum), _ranked(details, rank, np.maximum, np.minimum)
        self.profiles = _profiles(cv2.addWeighted(low, 0.5, high, 0.5, 0)[: len(self.newest.luma)])
        slack = cv2.addWeighted(high, 0.5, low, -0.5, _MARGIN)
        near = np.ones((5, 5) if len(past) < _YOUNG else (3, 3), np.uint8)
        self.low, self.high = cv2.erode(cv2.subtract(low, slack), near), cv2.dilate(cv2.add(high, slack), near)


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
    errors = np.abs(np.lib.stride_tricks.sliding_window_view(usual, len(inner)) - inner).sum(axis=1)
    return int(errors.argmin()) - _MOST_SHIFT if errors.min() < 0.8 * errors[_MOST_SHIFT] else 0
