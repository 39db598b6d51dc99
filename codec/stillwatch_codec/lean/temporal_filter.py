"""The encoder's temporal filter, which predicts what each cell will go on showing, and for how long.

An error in a cell that stays put is seen again in every later frame, so it weighs as many times more. And the best
thing to put there is not this frame with its noise, but the mean of the frames since the cell last changed. So each
cell has a weight, which grows while it is still and falls at once when it is not, and the encoder codes that mean.
"""

import math
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from stillwatch_codec import simd
from stillwatch_codec.coder import CELL
from stillwatch_codec.frame import Frame, Plane
from stillwatch_codec.jit import aligned_zeros, direct_kernel, inline, routine
from stillwatch_codec.lean.blocks import shifts
from stillwatch_codec.lean.layout import MARGIN, PREVIOUS, TILE, TILE_CELLS, Pictures, Records, Work
from stillwatch_codec.lean.lighting import GAIN_BITS, OFFSET_BITS, Lights, Relighting
from stillwatch_codec.lean.state import CodingState

MEAN_BITS = 7  # the fraction of a level that a mean keeps
# The first index of `Filtered.cells`.
(
    INNOVATION,  # the frame's squared difference from the means
    DIFFERENCE,  # and from the frame before
    FRAMES,  # about how many frames the means are of
    ERROR,  # the previous picture's squared difference from the means
    COLOUR_ERROR,  # the part of that which is in chroma
    PERSISTENCE,  # how many times longer an error will stay in view than one in a moving cell
    WEIGHT,  # what an error counts for in this frame
    WEIGHTED_ERROR,  # what leaving the cell alone would cost
    SKIPPED_ERROR,  # that, in bits' worth, when the encoder last skipped it
) = range(9)
MEASURES = 9
# Persistence, in frames. More of it spends bits on still cells sooner, which is waste if they are then covered.
_FIRST_PERSISTENCE, _MOST_PERSISTENCE, _PERSISTENCE_STEP = 12, 64, 0.5
_NEIGHBOUR_FACTOR = 3  # a cell persists at most this many times its neighbours: less leaves a coarse rim round motion
_LASTING_ERROR, _LEAST_ERROR = 0.3, 0.002  # of the present error, and of a step's: more keeps persistence for longer
_DRIFT_RENEWAL = 0.7  # more takes persistence from a slowly changing cell sooner
# The length of a mean. Longer means take out more noise, and smear what changes slowly.
_SMEAR_ERROR, _PERSISTENCE_SHARE, _DRIFT_GAIN = 0.4, 0.7, 0.6  # limits by a step's error, by persistence, and by drift
_NOISE_FRAMES, _NOISE_MARGIN = 8, 1.3  # a cell within this margin of the noise is averaged so long, persistent or not
COLOUR_WEIGHT = 2  # added to the weight of chroma: it costs bits, but what moves would lose its colour
# Measuring the noise. Each of these is wider at the risk of taking motion for noise, and coding it too coarsely.
_PROBES_A_SIDE, _QUIET_ONE_IN = 16, 3  # the quietest of so many cells are taken to show only noise
_MOST_NOISE = 8  # levels: more than this everywhere is a moving camera
_IDLE_INNOVATION = 4  # times the frame difference of a quiet cell: with no cell above that, nothing moves
_EPSILON = 1e-3
_RUN = 8  # cells at a time
_from_left, _from_right = simd.shuffler([_RUN, *range(_RUN - 1)]), simd.shuffler(range(1, _RUN + 1))

Measures: TypeAlias = NDArray[np.float32]


class Filtered(NamedTuple):
    sources: Pictures  # the latest frame, padded to whole tiles
    means: NDArray[np.int16]
    cells: Measures


class FilterTerms(NamedTuple):
    step_error: float  # a cell's squared error if each sample were a whole step off
    noise_difference: float  # that of a quiet cell
    emphasis: float  # how much more than usual staying counts for
    key: bool


class TemporalFilter:
    def __init__(self, state: CodingState) -> None:
        self._state, format = state, state.format
        rows, columns = state.rows, (state.columns + 2) // 2 * 2  # in tiles, with room for a vector's overshoot
        self.filtered = Filtered(
            aligned_zeros((3, rows * TILE, columns * TILE), np.uint8),
            aligned_zeros((3, rows * TILE, columns * TILE), np.int16),
            aligned_zeros((MEASURES, rows * TILE_CELLS, columns * TILE_CELLS), np.float32),
        )
        self._cell_samples = CELL * CELL * (1 + (len(format.plane_shapes) - 1) / 2 ** sum(format.chroma.shifts))
        inside = self.filtered.cells[:, : -(-format.height // CELL), : -(-format.width // CELL)]
        self._innovations = inside[INNOVATION]
        down, across = (side // _PROBES_A_SIDE | 1 for side in inside.shape[1:])
        self._probes = inside[DIFFERENCE, ::down, ::across]
        self._noise_difference = 0.0

    def update(self, frame: Frame, step: float, emphasis: float) -> None:
        state = self._state
        terms = FilterTerms(step * step * self._cell_samples, self._noise_difference, emphasis, state.key)
        planes = frame.planes * (3 // len(frame.planes))  # one type for the kernel, grey or not
        state.each_slice(lambda at: _filter_slice(state.slices[at], state.pictures, planes, self.filtered, terms))
        if not state.key:
            probes, quiet = self._probes.flatten(), self._probes.size // _QUIET_ONE_IN
            probes.partition(quiet)
            self._noise_difference = float(probes[quiet])

    def idle_noise(self) -> float:
        """The standard deviation of the noise if the last frame showed nothing else, or zero."""
        noise = math.sqrt(self._noise_difference / self._cell_samples / 2)
        idle = noise < _MOST_NOISE and self._innovations.max() < _IDLE_INNOVATION * self._noise_difference
        return noise if idle else 0.0

    def relight(self, changes: list[Relighting]) -> None:
        """The means follow the light, so that the cells stay still and keep their weights."""
        state, lights = self._state, np.array(changes)
        state.each_slice(lambda at: _relight_means(state.slices[at], self.filtered.means, lights))


@direct_kernel
def _filter_slice(
    works: Records, pictures: Pictures, planes: tuple[Plane, ...], filtered: Filtered, terms: FilterTerms
) -> None:
    """Takes in a new frame."""
    work = works[0]
    first, end = work.first_row * TILE_CELLS, work.end_row * TILE_CELLS
    for row in range(first, end):
        for column in range(0, filtered.cells.shape[2], _RUN):
            for measure in (INNOVATION, DIFFERENCE):
                simd.store(filtered.cells, (measure, row, column), simd.splat(0, np.float32, _RUN))
        for plane in range(work.planes):
            _load_frame(work, pictures, filtered, planes[plane], plane, row)
        _update_persistence(filtered.cells, row, terms)
        for plane in range(work.planes):
            _update_means(work, pictures, filtered, plane, row)
    for row in range(first, end):
        _weigh(work, filtered.cells, row, max(row - 1, first), min(row + 1, end - 1), terms)


@routine
def _update_persistence(cells: Measures, row: int, terms: FilterTerms) -> None:
    for x in range(0, cells.shape[2], _RUN):
        innovation = simd.load(cells, (INNOVATION, row, x), _RUN) + _EPSILON
        stay, frames = simd.load(cells, (PERSISTENCE, row, x), _RUN), simd.load(cells, (FRAMES, row, x), _RUN) + 1
        frames = simd.maximum(simd.minimum(frames, _SMEAR_ERROR * terms.step_error / innovation), 1)
        # Noise differs from the last frame twice as much as from the mean, and a lasting change no more.
        drift = simd.clamp(2 - simd.load(cells, (DIFFERENCE, row, x), _RUN) / innovation, 0, 1)
        drift *= drift
        # An error lives on as far as it is large beside what each frame brings anew.
        error = _LASTING_ERROR * simd.load(cells, (ERROR, row, x), _RUN)
        error += _LEAST_ERROR * terms.step_error / simd.maximum(stay, 1)
        renewal = innovation * simd.maximum(1 / frames, _DRIFT_RENEWAL * drift)
        stay = simd.clamp(_PERSISTENCE_STEP + stay * error / (error + renewal), 1, _MOST_PERSISTENCE)
        for_noise = simd.select(innovation < _NOISE_MARGIN * terms.noise_difference, _NOISE_FRAMES, stay * 0)
        most = simd.maximum(_PERSISTENCE_SHARE * stay, for_noise)
        frames = simd.maximum(simd.minimum(simd.minimum(frames, most), 1 / (_DRIFT_GAIN * drift + _EPSILON)), 1)
        if terms.key:
            stay, frames = simd.splat(_FIRST_PERSISTENCE, np.float32, _RUN), simd.splat(1, np.float32, _RUN)
        simd.store(cells, (PERSISTENCE, row, x), stay)
        simd.store(cells, (FRAMES, row, x), frames)
        for measure in (ERROR, COLOUR_ERROR):
            simd.store(cells, (measure, row, x), simd.splat(0, np.float32, _RUN))


@routine
def _weigh(work: Work, cells: Measures, row: int, above: int, below: int, terms: FilterTerms) -> None:
    """A cell beside one that moves is likely to be covered soon."""
    last = cells.shape[2] - 1
    for x in range(0, cells.shape[2], _RUN):
        stay = simd.load(cells, (PERSISTENCE, row, x), _RUN)
        least = simd.minimum(
            simd.load(cells, (PERSISTENCE, above, x), _RUN), simd.load(cells, (PERSISTENCE, below, x), _RUN)
        )
        least = simd.minimum(
            least, _from_left(stay, simd.splat(cells[PERSISTENCE, row, max(x - 1, 0)], np.float32, _RUN))
        )
        least = simd.minimum(
            least, _from_right(stay, simd.splat(cells[PERSISTENCE, row, min(x + _RUN, last)], np.float32, _RUN))
        )
        inside = simd.ramp(np.int32, _RUN) * CELL < (work.width - x * CELL if row * CELL < work.height else 0)
        weight = 1 + (simd.minimum(stay, _NEIGHBOUR_FACTOR * least) - 1) * terms.emphasis
        error = simd.load(cells, (ERROR, row, x), _RUN) * weight
        error += simd.load(cells, (COLOUR_ERROR, row, x), _RUN) * COLOUR_WEIGHT
        simd.store(cells, (WEIGHT, row, x), simd.select(inside, weight, 0))
        simd.store(cells, (WEIGHTED_ERROR, row, x), simd.select(inside, error, 0))


@inline
def tile_measures(work: Work, filtered: Filtered, measure: int) -> simd.Vector:
    return simd.load_block(filtered.cells, (measure, work.tile_y // CELL, work.tile_x // CELL), TILE_CELLS, TILE_CELLS)


@inline
def _fine(samples: simd.Vector) -> simd.Vector:
    return simd.cast(samples, np.int16) << MEAN_BITS


@inline
def _squares(difference: simd.Vector) -> simd.Vector:
    """Summed in pairs, in 256ths."""
    sixteenths = (difference + 4) >> (MEAN_BITS - 4)
    return simd.dot_pairs(sixteenths, sixteenths)


@inline
def _add_to_cells(cells: Measures, measure: int, row: int, x: int, across: int, squares: simd.Vector) -> None:
    fours = simd.cast(simd.evens(squares) + simd.odds(squares), np.float32) * (1 / 256)
    if across:
        simd.store(cells, (measure, row, x >> 2), simd.load(cells, (measure, row, x >> 2), 8) + fours)
    else:
        eights = simd.evens(fours) + simd.odds(fours)
        simd.store(cells, (measure, row, x >> 3), simd.load(cells, (measure, row, x >> 3), 4) + eights)


@inline
def _prefetch_ahead(
    pictures: Pictures, filtered: Filtered, source: Plane, plane: int, y: int, x: int, rows: int
) -> None:
    """Processors do not foresee a walk through several rows at once."""
    _prefetch(filtered.means, plane, y + rows, 2 * x)
    if x & TILE:  # once a cache line
        simd.prefetch_byte(source, (y + rows) * source.shape[1] + x)
        _prefetch(filtered.sources, plane, y + rows, x)
        _prefetch(pictures, PREVIOUS + plane, MARGIN + y, MARGIN + x)


@inline
def _prefetch(planes: NDArray[Any], plane: int, y: int, offset: int) -> None:
    simd.prefetch_byte(planes, plane * planes.strides[0] + y * planes.strides[1] + offset)


@routine
def _load_frame(work: Work, pictures: Pictures, filtered: Filtered, source: Plane, plane: int, row: int) -> None:
    """Replaces a row of cells of the last frame, and measures how the new one differs from that and from the means."""
    down, across = shifts(work, plane)
    height, width = source.shape
    for x in range(0, (work.width + TILE - 1) // TILE * TILE >> across, TILE):
        innovation = difference = simd.splat(0, np.int32, 16)
        for y in range(row * CELL >> down, (row + 1) * CELL >> down):
            line = min(y, height - 1)
            _prefetch_ahead(pictures, filtered, source, plane, y, x, CELL >> down)
            if x + TILE <= width:
                run = simd.load(source, (line, x), TILE)
            else:
                run = simd.splat(source[line, width - 1], np.uint8, TILE)
                if x < width:
                    part = simd.load_part(source, (line, x), TILE, width - x)
                    run = simd.select(simd.ramp(np.uint8, TILE) < width - x, part, run)
            samples = _fine(run)
            innovation += _squares(samples - simd.load(filtered.means, (plane, y, x), TILE))
            difference += _squares(samples - _fine(simd.load(filtered.sources, (plane, y, x), TILE)))
            simd.store(filtered.sources, (plane, y, x), run)
        _add_to_cells(filtered.cells, INNOVATION, row, x, across, innovation)
        _add_to_cells(filtered.cells, DIFFERENCE, row, x, across, difference)


@routine
def _update_means(work: Work, pictures: Pictures, filtered: Filtered, plane: int, row: int) -> None:
    """Moves the means towards the frame, and measures how far the previous picture is from them."""
    down, across = shifts(work, plane)
    for x in range(0, (work.width + TILE - 1) // TILE * TILE >> across, TILE):
        if across:
            gain = simd.repeat(simd.cast(32767 / simd.load(filtered.cells, (FRAMES, row, x >> 2), 8), np.int16), 4)
        else:
            gain = simd.repeat(simd.cast(32767 / simd.load(filtered.cells, (FRAMES, row, x >> 3), 4), np.int16), 8)
        error = simd.splat(0, np.int32, 16)
        for y in range(row * CELL >> down, (row + 1) * CELL >> down):
            mean = simd.load(filtered.means, (plane, y, x), TILE)
            samples = _fine(simd.load(filtered.sources, (plane, y, x), TILE))
            mean += simd.multiply_rounded(samples - mean, gain)
            simd.store(filtered.means, (plane, y, x), mean)
            error += _squares(mean - _fine(simd.load(pictures, (PREVIOUS + plane, MARGIN + y, MARGIN + x), TILE)))
        _add_to_cells(filtered.cells, ERROR, row, x, across, error)
        if plane:
            _add_to_cells(filtered.cells, COLOUR_ERROR, row, x, across, error)


@direct_kernel
def _relight_means(works: Records, means: NDArray[np.int16], lights: Lights) -> None:
    work = works[0]
    for plane in range(work.planes):
        down, across = shifts(work, plane)
        gain, offset = lights[plane, 0], lights[plane, 1] << MEAN_BITS - OFFSET_BITS
        for y in range(work.first_row * TILE >> down, work.end_row * TILE >> down):
            for x in range(0, means.shape[2] >> across, TILE):
                relit = (simd.cast(simd.load(means, (plane, y, x), TILE), np.int32) * gain >> GAIN_BITS) + offset
                simd.store(means, (plane, y, x), simd.cast(simd.clamp(relit, 0, 255 << MEAN_BITS), np.int16))
