"""The work space in which one row of blocks is coded.

The blocks that have a residual are packed side by side, so that no lane idles over a still block. Two columns between
runs hold the neighbours on either side. Each line is then coded as two half lines: first its even columns, then its
odd ones, which so have coded neighbours on both sides. No lane waits for another.

Everything lies at fixed distances in one array, so that a kernel reaches every neighbour from one address. Only the
pages that a picture's width needs are ever touched.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stillwatch_codec.frame import MAX_SIDE
from stillwatch_codec.jit import aligned_zeros, inline
from stillwatch_codec.stationary.planes import BLOCK

WIDE = 32  # lanes predicted at once
BLOCK_LANES = 4
TOP = 2  # the line of a block's first row
LINES = TOP + BLOCK + 1

HALF_LINE = MAX_SIDE // 2 + 5 * WIDE  # the slack also keeps lines apart in the cache
LINE = 2 * HALF_LINE
_LAYER = LINES * LINE

# Layers of `Strip.lanes`.
REFERENCE = WIDE
BACKGROUND = REFERENCE + _LAYER
CHANGE = BACKGROUND + _LAYER  # the coded sample less the reference
MAGNITUDE = CHANGE + _LAYER  # the size of the coded residual, in quantiser steps
# Single half lines of it: five for the strip, then three for the half line being coded.
CODED, TOLERANCE, RECIPROCAL, HISTORY, NEW_HISTORY, VALUE, DRIFT, SYMBOL, _END = range(
    MAGNITUDE + _LAYER, MAGNITUDE + _LAYER + 9 * HALF_LINE, HALF_LINE
)

# Layers of `Strip.samples`, whose lines are whole. `Strip.fine` has one, for the background.
SCRATCH = 0
PACKED = 4 * WIDE
WANTED = PACKED + _LAYER
RESULT = WANTED + _LAYER


class Strip(NamedTuple):
    lanes: NDArray[np.int16]
    samples: NDArray[np.uint8]
    fine: NDArray[np.int16]
    above: NDArray[np.int16]  # [CHANGE | MAGNITUDE, half line, lane]: the last two lines of the strip before, unpacked
    runs: NDArray[np.int64]  # [run of neighbouring blocks, its first column | the one after its last | its first lane]


def new_strip(columns: int) -> Strip:
    return Strip(
        lanes=aligned_zeros((_END,), np.int16),
        samples=aligned_zeros((RESULT + _LAYER,), np.uint8),
        fine=aligned_zeros((WANTED,), np.int16),
        above=aligned_zeros((2, 2 * TOP, columns // 2), np.int16),
        runs=np.zeros((columns // BLOCK, 3), np.int64),
    )


@inline
def place(line: int, column: int) -> int:
    """Where in a layer of `Strip.lanes` the samples start that lie `column` to the right of the even ones."""
    return line * LINE + (column & 1) * HALF_LINE + (column >> 1)
