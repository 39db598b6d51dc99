"""Smooth shapes on a part of the picture, in the scene's own units."""

from collections.abc import Sequence
from typing import TypeAlias

import cv2
import numpy as np
from numpy.typing import NDArray

WIDTH, HEIGHT = 960, 540  # the scene's units, whatever the picture's size
Point: TypeAlias = tuple[float, float]
Image: TypeAlias = NDArray[np.uint8]

_FRACTION_BITS = 4


def rgb(colour: int) -> tuple[int, int, int]:
    return colour >> 16, colour >> 8 & 255, colour & 255


class Painter:
    """Draws on an RGB `image`, where the point (0, 0) lies at pixel `origin` and a unit spans `scale` pixels."""

    def __init__(self, image: Image, scale: Point, origin: Point = (0, 0)) -> None:
        self.image, self._scale, self._origin = image, np.array(scale), np.array(origin)

    def placed(self, at: Point, size: float = 1, facing: int = 1) -> "Painter":
        """The same image with its origin moved to `at`, scaled, and mirrored if `facing` is -1."""
        across, down = self._scale * size
        x, y = self._origin + self._scale * at
        return Painter(self.image, (across * facing, down), (x, y))

    def polygon(self, points: Sequence[Point], colour: int, opacity: float = 1) -> None:
        pixels = np.array(points) * self._scale + self._origin
        left, top = np.maximum(pixels.min(axis=0) - 2, 0).astype(int)
        right, bottom = np.maximum(pixels.max(axis=0) + 3, 0).astype(int)
        area = self.image[top:bottom, left:right]
        if area.size:
            layer = area.copy()
            corners = np.round((pixels - (left, top)) * (1 << _FRACTION_BITS)).astype(np.int32)
            cv2.fillPoly(layer, [corners], rgb(colour), cv2.LINE_AA, _FRACTION_BITS)
            area[:] = cv2.addWeighted(layer, opacity, area, 1 - opacity, 0)

    def box(self, left: float, top: float, width: float, height: float, colour: int, opacity: float = 1) -> None:
        right, bottom = left + width, top + height
        self.polygon([(left, top), (right, top), (right, bottom), (left, bottom)], colour, opacity)

    def oval(self, centre: Point, across: float, down: float, colour: int, opacity: float = 1) -> None:
        turn = np.linspace(0, 2 * np.pi, 28, endpoint=False)
        outline = zip(centre[0] + across * np.cos(turn), centre[1] + down * np.sin(turn), strict=True)
        self.polygon(list(outline), colour, opacity)

    def stroke(self, points: Sequence[Point], width: float, colour: int) -> None:
        corners = np.round((np.array(points) * self._scale + self._origin) * (1 << _FRACTION_BITS)).astype(np.int32)
        thickness = max(1, round(width * self._scale[1]))
        cv2.polylines(self.image, [corners], False, rgb(colour), thickness, cv2.LINE_AA, _FRACTION_BITS)

    def text(self, words: str, at: Point, height: float, colour: int) -> None:
        x, y = (self._origin + self._scale * at).astype(int)
        size = height * self._scale[1] / 22
        cv2.putText(self.image, words, (x, y), cv2.FONT_HERSHEY_DUPLEX, size, rgb(colour), 1 + (size > 1), cv2.LINE_AA)
