"""The default mask: regeneration against a learnt background, with a noise ceiling for each place."""

import math

import numpy as np

from stillwatch_codec.coder import CELL, Mapper, Motion
from stillwatch_codec.frame import Format, Frame, Plane
from stillwatch_codec.mask.background import (
    FRACTION_BITS,
    LAYERS,
    LEAST_CEILING,
    LUMA_SPREAD,
    compare,
    expose,
    fit_exposure,
    learn,
)
from stillwatch_codec.mask.noise import NoiseMeter
from stillwatch_codec.mask.padded import blank_cells, check_format, inside, mark_cells, padded_planes
from stillwatch_codec.mask.patches import judge
from stillwatch_codec.mask.regrow import regrow, vote
from stillwatch_codec.mask.shrink import Shrinker
from stillwatch_codec.mask.tiles import ABSORB, FACTS, MASKED_MS, RELIT, TILE, absorb, measure_tiles

_SEED_VOTES = 6
_ROUNDS = 6

_USUAL_FRAME_MS = 67  # for frames that have no time
_LONGEST_FRAME_MS = 1_000
_UPDATE_MS = 125  # each row is learnt this often, in rotation
_MEMORY_UPDATES = 40
_UPDATES_KEPT_IN_NEW_LIGHT = 8

_LEAST_EXPOSURE_STEP = 1.5
_RELIT_DRIFT = 10  # levels of exposure followed within about a second
_RELIT_SHARE = 0.12  # of the picture
_SETTLING_MS = 1_500  # after a jump in the light, while the camera hunts for its exposure


class AdaptiveMask:
    def __init__(self, format: Format, mapper: Mapper) -> None:
        self._format = format
        self._noise = NoiseMeter(format)
        self._small = Shrinker(format, mapper)
        height, width = self._small.height, self._small.width
        self._model = padded_planes(LAYERS, height, width, np.int16)
        self._expected = padded_planes(LAYERS, height, width)
        self._expected[LUMA_SPREAD:] = LEAST_CEILING
        self._evidence, self._strayed, self._held = padded_planes(3, height, width)
        self._masks = padded_planes(2, height, width)
        self._mask, self._beyond = self._masks
        self._changed_rows = np.zeros(self._masks.shape[:2], np.uint8)
        grid = (-(-height // TILE), -(-width // TILE))
        self._tiles = np.zeros((*grid, FACTS), np.int32)
        self._chosen, self._visited = np.zeros((2, *grid), np.uint8)
        self._queue, self._sums = np.zeros((math.prod(grid), 2), np.int32), np.zeros(FACTS, np.int64)
        self._time_us: int | None = None
        self._updates = self._next_row = self._settling_ms = 0
        self._drift = 0.0

    def update(self, frame: Frame) -> Motion:
        check_format(frame, self._format)
        self._small.take(frame)
        ms, cells, relit = self._elapsed_ms(frame.time_us), blank_cells(self._format), False
        if self._updates == 0:
            self._begin()
        else:
            drifted = self._follow_exposure(ms)
            relit = self._find(ms, cells) or drifted
            self._learn(ms)
        return Motion(cells, self._noise.update(frame), relit)

    def pixels(self) -> Plane:
        small = inside(self._mask, self._small.height, self._small.width) * np.uint8(255)
        whole = small.repeat(self._small.scale, axis=1).repeat(self._small.scale, axis=0)
        return np.ascontiguousarray(whole[: self._format.height, : self._format.width])

    def _elapsed_ms(self, time_us: int | None) -> int:
        before, self._time_us = self._time_us, time_us
        if before is None or time_us is None or time_us <= before:
            return _USUAL_FRAME_MS
        return min(math.ceil((time_us - before) / 1000), _LONGEST_FRAME_MS)

    def _follow_exposure(self, ms: int) -> bool:
        seen, small = self._small.planes, self._small
        slope, offset, change = fit_exposure(seen, self._expected, self._mask, small.height, small.width)
        self._drift *= 1 - ms / _LONGEST_FRAME_MS
        if abs(change) < _LEAST_EXPOSURE_STEP:
            return False
        slope_q15, fine_offset = round(slope * 2**15), round(offset * 2**FRACTION_BITS)
        expose(seen, self._mask, self._model, self._expected, slope_q15, fine_offset)
        self._drift += change
        return abs(self._drift) >= _RELIT_DRIFT

    def _begin(self) -> None:
        """Takes the first frame for the background. The rarer kernels run too, lest they compile as someone passes."""
        self._chosen.fill(ABSORB)
        self._absorb_chosen()
        self._updates = 1
        expose(self._small.planes, self._mask, self._model, self._expected, 0, 0)
        self._regenerate(_USUAL_FRAME_MS, blank_cells(self._format))

    def _find(self, ms: int, cells: Plane) -> bool:
        """Makes the mask and marks its cells. Returns whether the light jumped."""
        self._settling_ms = max(self._settling_ms - ms, 0)
        compare(self._small.planes, self._expected, self._small.height, self._evidence, self._beyond)
        if vote(self._beyond, _SEED_VOTES, self._mask, 0, self._small.height):
            return self._regenerate(ms, cells)
        self._tiles.fill(0)
        return False

    def _regenerate(self, ms: int, cells: Plane) -> bool:
        seen, height, width = self._small.planes, self._small.height, self._small.width
        regrow(self._evidence, self._masks, self._changed_rows, height, _ROUNDS)
        area, relit, replaced = measure_tiles(
            seen, self._expected, self._mask, self._held, self._tiles, height, width, ms
        )
        jumped = relit > replaced and area >= _RELIT_SHARE * height * width
        if jumped:
            self._settling_ms, self._updates = _SETTLING_MS, min(self._updates, _UPDATES_KEPT_IN_NEW_LIGHT)
        if self._settling_ms and relit > replaced:
            # All is learnt anew, but for things that were moving before the light changed.
            self._chosen[:] = ABSORB * ((self._tiles[..., MASKED_MS] <= ms) | (self._tiles[..., RELIT] > 0))
            self._absorb_chosen()
        elif judge(self._tiles, self._chosen, self._visited, self._queue, self._sums):
            self._absorb_chosen()
        mark_cells(self._mask, CELL // self._small.scale, cells)
        return jumped

    def _absorb_chosen(self) -> None:
        absorb(self._small.planes, self._chosen, self._mask, self._model, self._expected, self._tiles)

    def _learn(self, ms: int) -> None:
        """A young model is the plain mean of every frame so far. A grown one takes a few rows from each."""
        height, first = self._small.height, self._next_row
        rows = height if self._updates < _MEMORY_UPDATES else math.ceil(height / max(round(_UPDATE_MS / ms), 1))
        stop, rate = min(first + rows, height), 2**15 // (self._updates + 1)
        learn(self._small.planes, self._mask, self._model, self._expected, self._strayed, rate, first, stop)
        self._next_row = stop % height
        self._updates = min(self._updates + 1, _MEMORY_UPDATES)
