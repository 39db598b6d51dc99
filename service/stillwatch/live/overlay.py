"""What a page shows beside the picture: boxes around what moves, and the frame rates."""

import json
from collections import deque

import cv2
import numpy as np

from stillwatch_codec.coder import CELL
from stillwatch_codec.frame import Format, Plane

Boxes = list[list[float]]

MAX_BOXES = 24
_MIN_CELLS = 3  # smaller specks would only make the overlay flicker
_SHORTEST_INTERVAL_US = 60_000
_LONGEST_INTERVAL_US = 1_000_000
_RATE_WINDOW_US = 2_500_000


class RateMeter:
    """Events a second, over the last few seconds."""

    def __init__(self) -> None:
        self._times_us: deque[int] = deque(maxlen=256)

    def tick(self, now_us: int) -> None:
        self._times_us.append(now_us)

    def rate(self, now_us: int) -> float:
        times = [time_us for time_us in self._times_us.copy() if now_us - time_us < _RATE_WINDOW_US]
        if len(times) < 2:
            return 0.0
        # The wait since the last event counts only once it is longer than the usual one.
        return min((len(times) - 1) / max(times[-1] - times[0], 1), len(times) / max(now_us - times[0], 1)) * 1e6


class Overlay:
    def __init__(self) -> None:
        self.received = RateMeter()
        self.made = RateMeter()
        self.boxes: Boxes = []
        self._told: Boxes = []
        self._told_us = 0

    def text(self, now_us: int, needed: bool, fps: float | None = None) -> str:
        """JSON, or nothing while the last notes still hold. `fps` stands for both rates where frames only pass."""
        interval_us = _LONGEST_INTERVAL_US if self.boxes == self._told else _SHORTEST_INTERVAL_US
        if not needed and now_us - self._told_us < interval_us:
            return ""
        self._told, self._told_us = self.boxes, now_us
        received, made = (self.received.rate(now_us), self.made.rate(now_us)) if fps is None else (fps, fps)
        rates = {"received_fps": round(received, 1), "made_fps": round(made, 1)}
        return json.dumps({"boxes": self.boxes} | rates, separators=(",", ":"))


def motion_boxes(cells: Plane | None, format: Format | None = None) -> Boxes:
    """The largest patches of moving cells, each as left, top, width and height in shares of the picture.

    With a `format` they are the codec's cells, which may reach past its edges. Otherwise they cover it exactly.
    """
    if cells is None or not cells.any():
        return []
    patches = np.asarray(cv2.connectedComponentsWithStats(cells)[2])[1:]
    patches = patches[patches[:, cv2.CC_STAT_AREA] >= _MIN_CELLS]
    largest = patches[np.argsort(-patches[:, cv2.CC_STAT_AREA], kind="stable")[:MAX_BOXES]]
    scale = CELL / np.array([format.width, format.height]) if format else 1 / np.array(cells.shape[::-1])
    corners = largest[:, :2] * scale
    sizes = np.minimum(largest[:, 2:4] * scale, 1 - corners)
    boxes: Boxes = np.hstack([corners, sizes]).round(3).tolist()
    return boxes
