"""Scenes whose truth is known: places from the footage, with cut-out people and vehicles and drawn weather.

The two parts share no place, no cut-out and no seed. Only the first may be used to tune the detector.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import av
import cv2
import numpy as np
from numpy.typing import NDArray

from benchmarks.support import clips
from benchmarks.support.cutouts import Source, cut_out, yuv
from stillwatch_client.detect.detection import Box
from stillwatch_codec.frame import Frame
from tests.support.weather import WEATHER

WIDTH, HEIGHT = 640, 360
ENTRY_S, WEATHER_S = 8.0, 4.0
_EMPTY_S, _VISIT_S = 24, 7
_RATES = (5, 10, 15)
_NOISE = 2.0


class Place(NamedTuple):
    clip: str
    frames: int  # from the first
    empty: bool  # if not, their median is used
    rows: tuple[float, float] = (0, 1)


class Part(NamedTuple):
    seed: int
    places: tuple[Place, ...]
    people: tuple[Source, ...]
    vehicles: tuple[Source, ...]


PARTS = {
    "tuning": Part(
        1000,
        (
            Place("night.hevc", 45, True),
            Place("gate.mp4", 300, True, (0.4, 1)),
            Place("waving_trees.mkv", 200, True),
            Place("campus.avi", 300, False),
            Place("garage.mp4", 22, True),
            Place("highway.mkv", 600, False),
        ),
        (
            Source("person", "campus.avi", range(50, 66), (690, 310)),
            Source("person", "campus.avi", range(230, 246), (526, 320)),
            Source("person", "campus.avi", range(135, 145), (610, 235)),
        ),
        (
            Source("vehicle", "highway.mkv", range(135, 150), (128, 116)),
            Source("vehicle", "highway.mkv", range(880, 890), (216, 115)),
        ),
    ),
    "kept-out": Part(
        2000,
        (
            Place("room.mp4", 50, True),
            Place("hall.mkv", 12, True),
            Place("fall.mkv", 101, True, (0, 0.55)),
            Place("traffic.mp4", 300, False),
            Place("badminton.mkv", 300, False),
            Place("mire.mkv", 1, False),
        ),
        (
            Source("person", "hall.mkv", range(40, 75), (128, 105), True),
            Source("person", "hall.mkv", range(200, 235), (206, 100), True),
            Source("person", "room.mp4", range(85, 105), (450, 200), True),
        ),
        (
            Source("vehicle", "traffic.mp4", range(200, 208), (445, 583)),
            Source("vehicle", "traffic.mp4", range(100, 106), (240, 592)),
        ),
    ),
}


class Way(NamedTuple):
    """How something comes into view."""

    heights: tuple[int, int]  # in pixels, from which one is drawn
    pace: float  # its own heights in a second, across the picture
    growth: float = 0  # by this share of its height in a second, as it comes toward the camera
    stops_s: float = np.inf
    contrast: float = 1
    is_vehicle: bool = False


WAYS = {
    "walks": Way((50, 160), 0.8),
    "runs": Way((50, 120), 2.5),
    "creeps": Way((50, 120), 0.07),
    "is distant": Way((18, 30), 0.7),
    "is dim": Way((50, 120), 0.7, contrast=0.35),
    "comes straight on": Way((35, 60), 0, growth=0.12),
    "steps out and stands": Way((45, 100), 0.4, stops_s=1),
    "drives": Way((35, 100), 3.5, is_vehicle=True),
}


@dataclass(frozen=True)
class Scene:
    part: str
    seed: int
    place: Place
    weather: str | None
    way: str | None

    def __str__(self) -> str:
        return f"{self.part}-{self.seed}-{self.place.clip}-{self.weather}-{self.way}".replace(" ", "_")

    @property
    def rate(self) -> int:
        return int(self._random(0).choice(_RATES))

    @property
    def source(self) -> Source | None:
        if self.way is None:
            return None
        sources = PARTS[self.part].vehicles if WAYS[self.way].is_vehicle else PARTS[self.part].people
        return sources[self._random(1).integers(len(sources))]

    def box(self, seconds: float) -> Box | None:
        """Where the person or vehicle is."""
        drawn = self._visitor(seconds)
        if drawn is None:
            return None
        picture, x, y = drawn
        return x / WIDTH, y / HEIGHT, picture.shape[1] / WIDTH, picture.shape[0] / HEIGHT

    def frames(self) -> Iterator[Frame]:
        frames = self._clear_frames()
        return WEATHER[self.weather](self.seed).over(frames, WEATHER_S) if self.weather else frames

    def _clear_frames(self) -> Iterator[Frame]:
        (pictures, rate), random = _pictures(self.place), self._random(2)
        grain = np.round(_NOISE * random.standard_normal((2 * HEIGHT, 2 * WIDTH), np.float32)).astype(np.int8)
        in_infrared = random.random() < 0.25 or np.ptp(pictures[0][..., 1]) < 16
        for index in range(round((ENTRY_S + _VISIT_S if self.way else _EMPTY_S) * self.rate)):
            seconds = index / self.rate
            picture = _to_and_fro(pictures, seconds * rate).copy()
            if self.way and (visitor := self._visitor(seconds)):
                _paste(picture, *visitor, WAYS[self.way].contrast)
            luma, *colours = cv2.split(picture)
            top, left = random.integers(HEIGHT), random.integers(WIDTH)
            luma = cv2.add(luma, grain[top : top + HEIGHT, left : left + WIDTH], dtype=cv2.CV_8U)
            halves = [cv2.resize(plane, (WIDTH // 2, HEIGHT // 2)) for plane in colours]
            planes: list[Any] = [luma, *(np.full_like(half, 128) if in_infrared else half for half in halves)]
            yield Frame(planes, None, round(seconds * 1e6))

    def _visitor(self, seconds: float) -> tuple[NDArray[Any], int, int] | None:
        """Its picture and corner. It comes in at an edge, or out from behind something if it will not go far."""
        if self.way is None or self.source is None or seconds < ENTRY_S:
            return None
        way, cutout, random, since_s = WAYS[self.way], cut_out(self.source), self._random(3), seconds - ENTRY_S
        first_height, moved_s = random.uniform(*way.heights), min(since_s, way.stops_s)
        gait = min(max(way.pace / 0.8, 0.25), 2) if way.pace else 1
        picture = _to_and_fro(cutout.pictures, (moved_s * gait + (since_s - moved_s) * 0.1) * cutout.rate)
        height = first_height * (1 + way.growth * since_s)
        size = max(round(picture.shape[1] * height / picture.shape[0]), 1), round(height)
        picture = cv2.resize(picture, size, interpolation=cv2.INTER_AREA)
        y = random.uniform(0.2 * HEIGHT, HEIGHT - first_height * (1 + way.growth * _VISIT_S) - 8)
        door = round(random.uniform(0.15, 0.7) * WIDTH)
        if way.growth:
            picture[..., 3] = picture[..., 3] * min(since_s, 1)  # out of the dark
            return picture, door - size[0] // 2, round(y)
        door *= way.pace * first_height < 30 or way.stops_s < _VISIT_S
        x = round(door + way.pace * first_height * moved_s - size[0] * 0.85)
        hidden = min(max(door - x, 0), size[0] - 1)
        picture, x = picture[:, hidden:], x + hidden
        if random.random() < 0.5:
            return picture[:, ::-1], WIDTH - x - picture.shape[1], round(y)
        return picture, x, round(y)

    def _random(self, key: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, key])


def scenes(part: str) -> list[Scene]:
    """Each place in each weather is once empty, and is entered in half of the ways; clear weather has them all."""
    chosen: list[tuple[Place, str | None, str | None]] = []
    for (row, place), (column, weather) in itertools.product(
        enumerate(PARTS[part].places), enumerate([None, *WEATHER])
    ):
        ways = [way for index, way in enumerate(WAYS) if weather is None or (row + column + index) % 2]
        chosen += [(place, weather, way) for way in (None, *ways)]
    return [Scene(part, PARTS[part].seed + index, *each) for index, each in enumerate(chosen)]


@cache
def _pictures(place: Place) -> tuple[list[NDArray[Any]], float]:
    with av.open(clips.find(place.clip)) as file:
        stream, pictures = file.streams.video[0], []
        for each in itertools.islice(file.decode(stream), 0, place.frames, 1 if place.empty else 12):
            picture = yuv(Frame.from_av(each.reformat(format="yuv420p")).planes)
            top, bottom = (round(row * len(picture)) for row in place.rows)
            pictures.append(cv2.resize(picture[top:bottom], (WIDTH, HEIGHT), interpolation=cv2.INTER_AREA))
        rate = float(stream.guessed_rate or 25)
    return pictures if place.empty else [np.median(pictures, axis=0).astype(np.uint8)], rate


def _to_and_fro(pictures: list[NDArray[Any]], position: float) -> NDArray[Any]:
    last = len(pictures) - 1
    return pictures[last - abs(int(position) % (2 * last or 1) - last)]


def _paste(picture: NDArray[Any], visitor: NDArray[Any], x: int, y: int, contrast: float) -> None:
    visitor = visitor[: HEIGHT - y, max(-x, 0) : max(WIDTH - x, 0)]
    place = picture[y : y + visitor.shape[0], max(x, 0) : max(x, 0) + visitor.shape[1]]
    if place.size:
        # A dim thing is nearer to the mean of what is behind it, and still hides that.
        behind, opacity = place.mean(axis=(0, 1)), visitor[..., 3:] / 255
        place[:] = place * (1 - opacity) + (behind + (visitor[..., :3] - behind) * contrast) * opacity
