"""A tiny copy of a picture, which is all that judging the whole scene needs."""

from __future__ import annotations

from functools import cached_property
from typing import cast

import cv2
import numpy as np

from stillwatch_codec.frame import Frame, Plane

_SIZE = (160, 120)
_TINT_SIZE = (32, 24)
_NEIGHBOURHOOD = (21, 21)
_NOISE = 1.0  # texture weaker than this is not amplified to match the rest
_CONTRAST = 24.0
_LEAST_TEXTURE = 1.5
_LEAST_TINT = 1.5


class SceneSample:
    def __init__(self, frame: Frame, time_us: int) -> None:
        self.time_us = time_us
        sampled = cv2.resize(frame.planes[0], (2 * _SIZE[0], 2 * _SIZE[1]), interpolation=cv2.INTER_NEAREST)
        self.luma = cast(Plane, cv2.blur(cv2.resize(sampled, _SIZE, interpolation=cv2.INTER_AREA), (3, 3)))
        tints = [cv2.resize(plane, _TINT_SIZE, interpolation=cv2.INTER_NEAREST) for plane in frame.planes[1:]]
        self.coloured = any(cv2.meanStdDev(tint)[1].item() > _LEAST_TINT for tint in tints)

    @cached_property
    def _relief(self) -> tuple[Plane, float]:
        detail = cv2.subtract(self.luma, cv2.blur(self.luma, _NEIGHBOURHOOD), dtype=cv2.CV_32F)
        strength = cv2.blur(np.abs(detail), _NEIGHBOURHOOD)
        relief = cv2.divide(detail, strength + _NOISE, scale=_CONTRAST)
        return cast(Plane, cv2.add(relief, (128.0,), dtype=cv2.CV_8U)), np.count_nonzero(
            strength < _LEAST_TEXTURE
        ) / strength.size

    @property
    def relief(self) -> Plane:
        """The picture with the same brightness and contrast everywhere, so that it looks alike in any light."""
        return self._relief[0]

    @property
    def blank_share(self) -> float:
        """The share of the picture that has no texture."""
        return self._relief[1]

    def is_same(self, other: SceneSample) -> bool:
        """They differ by less than a level on average, which is far quicker to see than their likeness."""
        return cv2.norm(self.luma, other.luma, cv2.NORM_L1) < self.luma.size

    def likeness(self, other: SceneSample) -> float:
        """The correlation of the two reliefs: 1 for the same scene, and near 0 for different ones."""
        spread, other_spread = (cv2.meanStdDev(sample.relief)[1].item() for sample in (self, other))
        apart = cv2.meanStdDev(cv2.subtract(self.relief, other.relief, dtype=cv2.CV_16S))[1].item()
        return float((spread**2 + other_spread**2 - apart**2) / (2 * spread * other_spread + 1))
