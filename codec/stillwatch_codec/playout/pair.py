"""What happened between two frames: motion, or a cut or a jump in lighting."""

from __future__ import annotations

import copy

import numpy as np
from numpy.typing import NDArray

from stillwatch_codec.frame import Frame, Plane
from stillwatch_codec.motion.costs import BLOCK
from stillwatch_codec.motion.field import MotionField, differences, estimate
from stillwatch_codec.motion.padding import unpad
from stillwatch_codec.motion.sampling import FRACTION_BITS, SUBPIXELS
from stillwatch_codec.motion.search import BlockFlags
from stillwatch_codec.playout.picture import Picture

_MOST_NOISE = 3  # a mean difference of luma
_LOST_ERROR = 6  # a block that differs by more from its best match was not found
_JUMP_LEVELS = 8
_SOME, _MUCH = 0.1, 0.4  # of the picture
_ALIKE = 0.5  # a correlation
_ONE_WAY = 0.95  # what moves brightens one place as it darkens another
_MOST_SAMPLED = 512


class FramePair:
    """Two pictures of one format, the blocks that move between them, and their motion both ways."""

    forward: MotionField
    backward: MotionField

    def __init__(self, first: Picture, second: Picture, before: FramePair | None) -> None:
        self.first, self.second = first, second
        self.changes = differences(first.pyramid, second.pyramid)
        self.moving = _moving(self.changes)
        if before:  # things tend to go on as they came
            hints = (SUBPIXELS // 2 - before.backward.vectors) >> FRACTION_BITS
        else:
            hints = np.zeros((*self.moving.shape, 2), np.int32)
        self.forward, self.backward = estimate(first.pyramid, second.pyramid, self.moving, hints)
        errors = np.maximum(self.forward.errors, self.backward.errors)
        self.is_broken = is_break(first.planes.luma, second.planes.luma, errors)
        self.has_changes = bool(self.changes.any()) or not np.array_equal(first.planes.chroma, second.planes.chroma)
        self.length_us = gap_us(first.frame, second.frame)

    def reversed(self) -> FramePair:
        """The same pair, played backwards."""
        pair = copy.copy(self)
        pair.first, pair.second, pair.forward, pair.backward = self.second, self.first, self.backward, self.forward
        return pair


def gap_us(first: Frame, second: Frame) -> int:
    """Frames without times are taken to be evenly spaced, and close."""
    return 1 if first.time_us is None or second.time_us is None else second.time_us - first.time_us


def time_at(first: Frame, second: Frame, share: float) -> int | None:
    return None if first.time_us is None else first.time_us + round(share * gap_us(first, second))


def _moving(changes: NDArray[np.float32]) -> BlockFlags:
    """Blocks that changed by more than the noise, and by enough to matter beside the picture's other changes."""
    noise = np.sort(changes.ravel()[::7])[changes.size // 28]
    typical = np.sqrt(np.square(changes).mean())
    moving: BlockFlags = changes > 0.25 + min(max(1.5 * noise, 0.25 * typical), _MOST_NOISE)
    return moving


def is_break(first: Plane, second: Plane, errors: NDArray[np.float32]) -> bool:
    """For two padded planes, and the error of each block's best match between them."""
    lost = np.count_nonzero(errors > _LOST_ERROR) / errors.size
    if lost < _SOME:
        return False
    rows, columns = errors.shape
    early, late = (
        unpad(luma, BLOCK * rows, BLOCK * columns).reshape(rows, BLOCK, -1, BLOCK) for luma in (first, second)
    )
    before, after = (blocks.sum(axis=1, dtype=np.uint16).mean(axis=2, dtype=np.float32) for blocks in (early, late))
    darker, brighter = after < before - _JUMP_LEVELS, after > before + _JUMP_LEVELS
    one_way = abs(brighter.mean() - darker.mean())
    if lost >= _MUCH and (one_way > _MUCH or _correlations(before.reshape(1, -1), after.reshape(1, -1))[0] < _ALIKE):
        return True
    if one_way < _SOME or one_way < _ONE_WAY * np.mean(brighter | darker):
        return False
    # A lamp leaves the texture where it was, which someone stepping into view does not.
    down, across = (at[:: len(at) // _MOST_SAMPLED + 1] for at in np.nonzero(brighter | darker))
    textures = (blocks[down, :, across].reshape(-1, BLOCK**2).astype(np.float32) for blocks in (early, late))
    return bool(np.median(_correlations(*textures)) > _ALIKE)


def _correlations(first: NDArray[np.float32], second: NDArray[np.float32]) -> NDArray[np.float32]:
    """Of each pair of rows."""
    first, second = first - first.mean(axis=1, keepdims=True), second - second.mean(axis=1, keepdims=True)
    correlations: NDArray[np.float32] = (first * second).mean(axis=1) / (first.std(axis=1) * second.std(axis=1) + 0.01)
    return correlations
