"""The learnt background: for each place, its mean Y, U and V and how far luma and colour stray from them.

The model is a stack of int16 planes in 1/128 of a level. A second stack of bytes holds what every frame is compared
with, in the same order: the rounded means, and the noise ceilings that follow from the spreads.
"""

import numpy as np
from numpy.typing import NDArray

from stillwatch_codec import simd
from stillwatch_codec.frame import Plane
from stillwatch_codec.jit import inline, kernel
from stillwatch_codec.mask.padded import LANES, LEFT, TOP
from stillwatch_codec.mask.regrow import CERTAIN

Y, U, V, LUMA_SPREAD, COLOUR_SPREAD = range(5)
LAYERS = 5
FRACTION_BITS = 7

LEAST_CEILING = 8
# With this evidence a pixel joins the mask when 4 of its 3×3 move, and with the next when 6 do, which fills gaps.
LIKELY, UNLIKELY = 6, 4
_FLICKER = 4


@inline
def differences(seen: Plane, expected: Plane, y: int, x: int) -> tuple[simd.Vector, simd.Vector]:
    """How far luma and colour are from the background."""
    luma = simd.distance(simd.load(seen, (Y, y, x), LANES), simd.load(expected, (Y, y, x), LANES))
    blue = simd.distance(simd.load(seen, (U, y, x), LANES), simd.load(expected, (U, y, x), LANES))
    red = simd.distance(simd.load(seen, (V, y, x), LANES), simd.load(expected, (V, y, x), LANES))
    return luma, simd.add_saturated(blue, red)


@kernel
def compare(seen: Plane, expected: Plane, height: int, evidence: Plane, beyond: Plane) -> None:
    """Writes each pixel's evidence for regrowing, and 1 in `beyond` where it is above a ceiling."""
    for y in range(TOP, TOP + height):
        for x in range(LEFT, evidence.shape[1] - LEFT, LANES):
            luma, colour = differences(seen, expected, y, x)
            luma_ceiling = simd.load(expected, (LUMA_SPREAD, y, x), LANES)
            colour_ceiling = simd.load(expected, (COLOUR_SPREAD, y, x), LANES)
            certain = (luma > luma_ceiling) | (colour > colour_ceiling)
            likely = (luma > luma_ceiling >> 1) | (colour > colour_ceiling >> 1)
            doubtful = simd.select(likely, simd.splat(LIKELY, np.uint8, LANES), UNLIKELY)
            simd.store(evidence, (y, x), simd.select(certain, CERTAIN, doubtful))
            simd.store(beyond, (y, x), simd.cast(certain, np.uint8))


@inline
def _familiar(seen: Plane, expected: Plane, y: int, x: int) -> simd.Vector:
    """Where luma lies among the values of the background nearby, as it does when leaves move."""
    low = high = simd.load(expected, (Y, y, x), LANES)
    for row in range(y - 1, y + 2):
        for column in range(x - 1, x + 2):
            near = simd.load(expected, (Y, row, column), LANES)
            low, high = simd.minimum(low, near), simd.maximum(high, near)
    now = simd.load(seen, (Y, y, x), LANES)
    return simd.distance(now, simd.clamp(now, low, high)) <= LEAST_CEILING


@inline
def _approach(
    model: NDArray[np.int16], at: tuple[int, int, int], target: simd.Vector, rate: int, where: simd.Vector
) -> simd.Vector:
    old = simd.load(model, at, LANES)
    step = simd.multiply_rounded((simd.cast(target, np.int16) << FRACTION_BITS) - old, rate)
    new = simd.select(where, old + step, old)
    simd.store(model, at, new)
    return new


@inline
def _spread_around(model: NDArray[np.int16], layer: int, y: int, x: int) -> simd.Vector:
    """The larger of the mean spreads across and down: where leaves have been, they will soon be a pixel further."""
    across = simd.average(simd.load(model, (layer, y, x - 1), LANES), simd.load(model, (layer, y, x + 1), LANES))
    down = simd.average(simd.load(model, (layer, y - 1, x), LANES), simd.load(model, (layer, y + 1, x), LANES))
    return simd.maximum(across, down)


@inline
def levels(fine: simd.Vector) -> simd.Vector:
    return simd.cast((fine + (1 << FRACTION_BITS - 1)) >> FRACTION_BITS, np.uint8)


@kernel
def learn(
    seen: Plane,
    mask: Plane,
    model: NDArray[np.int16],
    expected: Plane,
    strayed: Plane,
    rate: int,
    first: int,
    stop: int,
) -> None:
    """Moves these rows of the model `rate` / 2¹⁵ of the way to the picture. `strayed` keeps the luma's distance.

    Means learn outside the mask. A difference above the ceiling teaches the spread only while it flickers, so that a
    slow thing cannot push the ceiling up ahead of itself. Inside the mask it must also be familiar, so that leaves
    once marked do not stay marked and yet a busy road does not go blind.
    """
    for y in range(TOP + first, TOP + stop):
        for x in range(LEFT, mask.shape[1] - LEFT, LANES):
            clear = simd.load(mask, (y, x), LANES) == 0
            luma, colour = differences(seen, expected, y, x)
            sways = simd.distance(luma, simd.load(strayed, (y, x), LANES)) >= _FLICKER
            simd.store(strayed, (y, x), luma)
            if simd.any_of(~clear):
                same_colour = colour <= simd.load(expected, (COLOUR_SPREAD, y, x), LANES)
                sways &= clear | (same_colour & _familiar(seen, expected, y, x))
            for layer in range(LUMA_SPREAD, LAYERS):
                now = luma if layer == LUMA_SPREAD else colour
                ceiling = simd.load(expected, (layer, y, x), LANES)
                sample = simd.minimum(now, simd.add_saturated(ceiling, ceiling))
                spread = _approach(model, (layer, y, x), sample, rate, sways | (clear & (now <= ceiling)))
                around = _spread_around(model, layer, y, x)
                raised = (simd.maximum(spread, around) >> FRACTION_BITS - 2) + LEAST_CEILING  # four spreads
                simd.store(expected, (layer, y, x), simd.saturate(raised, np.uint8))
            for layer in range(LUMA_SPREAD):
                mean = _approach(model, (layer, y, x), simd.load(seen, (layer, y, x), LANES), rate, clear)
                simd.store(expected, (layer, y, x), levels(mean))
