"""The two masks of Minakov and Kalistratov, which compare each frame's luma with that of the frame before."""

from abc import ABC, abstractmethod

import numpy as np

from stillwatch_codec import simd
from stillwatch_codec.coder import CELL, Mapper, Motion
from stillwatch_codec.frame import Format, Frame, Plane
from stillwatch_codec.jit import kernel
from stillwatch_codec.mask.noise import NoiseMeter
from stillwatch_codec.mask.padded import (
    LANES,
    LEFT,
    TOP,
    blank_cells,
    check_format,
    in_bands,
    inside,
    mark_cells,
    padded_planes,
)
from stillwatch_codec.mask.regrow import CERTAIN, regrow, vote

CONTEXT_THRESHOLD = 4
MAJORITY = 5
NOISE_CEILING = 25
ROUNDS = 10


class _DifferenceMask(ABC):
    threshold: int

    def __init__(self, format: Format, mapper: Mapper) -> None:
        self._format, self._mapper = format, mapper
        self._noise = NoiseMeter(format)
        self._now, self._before, self._evidence = padded_planes(3, format.height, format.width)
        self._masks = padded_planes(2, format.height, format.width)
        self._result: Plane = self._masks[0]
        self._started = False

    def update(self, frame: Frame) -> Motion:
        format = self._format
        check_format(frame, format)
        self._now, self._before = self._before, self._now
        now = inside(self._now, format.height, format.width)

        def compare(first: int, stop: int) -> None:
            now[first:stop] = frame.planes[0][first:stop]
            before = self._before if self._started else self._now
            threshold_difference(self._now, before, self.threshold, self._evidence, self._masks[0], first, stop)

        in_bands(format, self._mapper, format.height, compare)
        self._started = True
        self._result = self._corrected()
        cells = blank_cells(format)
        mark_cells(self._result, CELL, cells)
        return Motion(cells, self._noise.update(frame))

    def pixels(self) -> Plane:
        return inside(self._result, self._format.height, self._format.width) * np.uint8(255)

    @abstractmethod
    def _corrected(self) -> Plane:
        """The result, made from the thresholded difference in the first mask."""


class ContextMask(_DifferenceMask):
    """A low threshold, and then a vote among 3×3 pixels."""

    threshold = CONTEXT_THRESHOLD

    def _corrected(self) -> Plane:
        format, marks = self._format, self._masks[0]
        result: Plane = self._masks[1]
        in_bands(format, self._mapper, format.height, lambda first, stop: vote(marks, MAJORITY, result, first, stop))
        return result


class RegeneratingMask(_DifferenceMask):
    """Seeds above the noise ceiling, from which the rest of each object is regrown."""

    threshold = NOISE_CEILING

    def _corrected(self) -> Plane:
        changed = np.zeros(self._masks.shape[:2], np.uint8)
        regrow(self._evidence, self._masks, changed, self._format.height, ROUNDS)
        return self._result


@kernel
def threshold_difference(
    now: Plane, before: Plane, threshold: int, evidence: Plane, mask: Plane, first: int, stop: int
) -> None:
    for y in range(TOP + first, TOP + stop):
        for x in range(LEFT, now.shape[1] - LEFT, LANES):
            difference = simd.distance(simd.load(now, (y, x), LANES), simd.load(before, (y, x), LANES))
            simd.store(evidence, (y, x), simd.minimum(difference, CERTAIN))
            simd.store(mask, (y, x), simd.cast(difference > threshold, np.uint8))
