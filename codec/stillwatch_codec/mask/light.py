"""Follows gradual changes of light, part by part: the exposure, a passing cloud, the sun on a wall.

The background's own learning is far too slow for them. Light changes wide areas together, which a faint or slow thing
does not, so the background hurries only where many tiles around have all drifted from it.
"""

import numpy as np
from numpy.typing import NDArray

from stillwatch_codec import simd
from stillwatch_codec.frame import Plane
from stillwatch_codec.jit import inline, kernel, routine
from stillwatch_codec.mask.background import FRACTION_BITS, LEAST_CEILING, LUMA_SPREAD, Y, levels
from stillwatch_codec.mask.padded import LANES, LEFT, TILE, TOP, tile_of

_CHANGE, _LIGHT, _DRIFT, _PIXELS = range(4)  # summed over the tiles that hold no masked pixel
SUMS = 4

_LARGEST_STEP, _LARGEST_DRIFT = 14, 4  # levels that a pixel and a tile count for: more lets things pass for light
_MOST_OUTLIERS = 16  # pixels beyond that step: a tile with more shows something else, or a jump in the light
_LEAST_DRIFT = 1.2  # levels, over the wide window: less follows sooner, and takes in more of faint things
_NEAR, _WIDE, _WIDE_SHARE = 1, 3, 0.1  # the windows' reaches in tiles, and the wide one's say in the gain
_PRIOR_PIXELS, _PRIOR_LIGHT = 256, 1000  # unchanged ones, which keep a few clear tiles from speaking for a window
_BLACK = 8  # added to each luma, so that black can brighten
_SLACK = 3  # levels by which the gain may lead a pixel away from the picture
_MARGIN, _MOST_MARGIN = 1.5, 20  # ceilings rise by this many times the change: surfaces differ, but faint things hide
_HIDDEN_DOUBT = 0.1  # of a change that was made unseen goes to the spread: more leaves fewer ghosts, and sees less
_RATE = round(0.4 * 2**15)  # of learning: more follows the edges of shadows, and takes in more of faint things


@routine
def _sum_tiles(seen: Plane, expected: Plane, mask: Plane, sums: NDArray[np.int32]) -> None:
    """Each entry is for all the tiles above it and to its left."""
    for row in range(sums.shape[0] - 1):
        change = light = drift = pixels = 0
        for column in range(sums.shape[1] - 1):
            y, x = row * TILE, column * TILE
            known = tile_of(expected[Y], y, x)
            steps = tile_of(seen[Y], y, x) - known
            if not simd.any_of(tile_of(mask, y, x) != 0) and simd.count(abs(steps) > _LARGEST_STEP) <= _MOST_OUTLIERS:
                step = simd.total(simd.clamp(steps, -_LARGEST_STEP, _LARGEST_STEP))
                change, drift = change + step, drift + min(abs(step), _LARGEST_DRIFT * LANES)
                light, pixels = light + simd.total(known + _BLACK), pixels + LANES
            for index, total in enumerate((change, light, drift, pixels)):
                sums[row + 1, column + 1, index] = sums[row, column + 1, index] + total


@inline
def _window(sums: NDArray[np.int32], row: int, column: int, reach: int) -> simd.Vector:
    top, bottom = max(row - reach, 0), min(row + reach + 1, sums.shape[0] - 1)
    left, right = max(column - reach, 0), min(column + reach + 1, sums.shape[1] - 1)
    whole = simd.load(sums, (bottom, right, 0), SUMS) - simd.load(sums, (top, right, 0), SUMS)
    return simd.cast(
        whole - simd.load(sums, (bottom, left, 0), SUMS) + simd.load(sums, (top, left, 0), SUMS), np.float32
    )


@kernel
def follow_light(
    seen: Plane, mask: Plane, model: NDArray[np.int16], expected: Plane, sums: NDArray[np.int32], changing: Plane
) -> float:
    """Marks in `changing` the tiles whose light changes, and relights them. Returns the mean change of luma."""
    _sum_tiles(seen, expected, mask, sums)
    followed = 0.0
    for row in range(changing.shape[0]):
        for column in range(changing.shape[1]):
            wide = _window(sums, row, column, _WIDE)
            drift = simd.lane(wide, _DRIFT)
            changing[row, column] = drift > _LEAST_DRIFT * (simd.lane(wide, _PIXELS) + _PRIOR_PIXELS)
            if changing[row, column]:
                near = _window(sums, row, column, _NEAR) + wide * _WIDE_SHARE
                gain = simd.lane(near, _CHANGE) / (simd.lane(near, _LIGHT) + _PRIOR_LIGHT)
                margin = _MARGIN * drift / (simd.lane(wide, _LIGHT) + _PRIOR_LIGHT)
                _relight(seen, mask, model, expected, TOP + row * TILE, LEFT + column * TILE, gain, margin)
                followed += simd.lane(wide, _CHANGE) / simd.lane(wide, _PIXELS)
    return followed / changing.size


@routine
def _relight(
    seen: Plane, mask: Plane, model: NDArray[np.int16], expected: Plane, y: int, x: int, gain: float, margin: float
) -> None:
    """Spares the pixels that the gain would plainly lead away from the picture, such as burnt-in text."""
    old, now = simd.load_block(model, (Y, y, x), TILE, TILE), simd.load_block(seen, (Y, y, x), TILE, TILE)
    hidden, light = simd.load_block(mask, (y, x), TILE, TILE) != 0, simd.add_saturated(old, _BLACK << FRACTION_BITS)
    rate = round(min(max(gain, -0.5), 0.5) * 2**15)
    change = simd.multiply_rounded(light, rate)
    new = simd.clamp(simd.add_saturated(old, change), 0, 255 << FRACTION_BITS)
    fits = hidden | (simd.distance(levels(new), now) <= simd.maximum(simd.distance(levels(old), now), _SLACK))
    for layer in range(LUMA_SPREAD):
        if layer != Y:
            old = simd.load_block(model, (layer, y, x), TILE, TILE)
            new = simd.add_saturated(old, simd.multiply_rounded(old - (128 << FRACTION_BITS), rate))
        _store_mean(model, expected, (layer, y, x), simd.select(fits, simd.clamp(new, 0, 255 << FRACTION_BITS), old))
    doubt = simd.select(hidden, simd.multiply_rounded(abs(change), round(_HIDDEN_DOUBT * 2**15)), 0)
    spread = simd.add_saturated(simd.load_block(model, (LUMA_SPREAD, y, x), TILE, TILE), doubt)
    simd.store_block(model, (LUMA_SPREAD, y, x), spread, TILE)
    extra = simd.minimum(simd.multiply_rounded(light, round(min(margin, 0.5) * 2**15)) >> FRACTION_BITS, _MOST_MARGIN)
    ceiling = simd.saturate((spread >> FRACTION_BITS - 2) + extra + LEAST_CEILING, np.uint8)
    ceiling = simd.maximum(ceiling, simd.load_block(expected, (LUMA_SPREAD, y, x), TILE, TILE))
    simd.store_block(expected, (LUMA_SPREAD, y, x), ceiling, TILE)


@inline
def _store_mean(model: NDArray[np.int16], expected: Plane, at: tuple[int, int, int], mean: simd.Vector) -> None:
    simd.store_block(model, at, mean, TILE)
    simd.store_block(expected, at, levels(mean), TILE)


@kernel
def learn_light(seen: Plane, mask: Plane, model: NDArray[np.int16], expected: Plane, changing: Plane) -> None:
    """One gain does not suit every surface in a tile, so each pixel that is clear of the mask learns the rest."""
    for row in range(changing.shape[0]):
        for column in range(changing.shape[1]):
            if changing[row, column]:
                y, x = row * TILE, column * TILE
                near = tile_of(mask, y - 1, x) | tile_of(mask, y + 1, x) | tile_of(mask, y, x - 1)
                clear = near | tile_of(mask, y, x + 1) | tile_of(mask, y, x) == 0
                for layer in range(LUMA_SPREAD):
                    at = (layer, TOP + y, LEFT + x)
                    old = simd.load_block(model, at, TILE, TILE)
                    step = simd.multiply_rounded((tile_of(seen[layer], y, x) << FRACTION_BITS) - old, _RATE)
                    _store_mean(model, expected, at, simd.select(clear, old + step, old))
