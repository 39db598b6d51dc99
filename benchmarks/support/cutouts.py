"""People and vehicles cut out of the footage, to be drawn into other scenes."""

from functools import cache
from typing import Any, NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

from benchmarks.support import clips

_CHANGE = 28  # levels from the empty scene


class Source(NamedTuple):
    """The thing that is at this point in the first of these frames. The label is model-labelled."""

    label: str
    clip: str
    frames: range
    point: tuple[int, int]
    starts_empty: bool = False  # if not, the clip's median picture stands for the empty scene


class Cutout(NamedTuple):
    label: str
    rate: float
    pictures: list[NDArray[Any]]  # Y, U, V and opacity


@cache
def cut_out(source: Source) -> Cutout:
    clip = clips.load(source.clip, max(source.frames.stop, 300))
    some = clip.frames[:5] if source.starts_empty else clip.frames[:: len(clip.frames) // 25]
    empty = np.median([yuv(frame.planes) for frame in some], axis=0).astype(np.uint8)
    (x, y), pictures = source.point, []
    for index in source.frames:
        picture = yuv(clip.frames[index].planes)
        shape = min(_shapes(picture, empty), key=lambda each: -cv2.pointPolygonTest(each, (x, y), True))
        shape = cv2.convexHull(shape) if source.label == "vehicle" else shape  # its windows look like the road
        left, top, width, height = cv2.boundingRect(shape)
        x, y = left + width // 2, top + height // 2
        opacity = cv2.fillPoly(np.zeros(picture.shape[:2], np.uint8), [shape], (255,))
        pictures.append(np.dstack([picture, cv2.blur(opacity, (3, 3))])[top : top + height, left : left + width])
    return Cutout(source.label, float(clip.rate), pictures)


def yuv(planes: tuple[NDArray[np.uint8], ...]) -> NDArray[Any]:
    return cv2.merge([cv2.resize(plane, planes[0].shape[::-1]) for plane in planes])


def _shapes(picture: NDArray[Any], empty: NDArray[Any]) -> list[NDArray[Any]]:
    changed = (cv2.absdiff(picture, empty) @ np.array([1, 2, 2], np.int16) > _CHANGE).astype(np.uint8)
    solid = cv2.morphologyEx(cv2.medianBlur(changed, 3), cv2.MORPH_CLOSE, np.ones((5, 5), np.uint8))
    shapes = cv2.findContours(solid, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)[0]
    return [shape for shape in shapes if cv2.contourArea(shape) > 200]
