"""What the encoder and the decoder both do to a tile: open it, code its tree, close it, and at last publish it."""

import numpy as np
from numpy.typing import NDArray

from stillwatch_codec import simd
from stillwatch_codec.coder import CELL
from stillwatch_codec.entropy.binary import RangeCoder, is_decoding
from stillwatch_codec.jit import direct_kernel, inline, routine
from stillwatch_codec.lean import contexts
from stillwatch_codec.lean.bins import code_flag
from stillwatch_codec.lean.blocks import copy_tile, extend_tile, mark_cells, place_leaf, shifts
from stillwatch_codec.lean.inter import predict_inter
from stillwatch_codec.lean.intra import predict_intra
from stillwatch_codec.lean.layout import (
    BACKGROUND,
    DRAFT,
    INTRA,
    LASTING_GRADE,
    MARGIN,
    OLDER,
    PREVIOUS,
    SOURCES,
    STILL,
    TILE,
    TILE_CELLS,
    Leaf,
    Pictures,
    Records,
    Work,
)
from stillwatch_codec.lean.levels import code_levels
from stillwatch_codec.lean.loop_filter import filter_tile
from stillwatch_codec.lean.modes import (
    code_changed,
    code_coding,
    code_divided,
    code_prediction,
    list_candidates,
    set_mode,
)
from stillwatch_codec.lean.transform import add_residual

# The first index of `cells` and `changes`. Both have a border of one.
NOW, EARLIER = 0, 1
Changes = NDArray[np.uint8]


@inline
def _cell_corner(work: Work) -> tuple[int, int]:
    return work.tile_y // CELL, work.tile_x // CELL


@routine
def reset_tile(work: Work, pictures: Pictures, cells: Records, changes: Changes, row: int, column: int) -> None:
    """Goes to a tile and leaves it as still, whatever the last frame or an abandoned attempt made of it."""
    work.tile_y, work.tile_x = row * TILE, column * TILE
    if changes[NOW, row + 1, column + 1]:
        changes[NOW, row + 1, column + 1] = 0
        copy_tile(work, pictures, PREVIOUS, DRAFT)
        top, left = _cell_corner(work)
        for y in range(1, TILE_CELLS + 1):
            for x in range(1, TILE_CELLS + 1):
                cell = cells[NOW, top + y, left + x]
                set_mode(cell, STILL, 0, 0, 0)
                cell.depth = 0


@inline
def tile_context(work: Work, changes: Changes) -> int:
    y, x = work.tile_y // TILE + 1, work.tile_x // TILE + 1
    around = changes[NOW, y, x - 1] + (changes[NOW, y - 1, x] if y > work.first_row + 1 else 0)
    before = 2 * changes[EARLIER, y, x] + (changes[EARLIER, y + 1, x] | changes[EARLIER, y, x + 1])
    return int(contexts.TILE_CHANGED + 4 * around + before)


@routine
def open_tile(work: Work, cells: Records) -> None:
    """Fetches the cells around the tile. Those that are yet to be coded, or in another slice, are absent."""
    top, left = _cell_corner(work)
    for plane in range(3):
        for source in range(SOURCES + 1):
            work.held[plane, source] = 0
    first = work.tile_y == work.first_row * TILE
    for y in range(TILE_CELLS + 2):
        for x in range(TILE_CELLS + 2):
            work.earlier[y, x] = cells[EARLIER, top + y, left + x]
            known = not first if y == 0 else x == 0 and y <= TILE_CELLS
            work.cells[y, x] = cells[NOW, top + y, left + x] if known else cells[NOW, 0, 0]


@routine
def predict(work: Work, pictures: Pictures, leaf: Leaf, plane: int) -> None:
    if leaf.mode.kind == INTRA:
        predict_intra(work, pictures, leaf, plane)
    else:
        predict_inter(work, pictures, leaf, plane)


@inline
def node_at(done: int) -> int:
    """The largest node that starts after this many cells."""
    return 0 if done == 0 else 1 + (done >> 2) if done & 3 == 0 else 5 + done


@routine
def code_tile(
    coder: RangeCoder, work: Work, pictures: Pictures, cells: Records, changes: Changes, changed: bool
) -> None:
    """Writes the leaves that the encoder chose and placed, or reads and places them."""
    if not code_flag(coder, work, tile_context(work, changes), changed):
        return
    open_tile(work, cells)
    done = 0  # cells, in the order of the tree
    while done < TILE_CELLS * TILE_CELLS:
        node = node_at(done)
        while _code_node(coder, work, pictures, work.leaves[node]):
            node = 4 * node + 1
        done += (work.leaves[node].side // CELL) ** 2
    top, left = _cell_corner(work)
    for y in range(1, TILE_CELLS + 1):
        for x in range(1, TILE_CELLS + 1):
            cells[NOW, top + y, left + x] = work.cells[y, x]
    changes[NOW, work.tile_y // TILE + 1, work.tile_x // TILE + 1] = 1
    extend_tile(work, pictures, DRAFT)


@routine
def _code_node(coder: RangeCoder, work: Work, pictures: Pictures, leaf: Leaf) -> bool:
    """True if the node is divided."""
    mode = leaf.mode
    if leaf.side < TILE and not code_changed(coder, work, leaf, leaf.divided != 0 or mode.kind != STILL):
        set_mode(mode, STILL, 0, 0, 0)
        mark_cells(work, leaf)
        return False
    if code_divided(coder, work, leaf, leaf.divided != 0):
        return True
    list_candidates(work, leaf)
    code_prediction(coder, work, leaf)
    code_coding(coder, work, leaf)
    if mode.coded:
        work.last_grade = mode.grade
        code_levels(coder, work, leaf)
    if is_decoding(coder):
        _reconstruct(work, pictures, leaf)
    mark_cells(work, leaf)
    return False


@routine
def _reconstruct(work: Work, pictures: Pictures, leaf: Leaf) -> None:
    for plane in range(work.planes):
        predict(work, pictures, leaf, plane)
        if leaf.mode.coded:
            add_residual(work, leaf, plane)
    place_leaf(work, pictures, leaf)


@direct_kernel
def publish_slice(works: Records, pictures: Pictures, cells: Records, changes: Changes, first: bool) -> None:
    """Makes the draft the previous picture, once every slice of it is whole."""
    work = works[0]
    for row in range(work.first_row, work.end_row):
        for column in range(changes.shape[2] - 2):
            work.tile_y, work.tile_x = row * TILE, column * TILE
            changed = changes[NOW, row + 1, column + 1]
            if changed or changes[EARLIER, row + 1, column + 1]:
                copy_tile(work, pictures, PREVIOUS, OLDER)
                changes[EARLIER, row + 1, column + 1] = changed
                top, left = _cell_corner(work)
                for y in range(top + 1, top + TILE_CELLS + 1):
                    for x in range(left + 1, left + TILE_CELLS + 1):
                        cells[EARLIER, y, x] = cells[NOW, y, x]
            if changed:
                filter_tile(work, pictures, cells[NOW])
                extend_tile(work, pictures, PREVIOUS)
                _keep_lasting(work, pictures, cells, first)


@routine
def _keep_lasting(work: Work, pictures: Pictures, cells: Records, everything: bool) -> None:
    kept = False
    for y in range(work.tile_y, work.tile_y + TILE, CELL):
        for x in range(work.tile_x, work.tile_x + TILE, CELL):
            if everything or cells[NOW, y // CELL + 1, x // CELL + 1].grade >= LASTING_GRADE:
                kept = True
                for plane in range(work.planes):
                    down, across = shifts(work, plane)
                    for left in range(MARGIN + (x >> across), MARGIN + ((x + CELL) >> across), 4):
                        for top in range(MARGIN + (y >> down), MARGIN + ((y + CELL) >> down), 4):
                            square = simd.load_block(pictures, (PREVIOUS + plane, top, left), 4, 4)
                            simd.store_block(pictures, (BACKGROUND + plane, top, left), square, 4)
    if kept:
        extend_tile(work, pictures, BACKGROUND)
