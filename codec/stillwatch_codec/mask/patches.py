"""Judges each patch of touching tiles as a whole: does it move, or should the background take it in?"""

import numpy as np
from numpy.typing import NDArray

from stillwatch_codec.frame import Plane
from stillwatch_codec.jit import inline, kernel
from stillwatch_codec.mask.tiles import (
    ABSORB,
    AREA,
    CLEAR,
    CONTRAST,
    EDGE_CHANGE,
    EDGE_NOW,
    FACTS,
    GAINED,
    GRAIN,
    KEEP,
    LOST,
    MASKED_MS,
    OUTLINE,
    RELIT,
    REPLACED,
    SOLID,
    STILL_MS,
    SWAYED,
)

GHOST_MS = 400
STOPPED_MS = 5_000
LONGEST_MS = 30_000  # whatever else is wrong with a tile's background, it is mended after this

_EDGE_NOISE, _LEAST_LIGHT = 2, 5  # levels
_LEAST_STEP = 0.6  # of the contrast: more mends ghosts sooner, and takes in blurred things that stand still
_CASTING_SHARE = 0.25  # of a patch must be solid for the rest to be a shadow
_FULL_AREA = 48  # a tile this full that did not vote for swaying holds something in front of the leaves
_STOPPED_AREA = STILL_MS  # in a patch's sums, where a sum of times would mean nothing


@inline
def _is_ghost(sums: NDArray[np.int64]) -> bool:
    """Something has left: the outline is an edge in the background, but in the picture no more than what it holds."""
    long_enough = sums[OUTLINE] * sums[OUTLINE] >= 4 * sums[AREA]
    grain = sums[GRAIN] / (4 * sums[AREA])
    seamless = sums[EDGE_NOW] <= (2 * grain + 2) * sums[OUTLINE]
    return bool(long_enough and seamless and sums[LOST] > max(4 * sums[GAINED], sums[OUTLINE] // 5))


@inline
def _is_edgeless(sums: NDArray[np.int64]) -> bool:
    """A thing's outline is a step as high as its contrast. Where the picture lacks that, the background is wrong."""
    steps = max(sums[GRAIN] / 2 - _EDGE_NOISE * sums[AREA], 0) + sums[EDGE_NOW]
    long_enough = sums[OUTLINE] * sums[OUTLINE] >= 8 * sums[AREA]
    faint = steps * sums[AREA] < _LEAST_STEP * sums[CONTRAST] * sums[OUTLINE]
    return bool(long_enough and faint and 2 * sums[GAINED] <= sums[LOST])


@inline
def _is_soft_light(sums: NDArray[np.int64]) -> bool:
    """A cloud's shadow or a pool of light: the old texture shows through, and the change has no sharp edge."""
    soft = 3 * (sums[EDGE_CHANGE] - _EDGE_NOISE * sums[OUTLINE]) * sums[AREA] < sums[CONTRAST] * sums[OUTLINE]
    dimmed_or_lit = sums[CONTRAST] >= _LEAST_LIGHT * sums[AREA]  # rather than of another colour
    return bool(soft and dimmed_or_lit and sums[RELIT] > 6 * sums[REPLACED])


@inline
def _sways(sums: NDArray[np.int64]) -> bool:
    """Leaves in a gust, or a shaken camera: much of it is the old texture, brighter here and darker there."""
    return bool(3 * sums[SWAYED] > sums[AREA])


@inline
def _has_stopped(sums: NDArray[np.int64]) -> bool:
    return bool(10 * sums[_STOPPED_AREA] >= 9 * sums[AREA])


@kernel
def judge(
    tiles: NDArray[np.int32],
    chosen: Plane,
    casts: Plane,
    visited: Plane,
    queue: NDArray[np.int32],
    sums: NDArray[np.int64],
) -> bool:
    """Says in `chosen` what becomes of each tile, and in `casts` which may hold a shadow. True if any is to go.

    A first pass takes whole patches. A second takes only their still parts, since a ghost often touches what left it.
    The other arrays are work space.
    """
    rows, columns = chosen.shape
    found = False
    for y in range(rows):
        for x in range(columns):
            overdue = tiles[y, x, MASKED_MS] >= LONGEST_MS
            chosen[y, x] = ABSORB if overdue else KEEP
            found |= overdue
    for least_still_ms in (0, GHOST_MS):
        for y in range(rows):
            for x in range(columns):
                visited[y, x] = tiles[y, x, AREA] == 0 or tiles[y, x, STILL_MS] < least_still_ms
        for row in range(rows):
            for column in range(columns):
                if visited[row, column]:
                    continue
                size = _gather(tiles, visited, row, column, queue, sums)
                fades = (
                    _is_ghost(sums) or _is_edgeless(sums)
                    if least_still_ms
                    else _is_soft_light(sums) or _has_stopped(sums)
                )
                sways = least_still_ms == 0 and _sways(sums)
                found |= fades or sways
                for index in range(size):
                    y, x = queue[index, 0], queue[index, 1]
                    if least_still_ms == 0:
                        casts[y, x] = sums[SOLID] > _CASTING_SHARE * sums[AREA]
                    if fades:
                        chosen[y, x] = ABSORB
                    elif sways and chosen[y, x] == KEEP and (tiles[y, x, SWAYED] or tiles[y, x, AREA] < _FULL_AREA):
                        chosen[y, x] = CLEAR
    return found


@inline
def _gather(
    tiles: NDArray[np.int32], visited: Plane, row: int, column: int, queue: NDArray[np.int32], sums: NDArray[np.int64]
) -> int:
    """Lists in `queue` the patch that holds this tile, and sums its facts. Returns the number of its tiles."""
    for fact in range(FACTS):
        sums[fact] = 0
    queue[0, 0], queue[0, 1], visited[row, column] = row, column, 1
    done, size = 0, 1
    while done < size:
        row, column = queue[done, 0], queue[done, 1]
        done += 1
        for fact in range(STILL_MS):
            sums[fact] += tiles[row, column, fact]
        if tiles[row, column, STILL_MS] >= STOPPED_MS:
            sums[_STOPPED_AREA] += tiles[row, column, AREA]
        for y in range(max(row - 1, 0), min(row + 2, visited.shape[0])):
            for x in range(max(column - 1, 0), min(column + 2, visited.shape[1])):
                if not visited[y, x]:
                    queue[size, 0], queue[size, 1], visited[y, x] = y, x, 1
                    size += 1
    return size
