"""Where each moving block is at an instant between two frames, and how far to believe it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stillwatch_codec.jit import inline, kernel
from stillwatch_codec.motion.costs import BLOCK, OVERLAP
from stillwatch_codec.motion.field import MotionField
from stillwatch_codec.motion.padding import MARGIN
from stillwatch_codec.motion.sampling import SUBPIXELS
from stillwatch_codec.motion.search import BlockFlags, Vectors
from stillwatch_codec.playout.accumulator import LEAST_UNCERTAINTY

# A window to paint. Its corner (y, x) is in pixels, and those of its two sources are in subpixels, all padded.
PATCH = np.dtype(
    [(name, np.int64) for name in ("y", "x", "own_y", "own_x", "other_y", "other_x")]
    + [("weight", np.float32), ("uncertainty", np.float32)]
)
Patches = NDArray[np.void]


class Paths(NamedTuple):
    """The motion of one frame's blocks."""

    moving: BlockFlags
    inward: MotionField  # to the frame at the pair's other end
    returning: Vectors  # from that frame's blocks back to this one
    outward: MotionField  # to the next frame away from the pair
    outward_pace: float  # the pair's length over the distance to that frame, or 0 if there is none


@inline
def _place(patches: Patches, index: int, block: tuple[int, int], travel: tuple[float, float], vectors: Vectors) -> None:
    """The corner is even, so that it falls on a chroma sample. The sources make up for the rounding."""
    patch, (row, column), (down, across) = patches[index], block, travel
    y = MARGIN - OVERLAP + BLOCK * row + 2 * round(down / (2 * SUBPIXELS))
    x = MARGIN - OVERLAP + BLOCK * column + 2 * round(across / (2 * SUBPIXELS))
    own_y, own_x = y * SUBPIXELS - round(down), x * SUBPIXELS - round(across)
    patch.y, patch.x, patch.own_y, patch.own_x = y, x, own_y, own_x
    patch.other_y, patch.other_x = own_y + vectors[row, column, 0], own_x + vectors[row, column, 1]


@inline
def _round_trip_pixels(returning: Vectors, row: int, column: int, down: int, across: int) -> float:
    """How far from its start a block ends if it follows its vector, and then the vector that it finds there."""
    far_row = min(max(row + round(down / (BLOCK * SUBPIXELS)), 0), returning.shape[0] - 1)
    far_column = min(max(column + round(across / (BLOCK * SUBPIXELS)), 0), returning.shape[1] - 1)
    miss: int = abs(returning[far_row, far_column, 0] + down) + abs(returning[far_row, far_column, 1] + across)
    return miss / SUBPIXELS


@inline
def _travel(going: tuple[int, int], came: tuple[float, float], share: float, pace: float) -> tuple[float, float]:
    """Along the parabola through the block's three places, or straight if the turn is too sharp to be believed."""
    turn_down, turn_across = came[0] - going[0], came[1] - going[1]
    plausible = 4 * SUBPIXELS + 0.7 * (abs(going[0]) + abs(going[1]))
    belief = 1.3 / (1 + ((abs(turn_down) + abs(turn_across)) / plausible) ** 2)
    bend = belief * share * (1 - share) * pace / (1 + pace)
    return share * going[0] + bend * turn_down, share * going[1] + bend * turn_across


@kernel
def project(paths: Paths, share: float, matched: Patches, extrapolated: Patches) -> tuple[int, int]:
    """Fills both lists for the instant `share` of the way along the pair, and gives their lengths.

    A block that matches outward much better than inward is being covered or uncovered, so it is extrapolated too.
    """
    inward, outward, pace = paths.inward, paths.outward, paths.outward_pace
    count = lost = 0
    for row in range(paths.moving.shape[0]):
        for column in range(paths.moving.shape[1]):
            if not paths.moving[row, column]:
                continue
            down, across = inward.vectors[row, column, 0], inward.vectors[row, column, 1]
            came = -pace * outward.vectors[row, column, 0], -pace * outward.vectors[row, column, 1]
            error, outward_error = inward.errors[row, column], outward.errors[row, column]
            _place(matched, count, (row, column), _travel((down, across), came, share, pace), inward.vectors)
            nearness = 1 + 0.2 * min((abs(down) + abs(across)) / SUBPIXELS, 32)  # what is faster is mostly in front
            miss = _round_trip_pixels(paths.returning, row, column, down, across)
            matched[count].weight, matched[count].uncertainty = (
                nearness / (1 + 0.3 * miss),
                LEAST_UNCERTAINTY + 1.5 * error,
            )
            count += 1
            if pace and (came[0] or came[1]) and error > 1.5 * outward_error + 0.5:
                _place(extrapolated, lost, (row, column), (share * came[0], share * came[1]), outward.vectors)
                extrapolated[lost].weight = 0.8 * (1 - share)
                extrapolated[lost].uncertainty = LEAST_UNCERTAINTY + 2 + 2 * outward_error
                lost += 1
    return count, lost
