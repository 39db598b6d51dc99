"""Pictures between two frames."""

import numpy as np

from stillwatch_codec.frame import Frame
from stillwatch_codec.playout.pair import FramePair, gap_us
from stillwatch_codec.playout.picture import Picture
from stillwatch_codec.playout.renderer import Renderer

MAX_GAP_US = 1_250_000


class Interpolator:
    """Invents pictures between frames. Give it a video's pairs in order: it learns from the ones before."""

    def __init__(self, max_gap_us: int = MAX_GAP_US) -> None:
        self._max_gap_us = max_gap_us
        self._before: FramePair | None = None
        self._pair: FramePair | None = None
        self._after: FramePair | None = None
        self._renderer: Renderer | None = None

    def prepare(self, first: Frame, second: Frame, following: Frame | None = None) -> bool:
        """Studies a pair, unless it is the last one again. False says to hold `first` instead of filling in.

        That is so across a cut, a jump in lighting, a change of format or a long gap, and between equal frames.
        """
        pair = self._pair
        if not (pair and pair.first.frame is first and pair.second.frame is second):
            self._before = pair if pair and pair.second.frame is first else None
            ahead = self._after
            is_analysed = ahead and ahead.first.frame is first and ahead.second.frame is second
            pair = self._pair = ahead if is_analysed else self._analyse(first, second, self._before)
            self._after = self._analyse(second, following, pair) if following else None
        return pair is not None and not pair.is_broken and pair.has_changes

    def frame_at(self, share: float) -> Frame:
        """The picture `share` of the way, from 0 to 1, between the pair for which `prepare` said True."""
        pair, renderer = self._pair, self._renderer
        if pair is None or renderer is None or not 0 <= share <= 1:
            raise ValueError("frame_at needs a prepared pair of frames, and a share from 0 to 1")
        return renderer.render(self._before, pair, self._after, float(share))

    def _analyse(self, first: Frame, second: Frame, before: FramePair | None) -> FramePair | None:
        if first.format != second.format or not 0 < gap_us(first, second) <= self._max_gap_us:
            return None
        pair = FramePair(before.second if before else Picture(first), Picture(second), before)
        if self._renderer is None or self._renderer.format != first.format:
            self._renderer = Renderer(pair)
        self._renderer.background.learn(pair)
        return pair


def warm_up() -> None:
    """Compiles the kernels, or loads them from the cache."""
    stripes = np.tile(np.arange(64, dtype=np.uint8) % 16 * 16, (64, 1))
    interpolator = Interpolator()
    interpolator.prepare(Frame([stripes]), Frame([np.roll(stripes, 2, axis=1)]))
    interpolator.frame_at(0.5)
