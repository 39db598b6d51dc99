"""The default mask: regeneration against a learnt background, with a noise ceiling for each place."""

import math

import numpy as np

from stillwatch_codec.coder import CELL, Mapper, Motion
from stillwatch_codec.frame import Format, Frame, Plane
from stillwatch_codec.mask.background import LAYERS, LEAST_CEILING, LUMA_SPREAD, Y, compare, learn
from stillwatch_codec.mask.light import SUMS, follow_light, learn_light
from stillwatch_codec.mask.noise import NoiseMeter
from stillwatch_codec.mask.padded import LANES, TILE, blank_cells, check_format, inside, mark_cells, padded_planes
from stillwatch_codec.mask.patches import judge
from stillwatch_codec.mask.rain import remove_rain
from stillwatch_codec.mask.regrow import regrow, vote
from stillwatch_codec.mask.shadows import find_solid, trim
from stillwatch_codec.mask.shake import STEPS, find_shift, shift
from stillwatch_codec.mask.shrink import Shrinker
from stillwatch_codec.mask.tiles import ABSORB, FACTS, MASKED_MS, RELIT, absorb, measure_tiles

_SEED_VOTES = 6
_ROUNDS = 6

_USUAL_FRAME_MS = 67  # for frames that have no time
_LONGEST_FRAME_MS = 1_000
_UPDATE_MS = 125  # each row is learnt this often, in rotation
_MEMORY_UPDATES = 40
_UPDATES_KEPT_IN_NEW_LIGHT = 8

_RAINY_SHARE = 0.01  # of the tiles flash: less also takes fast, pale things for rain
_RAIN_GAIN = 0.2  # of the running mean of that share
_MOVED_MS = 3_000  # at one shift: the camera does not shake, it has been moved

_RELIT_DRIFT = 10  # levels of exposure followed within about a second
_RELIT_SHARE = 0.12  # of the picture
_SETTLING_MS = 1_500  # after a jump in the light, while the camera hunts for its exposure


class AdaptiveMask:
    def __init__(self, format: Format, mapper: Mapper) -> None:
        self._format = format
        self._noise = NoiseMeter(format)
        self._small = Shrinker(format, mapper)
        height, width = self._size = self._small.height, self._small.width
        self._model = padded_planes(LAYERS, height, width, np.int16)
        self._expected = padded_planes(LAYERS, height, width)
        self._expected[LUMA_SPREAD:] = LEAST_CEILING
        self._steadied = padded_planes(3, height, width)
        self._evidence, self._strayed, self._held, self._before, self._flashes = padded_planes(5, height, width)
        self._solid, self._strength, self._trimmed, self._shaken, self._blank = padded_planes(5, height, width)
        self._masks = padded_planes(2, height, width)
        self._mask, self._beyond = self._masks
        self._changed_rows = np.zeros(self._masks.shape[:2], np.uint8)
        rows, columns = grid = (-(-height // TILE), -(-width // TILE))
        self._tiles = np.zeros((*grid, FACTS), np.int32)
        self._chosen, self._visited, self._changing = np.zeros((3, *grid), np.uint8)
        self._casts = np.zeros((rows, columns + LANES // TILE), np.uint8)
        self._light_sums = np.zeros((rows + 1, columns + 1, SUMS), np.int32)
        self._queue, self._sums = np.zeros((rows * columns, 2), np.int32), np.zeros(FACTS, np.int64)
        self._seen, self._result = self._small.planes, self._blank
        self._time_us: int | None = None
        self._updates = self._next_row = self._settling_ms = self._shifted_ms = 0
        self._shift, self._drift, self._rain = (0, 0), 0.0, 0.0

    def update(self, frame: Frame) -> Motion:
        check_format(frame, self._format)
        self._small.take(frame)
        ms, cells, relit = self._elapsed_ms(frame.time_us), blank_cells(self._format), False
        if self._updates == 0 or self._shifted_ms >= _MOVED_MS:
            self._begin()
        else:
            self._steady(ms)
            self._remove_rain()
            drifted = self._follow_light(ms)
            relit = self._find(ms, cells) or drifted
            self._learn(ms)
        return Motion(cells, self._noise.update(frame), relit)

    def pixels(self) -> Plane:
        small = inside(self._result, *self._size) * np.uint8(255)
        whole = small.repeat(self._small.scale, axis=1).repeat(self._small.scale, axis=0)
        return np.ascontiguousarray(whole[: self._format.height, : self._format.width])

    def _elapsed_ms(self, time_us: int | None) -> int:
        before, self._time_us = self._time_us, time_us
        if before is None or time_us is None or time_us <= before:
            return _USUAL_FRAME_MS
        return min(math.ceil((time_us - before) / 1000), _LONGEST_FRAME_MS)

    def _begin(self) -> None:
        """Takes the frame for the background. The rarer kernels run too, lest they compile as someone passes."""
        self._seen, self._shift, self._shifted_ms, self._updates = self._small.planes, (0, 0), 0, 1
        self._chosen.fill(ABSORB)
        self._absorb_chosen()
        self._regenerate(_USUAL_FRAME_MS)
        self._report(blank_cells(self._format))
        shift(self._blank, 0, 0, *self._size, self._blank, self._shaken)

    def _steady(self, ms: int) -> None:
        planes, before = self._small.planes, self._shift
        self._shift = find_shift(planes[Y], self._expected[Y], *self._size)
        shaken, same = any(self._shift), math.dist(self._shift, before) < 2
        self._seen, self._shifted_ms = self._steadied if shaken else planes, (self._shifted_ms + ms) * (shaken and same)
        for layer in range(len(planes) if shaken else 0):
            shift(planes[layer], *self._shift, *self._size, self._expected[layer], self._steadied[layer])

    def _remove_rain(self) -> None:
        flashed = remove_rain(self._seen, self._expected, self._before, self._flashes, self._rain > _RAINY_SHARE)
        self._rain += _RAIN_GAIN * (flashed / self._chosen.size - self._rain)

    def _follow_light(self, ms: int) -> bool:
        change = follow_light(self._seen, self._mask, self._model, self._expected, self._light_sums, self._changing)
        self._drift = self._drift * (1 - ms / _LONGEST_FRAME_MS) + change
        return abs(self._drift) >= _RELIT_DRIFT

    def _find(self, ms: int, cells: Plane) -> bool:
        """Makes the mask and marks its cells. Returns whether the light jumped."""
        self._settling_ms = max(self._settling_ms - ms, 0)
        compare(self._seen, self._expected, self._small.height, self._evidence, self._beyond)
        if not vote(self._beyond, _SEED_VOTES, self._mask, 0, self._small.height):
            self._tiles.fill(0)
            self._result = self._blank
            return False
        jumped = self._regenerate(ms)
        self._report(cells)
        return jumped

    def _regenerate(self, ms: int) -> bool:
        seen, (height, width), planes = self._seen, self._size, (self._mask, self._solid, self._held)
        regrow(self._evidence, self._masks, self._changed_rows, height, _ROUNDS)
        find_solid(seen, self._expected, self._mask, self._solid, self._strength)
        area, relit, replaced = measure_tiles(seen, self._expected, planes, self._tiles, height, width, ms)
        jumped = relit > replaced and area >= _RELIT_SHARE * height * width
        if jumped:
            self._settling_ms, self._updates = _SETTLING_MS, min(self._updates, _UPDATES_KEPT_IN_NEW_LIGHT)
        if self._settling_ms and relit > replaced:
            # All is learnt anew, but for things that were moving before the light changed.
            self._chosen[:] = ABSORB * ((self._tiles[..., MASKED_MS] <= ms) | (self._tiles[..., RELIT] > 0))
            self._absorb_chosen()
        elif judge(self._tiles, self._chosen, self._casts, self._visited, self._queue, self._sums):
            self._absorb_chosen()
        return jumped

    def _report(self, cells: Plane) -> None:
        """The mask keeps its shadows, so that they are not learnt. The result has none, and lies on the frame."""
        trim(self._seen, self._expected, self._mask, self._solid, self._strength, self._casts, self._trimmed)
        down, across = (-STEPS * round(part / STEPS) for part in self._shift)
        self._result = self._shaken if down or across else self._trimmed
        if down or across:
            shift(self._trimmed, down, across, *self._size, self._blank, self._shaken)
        mark_cells(self._result, CELL // self._small.scale, cells)

    def _absorb_chosen(self) -> None:
        absorb(self._seen, self._chosen, self._mask, self._model, self._expected, self._tiles)

    def _learn(self, ms: int) -> None:
        """A young model is the plain mean of every frame so far. A grown one takes a few rows from each."""
        height, first = self._small.height, self._next_row
        rows = height if self._updates < _MEMORY_UPDATES else math.ceil(height / max(round(_UPDATE_MS / ms), 1))
        stop, rate = min(first + rows, height), 2**15 // (self._updates + 1)
        learn_light(self._seen, self._mask, self._model, self._expected, self._changing)
        learn(self._seen, self._mask, self._model, self._expected, self._strayed, rate, first, stop)
        self._next_row = stop % height
        self._updates = min(self._updates + 1, _MEMORY_UPDATES)
