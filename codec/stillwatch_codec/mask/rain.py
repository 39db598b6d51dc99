"""Takes rain and snow out of the reduced picture. They only ever brighten a pixel, and seldom for two frames."""

import numpy as np

from stillwatch_codec import simd
from stillwatch_codec.frame import Plane
from stillwatch_codec.jit import kernel
from stillwatch_codec.mask.background import LUMA_SPREAD, Y
from stillwatch_codec.mask.padded import LANES, LEFT, TILE, TOP

_LEAST_FLASH = 16  # levels above the background: less finds fainter rain, and takes more noise for it
_FLASHED_PIXELS = 3
_ONE_FLASH = 0b010  # in a pixel's history of being bright, the latest frame last


@kernel
def remove_rain(seen: Plane, expected: Plane, before: Plane, history: Plane, raining: bool) -> int:
    """Counts the tiles that flashed in the frame before and hold nothing dark, as a thing or a leaf would.

    If it is raining, each bright pixel is made no brighter than it was. That costs a pale thing its leading edge.
    """
    count = 0
    for top in range(TOP, before.shape[0] - TOP, TILE):
        for x in range(LEFT, before.shape[1] - LEFT, LANES):
            flashes = dark = zeros = simd.splat(0, np.uint8, LANES)
            for y in range(top, top + TILE):
                now, known = simd.load(seen, (Y, y, x), LANES), simd.load(expected, (Y, y, x), LANES)
                ceiling = simd.maximum(simd.load(expected, (LUMA_SPREAD, y, x), LANES), _LEAST_FLASH)
                bright, past = now > simd.add_saturated(known, ceiling), simd.load(history, (y, x), LANES)
                past = past + past + simd.cast(bright, np.uint8) & 0b111
                earlier = simd.load(before, (y, x), LANES)
                faded = earlier > simd.add_saturated(now, _LEAST_FLASH // 2)  # noise on a pale thing does not
                flashes += simd.cast((past == _ONE_FLASH) & faded, np.uint8)
                dark += simd.cast(known > simd.add_saturated(now, ceiling), np.uint8)
                if raining:
                    lasting = simd.clamp(earlier, known, now)
                    simd.store(seen, (Y, y, x), simd.select(bright, lasting, now))
                simd.store(before, (y, x), now)
                simd.store(history, (y, x), past)
            count += simd.count(
                (simd.sad_eights(flashes, zeros) >= _FLASHED_PIXELS) & (simd.sad_eights(dark, zeros) == 0)
            )
    return count
