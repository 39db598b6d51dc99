"""Groups touching cells into blobs, and applies a camera's areas to them."""

from typing import NamedTuple, cast

import cv2
import numpy as np
from numpy.typing import NDArray

from stillwatch_client.detect.detection import Box
from stillwatch_client.detect.rules import Polygon, Rules
from stillwatch_codec.frame import Plane

_MOST_BLOBS = 24  # the largest are kept, so that a blizzard costs no more than a crowd
_SUBCELL_BITS = 4
_EDGE = 0.01  # of the picture; a box that comes this close to its edge is cut by it
_CUT_WORTH = 0.1


class Blob(NamedTuple):
    left: int
    top: int
    right: int  # the first column past it
    bottom: int
    area: int
    label: int

    @property
    def width(self) -> int:
        return self.right - self.left

    @property
    def height(self) -> int:
        return self.bottom - self.top

    @property
    def centre(self) -> tuple[float, float]:
        return (self.left + self.right) / 2, (self.top + self.bottom) / 2

    @property
    def window(self) -> tuple[slice, slice]:
        return slice(self.top, self.bottom), slice(self.left, self.right)


class Grid:
    """Applies the rules to cells of one shape."""

    def __init__(self, shape: tuple[int, ...], rules: Rules) -> None:
        self.height, self.width = shape
        self._least_area = rules.least_share * self.height * self.width
        self._watched = 1 - self._drawn(rules.ignored) if rules.ignored else None
        self._zones = [(zone.name, self._drawn((zone.points,)) > 0) for zone in rules.zones]
        self._labels: NDArray[np.int32] = np.zeros((self.height, self.width), np.int32)

    def blobs(self, cells: Plane) -> list[Blob]:
        """The largest first."""
        if not cv2.countNonZero(cells):
            return []
        if self._watched is not None:
            cells = cells & self._watched
        _, labels, stats, _ = cv2.connectedComponentsWithStats(cells)
        self._labels = cast(NDArray[np.int32], labels)
        found = [
            Blob(x, y, x + width, y + height, area, label)
            for label, (x, y, width, height, area) in enumerate(stats.tolist())
            if label and area >= self._least_area
        ]
        return sorted(found, key=lambda blob: -blob.area)[:_MOST_BLOBS]

    def zones(self, blobs: list[Blob]) -> list[str]:
        """The zones that these blobs, from the last call of `blobs`, reach into."""
        return [
            name
            for name, zone in self._zones
            if any((self._labels[blob.window][zone[blob.window]] == blob.label).any() for blob in blobs)
        ]

    def box(self, blob: Blob) -> Box:
        left, right = round(blob.left / self.width, 4), round(blob.right / self.width, 4)
        top, bottom = round(blob.top / self.height, 4), round(blob.bottom / self.height, 4)
        return left, top, round(right - left, 4), round(bottom - top, 4)

    def _drawn(self, polygons: tuple[Polygon, ...]) -> Plane:
        cells = np.zeros((self.height, self.width), np.uint8)
        for points in polygons:
            corners = (np.array(points) * (self.width, self.height) - 0.5) * (1 << _SUBCELL_BITS)
            cv2.fillPoly(cells, [corners.round().astype(np.int32)], (1,), shift=_SUBCELL_BITS)
        return cells


def is_whole(box: Box) -> bool:
    """No edge of the picture cuts it."""
    x, y, width, height = box
    return min(x, y, 1 - x - width, 1 - y - height) > _EDGE


def view_worth(box: Box) -> float:
    """How well a thing in this box shows: by its size, and far less if it is cut."""
    return box[2] * box[3] * (1 if is_whole(box) else _CUT_WORTH)
