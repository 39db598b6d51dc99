"""An ordinary IP camera's two streams, made from the footage of a room that people enter."""

import tempfile
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import av
import cv2
import numpy as np

from benchmarks.support import clips
from tests.support.clips import Clip, write

MAIN = Clip(size=(1920, 1080), seconds=48, gop=30, sound="aac", bitrate=2_000_000)
SUB = Clip(size=(640, 360), seconds=48, gop=30, bitrate=256_000)
_FOOTAGE_FPS, _NOISE = 10, 2


def file_of(clip: Clip) -> Path:
    """It is made on first use, and kept."""
    path = Path(tempfile.gettempdir(), f"stillwatch-room-{clip.size[0]}.mkv")
    if not path.exists():
        write(draft := path.with_name(f"draft-{path.name}"), clip, _pictures(clip))
        draft.replace(path)
    return path


def _pictures(clip: Clip) -> Iterator[av.VideoFrame]:
    (width, height), random = clip.size, np.random.default_rng(0)
    grain = random.normal(0, _NOISE, (2 * height, width)).round().astype(np.int8)
    with av.open(clips.find("room.mp4")) as file:
        frames = list(islice(file.decode(video=0), clip.seconds * _FOOTAGE_FPS))
    for number in range(clip.frames):
        planes = frames[number * _FOOTAGE_FPS // clip.fps].reformat(width, height, "yuv420p").to_ndarray()
        top = random.integers(height)
        planes[:height] = cv2.add(planes[:height], grain[top : top + height], dtype=cv2.CV_8U)
        yield av.VideoFrame.from_ndarray(planes, "yuv420p")
