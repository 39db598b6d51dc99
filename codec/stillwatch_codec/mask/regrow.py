"""Regeneration: a mask grows from its seeds, but only along what changed.

A pixel's evidence runs from 0 to CERTAIN, which stands for a difference at the noise ceiling. It joins the mask when
(evidence / CERTAIN) · (moving pixels among its 3×3 / 9) is above 0.1.
"""

import numpy as np

from stillwatch_codec import simd
from stillwatch_codec.frame import Plane
from stillwatch_codec.jit import kernel
from stillwatch_codec.mask.padded import LANES, LEFT, TOP, sum_around

CERTAIN = 25
JOIN_ABOVE = CERTAIN * 9 // 10


@kernel
def vote(marks: Plane, needed: int, result: Plane, first: int, stop: int) -> bool:
    """Sets the pixels that have `needed` of their 3×3 set in `marks`. Returns whether there are any."""
    winners = simd.splat(0, np.uint8, LANES)
    for y in range(TOP + first, TOP + stop):
        for x in range(LEFT, marks.shape[1] - LEFT, LANES):
            won = simd.cast(sum_around(marks, y, x) >= needed, np.uint8)
            simd.store(result, (y, x), won)
            winners |= won
    return bool(simd.any_of(winners != 0))


@kernel
def regrow(evidence: Plane, masks: Plane, changed: Plane, height: int, rounds: int) -> None:
    """Grows the seeds in masks[0], which has 0 or 1 in each pixel, for an even number of rounds.

    masks[1] is work space, and so is `changed`, with two flags for each row of a plane.
    """
    stop = evidence.shape[1] - LEFT
    for y in range(TOP, TOP + height):
        seeds = simd.splat(0, np.uint8, LANES)
        for x in range(LEFT, stop, LANES):
            here = simd.load(masks, (0, y, x), LANES)
            simd.store(masks, (1, y, x), here)
            seeds |= here
        changed[0, y] = simd.any_of(seeds != 0)
    for round in range(rounds):
        old, new = round & 1, ~round & 1
        before = masks[old]
        for y in range(TOP, TOP + height):
            joined = simd.splat(0, np.uint8, LANES)
            # Where nothing nearby changed in the last round, both masks already hold this round's result.
            if changed[old, y - 1] | changed[old, y] | changed[old, y + 1]:
                for x in range(LEFT, stop, LANES):
                    joins = simd.load(evidence, (y, x), LANES) * sum_around(before, y, x) > JOIN_ABOVE
                    here = simd.load(before, (y, x), LANES)
                    grown = here | simd.cast(joins, np.uint8)
                    simd.store(masks, (new, y, x), grown)
                    joined |= grown ^ here
            changed[new, y] = simd.any_of(joined != 0)
