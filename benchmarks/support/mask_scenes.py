"""Scenes with a known mask: the labelled clips, and people drawn into the other clips, in all weathers."""

from fractions import Fraction
from functools import cache
from itertools import islice
from typing import Any, NamedTuple, TypeAlias

import cv2
import numpy as np
from numpy.typing import NDArray

from benchmarks.support import clips
from benchmarks.support.clips import Clip
from benchmarks.support.codecs import x264
from stillwatch_client.media import VideoReader
from stillwatch_codec.frame import Frame
from tests.support.weather import Cloud, Rain, Shake, Snow, Sun

Image: TypeAlias = NDArray[Any]

MOVING, UNSCORED, MOST_STILL = 255, 170, 50  # in a truth, as changedetection.net has them
FIRST_SCORED = {"highway": 469, "fall": 50, "badminton": 150}
_SIZE, _SECONDS, _ENTRY_S, _NOISE, _CRF = (640, 360), 16, 3, 2.0, 23


class Scene(NamedTuple):
    frames: list[Frame]
    truths: list[Image]  # of the last frames


class Backdrop(NamedTuple):
    clip: str
    fps: int
    empty_frames: int = 0  # nobody shows in these, so they are played as they are; otherwise the clip's median is used


class Condition(NamedTuple):
    height: float = 0.3  # of a person, in heights of the picture
    speed: float = 0.5  # in her own heights a second
    contrast: float | None = None  # her mean difference from what is behind her, in levels
    stands: bool = False  # from the third second on, all but motionless
    casts_shadow: bool = False
    weather: Any = None


CONDITIONS = {
    "plain": Condition(),
    "distant": Condition(height=0.07),
    "dim": Condition(contrast=14),
    "slow": Condition(height=0.2, speed=0.04, contrast=25),
    "standing": Condition(stands=True),
    "hard shadows": Condition(casts_shadow=True),
    "cloud": Condition(height=0.2, weather=Cloud),
    "sun": Condition(height=0.14, casts_shadow=True, weather=Sun),
    "shake": Condition(height=0.2, weather=Shake),
    "rain": Condition(weather=Rain),
    "snow": Condition(weather=Snow),
}
# The mask's constants were chosen on the first part alone. The second has other places, people and seeds.
BACKDROPS = {
    "tuning": [
        Backdrop("campus.avi", 10),
        Backdrop("garage.mp4", 15),
        Backdrop("gate.mp4", 15, 1200),
        Backdrop("highway.mkv", 10),
    ],
    "kept-out": [
        Backdrop("traffic.mp4", 15),
        Backdrop("room.mp4", 10),
        Backdrop("hall.mkv", 25),
        Backdrop("waving_trees.mkv", 5, 240),
    ],
}
_PLAYERS = {"tuning": (220, 240), "kept-out": (130, 50)}  # a point in each, in badminton's 300th frame


def labelled(name: str, weather: Any = None) -> Scene:
    frames = clips.load(f"{name}.mkv").frames
    truths = [frame.planes[0] for frame in clips.load(f"{name}.truth.mkv").frames][FIRST_SCORED[name] - len(frames) :]
    return _under(weather, Scene(frames, truths)) if weather else Scene(frames, truths)


def backdrops(part: str, name: str) -> list[Backdrop]:
    """Light and shake are drawn over all four of a part's backdrops, and the rest over two of them, in turn."""
    everywhere = CONDITIONS[name].weather in (Cloud, Sun, Shake)
    return BACKDROPS[part] if everywhere else BACKDROPS[part][list(CONDITIONS).index(name) % 2 :: 2]


def drawn(part: str, backdrop: Backdrop, name: str) -> Scene:
    """Two people cross the backdrop, seen by a noisy sensor and coded as a camera's sub stream is."""
    condition, seed = CONDITIONS[name], sum(f"{backdrop.clip}{name}".encode())
    random = np.random.default_rng(seed)
    paths = random.uniform((0.15, 0.45, -0.3, 0), (0.35, 0.75, 0.3, 100), (2, 4))
    (width, height), frames, truths = _SIZE, [], []
    noise = random.normal(0, 0 if backdrop.empty_frames else _NOISE, (2 * height, 2 * width)).round().astype(np.int8)
    for index, empty in enumerate(_pictures(backdrop)):
        picture, truth, seconds = empty.copy(), np.zeros(empty.shape[:2], np.uint8), index / backdrop.fps
        for side, path in enumerate(paths if seconds >= _ENTRY_S else ()):
            _draw_person(picture, truth, _poses(part), condition, path, side, seconds - _ENTRY_S)
        (y, u, v), (top, left) = cv2.split(picture), random.integers((height, width))
        y = cv2.add(y, noise[top : top + height, left : left + width], dtype=cv2.CV_8U)
        planes: list[Image] = [y, cv2.pyrDown(u), cv2.pyrDown(v)]
        frames.append(Frame(planes, time_us=round(seconds * 1e6)))
        truths.append(truth)
    scene = Scene(frames, truths[_ENTRY_S * backdrop.fps :])
    scene = _under(condition.weather(seed), scene) if condition.weather else scene
    clip, camera = Clip(name, Fraction(backdrop.fps), scene.frames), x264("veryfast", crf=_CRF)
    decoded = zip(camera.decode(clip, camera.encode(clip)), frames, strict=True)
    return Scene([frame.at(source.time_us or 0).copy() for frame, source in decoded], scene.truths)


def _under(weather: Any, scene: Scene) -> Scene:
    frames, truths = list(weather.over(scene.frames)), scene.truths
    if isinstance(weather, Shake):
        times = [frame.time_us / 1e6 for frame in frames[-len(truths) :]]
        truths = [weather.shifted(*each, cv2.INTER_NEAREST) for each in zip(truths, times, strict=True)]
    return Scene(frames, truths)


def _yuv(frame: Frame, size: tuple[int, int]) -> Image:
    return cv2.merge([cv2.resize(plane, size, interpolation=cv2.INTER_AREA) for plane in frame.planes])


@cache
def _pictures(backdrop: Backdrop) -> list[Image]:
    count = _SECONDS * backdrop.fps
    with VideoReader(clips.find(backdrop.clip)) as reader:
        if backdrop.empty_frames:
            played = islice(reader, 0, backdrop.empty_frames, max(round(reader.rate / backdrop.fps), 1))
            return [_yuv(frame, _SIZE) for frame in islice(played, count)]
        some = [_yuv(frame, _SIZE) for frame in islice(reader, 0, 600, 20)]
    return [np.median(some, axis=0).astype(np.uint8)] * count


@cache
def _poses(part: str) -> list[Image]:
    """One of the players in badminton, cut out by her labels: Y, U, V and opacity, at 30 frames a second."""
    scene, point, poses = labelled("badminton"), _PLAYERS[part], []
    for frame, truth in list(zip(scene.frames[FIRST_SCORED["badminton"] :], scene.truths, strict=True))[150:90:-1]:
        shapes = cv2.findContours((truth == MOVING).view(np.uint8), cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)[0]
        shape = max(shapes, key=lambda each: cv2.pointPolygonTest(each, point, True))
        left, top, width, height = cv2.boundingRect(shape)
        point, opacity = (left + width // 2, top + height // 2), cv2.fillPoly(np.zeros_like(truth), [shape], (255,))
        poses.append(np.dstack([_yuv(frame, truth.shape[::-1]), opacity])[top : top + height, left : left + width])
    return poses + poses[::-1]


def _draw_person(
    picture: Image, truth: Image, poses: list[Image], condition: Condition, path: Image, side: int, seconds: float
) -> None:
    if condition.stands:
        seconds = min(seconds, 3) + 0.02 * np.sin(max(seconds - 3, 0))
    across, down, slope, phase = path
    pose = poses[int(phase + 60 * condition.speed * seconds) % len(poses)]
    height = condition.height * _SIZE[1]
    way = condition.speed * height * seconds
    x, y = across * _SIZE[0] + way, down * _SIZE[1] + 0.3 * slope * way
    x, scale = _SIZE[0] - x if side else x, height / len(poses[0])
    pose = cv2.GaussianBlur(pose.astype(np.float32), (0, 0), 0.35 / scale)

    left, top = max(int(x - 1.5 * height), 0), max(int(y - 1.5 * height), 0)
    window = np.s_[top : int(y) + 4, left : int(max(x + 1.5 * height, 0))]
    view, truth = picture[window].astype(np.float32), truth[window]
    if not truth.size:
        return

    def placed(lean: float, stretch: float) -> Image:
        """With her feet at (x, y)."""
        matrix = scale * np.array([[1, lean], [0, stretch]])
        corner = (x - left, y - top) - matrix @ (pose.shape[1] / 2, pose.shape[0])
        return cv2.warpAffine(pose, np.column_stack([matrix, corner]), truth.shape[::-1])

    if condition.casts_shadow:
        shade = placed(-0.9, 0.35)[..., 3:] / 255
        view += shade * (-0.4 * (view - (0, 128, 128)) + (0, 2, -1)).astype(np.float32)
    person = placed(0, 1)
    opacity = person[..., 3] / 255
    at = np.nonzero(opacity)
    change = (person[at][:, :3] - view[at]) * opacity[at][:, None]
    if condition.contrast and len(change):
        change *= min(condition.contrast * opacity[at].sum() / abs(change[:, 0]).sum(), 1)
    view[at] += change
    picture[window] = cv2.convertScaleAbs(view.clip(0))
    solid = (opacity > 0.5).view(np.uint8)
    np.maximum(truth, np.maximum(solid * MOVING, cv2.dilate(solid, np.ones((3, 3), np.uint8)) * UNSCORED), out=truth)
