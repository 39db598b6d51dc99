"""Moves a row of blocks into the strip, and back out."""

import numpy as np
from numpy.typing import NDArray

from stillwatch_codec import simd
from stillwatch_codec.frame import Plane
from stillwatch_codec.jit import inline, routine
from stillwatch_codec.stationary.blocks import DISPLACED
from stillwatch_codec.stationary.displace import interpolated_block, locate, site_of
from stillwatch_codec.stationary.planes import (
    BLOCK,
    FINE,
    FROM_BACKGROUND,
    FROM_FORMER,
    MOVED,
    RESIDUAL,
    TILE,
    TILE_BLOCKS,
    PlaneState,
    rounded,
    tile_does,
    vector_at,
)
from stillwatch_codec.stationary.strip import (
    BACKGROUND,
    BLOCK_LANES,
    CHANGE,
    CODED,
    HALF_LINE,
    HISTORY,
    LINE,
    LINES,
    MAGNITUDE,
    NEW_HISTORY,
    PACKED,
    RECIPROCAL,
    REFERENCE,
    RESULT,
    SCRATCH,
    TOLERANCE,
    TOP,
    WANTED,
    WIDE,
    Strip,
    place,
)

Samples = NDArray[np.integer]

_COLUMNS = 64
_TILE_LANES = TILE_BLOCKS * BLOCK_LANES
_STAYS_IN_CACHE = 150_000  # samples of a plane
_FIRST, _STOP, _LANE = range(3)


@routine
def pack_strip(strip: Strip, plane: PlaneState, row: int) -> int:
    """Returns how many runs of blocks have a residual. Blocks that change without one are complete after this."""
    actions, runs = plane.blocks.actions[row + 1], _find_runs(strip, plane, row)
    for first, stop, lane in strip.runs[:runs]:
        _pack_references(strip, plane, row, (first, stop, lane))
        _pack_lanes(strip, plane, row, (first, stop, lane))
    run = 0
    for start in range(0, plane.block_columns, TILE_BLOCKS):
        for column in range(start, start + TILE_BLOCKS * tile_does(plane.blocks, row + 1, start + 1, DISPLACED)):
            if actions[column + 1] > RESIDUAL and actions[column + 1] & RESIDUAL:
                while strip.runs[run, _STOP] <= column:
                    run += 1
                lane = strip.runs[run, _LANE] + BLOCK_LANES * (column - strip.runs[run, _FIRST])
                _displace(strip, plane, (row, column), PACKED + 2 * lane)
            elif actions[column + 1] & (MOVED | FROM_BACKGROUND):
                _displace(strip, plane, (row, column), RESULT)
                _take_samples(strip.samples, RESULT, plane.former, (row, column), BLOCK)
    if runs:
        _split_lines(strip, width_of(strip, runs))
    return runs


@inline
def width_of(strip: Strip, runs: int) -> int:
    """How many lanes the packed blocks span."""
    if not runs:
        return 0
    first, stop, lane = strip.runs[runs - 1]
    return lane + BLOCK_LANES * (stop - first)


@inline
def pack_source(strip: Strip, source: Plane, row: int, runs: int) -> None:
    for first, stop, lane in strip.runs[:runs]:
        x, to = first * BLOCK, WANTED + TOP * LINE + 2 * lane - first * BLOCK
        while x < stop * BLOCK and x + TILE <= source.shape[1]:
            _copy_rows(source, row * BLOCK, x, strip.samples, to + x, TILE)
            x += TILE
        while x < stop * BLOCK:
            _copy_rows(source, row * BLOCK, x, strip.samples, to + x, BLOCK)
            x += BLOCK


@routine
def unpack_strip(strip: Strip, plane: PlaneState, row: int, runs: int) -> None:
    """Hands the results to the plane, and the last lines to the strip below."""
    above = simd.flat(strip.above, np.int16)
    for at in range(len(above)):
        above[at] = 0
    for column, stop, lane in strip.runs[:runs]:
        while column + TILE_BLOCKS <= stop:
            _take_samples(strip.samples, RESULT + 2 * lane, plane.former, (row, column), TILE)
            _take_lanes(strip, plane, (row, column), lane, _TILE_LANES)
            column, lane = column + TILE_BLOCKS, lane + _TILE_LANES
        while column < stop:
            _take_samples(strip.samples, RESULT + 2 * lane, plane.former, (row, column), BLOCK)
            _take_lanes(strip, plane, (row, column), lane, BLOCK_LANES)
            column, lane = column + 1, lane + BLOCK_LANES


@inline
def fetch_ahead(plane: PlaneState, row: int, share: int) -> None:
    """Fetches one of sixteen shares of a strip's changed tiles while the strip above it is coded."""
    if row == len(plane.idle) or plane.picture.size < _STAYS_IN_CACHE:
        return
    for first in range(share * TILE_BLOCKS, plane.block_columns, 16 * TILE_BLOCKS):
        if tile_does(plane.blocks, row + 1, first + 1, RESIDUAL):
            for y in range(row * BLOCK + 1, min((row + 1) * BLOCK + 1, len(plane.picture))):
                simd.prefetch(plane.picture, (y, first * BLOCK))
                simd.prefetch(plane.background, (y, first * BLOCK))
                simd.prefetch(plane.former, (y - 1, first * BLOCK))


@inline
def _find_runs(strip: Strip, plane: PlaneState, row: int) -> int:
    """Without a branch, since a busy strip's pattern cannot be guessed. Only the edges of runs stay written."""
    actions, edges, count = plane.blocks.actions[row + 1], simd.flat(strip.runs, np.int64), 0
    for column in range(plane.block_columns + 1):
        edges[np.uintp(count + (count >> 1))] = column
        count += (actions[column] ^ actions[column + 1]) & RESIDUAL
    lane = 0
    for run in strip.runs[: count >> 1]:
        run[_LANE] = lane
        lane += BLOCK_LANES * (run[_STOP] - run[_FIRST]) + 1
    return count >> 1


@inline
def _take_samples(samples: NDArray[np.uint8], start: int, target: Plane, at: tuple[int, int], columns: int) -> None:
    for line in range(BLOCK):
        values = simd.load(samples, start + (TOP + line) * LINE, columns)
        simd.store(target, (at[0] * BLOCK + line, at[1] * BLOCK), values)


@inline
def _take_lanes(strip: Strip, plane: PlaneState, at: tuple[int, int], lane: int, count: int) -> None:
    for layer, start in enumerate((CHANGE, MAGNITUDE)):
        for half in range(2 * TOP):
            values = simd.load(strip.lanes, start + BLOCK * LINE + half * HALF_LINE + lane, count)
            simd.store(strip.above, (layer, half, at[1] * BLOCK_LANES), values)
    history = (simd.load(strip.lanes, NEW_HISTORY + lane, count) + 2) >> 2
    simd.store(plane.history, (at[0], at[1] * BLOCK_LANES), simd.cast(history, np.uint8))


@inline
def _pack_references(strip: Strip, plane: PlaneState, row: int, run: tuple[int, int, int]) -> None:
    """A run with the column on each side. What is copied beyond that, the next run overwrites."""
    (first, stop, lane), y, width = run, row * BLOCK, plane.block_columns * BLOCK
    x, end, to = max(first * BLOCK - 1, 0), stop * BLOCK + 1, PACKED + 2 * lane - first * BLOCK
    if first == 0:  # the picture's outer columns repeat
        _copy_narrow(strip, plane, y, 0, to - 1)
    while x < end and x + TILE <= width:
        _copy_lines(plane.picture, y, x, strip.samples, to + x, TILE)
        _copy_lines(plane.background, y, x, strip.fine, to + x, TILE)
        x += TILE
    if end > width:
        _copy_narrow(strip, plane, y, width - BLOCK, to + width - BLOCK + 1)
        x = min(x, width - BLOCK)
    while x < min(end, width):
        x = min(x, width - BLOCK)
        _copy_narrow(strip, plane, y, x, to + x)
        x += BLOCK


@inline
def _copy_narrow(strip: Strip, plane: PlaneState, y: int, x: int, to: int) -> None:
    _copy_lines(plane.picture, y, x, strip.samples, to, BLOCK)
    _copy_lines(plane.background, y, x, strip.fine, to, BLOCK)


@inline
def _copy_lines(source: Samples, y: int, x: int, target: Samples, to: int, columns: int) -> None:
    """A block's rows with those above and below it, or at the picture's edge its own outer rows again."""
    simd.store(target, to + (TOP - 1) * LINE, simd.load(source, (max(y - 1, 0), x), columns))
    _copy_rows(source, y, x, target, to + TOP * LINE, columns)
    simd.store(target, to + (TOP + BLOCK) * LINE, simd.load(source, (min(y + BLOCK, len(source) - 1), x), columns))


@inline
def _copy_rows(source: Samples, y: int, x: int, target: Samples, to: int, columns: int) -> None:
    for line in range(BLOCK):
        simd.store(target, to + line * LINE, simd.load(source, (y + line, x), columns))


@inline
def _displace(strip: Strip, plane: PlaneState, at: tuple[int, int], to: int) -> None:
    row, column = at
    y, x = locate(site_of(plane, row, column), *vector_at(plane.blocks, row + 1, column + 1))
    if plane.blocks.actions[row + 1, column + 1] & FROM_FORMER:
        _copy_rows(plane.former, row * BLOCK, column * BLOCK, strip.samples, to + TOP * LINE, BLOCK)
    elif plane.blocks.actions[row + 1, column + 1] & FROM_BACKGROUND:
        for line in range(TOP - 1, LINES):
            source_row = min(max((y >> 2) + line - TOP, 0), len(plane.picture) - 1)
            simd.store(
                strip.samples, to + line * LINE, rounded(simd.load(plane.background, (source_row, x >> 2), BLOCK))
            )
    elif (y | x) & 3:
        for first in range(TOP - 1, TOP + 2, 2):
            simd.store(strip.samples, SCRATCH, interpolated_block(plane.picture, y + 4 * (first - TOP), x))
            for line in range(BLOCK):
                simd.store(
                    strip.samples, to + (first + line) * LINE, simd.load(strip.samples, SCRATCH + line * BLOCK, BLOCK)
                )
    else:
        _copy_lines(plane.picture, y >> 2, x >> 2, strip.samples, to, BLOCK)


@inline
def _pack_lanes(strip: Strip, plane: PlaneState, row: int, run: tuple[int, int, int]) -> None:
    column, stop, lane = run
    while column + TILE_BLOCKS <= stop:
        _give_lanes(strip, plane, (row, column), lane, TILE_BLOCKS, _TILE_LANES)
        column, lane = column + TILE_BLOCKS, lane + _TILE_LANES
    while column < stop:
        _give_lanes(strip, plane, (row, column), lane, 1, BLOCK_LANES)
        column, lane = column + 1, lane + BLOCK_LANES
    strip.lanes[np.uintp(CODED + lane)] = 0  # the gap
    for half in range(2 * TOP):
        for start in (CHANGE, MAGNITUDE):
            strip.lanes[np.uintp(start + half * HALF_LINE + lane)] = 0


@inline
def _give_lanes(strip: Strip, plane: PlaneState, at: tuple[int, int], lane: int, blocks: int, count: int) -> None:
    (row, column), lanes, none = at, strip.lanes, simd.splat(0, np.int16, count)
    tolerances = simd.cast(simd.load(plane.tolerance, at, blocks), np.int16)
    simd.store(lanes, CODED + lane, none + 1)
    simd.store(lanes, TOLERANCE + lane, simd.repeat(tolerances, BLOCK_LANES))
    simd.store(lanes, HISTORY + lane, simd.cast(simd.load(plane.history, (row, column * BLOCK_LANES), count), np.int16))
    follows_strip = plane.blocks.strips[row]
    for layer, start in enumerate((CHANGE, MAGNITUDE)):
        for half in range(2 * TOP):
            values = simd.load(strip.above, (layer, half, column * BLOCK_LANES), count) if follows_strip else none
            simd.store(lanes, start + half * HALF_LINE + lane, values)


@inline
def _split_lines(strip: Strip, width: int) -> None:
    lanes, nothing = strip.lanes, simd.splat(0, np.int16, WIDE)
    for line in range(TOP - 1, LINES):
        lanes[REFERENCE + place(line, -1)] = strip.samples[PACKED + line * LINE - 1] << FINE
        lanes[BACKGROUND + place(line, -1)] = strip.fine[PACKED + line * LINE - 1]
    for lane in range(0, width + 1, WIDE):
        for line in range(TOP - 1, LINES):
            source, even = PACKED + line * LINE + 2 * lane, line * LINE + lane
            pairs = simd.bitcast(simd.load(strip.samples, source, _COLUMNS), np.uint16)
            simd.store(lanes, REFERENCE + even, simd.bitcast((pairs & 0xFF) << FINE, np.int16))
            simd.store(lanes, REFERENCE + even + HALF_LINE, simd.bitcast(pairs >> 8 << FINE, np.int16))
            background = simd.load(strip.fine, source, _COLUMNS)
            simd.store(lanes, BACKGROUND + even, simd.evens(background))
            simd.store(lanes, BACKGROUND + even + HALF_LINE, simd.odds(background))
        simd.store(lanes, NEW_HISTORY + lane, nothing)
        steps = simd.cast(2 * simd.load(lanes, TOLERANCE + lane, WIDE) + 1, np.float32)
        simd.store(lanes, RECIPROCAL + lane, simd.cast(simd.cast(0xFFFF / steps, np.int32) + 1, np.int16))
    simd.store(lanes, CODED + width, nothing)
    for half in range(2 * TOP, 2 * (TOP + BLOCK)):
        lanes[CHANGE + half * HALF_LINE + width] = lanes[MAGNITUDE + half * HALF_LINE + width] = 0
