"""The loop filter: one trained pass that removes block edges and ringing from the cells that changed.

Each sample moves by a weighted sum of its differences from others, each limited to about a quantiser step. The
weights depend on how the block was coded and on its texture, and those along a row or a column also on how near
the sample is to an edge of what kind.
"""

import numpy as np

from stillwatch_codec import simd
from stillwatch_codec.coder import CELL
from stillwatch_codec.jit import inline, routine
from stillwatch_codec.lean.blocks import shifts
from stillwatch_codec.lean.layout import (
    ABSENT,
    ACTIVITIES,
    BACKGROUND,
    DRAFT,
    EDGE_KINDS,
    FAMILIES,
    INTRA,
    LINE_TAPS,
    MARGIN,
    ORIENTATIONS,
    PREVIOUS,
    SHOWN,
    SPATIAL_TAPS,
    STILL,
    TILE,
    Mode,
    Pictures,
    Records,
    Work,
)
from stillwatch_codec.lean.transform import step_of

_ALONG = (-3, -2, -1, 1, 2, 3)
_SLANTED = [(1, 1), (1, -1)]
# Down and across: along the row, along the column, and then opposite pairs.
OFFSETS = np.array(
    [(0, d) for d in _ALONG] + [(d, 0) for d in _ALONG] + [(s * y, s * x) for y, x in _SLANTED for s in (1, -1)]
)
_REACH = 3
_MOST_LIMIT = 64  # on a tap, which is about half a step: more would blur real edges, and overflow the sums
# The 16ths of the filter that the previous picture gets, by family: blur in a reference builds up from frame to frame.
_LOOP_SHARES, _EDGE_SHARE = np.array([0, 4, 3, 8, 14]), 12
# Part of the format, with the trained weights. More classes would fit closer, and need more training.
_ACTIVITY_HALF_STEPS = (1, 3, 10)  # the bends at which each class of activity starts
_QUADRANTS = np.array([1 << (lane // 32 * 2 + lane % 8 // 4) for lane in range(64)], np.int16)
# For four runs of 16 bytes and a vector of zeros: the first eight of each as words, and each less its first.
_widened = simd.shuffler(64 + lane if lane % 2 else lane // 16 * 16 + lane % 16 // 2 for lane in range(64))
_moved_left = simd.shuffler(64 if lane % 16 == 15 else lane + 1 for lane in range(64))
_down_rows = simd.shuffler(lane % 8 for lane in range(64))


@routine
def filter_tile(work: Work, pictures: Pictures, cells: Records) -> None:
    """Filters the tile's changed cells from the draft into the previous picture and the shown one."""
    for plane in range(work.planes):
        down, across = shifts(work, plane)
        for y in range(work.tile_y, work.tile_y + TILE, CELL << down):
            for x in range(work.tile_x, work.tile_x + TILE, CELL << across):
                quadrants = examine_block(work, pictures, cells, plane, y, x)
                if quadrants:
                    _filter_block(work, pictures, plane, MARGIN + (y >> down), MARGIN + (x >> across), quadrants)


@routine
def examine_block(work: Work, pictures: Pictures, cells: Records, plane: int, y: int, x: int) -> int:
    """Stages and classes a plane's 8×8 samples at this luma position. Gives a bit for each changed quadrant."""
    down, across = shifts(work, plane)
    top, left = y // CELL + 1, x // CELL + 1
    quadrants, row, column = 0, top, left
    for quadrant in range(3, -1, -1):  # the first changed cell speaks for the block
        cell_row, cell_column = top + (quadrant >> 1) * down, left + (quadrant & 1) * across
        if cells[cell_row, cell_column].kind != STILL:
            quadrants, row, column = quadrants | 1 << quadrant, cell_row, cell_column
    if not quadrants:
        return 0
    mode, step = cells[row, column], step_of(work, cells[row, column].grade)
    _stage(work, pictures, plane, MARGIN + (y >> down), MARGIN + (x >> across))
    activity, orientation = _texture(work, step)
    chroma = min(plane, 1)
    work.loop_share = _LOOP_SHARES[_family(mode)]
    work.limit = min((step + 16) >> 5, _MOST_LIMIT - 1) + 1
    work.block_class = ((chroma * FAMILIES + _family(mode)) * ACTIVITIES + activity) * ORIENTATIONS + orientation
    first = (chroma * ACTIVITIES + activity) * EDGE_KINDS
    work.edge_classes[0] = first + _edge_kind(mode, cells[row, left - 1], x)
    work.edge_classes[1] = first + _edge_kind(mode, cells[row, left + 1 + across], x + (CELL << across))
    work.edge_classes[2] = first + _edge_kind(mode, cells[top - 1, column], y)
    work.edge_classes[3] = first + _edge_kind(mode, cells[top + 1 + down, column], y + (CELL << down))
    return quadrants


@inline
def _family(mode: Mode) -> int:
    if mode.kind == INTRA:
        return 4
    return (2 if mode.down or mode.across else 0) + (1 if mode.coded else 0)


@routine
def _edge_kind(mode: Mode, other: Mode, position: int) -> int:
    side = TILE >> mode.depth >> (mode.coded >> 1)
    if position & (side - 1) or other.kind == ABSENT:
        return 0
    if mode.kind == INTRA or other.kind == INTRA:
        return 5 + (side > CELL)
    if mode.coded:
        return 3 + (side > CELL)
    if other.coded:
        return 2
    return 1 if mode.kind != other.kind or mode.down != other.down or mode.across != other.across else 0


@inline
def _stage(work: Work, pictures: Pictures, plane: int, top: int, left: int) -> None:
    """Copies the block with the rows around it once for each shift across, so that every tap is one plain load."""
    for row in range(0, 16, 4):
        runs = simd.load_block(pictures, (DRAFT + plane, top - _REACH + row, left - _REACH), 4, 16)
        for shift in range(2 * _REACH + 1):
            simd.store(work.staged, (shift, 8 * row), simd.bitcast(_widened(runs, runs ^ runs), np.int16))
            runs = _moved_left(runs, runs ^ runs)


@inline
def staged(work: Work, down: int, across: int) -> simd.Vector:
    return simd.load(work.staged, (_REACH + across, 8 * (_REACH + down)), 64)


@inline
def _bend(work: Work, down: int, across: int) -> int:
    bends = abs(2 * staged(work, 0, 0) - staged(work, down, across) - staged(work, -down, -across))
    return int(simd.total(simd.dot_pairs(simd.low_half(bends) + simd.high_half(bends), 1)))


@inline
def _texture(work: Work, step: int) -> tuple[int, int]:
    """How busy the block is for its step, and its orientation, if it has one."""
    across, down, falling, rising = _bend(work, 0, 1), _bend(work, 1, 0), _bend(work, 1, 1), _bend(work, 1, -1)
    total, (low, middle, high) = 2 * (across + down), _ACTIVITY_HALF_STEPS
    activity = (total > low * step) + (total > middle * step) + (total > high * step)
    straight = max(across, down) * min(falling, rising) >= max(falling, rising) * min(across, down)
    first, second = (across, down) if straight else (falling, rising)
    if 2 * max(first, second) <= 3 * min(first, second):
        return activity, 0
    return activity, (1 if straight else 3) + (first > second)


@inline
def spatial_tap(work: Work, tap: int) -> simd.Vector:
    return simd.clamp(staged(work, OFFSETS[tap, 0], OFFSETS[tap, 1]) - staged(work, 0, 0), -work.limit, work.limit)


@inline
def temporal_tap(work: Work, pictures: Pictures, slot: int, top: int, left: int) -> simd.Vector:
    """A large difference from another picture means another object, so it fades to nothing."""
    difference = simd.cast(simd.load_block(pictures, (slot, top, left), 8, 8), np.int16) - staged(work, 0, 0)
    limit = simd.maximum(2 * work.limit - abs(difference), 0)
    return simd.clamp(difference, -limit, limit)


@routine
def _filter_block(work: Work, pictures: Pictures, plane: int, top: int, left: int, quadrants: int) -> None:
    weights, edges = work.block_weights[work.block_class], work.edge_classes
    inner = temporal_tap(work, pictures, PREVIOUS + plane, top, left) * weights[SPATIAL_TAPS]
    inner += temporal_tap(work, pictures, BACKGROUND + plane, top, left) * weights[SPATIAL_TAPS + 1]
    outer = simd.splat(0, np.int16, 64)
    for tap in range(LINE_TAPS):
        along_row, along_column = spatial_tap(work, tap), spatial_tap(work, LINE_TAPS + tap)
        inner += along_row * weights[tap] + along_column * weights[LINE_TAPS + tap]
        outer += along_row * _down_rows(_line_weights(work, edges[0], edges[1], tap))
        outer += along_column * simd.repeat(_line_weights(work, edges[2], edges[3], tap), 8)
    for tap in range(2 * LINE_TAPS, SPATIAL_TAPS):
        inner += spatial_tap(work, tap) * weights[tap]
    changed = simd.load(_QUADRANTS, 0, 64) & quadrants != 0
    for slot, total in (
        (PREVIOUS + plane, ((inner + 8) >> 4) * work.loop_share + ((outer + 8) >> 4) * _EDGE_SHARE),
        (SHOWN + plane, inner + outer),
    ):
        samples = simd.saturate(staged(work, 0, 0) + ((total + 128) >> 8), np.uint8)
        if quadrants != 15:
            samples = simd.select(changed, samples, simd.load_block(pictures, (slot, top, left), 8, 8))
        simd.store_block(pictures, (slot, top, left), samples, 8)


@inline
def _line_weights(work: Work, before: int, after: int, tap: int) -> simd.Vector:
    """For the eight samples from one edge to the other."""
    return simd.concatenate(
        simd.load(work.edge_weights, (before, tap, 0), 4), simd.load(work.edge_weights, (after, tap, 4), 4)
    )
