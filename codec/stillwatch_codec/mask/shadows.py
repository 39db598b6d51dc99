"""Takes cast shadows, and the blur around strong things, off the mask that is reported.

Grey clothes look like a shadow too. But things stand on their feet, so what has something solid below it is kept, and
so is a patch with little that is solid.
"""

import numpy as np

from stillwatch_codec import simd
from stillwatch_codec.frame import Plane
from stillwatch_codec.jit import inline, kernel
from stillwatch_codec.mask.background import U, V, Y, differences
from stillwatch_codec.mask.padded import LANES, LEFT, TILE, TOP, sum_around

_DARKEST, _BRIGHTEST = 0.42, 1.08  # times the background: wider takes off more shadows, and more of grey things
_TINT = 8  # levels of colour by which a shadow may differ from the dimmed background, on the same terms
_SUPPORT_VOTES, _SUPPORT_ROWS = 4, 24  # so many solid pixels in 3×3 keep so many rows above them
_BLUR_BITS = 2  # an outline's pixel goes if one inside differs 2 to this power times as much: less thins limbs
_RUN_TILES = LANES // TILE


@inline
def _floats(planes: Plane, layer: int, y: int, x: int) -> simd.Vector:
    return simd.cast(simd.load(planes, (layer, y, x), LANES), np.float32)


@kernel
def find_solid(seen: Plane, expected: Plane, mask: Plane, solid: Plane, strength: Plane) -> None:
    """Marks the masked pixels that no shadow explains, and notes how far those inside the outline differ."""
    for y in range(TOP, mask.shape[0] - TOP):
        for x in range(LEFT, mask.shape[1] - LEFT, LANES):
            found = inner = simd.load(mask, (y, x), LANES)
            if simd.any_of(found != 0):
                gain = (_floats(seen, Y, y, x) + 1) / (_floats(expected, Y, y, x) + 1)
                tint = abs(_floats(seen, U, y, x) - 128 - gain * (_floats(expected, U, y, x) - 128))
                tint += abs(_floats(seen, V, y, x) - 128 - gain * (_floats(expected, V, y, x) - 128))
                found = simd.select((gain > _DARKEST) & (gain < _BRIGHTEST) & (tint <= _TINT), 0, found)
                luma, colour = differences(seen, expected, y, x)
                inner = simd.select(sum_around(mask, y, x) == 9, simd.add_saturated(luma, colour), 0)
            simd.store(solid, (y, x), found)
            simd.store(strength, (y, x), inner)


@kernel
def trim(seen: Plane, expected: Plane, mask: Plane, solid: Plane, strength: Plane, casts: Plane, result: Plane) -> None:
    """`casts` is set for the tiles of patches that are solid enough to have a shadow."""
    for x in range(LEFT, mask.shape[1] - LEFT, LANES):
        support = simd.splat(0, np.uint8, LANES)
        for y in range(mask.shape[0] - TOP - 1, TOP - 1, -1):
            kept, support = simd.load(mask, (y, x), LANES), simd.maximum(support, 1) - 1
            if simd.any_of(kept != 0):
                support = simd.select(sum_around(solid, y, x) >= _SUPPORT_VOTES, _SUPPORT_ROWS, support)
                casting = simd.repeat(simd.load(casts, ((y - TOP) // TILE, (x - LEFT) // TILE), _RUN_TILES), TILE)
                shadow = (casting != 0) & (support | simd.load(solid, (y, x), LANES) == 0)
                (luma, colour), strongest = differences(seen, expected, y, x), simd.splat(0, np.uint8, LANES)
                for row in range(y - 1, y + 2):
                    for column in range(x - 1, x + 2):
                        strongest = simd.maximum(strongest, simd.load(strength, (row, column), LANES))
                blur = (sum_around(mask, y, x) < 9) & (simd.add_saturated(luma, colour) < strongest >> _BLUR_BITS)
                kept = simd.select(shadow | blur, 0, kept)
            simd.store(result, (y, x), kept)
