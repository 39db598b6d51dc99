"""What each 8×8 tile of the reduced picture says about the masked pixels in it."""

import numpy as np
from numpy.typing import NDArray

from stillwatch_codec import simd
from stillwatch_codec.frame import Plane
from stillwatch_codec.jit import kernel, routine
from stillwatch_codec.mask.background import FRACTION_BITS, LEAST_CEILING, LUMA_SPREAD, Y
from stillwatch_codec.mask.padded import LANES, LEFT, TILE, TOP, tile_of

# A tile's facts. The outline is made of the pairs of neighbours of which just one is masked.
(
    AREA,  # masked pixels
    CONTRAST,  # their summed distance in luma from the background
    OUTLINE,  # pairs
    GAINED,  # those that are an edge in the picture and much less of one in the background
    LOST,  # those that are the opposite
    EDGE_NOW,  # the summed step in luma across the outline, in the picture
    EDGE_CHANGE,  # and in its difference from the background
    GRAIN,  # the summed step in the picture between masked neighbours, both ways
    RELIT,  # votes that this is the background in another light
    REPLACED,  # votes that it is something else
    SWAYED,  # votes that it is the background, moved a little
    SOLID,  # masked pixels that no shadow explains
    STILL_MS,  # since the masked pixels last changed
    MASKED_MS,  # since the tile was last clear
) = range(14)
FACTS = 14

KEEP, ABSORB, CLEAR = range(3)  # what becomes of a tile

_MOVED_PIXELS = 3
_LEAST_EDGE = 3
_RELIT_CORRELATION, _SWAYED_CORRELATION = 0.6, 0.2
_FLAT_ENERGY = 3.0**2  # a mean squared step between neighbours below this is no texture, even with no noise
_MOST_NOISE = 20  # of a ceiling above the least one; more than that comes from leaves
_BURNT_OUT = 230
_FRESH_MS = 400
_HALF_LANES = LANES // 2


@routine
def _examine(
    seen: Plane, expected: Plane, mask: Plane, y: int, x: int, height: int, width: int, facts: NDArray[np.int32]
) -> None:
    """Fills in the facts up to SWAYED. Light scales a texture and moves all its pixels one way; things do neither."""
    now, before = seen[Y], expected[Y]
    masked, here, known = tile_of(mask, y, x) != 0, tile_of(now, y, x), tile_of(before, y, x)
    lanes = simd.ramp(np.int16, LANES)
    edge_now = edge_change = grain = simd.splat(0, np.int16, LANES)
    energy_now = energy_before = shared = simd.splat(0, np.int32, _HALF_LANES)
    outline = gained = lost = pairs = 0
    for down, across in ((0, 1), (1, 0), (0, -1), (-1, 0)):
        rows, columns = (lanes >> 3) + (y + down), (lanes & 7) + (x + across)
        paired = masked & (rows >= 0) & (rows < height) & (columns >= 0) & (columns < width)
        step_now = simd.select(paired, tile_of(now, y + down, x + across) - here, 0)
        step_before = simd.select(paired, tile_of(before, y + down, x + across) - known, 0)
        border = paired & (tile_of(mask, y + down, x + across) == 0)
        pairs += simd.count(paired)
        outline += simd.count(border)
        edge_now += simd.select(border, abs(step_now), 0)
        gained += simd.count(border & (abs(step_now) > 2 * abs(step_before) + _LEAST_EDGE))
        lost += simd.count(border & (abs(step_before) > 2 * abs(step_now) + _LEAST_EDGE))
        edge_change += simd.select(border, abs(step_now - step_before), 0)
        grain += simd.select(border, 0, abs(step_now))
        energy_now += simd.dot_pairs(step_now, step_now)
        energy_before += simd.dot_pairs(step_before, step_before)
        shared += simd.dot_pairs(step_now, step_before)

    area, contrast = simd.count(masked), simd.total(simd.select(masked, abs(here - known), 0))
    light_now, light_before = simd.total(simd.select(masked, here, 0)), simd.total(simd.select(masked, known, 0))
    texture_now, texture_before = float(simd.total(energy_now)), float(simd.total(energy_before))
    gain = 0.0 if light_now > _BURNT_OUT * area else min((light_now + 1) / (light_before + 1), 1.0)
    one_way = 4 * abs(light_now - light_before) >= 3 * contrast or contrast < LEAST_CEILING * area
    noise = min(simd.total(tile_of(expected[LUMA_SPREAD], y, x)) / LANES - LEAST_CEILING, _MOST_NOISE)
    relit = replaced = 0
    correlation = simd.total(shared) / (np.sqrt(texture_now * texture_before) + 1)
    facts[SWAYED] = area if correlation > _SWAYED_CORRELATION and not one_way else 0
    if one_way and correlation > _RELIT_CORRELATION:
        relit = area
    elif max(texture_now, gain * gain * texture_before) > (_FLAT_ENERGY + noise * noise / 2) * pairs:
        replaced = area
    elif one_way and facts[MASKED_MS] < _FRESH_MS:
        relit = area // 8  # flat before and after: no proof, but things seldom arrive all at once
    facts[AREA], facts[CONTRAST], facts[RELIT], facts[REPLACED] = area, contrast, relit, replaced
    facts[OUTLINE], facts[EDGE_CHANGE], facts[GRAIN] = outline, simd.total(edge_change), simd.total(grain)
    facts[EDGE_NOW], facts[GAINED], facts[LOST] = simd.total(edge_now), gained, lost


@kernel
def measure_tiles(
    seen: Plane, expected: Plane, planes: tuple[Plane, ...], tiles: NDArray[np.int32], height: int, width: int, ms: int
) -> tuple[int, int, int]:
    """Brings the facts up to date, `ms` after the last time. Returns the sums of AREA, RELIT and REPLACED.

    `planes` are the mask, its solid part, and each tile as it was when it last moved, so that slow movement adds up.
    """
    mask, solid, held = planes
    area = relit = replaced = 0
    for row in range(tiles.shape[0]):
        for column in range(tiles.shape[1]):
            y, x, facts = row * TILE, column * TILE, tiles[row, column]
            masked = simd.load_block(mask, (TOP + y, LEFT + x), TILE, TILE) != 0
            if not simd.any_of(masked):
                facts[AREA] = facts[STILL_MS] = facts[MASKED_MS] = 0
                continue
            now = simd.load_block(seen, (Y, TOP + y, LEFT + x), TILE, TILE)
            change = simd.distance(now, simd.load_block(held, (TOP + y, LEFT + x), TILE, TILE))
            ceiling = simd.load_block(expected, (LUMA_SPREAD, TOP + y, LEFT + x), TILE, TILE)
            facts[STILL_MS] += ms
            if facts[AREA] == 0 or simd.count(masked & (change > ceiling)) >= _MOVED_PIXELS:
                facts[STILL_MS] = 0
                simd.store_block(held, (TOP + y, LEFT + x), now, TILE)
            _examine(seen, expected, mask, y, x, height, width, facts)
            facts[SOLID] = simd.total(tile_of(solid, y, x))
            facts[MASKED_MS] += ms
            area, relit, replaced = area + facts[AREA], relit + facts[RELIT], replaced + facts[REPLACED]
    return area, relit, replaced


@kernel
def absorb(
    seen: Plane, chosen: Plane, mask: Plane, model: NDArray[np.int16], expected: Plane, tiles: NDArray[np.int32]
) -> None:
    """Clears the mask in the chosen tiles, and takes the picture for the background in those to ABSORB."""
    for row in range(chosen.shape[0]):
        for column in range(chosen.shape[1]):
            if chosen[row, column]:
                tiles[row, column, AREA] = tiles[row, column, MASKED_MS] = 0
                x = LEFT + column * TILE
                for y in range(TOP + row * TILE, TOP + (row + 1) * TILE):
                    simd.store(mask, (y, x), simd.splat(0, np.uint8, TILE))
                    for layer in range(seen.shape[0] if chosen[row, column] == ABSORB else 0):
                        now = simd.load(seen, (layer, y, x), TILE)
                        simd.store(expected, (layer, y, x), now)
                        simd.store(model, (layer, y, x), simd.cast(now, np.int16) << FRACTION_BITS)
