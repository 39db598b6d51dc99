"""The masks beside OpenCV's, and their cost beside x264's."""

import argparse
import statistics
import time
from collections.abc import Callable, Iterator
from itertools import islice
from typing import get_args

import cv2
import numpy as np
from numpy.typing import NDArray

from benchmarks.support import clips
from benchmarks.support.clips import Clip
from benchmarks.support.codecs import x264
from benchmarks.support.mask_scenes import (
    BACKDROPS,
    CONDITIONS,
    FIRST_SCORED,
    MOST_STILL,
    MOVING,
    Scene,
    backdrops,
    drawn,
    labelled,
)
from benchmarks.support.scores import print_table
from stillwatch.cli.masking import masked
from stillwatch_client.detect.detector import Detector
from stillwatch_client.detect.rules import Rules
from stillwatch_codec.frame import Frame
from stillwatch_codec.mask import create_mask
from stillwatch_codec.settings import MaskMethod
from tests.support.weather import Cloud, Shake, Sun

METHODS: tuple[MaskMethod, ...] = get_args(MaskMethod)
_ACCURACY_HEADER = [*METHODS, "OpenCV MOG2", "OpenCV KNN"]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--only", choices=["accuracy", "drawn", "speed"])
    parser.add_argument("--part", choices=list(BACKDROPS), default="kept-out", help="of the drawn scenes")
    clips.add_clip_arguments(parser)


def run(args: argparse.Namespace) -> None:
    cv2.setNumThreads(1)
    if args.only in (None, "accuracy"):
        print_table("F-measure on labelled clips", ["clip", "weather", *_ACCURACY_HEADER], _labelled_rows())
    if args.only in (None, "drawn"):
        print_table("F-measure on drawn people", ["people", "backdrop", *_ACCURACY_HEADER], _drawn_rows(args.part))
    if args.only in (None, "speed"):
        _speed(args)
        _unchanged()


def _labelled_rows() -> Iterator[list[object]]:
    for name in FIRST_SCORED:
        for weather in (None, Cloud, Sun, Shake):
            scene = labelled(name, weather(seed=1) if weather else None)
            yield [name, weather.__name__.lower() if weather else "as filmed", *_accuracy(scene)]


def _drawn_rows(part: str) -> Iterator[list[object]]:
    for name in CONDITIONS:
        for backdrop in backdrops(part, name):
            yield [name, backdrop.clip, *_accuracy(drawn(part, backdrop, name))]


def _accuracy(scene: Scene) -> list[str]:
    ours = [(mask.pixels() > 0 for _, _, mask in masked(scene.frames, method)) for method in METHODS]
    peers = [_peer(scene, make()) for make in (cv2.createBackgroundSubtractorMOG2, cv2.createBackgroundSubtractorKNN)]
    return [f"{_f_measure(marks, scene):.3f}" for marks in [*ours, *peers]]


def _peer(scene: Scene, subtractor: cv2.BackgroundSubtractor) -> Iterator[NDArray[np.bool_]]:
    """At its best with default settings: in colour, with shadows dropped and a 5×5 median."""
    for frame in scene.frames:
        marks = subtractor.apply(frame.to_av().to_ndarray(format="bgr24"))
        yield cv2.medianBlur((marks == 255).astype(np.uint8), 5) > 0


def _f_measure(marks: Iterator[NDArray[np.bool_]], scene: Scene) -> float:
    right = wrong = 0
    for marked, truth in zip(islice(marks, len(scene.frames) - len(scene.truths), None), scene.truths, strict=True):
        moving, still = truth == MOVING, truth <= MOST_STILL
        right += int(np.count_nonzero(marked & moving))
        wrong += int(np.count_nonzero(marked & still | ~marked & moving))
    return 2 * right / (2 * right + wrong)


def _speed(args: argparse.Namespace) -> None:
    rows: list[list[object]] = []
    ratios = []
    for clip in clips.chosen_clips(args):
        peer = x264("ultrafast", crf=23).encode(clip).encode_seconds
        ours = [_mask_seconds(clip, method) for method in METHODS]
        ratios.append(ours[0] / peer)
        per_frame = [round(1e6 * seconds / len(clip.frames)) for seconds in [peer, *ours, _detector_seconds(clip)]]
        rows.append([clip.name, *per_frame, ratios[-1]])
    header = ["clip", "x264 ultrafast, crf 23", *METHODS, "detector", "adaptive ÷ x264"]
    rows.append(["geometric mean", *[""] * (len(header) - 2), statistics.geometric_mean(ratios)])
    print_table("µs of CPU for a frame", header, rows)


def _mask_seconds(clip: Clip, method: MaskMethod) -> float:
    create_mask(method, clip.frames[0].format).update(clip.frames[0])  # loads the kernels
    return _seconds_each(create_mask(method, clip.frames[0].format).update, clip.frames)


def _detector_seconds(clip: Clip) -> float:
    detector = Detector(Rules())
    motions = iter([motion for _, motion, _ in masked(clip.frames, "adaptive")])
    return _seconds_each(lambda frame: detector.update(frame.time_us or 0, next(motions), frame.copy), clip.frames)


def _seconds_each(work: Callable[[Frame], object], frames: list[Frame]) -> float:
    start = time.process_time()
    for frame in frames:
        work(frame)
    return time.process_time() - start


def _unchanged() -> None:
    random = np.random.default_rng(0)
    still = Frame([random.integers(0, 256, shape, np.uint8) for shape in [(1080, 1920), (540, 960), (540, 960)]])
    frames = [still.at(index * 40_000) for index in range(400)]
    mask, copy = create_mask("adaptive", still.format), still.copy()
    _seconds_each(mask.update, frames[:100])
    ours = _seconds_each(mask.update, frames[100:]) / 300
    copying = _seconds_each(lambda frame: list(map(np.copyto, copy.planes, frame.planes)), frames[100:]) / 300
    row = [round(ours * 1e6), round(copying * 1e6), ours / copying]
    print_table("An unchanged 1080p frame", ["adaptive, µs", "a copy, µs", "ratio"], [row])
