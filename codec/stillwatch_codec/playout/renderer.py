"""Draws one instant of a pair, and keeps what lies behind the things that move."""

import numpy as np

from stillwatch_codec import simd
from stillwatch_codec.frame import Frame, Plane
from stillwatch_codec.jit import kernel
from stillwatch_codec.motion.costs import BLOCK
from stillwatch_codec.motion.padding import MARGIN
from stillwatch_codec.motion.search import BlockFlags
from stillwatch_codec.playout.accumulator import new_accumulator, new_scratch
from stillwatch_codec.playout.finishing import Stillness, blend, finish
from stillwatch_codec.playout.painting import paint
from stillwatch_codec.playout.pair import FramePair, time_at
from stillwatch_codec.playout.patches import PATCH, Paths, project
from stillwatch_codec.playout.picture import empty_planes, to_frame

_MOST_PACE = 3  # a neighbouring pair that is shorter by more than this says little about the present one
_LEAST_WEIGHT = 0.001  # so that a sample which nothing else covers is still the average of the two frames
_STILL_WEIGHT, _MOVING_WEIGHT, _BACKGROUND_WEIGHT = np.array([0.3, 0.7, 0.1], np.float32)
_SURE_PAIRS = 8


class Renderer:
    """Holds the work space and the background for pictures of one format."""

    def __init__(self, pair: FramePair) -> None:
        self.format = pair.first.frame.format
        self.background = Background(pair)
        self._out = empty_planes(self.format)
        self._accumulator, self._scratch = new_accumulator(self.format, self._out), new_scratch()
        self._matched, self._extrapolated = np.empty((2, pair.moving.size), PATCH)

    def render(self, before: FramePair | None, pair: FramePair, after: FramePair | None, share: float) -> Frame:
        for first, second, out in zip(pair.first.planes, pair.second.planes, self._out, strict=True):
            blend(first.ravel(), second.ravel(), share, out.ravel())
        self._paint(pair, before and before.reversed(), share)
        self._paint(pair.reversed(), after, 1 - share)
        finish(self._accumulator, self._scratch, self._stillness(pair), share, self._out)
        return to_frame(self._out, self.format, time_at(pair.first.frame, pair.second.frame, share))

    def _paint(self, inward: FramePair, outward: FramePair | None, share: float) -> None:
        """Paints the blocks of the picture at which both pairs start."""
        if outward is None or outward.is_broken or (pace := inward.length_us / outward.length_us) > _MOST_PACE:
            outward, pace = inward, 0.0
        paths = Paths(inward.moving, inward.forward, inward.backward.vectors, outward.forward, pace)
        matched, extrapolated = project(paths, share, self._matched, self._extrapolated)
        own = inward.first.planes
        paint(self._accumulator, self._scratch, own, inward.second.planes, self._matched[:matched], share)
        paint(self._accumulator, self._scratch, own, outward.second.planes, self._extrapolated[:extrapolated], 0.0)

    def _stillness(self, pair: FramePair) -> Stillness:
        """The less of the picture is still, the less likely it is that the camera is fixed."""
        fixed = np.float32(1 - np.count_nonzero(pair.moving) / pair.moving.size)
        blends, backgrounds = np.zeros((2, *(side // BLOCK for side in self._out.luma.shape)), np.float32)
        blocks = tuple(slice(MARGIN // BLOCK, MARGIN // BLOCK + side) for side in pair.moving.shape)
        blends[blocks] = np.where(pair.moving, _MOVING_WEIGHT * fixed, _STILL_WEIGHT)
        backgrounds[blocks] = (pair.moving & (self.background.held_pairs > 0)) * (_BACKGROUND_WEIGHT * fixed)
        blends += _LEAST_WEIGHT
        return Stillness(pair.first.planes, pair.second.planes, self.background.luma, blends, backgrounds)


class Background:
    """Each block's luma as it was when last still. Someone who pauses does not replace what was still for longer."""

    def __init__(self, pair: FramePair) -> None:
        self.luma = np.zeros_like(pair.first.planes.luma)
        self.held_pairs = np.zeros(pair.moving.shape, np.uint8)  # how long each block was still; 0 if never seen
        self._still_pairs = np.zeros_like(self.held_pairs)

    def learn(self, pair: FramePair) -> None:
        self._still_pairs = np.minimum(self._still_pairs + 1, _SURE_PAIRS) * ~pair.moving
        _copy_blocks(pair.second.planes.luma, self._still_pairs >= np.maximum(self.held_pairs, 1), self.luma)
        np.maximum(self.held_pairs, self._still_pairs, out=self.held_pairs)


@kernel
def _copy_blocks(source: Plane, chosen: BlockFlags, target: Plane) -> None:
    for row in range(chosen.shape[0]):
        for column in range(chosen.shape[1]):
            if chosen[row, column]:
                at = MARGIN + BLOCK * row, MARGIN + BLOCK * column
                simd.store_block(target, at, simd.load_block(source, at, BLOCK, BLOCK), BLOCK)
