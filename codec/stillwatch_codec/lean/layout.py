"""The tree coder's constants, and the records in which its kernels keep their work.

A picture is cut into tiles, a tile by a quadtree into leaves, and a leaf covers whole cells. A block of samples is
held flat, row after row with no gap, so that one vector loop serves every size.
"""

from collections.abc import Callable
from typing import Any, TypeAlias, cast

import numpy as np
from numpy.typing import NDArray

from stillwatch_codec.coder import CELL
from stillwatch_codec.lean.contexts import CONTEXT_COUNT

TILE = 32
TILE_CELLS = TILE // CELL
MARGIN = 64  # around each stored plane: room for a tile, the filters' taps and a vector's overshoot
FLAT = TILE * TILE + 32  # a flat block, and a vector's overshoot

# Pictures: plane p of picture k is pictures[k + p]. DRAFT is the frame being coded, before any filter. SHOWN is
# the previous picture filtered harder, as suits the eye but not prediction.
PICTURES = PREVIOUS, OLDER, BACKGROUND, DRAFT, SHOWN = 0, 3, 6, 9, 12
PLANE_SLOTS = 15

# How a leaf is predicted. MOVED to MATTED have a vector; ABSENT marks a neighbour that may not be used.
STILL, MOVED, AVERAGED, BLENDED, MATTED, UNCOVERED, INTRA, ABSENT = range(8)

MAX_VECTOR = 4095  # in quarters of a luma sample
CANDIDATES = 4
PLANAR, FLAT_MEAN, DIRECTIONS = 0, 1, 35
GRADES = 6  # each makes the step finer, for what will stay in view longer
LASTING_GRADE = 2  # from this grade on, a leaf is also kept in the background picture
# The loop filter's classes of block and of edge, and its taps.
FAMILIES, ACTIVITIES, ORIENTATIONS, EDGE_KINDS = 5, 4, 5, 7
BLOCK_FILTERS, EDGE_FILTERS = 2 * FAMILIES * ACTIVITIES * ORIENTATIONS, 2 * ACTIVITIES * EDGE_KINDS
LINE_TAPS, SPATIAL_TAPS, FILTER_TAPS = 6, 16, 18
SOURCES = 4  # previous and older moved, and the background moved and not
NODES = 21  # the tile, its quarters, and theirs

MODE = np.dtype(
    [
        ("kind", "u1"),
        ("depth", "u1"),
        ("direction", "u1"),  # of an intra leaf; for the others, the index of the candidate vector
        ("coded", "u1"),  # 0 without a residual, 1 with one luma transform, 2 with four
        ("grade", "u1"),
        ("down", "i2"),
        ("across", "i2"),
    ],
    align=True,
)
LEAF = np.dtype(
    [
        ("samples", "i2", (3, FLAT)),
        ("levels", "i2", (3, FLAT)),  # for each transform block in turn, in scan order
        ("ends", "i2", (3, 4)),  # for each transform block, one past its last level that is not zero
        ("mode", MODE),
        ("y", "i8"),  # luma samples from the tile's corner
        ("x", "i8"),
        ("side", "i8"),
        ("divided", "i8"),  # the node has four children, and is no leaf
        # The rest is the encoder's.
        ("cost", "f8"),
        ("still_error", "f8"),
        ("node_bits", "f8"),
        ("examined", "i8"),
        ("padding", "u1", 24),  # to whole cache lines
    ],
    align=True,
)
WORK = np.dtype(
    [
        ("leaves", LEAF, (NODES,)),
        ("blocks", "i2", (2, FLAT + 8 * TILE)),
        ("displaced", "i2", (3, SOURCES, FLAT)),  # for each plane, the last block fetched for each part of a prediction
        ("staged", "i2", (7, 128)),  # a block and its surroundings, for the loop filter
        ("rows", "i4", (TILE, TILE)),
        ("nearby", "u1", (TILE + 4) * 64),  # how large the levels coded around each frequency are
        ("edges", "i2", (3, 2, 224)),  # for each plane the corner, then the samples above; the same to the left
        ("chances", "u2", (CONTEXT_COUNT, 2)),
        ("counts", "u4", (CONTEXT_COUNT, 2)),  # of zeros and ones, for training the starting chances
        # The tile's cells with a border of one: in this frame, and in the last.
        ("cells", MODE, (TILE_CELLS + 2, TILE_CELLS + 2)),
        ("earlier", MODE, (TILE_CELLS + 2, TILE_CELLS + 2)),
        ("block_weights", "i2", (BLOCK_FILTERS, FILTER_TAPS)),
        ("edge_weights", "i2", (EDGE_FILTERS, LINE_TAPS, 8)),
        ("block_class", "i8"),
        ("edge_classes", "i8", 4),  # left, right, top and bottom
        ("limit", "i8"),
        ("loop_share", "i8"),
        ("held", "i8", (3, SOURCES + 1)),  # what each of `displaced` holds, and then `edges`
        ("candidates", "i8", (CANDIDATES, 2)),
        ("candidate_count", "i8"),
        ("spent_bits", "f8"),
        ("last_grade", "i8"),
        ("step_index", "i8"),
        ("tile_y", "i8"),
        ("tile_x", "i8"),
        ("first_row", "i8"),  # the slice, in tiles
        ("end_row", "i8"),
        ("height", "i8"),
        ("width", "i8"),
        ("planes", "i8"),
        ("shift_down", "i8"),
        ("shift_across", "i8"),
        ("padding", "u1", 48),  # so that every slice starts on a cache line
    ],
    align=True,
)

Mode: TypeAlias = Any  # one record of each of the types above
Leaf: TypeAlias = Any
Work: TypeAlias = Any
Records: TypeAlias = NDArray[np.void]
Pictures: TypeAlias = NDArray[np.uint8]
Block: TypeAlias = NDArray[np.int16]

# In a kernel `int` keeps a narrow type, and each type that a routine is called with costs a compile.
as_int = cast(Callable[[Any], int], np.int64)
