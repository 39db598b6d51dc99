"""The reduced picture that the adaptive mask works on. Averaging also takes out most of the sensor's noise."""

import numpy as np

from stillwatch_codec import simd
from stillwatch_codec.coder import CELL, Mapper
from stillwatch_codec.frame import Format, Frame, Plane
from stillwatch_codec.jit import kernel
from stillwatch_codec.mask.padded import LANES, LEFT, TOP, in_bands, padded_planes, within

_MOST_PIXELS = 200_000  # after reduction, unless a pixel would then be larger than a cell
_PAIRS = 2 * LANES


class Shrinker:
    """Keeps Y, U and V of the last frame in `planes`, each with a pixel for every `scale`×`scale` of the luma."""

    def __init__(self, format: Format, mapper: Mapper) -> None:
        self.scale = 2
        while self.scale < CELL and format.width * format.height > _MOST_PIXELS * self.scale**2:
            self.scale *= 2
        self.height, self.width = -(-format.height // self.scale), -(-format.width // self.scale)
        self.planes: Plane = padded_planes(3, self.height, self.width)
        down, across = format.chroma.shifts
        factors = [(self.scale, self.scale)] + 2 * [(self.scale >> down, self.scale >> across)]
        self._targets = list(zip(factors, self.planes, strict=True))
        self._format, self._mapper = format, mapper

    def take(self, frame: Frame) -> None:
        def band(first: int, stop: int) -> None:
            line = np.empty(self._format.width + 4 * LANES, np.uint8)
            for plane, ((down, across), padded) in zip(frame.planes, self._targets, strict=False):
                shrink(plane, down, across, line, padded, first, stop)

        in_bands(self._format, self._mapper, self.height, band)


@kernel
def shrink(plane: Plane, down: int, across: int, line: Plane, padded: Plane, first: int, stop: int) -> None:
    """Averages `across` columns of two rows in every `down`, which spares reading the others. Edges repeat."""
    height, width = plane.shape
    for y in range(first, stop):
        upper, lower = min(y * down + down // 4, height - 1), min(y * down + 3 * down // 4, height - 1)
        if width >= LANES:
            for start in range(0, width, LANES):
                x = min(start, width - LANES)
                simd.store(
                    line, x, simd.average(simd.load(plane, (upper, x), LANES), simd.load(plane, (lower, x), LANES))
                )
        else:
            for x in range(width):
                line[x] = (plane[upper, x] + plane[lower, x] + 1) >> 1
        simd.store(line, width, simd.splat(line[width - 1], np.uint8, CELL))
        length, left = (width + across - 1) // across * across, across
        while left > 1:
            length, left = length >> 1, left >> 1
            for x in range(0, length, LANES):
                pairs = simd.load(line, 2 * x, _PAIRS)
                simd.store(line, x, simd.average(simd.evens(pairs), simd.odds(pairs)))
        for x in range(0, length, LANES):
            simd.store(padded, (TOP + y, LEFT + x), simd.select(within(x, 0, length), simd.load(line, x, LANES), 0))
