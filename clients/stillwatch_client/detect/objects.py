"""An object detector in YOLOX's layout, run through OpenCV on a crop of a picture."""

import hashlib
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

from stillwatch_client.detect.detection import Box, LabelledBox
from stillwatch_codec.errors import StillwatchError
from stillwatch_codec.frame import Frame

MOST_BYTES = 256 * 2**20

_SIDES = (416, 640, 512, 320, 256)  # of the input, tried in this order
_STRIDES = (8, 16, 32)
_COLUMNS = 85  # a box, how likely it holds anything, and COCO's 80 classes
_PADDING = 114
_LEAST_SCORE = 0.3
_SAME_OVERLAP = 0.45  # two boxes that overlap this much show one thing
_LARGEST_RAW_VALUE = 20  # a box that is already in pixels has far larger ones
# Vans come out as buses and dogs as sheep, so classes are joined.
_CLASSES = {"person": [0], "vehicle": [2, 3, 5, 7], "bicycle": [1], "animal": list(range(14, 24))}
_LAYOUT = "It must be a YOLOX model for COCO's 80 classes, with an input such as [1, 3, 416, 416] and raw boxes"


class ModelError(StillwatchError):
    """A file is no model that can be used here."""


class Crop(NamedTuple):
    picture: Frame
    box: Box
    pixel_aspect: float = 1.0


class ObjectModel:
    """One thread at a time may use it."""

    def __init__(self, path: Path | str) -> None:
        cv2.setNumThreads(0)  # OpenCV's pool spins between layers, which costs CPU that the video needs
        self._net = _read(Path(path))
        self._side = self._input_side(Path(path))
        self._cells = _cells(self._side)

    def find(self, crop: Crop) -> list[LabelledBox]:
        """The likeliest first, with boxes as shares of the whole picture."""
        pixels = _pixels(crop, self._side)
        rows = self._run(pixels)
        likely = rows[:, 4] >= _LEAST_SCORE
        rows, cells = rows[likely], self._cells[likely]
        sizes = np.exp(rows[:, 2:4]) * cells[:, 2:]
        corners = (rows[:, :2] + cells[:, :2]) * cells[:, 2:] - sizes / 2
        boxes = np.hstack([corners, sizes])
        scores = np.stack([rows[:, 4] * rows[:, 5:][:, classes].sum(axis=1) for classes in _CLASSES.values()], axis=1)
        kinds, best = scores.argmax(axis=1), scores.max(axis=1).clip(max=1)
        kept = cv2.dnn.NMSBoxesBatched(boxes.tolist(), best.tolist(), kinds.tolist(), _LEAST_SCORE, _SAME_OVERLAP)
        labels = list(_CLASSES)
        return [
            LabelledBox(labels[kinds[index]], round(float(best[index]), 2), _placed(boxes[index], pixels, crop.box))
            for index in kept
        ]

    def _run(self, pixels: NDArray[np.uint8], side: int | None = None) -> NDArray[np.float32]:
        side = side or self._side
        padded = np.full((1, 3, side, side), _PADDING, np.float32)
        padded[0, :, : pixels.shape[0], : pixels.shape[1]] = pixels.transpose(2, 0, 1)
        self._net.setInput(padded)
        return np.asarray(self._net.forward(), np.float32).squeeze()

    def _input_side(self, path: Path) -> int:
        """OpenCV does not say what shape a model takes, so it is tried."""
        trouble = "it does not run on a square colour picture"
        for side in _SIDES:
            try:
                rows = self._run(np.zeros((1, 1, 3), np.uint8), side)
            except cv2.error:
                continue
            if rows.shape != (len(_cells(side)), _COLUMNS):
                trouble = f"its output has the shape {list(rows.shape)}"
            elif np.abs(rows[:, :4]).max() < _LARGEST_RAW_VALUE and 0 <= rows[:, 4:].min() <= rows[:, 4:].max() <= 1:
                return side
            else:
                trouble = "its output is not raw boxes with scores from 0 to 1"
            break
        raise ModelError(f"{path} is the wrong kind of model: {trouble}. {_LAYOUT}.")


def checksum(path: Path) -> str:
    """The SHA-256 by which the service and its workers name a model."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _read(path: Path) -> cv2.dnn.Net:
    try:
        if path.exists() and not path.is_file():
            raise ModelError(f"the model {path} is not a file")
        if path.stat().st_size > MOST_BYTES:
            raise ModelError(f"the model {path} is larger than the limit of {MOST_BYTES >> 20} MB")
        return cv2.dnn.readNetFromONNX(np.fromfile(path, np.uint8))
    except OSError as error:
        raise ModelError(f"cannot read the model {path}: {error.strerror}") from None
    except cv2.error:
        raise ModelError(f"{path} is not an ONNX model that OpenCV can load, or it is cut short") from None


def _cells(side: int) -> NDArray[np.float32]:
    """The column, row and stride that each row of the output belongs to."""
    cells = [(x, y, stride) for stride in _STRIDES for y in range(side // stride) for x in range(side // stride)]
    return np.array(cells, np.float32)


def _pixels(crop: Crop, side: int) -> NDArray[np.uint8]:
    """The crop in BGR and in its true shape, with `side` pixels along its longer edge."""
    (x, y, width, height), format = crop.box, crop.picture.format
    shape = np.array([width * format.width * crop.pixel_aspect, height * format.height])
    size = np.maximum(shape * side / shape.max(), 1).round().astype(int).tolist()
    planes = []
    for plane in crop.picture.planes:
        rows, columns = plane.shape
        top, left = min(round(y * rows), rows - 1), min(round(x * columns), columns - 1)
        window = plane[top : top + max(round(height * rows), 1), left : left + max(round(width * columns), 1)]
        shrinks = window.shape[0] > 1.5 * size[1]
        planes.append(cv2.resize(window, size, interpolation=cv2.INTER_AREA if shrinks else cv2.INTER_LINEAR))
    luma, blue, red = planes if len(planes) == 3 else [planes[0], *2 * [np.full_like(planes[0], 128)]]
    pixels = cv2.cvtColor(cv2.merge([luma, red, blue]), cv2.COLOR_YCrCb2BGR)
    if not format.full_range:
        pixels = cv2.addWeighted(pixels, 255 / 219, pixels, 0, -16 * 255 / 219)
    return np.asarray(pixels, np.uint8)


def _placed(box: NDArray[np.float32], pixels: NDArray[np.uint8], crop: Box) -> Box:
    """From pixels of the crop to shares of the picture."""
    corners = (np.array([box[:2], box[:2] + box[2:]]) / pixels.shape[1::-1]).clip(0, 1) * crop[2:] + crop[:2]
    x, y, width, height = np.round([*corners[0], *(corners[1] - corners[0])], 4).tolist()
    return x, y, width, height
