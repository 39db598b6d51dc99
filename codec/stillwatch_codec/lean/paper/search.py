"""The three-layer search: each layer starts from the ones before it, and looks less far."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stillwatch_codec import simd
from stillwatch_codec.entropy.binary import chance_of_one
from stillwatch_codec.frame import Plane
from stillwatch_codec.jit import inline, kernel, routine
from stillwatch_codec.lean.paper.lattice import (
    LAYERS,
    WINDOW_COLUMNS,
    WINDOW_ROWS,
    WINDOW_SUM,
    Lattice,
    padded_corner,
    window_corner,
)
from stillwatch_codec.lean.paper.vectors import MAX_VECTOR, VectorField, has_moved, predict
from stillwatch_codec.motion.padding import MARGIN, pad

# For each layer, its zones round the predicted vector as (reach, spacing). Wider or denser ones take longer.
_ZONES = ([(2, 1), (8, 2), (16, 4)], [(2, 1), (8, 2)], [(2, 1)])
_COUNTED = 20  # differences up to this size have a frequency of their own
_REMEMBERED = 20_000  # vectors for each layer, after which the older ones count half: fewer adapt sooner
_SAMPLED_SHARE = 6  # of the first layer, one block in so many gives the global vector: fewer are surer and slower
_PRIOR_COUNT = 16  # of the predicted vector: more keeps the field smooth for longer, and learns later


def _pattern(zones: list[tuple[int, int]]) -> NDArray[np.int64]:
    """(down, across, spacing) for each place, nearest first."""
    places: dict[tuple[int, int], int] = {}
    for reach, spacing in zones:
        offsets = range(-reach, reach + 1, spacing)
        places = {(down, across): spacing for down in offsets for across in offsets} | places
    return np.array(sorted(((*place, spacing) for place, spacing in places.items()), key=lambda p: np.hypot(*p[:2])))


_PATTERNS = [_pattern(zones) for zones in _ZONES]


class _Job(NamedTuple):
    source: Plane  # padded, like the reference
    reference: Plane
    window: NDArray[np.int16]
    pattern: NDArray[np.int64]
    bits: NDArray[np.float64]  # by difference from the predicted vector
    weight: float  # the paper's λ, in units of the windowed error


class VectorSearch:
    """Minimises D + λR: the squared error under a block's window, and −log2 of its vector's frequency so far."""

    def __init__(self, lattice: Lattice, field: VectorField) -> None:
        self._lattice, self._field = lattice, field
        self._blocks = [lattice.layers == layer for layer in range(LAYERS)]
        unlikeliness = (1 + abs(np.arange(-_COUNTED, _COUNTED + 1))) ** 2
        self._prior = _PRIOR_COUNT / np.outer(unlikeliness, unlikeliness)
        self._counts = np.zeros((LAYERS, *self._prior.shape))
        self._fresh_counts = np.zeros_like(self._counts)
        self._padded: tuple[Plane | None, Plane | None] = None, None

    def run(self, source: Plane, reference: Plane, cells: Plane, rate_weight: float) -> None:
        """Fills the field. Only the blocks that touch one of `cells` are searched, and the others stay in place."""
        lattice, field = self._lattice, self._field
        wanted = np.zeros(lattice.layers.shape, np.bool_)
        wanted[: len(cells)] = cells
        if lattice.stagger:
            wanted[1:, 1::2] |= cells[: len(wanted) - 1, 1::2] != 0
        planes = self._padded = pad(source, self._padded[0]), pad(reference, self._padded[1])

        def search(layer: int, blocks: NDArray[np.int64]) -> None:
            frequencies = self._counts[layer] + self._prior
            bits = np.log2(frequencies.sum() / frequencies)
            job = _Job(*planes, lattice.window, _PATTERNS[layer], bits, float(rate_weight * WINDOW_SUM))
            self._fresh_counts[layer] = 0
            _search_blocks(job, lattice, field, blocks, self._fresh_counts[layer])

        layers = [np.flatnonzero(wanted & blocks) for blocks in self._blocks]
        field.vectors[:], field.overall[:] = 0, 0
        sample = layers[0][::_SAMPLED_SHARE].copy()
        if len(sample):
            search(0, sample)
            field.overall[:] = np.median(field.vectors.reshape(-1, 2)[sample], axis=0)
        for layer, blocks in enumerate(layers):
            search(layer, blocks)

    def learn(self) -> None:
        """Counts the vectors of the last run, once they are sent."""
        self._counts += self._fresh_counts
        self._counts[self._counts.sum(axis=(1, 2)) > _REMEMBERED] /= 2


@kernel
def _search_blocks(
    job: _Job, lattice: Lattice, field: VectorField, blocks: NDArray[np.int64], counts: NDArray[np.float64]
) -> None:
    for block in blocks:
        row, column = block // lattice.layers.shape[1], block % lattice.layers.shape[1]
        y, x = window_corner(lattice, row, column)
        down, across, context = predict(lattice, field, row, column)
        chance = chance_of_one(int(np.int64(field.contexts[context])))
        staying = window_error(job, y, x, y, x) + job.weight * np.log2(chance / (65536 - chance))
        found = _best_vector(job, y, x, down, across, staying)
        field.vectors[row, column, 0], field.vectors[row, column, 1] = found
        if has_moved(field, row, column):
            counts[_counted(found[0] - down), _counted(found[1] - across)] += 1


@routine
def _best_vector(job: _Job, y: int, x: int, down: int, across: int, cost_of_staying: float) -> tuple[int, int]:
    best, found, spacing = np.inf, (down, across), 1
    for place in job.pattern:
        cost = _cost(job, y, x, (down + place[0], across + place[1]), (down, across), min(best, cost_of_staying))
        if cost < best:
            best, found, spacing = cost, (down + place[0], across + place[1]), place[2]
    # In a sparse zone, the places left out round the best one are tried too.
    centre, reach = found, spacing // 2
    for dy in range(centre[0] - reach, centre[0] + reach + 1):
        for dx in range(centre[1] - reach, centre[1] + reach + 1):
            cost = _cost(job, y, x, (dy, dx), (down, across), min(best, cost_of_staying))
            if cost < best:
                best, found = cost, (dy, dx)
    return found if best < cost_of_staying else (0, 0)


@inline
def _counted(difference: int) -> int:
    return min(max(difference, -_COUNTED), _COUNTED) + _COUNTED


@inline
def _cost(job: _Job, y: int, x: int, vector: tuple[int, int], predicted: tuple[int, int], enough: float) -> float:
    rate: float = job.weight * job.bits[_counted(vector[0] - predicted[0]), _counted(vector[1] - predicted[1])]
    if rate >= enough or max(abs(vector[0]), abs(vector[1])) > MAX_VECTOR:
        return np.inf
    return rate + window_error(job, y, x, y + vector[0], x + vector[1])


@routine
def window_error(job: _Job, y: int, x: int, from_y: int, from_x: int) -> int:
    top, left = padded_corner(job.reference, from_y, from_x)
    sums = simd.splat(0, np.int32, 16)
    for row in range(0, WINDOW_ROWS, 2):
        wanted = simd.load_block(job.source, (y + MARGIN + row, x + MARGIN), 2, WINDOW_COLUMNS)
        offered = simd.load_block(job.reference, (top + row, left), 2, WINDOW_COLUMNS)
        error = simd.cast(simd.distance(wanted, offered), np.int16)
        sums += simd.dot_pairs(error, error * simd.load_block(job.window, (row, 0), 2, WINDOW_COLUMNS))
    return int(simd.total(sums))
