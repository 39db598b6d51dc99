"""Real clips, which are kept beside the project because their licences do not let it carry them."""

from itertools import takewhile
from pathlib import Path

from stillwatch_client.media import VideoReader
from tests.support.needs import require

FOOTAGE = Path(__file__).parents[3] / "shared" / "footage"


def clip(name):
    path = FOOTAGE / name
    require(path.exists(), f"{name} is not in ../shared/footage")
    return path


def model():
    path = FOOTAGE.parent / "models" / "yolox_nano.onnx"
    require(path.exists(), "yolox_nano.onnx is not in ../shared/models")
    return path


def frames_of(name, start_s, end_s):
    with VideoReader(clip(name)) as reader:
        before_the_end = takewhile(lambda frame: frame.time_us < end_s * 1e6, reader)
        return [frame.copy() for frame in before_the_end if frame.time_us >= start_s * 1e6]
