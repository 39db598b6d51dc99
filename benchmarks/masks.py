"""The masks beside OpenCV's, their cost beside x264's, and the events that the detector raises on real clips."""

import argparse
import statistics
import time
from collections.abc import Callable, Iterator
from typing import get_args

import cv2
import numpy as np
from numpy.typing import NDArray

from benchmarks.support import clips
from benchmarks.support.clips import Clip
from benchmarks.support.codecs import x264
from benchmarks.support.scores import print_table
from stillwatch.cli.masking import masked
from stillwatch_client.detect.detector import Detector
from stillwatch_client.detect.rules import Rules
from stillwatch_client.media import VideoReader
from stillwatch_codec.frame import Frame
from stillwatch_codec.mask import create_mask
from stillwatch_codec.settings import MaskMethod

METHODS: tuple[MaskMethod, ...] = get_args(MaskMethod)
FIRST_SCORED = {"highway": 469, "fall": 50}
MOVING, MOST_STILL = 255, 50  # in the truth; values between are not scored

# The first frame in which each person shows, model-labelled.
ENTRIES = {"waving_trees.mkv": [242], "room.mp4": [60, 227, 502, 744, 921, 1234], "night.hevc": []}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--only", choices=["accuracy", "speed", "events"])
    clips.add_clip_arguments(parser)


def run(args: argparse.Namespace) -> None:
    cv2.setNumThreads(1)
    if args.only in (None, "accuracy"):
        rows = [_accuracy(name) for name in FIRST_SCORED]
        print_table("F-measure", ["clip", *METHODS, "OpenCV MOG2", "OpenCV KNN"], rows)
    if args.only in (None, "speed"):
        _speed(args)
        _unchanged()
    if args.only in (None, "events"):
        header = [
            "clip",
            "motion events",
            "before anyone enters",
            "seconds from each entry to its event",
            "other events",
        ]
        print_table("Events", header, map(_events, ENTRIES))


def _accuracy(name: str) -> list[object]:
    clip, truth = clips.load(f"{name}.mkv"), clips.load(f"{name}.truth.mkv")
    ours = [(mask.pixels() > 0 for _, _, mask in masked(clip.frames, method)) for method in METHODS]
    peers = [_peer(clip, make()) for make in (cv2.createBackgroundSubtractorMOG2, cv2.createBackgroundSubtractorKNN)]
    return [name, *(f"{_f_measure(marks, truth, FIRST_SCORED[name]):.3f}" for marks in [*ours, *peers])]


def _peer(clip: Clip, subtractor: cv2.BackgroundSubtractor) -> Iterator[NDArray[np.bool_]]:
    """At its best with default settings: in colour, with shadows dropped and a 5×5 median."""
    for frame in clip.frames:
        marks = subtractor.apply(frame.to_av().to_ndarray(format="bgr24"))
        yield cv2.medianBlur((marks == 255).astype(np.uint8), 5) > 0


def _f_measure(marks: Iterator[NDArray[np.bool_]], truth: Clip, first: int) -> float:
    right = wrong = 0
    for index, (marked, frame) in enumerate(zip(marks, truth.frames, strict=True)):
        if index >= first:
            moving, still = frame.planes[0] == MOVING, frame.planes[0] <= MOST_STILL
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


def _events(name: str) -> list[object]:
    detector, raised = Detector(Rules()), []
    with VideoReader(clips.find(name)) as reader:
        entries = [float(index / reader.rate) for index in ENTRIES[name]]
        for frame, motion, _ in masked(reader, "adaptive"):
            steps = detector.update(frame.time_us or 0, motion, frame.copy)
            raised += [(step.kind, (frame.time_us or 0) / 1e6) for step in steps if step.change == "started"]
    motions = [seconds for kind, seconds in raised if kind == "motion"]
    early = sum(not entries or seconds < entries[0] for seconds in motions)
    delays = [min((seconds - entry for seconds in motions if seconds >= entry), default=np.inf) for entry in entries]
    others = ", ".join(kind for kind, _ in raised if kind != "motion")
    return [name, len(motions), early, ", ".join(f"{delay:.2f}" for delay in delays), others]
