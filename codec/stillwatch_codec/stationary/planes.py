"""What a plane remembers from frame to frame: the previous picture, the learnt background and what each block did."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from stillwatch_codec import simd
from stillwatch_codec.coder import Bounds
from stillwatch_codec.frame import Plane
from stillwatch_codec.jit import aligned_zeros, direct_kernel, inline, routine
from stillwatch_codec.simd import Vector

BLOCK = 8
TILE_BLOCKS, TILE = 4, 32  # blocks are scanned and flagged four at a time
FINE = 6  # the fractional bits of samples in the background, and while predicting

# What a block does in a frame. With none of these it stays as it was.
RESIDUAL, MOVED, FROM_BACKGROUND, FROM_FORMER = 1, 2, 4, 8

_SETTLED = 12  # a block that stays for this many frames becomes the background
BACKGROUND_STEP = 3  # the background moves in eighths of a level, so this many of its low bits stay zero
_BACKGROUND_PULL = 12  # the most that one sample counts, so that what passes by leaves little trace
_CHUNK = 64


class BlockMap(NamedTuple):
    """One frame's choices, with a border of one block above and at each side."""

    strips: NDArray[np.uint8]  # [row]: 1 if any block of the row changes
    actions: NDArray[np.uint8]
    vectors: NDArray[np.int16]  # [row, column, down | across], in quarters of a sample; zero unless MOVED


class PlaneState(NamedTuple):
    """Padded to whole tiles."""

    picture: Plane
    # Each block as it was before its last change: compressed sources flicker between two versions. A frame's changed
    # blocks are built here, so as not to disturb `picture`, and then the two swap.
    former: Plane
    background: NDArray[np.int16]
    idle: NDArray[np.uint8]  # for each block, how many frames ago it changed
    history: NDArray[np.uint8]  # for each two columns of a block, how large their residuals last were
    tolerance: NDArray[np.uint8]  # for each block
    blocks: BlockMap
    earlier: BlockMap  # those of the frame before
    block_columns: int  # how many hold a part of the picture


def new_picture(rows: int, columns: int) -> Plane:
    return _filled((-(-rows // BLOCK) * BLOCK, -(-columns // TILE) * TILE), np.uint8, 128)


def new_plane(picture: Plane, columns: int) -> PlaneState:
    shape, grid = picture.shape, (picture.shape[0] // BLOCK, picture.shape[1] // BLOCK)
    return PlaneState(
        picture=picture,
        former=new_picture(*shape),
        background=_filled(shape, np.int16, 128 << FINE),
        idle=np.zeros(grid, np.uint8),
        history=np.zeros((grid[0], shape[1] // 2), np.uint8),
        tolerance=np.zeros(grid, np.uint8),
        blocks=_new_blocks(grid[0] + 1, grid[1] + 2),
        earlier=_new_blocks(grid[0] + 1, grid[1] + 2),
        block_columns=-(-columns // BLOCK),
    )


def _filled(shape: tuple[int, ...], dtype: Any, value: int) -> NDArray[Any]:
    array = aligned_zeros(shape, dtype)
    array.fill(value)
    return array


def _new_blocks(rows: int, columns: int) -> BlockMap:
    return BlockMap(
        np.zeros(rows, np.uint8), np.zeros((rows, columns), np.uint8), np.zeros((rows, columns, 2), np.int16)
    )


@direct_kernel
def pad(plane: Plane, padded: Plane) -> None:
    """The last row and column repeat."""
    rows, columns = plane.shape
    for y in range(len(padded)):
        line, target = plane[min(y, rows - 1)], padded[y]
        simd.store(target, len(target) - TILE, simd.splat(line[-1], np.uint8, TILE))
        for x in range(columns):
            target[x] = line[x]


@inline
def tile_does(blocks: BlockMap, y: int, x: int, actions: int) -> int:
    return 1 if simd.any_of(simd.load(blocks.actions, (y, x), TILE_BLOCKS) & actions != 0) else 0


@inline
def vector_at(blocks: BlockMap, y: int, x: int) -> tuple[int, int]:
    return blocks.vectors[y, x, 0] + 0, blocks.vectors[y, x, 1] + 0


@inline
def rounded(fine: Vector) -> Vector:
    return simd.cast((fine + (1 << FINE - 1)) >> FINE, np.uint8)


@routine
def set_tolerances(tolerance: NDArray[np.uint8], moving: Plane, bounds: Bounds, shifts: tuple[int, int]) -> None:
    """A block that touches a moving cell is held to the tighter bound."""
    blocks = simd.flat(tolerance, np.uint8)
    for at in range(len(blocks)):
        blocks[at] = bounds.still
    for y in range(len(moving) if bounds.moving < bounds.still else 0):
        for x in range(0, moving.shape[1], _CHUNK):
            end = min(x + _CHUNK, moving.shape[1])
            if end - x < _CHUNK or simd.any_of(simd.load(moving, (y, x), _CHUNK) != 0):
                for column in range(x, end):
                    if moving[y, column]:
                        tolerance[y >> shifts[0], column >> shifts[1]] = bounds.moving


@routine
def finish_frame(plane: PlaneState, is_key: bool) -> None:
    """Moves the changed blocks into the picture, learns the background from them, and clears `plane.blocks`."""
    blocks, earlier = plane.blocks, plane.earlier
    for row in range(len(plane.idle)):
        for first in range(0, plane.block_columns, TILE_BLOCKS):
            changed = simd.load(blocks.actions, (row + 1, first + 1), TILE_BLOCKS) != 0
            idle = simd.select(changed, 0, simd.minimum(simd.load(plane.idle, (row, first), TILE_BLOCKS), _SETTLED) + 1)
            simd.store(plane.idle, (row, first), idle)
            if simd.any_of((idle == 0) | (idle == _SETTLED)):
                _update_tile(plane, row * BLOCK, first * BLOCK, simd.repeat(idle, BLOCK), is_key)
        y = row + 1
        if blocks.strips[y] | earlier.strips[y]:
            _hand_over(blocks.actions[y], earlier.actions[y])
            _hand_over(simd.flat(blocks.vectors[y], np.int32), simd.flat(earlier.vectors[y], np.int32))
            earlier.strips[y], blocks.strips[y] = blocks.strips[y], 0


@inline
def _hand_over(now: NDArray[np.integer], before: NDArray[np.integer]) -> None:
    for at in range(len(now)):
        before[at], now[at] = now[at], 0


@inline
def _update_tile(plane: PlaneState, top: int, x: int, idle: Vector, is_key: bool) -> None:
    changed, settled = idle == 0, idle == (0 if is_key else _SETTLED)
    for y in range(top, top + BLOCK):
        before, other = simd.load(plane.picture, (y, x), TILE), simd.load(plane.former, (y, x), TILE)
        samples = simd.select(changed, other, before)
        simd.store(plane.picture, (y, x), samples)
        simd.store(plane.former, (y, x), simd.select(settled, samples, simd.select(changed, before, other)))
        fine, background = simd.cast(samples, np.int16) << FINE, simd.load(plane.background, (y, x), TILE)
        pull = simd.clamp((fine - background + (1 << FINE - 1)) >> FINE, -_BACKGROUND_PULL, _BACKGROUND_PULL)
        learnt = background + (pull << BACKGROUND_STEP)
        simd.store(plane.background, (y, x), simd.select(settled, fine, learnt))
