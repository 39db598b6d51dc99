"""Turns a planned tile into levels and samples, now that each leaf's neighbours are as a decoder will have them."""

from stillwatch_codec import simd
from stillwatch_codec.coder import CELL
from stillwatch_codec.jit import inline, routine
from stillwatch_codec.lean.blocks import cells_under, copy_block, copy_tile, leaf_area, mark_cells, place_leaf
from stillwatch_codec.lean.distortion import Search, load_target, weighted_error
from stillwatch_codec.lean.forward_transform import analyse_plane, estimate_plane, is_negligible
from stillwatch_codec.lean.layout import (
    DRAFT,
    INTRA,
    PREVIOUS,
    STILL,
    TILE,
    TILE_CELLS,
    Leaf,
    Mode,
    Pictures,
    Records,
    Work,
    as_int,
)
from stillwatch_codec.lean.modes import code_coding, code_prediction, has_vector, list_candidates, set_mode
from stillwatch_codec.lean.motion_search import nearest_candidate
from stillwatch_codec.lean.quantise import quantise_plane
from stillwatch_codec.lean.temporal_filter import SKIPPED_ERROR, WEIGHTED_ERROR, Filtered, tile_measures
from stillwatch_codec.lean.tiles import node_at, open_tile, predict
from stillwatch_codec.lean.transform import add_residual, transform_blocks

_EMPTY_PLANE_BITS = 0.1  # charged for a plane with no levels: more favours leaves with no residual at all


@routine
def predict_trial(search: Search, work: Work, pictures: Pictures, mode: Mode, node_bits: float) -> tuple[float, float]:
    """Gives the cost of a prediction left bare, and that of the bits which would come before its levels."""
    trial, error = search.trial, 0.0
    set_mode(trial.mode, mode.kind, mode.direction, mode.down, mode.across)
    for plane in range(work.planes):
        predict(work, pictures, trial, plane)
        search.plain_errors[plane] = weighted_error(search, work, plane)
        error += search.plain_errors[plane]
    work.spent_bits = node_bits
    code_prediction(None, work, trial)
    bits = work.spent_bits
    code_coding(None, work, trial)
    bare_cost = error + search.lambda_ * work.spent_bits
    trial.mode.coded, trial.mode.grade, work.spent_bits = 1, search.grade, bits
    code_coding(None, work, trial)
    return bare_cost, search.lambda_ * work.spent_bits


@routine
def finish_tile(search: Search, work: Work, pictures: Pictures, cells: Records, filtered: Filtered) -> bool:
    """False if the tile is best left as it is."""
    if search.means_drafted:
        copy_tile(work, pictures, PREVIOUS, DRAFT)
    open_tile(work, cells)
    done, changed = 0, False
    while done < TILE_CELLS * TILE_CELLS:
        node = node_at(done)
        while work.leaves[node].divided:
            node = 4 * node + 1
        leaf = work.leaves[node]
        if leaf.mode.kind != STILL:
            _finish_leaf(search, work, pictures, filtered, leaf)
        if leaf.mode.kind != STILL:
            place_leaf(work, pictures, leaf)
            changed = True
        else:
            mark_cells(work, leaf)
        _note_skipped(search, work, filtered, leaf)
        done += (leaf.side // CELL) ** 2
    return changed


@inline
def _note_skipped(search: Search, work: Work, filtered: Filtered, leaf: Leaf) -> None:
    top, left = work.tile_y // CELL, work.tile_x // CELL
    errors = tile_measures(work, filtered, WEIGHTED_ERROR) * (1 / search.lambda_ if leaf.mode.kind == STILL else 0)
    before = tile_measures(work, filtered, SKIPPED_ERROR)
    skipped = errors if leaf.examined else simd.minimum(errors, before)
    simd.store_block(
        filtered.cells, (SKIPPED_ERROR, top, left), simd.select(cells_under(leaf), skipped, before), TILE_CELLS
    )


@routine
def _finish_leaf(search: Search, work: Work, pictures: Pictures, filtered: Filtered, leaf: Leaf) -> None:
    trial, mode = search.trial, leaf.mode
    load_target(search, work, filtered, leaf)
    list_candidates(work, leaf)
    if has_vector(mode):
        mode.direction = nearest_candidate(work, as_int(mode.down), as_int(mode.across))[0]
    bare_cost, cost = predict_trial(search, work, pictures, mode, leaf.node_bits)
    promising = mode.coded or mode.kind == INTRA
    leaf.cost, mode.coded, mode.grade = bare_cost, 0, 0
    _keep_samples(work, trial, leaf)
    if promising:
        if leaf.side < TILE:
            whole = estimate_plane(search, work, 0)
            trial.mode.coded = 2
            trial.mode.coded = 2 if estimate_plane(search, work, 0) + search.lambda_ < whole else 1
        cost += _add_levels(search, work)
        if cost < leaf.cost:
            leaf.cost, leaf.mode = cost, trial.mode
            _keep_samples(work, trial, leaf)
    if leaf.still_error <= leaf.cost:
        set_mode(mode, STILL, 0, 0, 0)


@routine
def _add_levels(search: Search, work: Work) -> float:
    """Gives the error that is left, plus the cost of the levels."""
    trial, cost = search.trial, 0.0
    for plane in range(work.planes):
        count, ends = transform_blocks(work, trial, plane)[1], 0
        if is_negligible(search, plane):
            for index in range(count):
                trial.ends[plane, index] = 0
        else:
            if plane or trial.side == TILE:  # smaller luma was analysed to choose its coding
                analyse_plane(search, work, plane)
            cost += search.lambda_ * quantise_plane(search, work, plane)
        for index in range(count):
            ends += trial.ends[plane, index]
        if ends:
            add_residual(work, trial, plane)
        cost += (
            weighted_error(search, work, plane)
            if ends
            else search.plain_errors[plane] + _EMPTY_PLANE_BITS * search.lambda_
        )
    return cost


@routine
def _keep_samples(work: Work, trial: Leaf, leaf: Leaf) -> None:
    for plane in range(work.planes):
        _, _, height, width = leaf_area(work, leaf, plane)
        copy_block(trial.samples[plane], leaf.samples[plane], height * width)
        if leaf.mode.coded:
            copy_block(trial.levels[plane], leaf.levels[plane], height * width)
            for index in range(4):
                leaf.ends[plane, index] = trial.ends[plane, index]
