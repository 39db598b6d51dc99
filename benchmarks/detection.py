"""What the detector catches, misses and imagines, whether its labels are right, and what it costs."""

import argparse
import itertools
import statistics
import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple

import cv2

from benchmarks.support import clips
from benchmarks.support.scored_set import ENTRY_S, PARTS, WAYS, Scene, scenes
from benchmarks.support.scores import print_table
from benchmarks.support.watching import Event, TimedModel, Watcher, watch
from stillwatch.cli.masking import masked
from stillwatch_client.detect.detection import Box
from stillwatch_client.detect.detector import Detector, warm_up
from stillwatch_client.detect.rules import Rules
from stillwatch_client.media import VideoReader
from stillwatch_client.media.errors import VideoFileError
from stillwatch_codec.coder import Motion
from stillwatch_codec.frame import Frame
from stillwatch_codec.mask import create_mask
from tests.support.weather import WEATHER

MODEL = clips.FOOTAGE.parent / "models" / "yolox_nano.onnx"
_NEAR = 0.02  # of the picture; shake moves a thing this far from where it was drawn


class Truth(NamedTuple):
    """Model-labelled."""

    labels: tuple[str, ...] = ()  # of what moves
    visits_s: tuple[tuple[float, float], ...] = ()  # none, for a clip with labels, means that it is never empty


CLIPS = {
    "gate.mp4": Truth(("person",), ((51, 75),)),
    "night.hevc": Truth(),
    "sd_card.264": Truth(),
    "waving_trees.mkv": Truth(("person",), ((60.5, 66),)),
    "room.mp4": Truth(("person",), ((6, 20), (22.7, 46), (50.2, 70), (74.4, 90), (92.1, 120), (123.4, 140))),
    "garage.mp4": Truth(("person",)),
    "hall.mkv": Truth(("person",), ((0.5, 10),)),
    "campus.avi": Truth(("person",)),
    "badminton.mkv": Truth(("person",)),
    "highway.mkv": Truth(("vehicle",)),
    "traffic.mp4": Truth(("vehicle",)),
    "fall.mkv": Truth(("vehicle",)),
}


class Outcome(NamedTuple):
    """Of one scene."""

    scene: Scene
    true: list[Event]
    false: list[Event]
    runs: int

    @property
    def delay_s(self) -> float:
        shown_s = min(seconds for seconds, box in self.true[0].views if _shows(self.scene, seconds, box))
        return max(self.true[0].raised_s, shown_s) - ENTRY_S


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--only", choices=["scenes", "clips", "cost"])
    parser.add_argument("--part", choices=list(PARTS), default="kept-out", help="of the scenes (default: %(default)s)")
    parser.add_argument("--model", type=Path, default=MODEL, help="without it, only motion is scored")


def run(args: argparse.Namespace) -> None:
    cv2.setNumThreads(0)
    warm_up()
    model = TimedModel(args.model) if args.model.exists() else None
    if args.only in (None, "scenes"):
        print_scenes([judged(scene, _with_motion(scene.frames()), model) for scene in scenes(args.part)])
    if args.only in (None, "clips"):
        header = ["clip", "model", "motion events", "false", "seconds from each entry", "labels", "runs of the model"]
        print_table("Real clips", header, (row for name in CLIPS for row in clip_rows(name, _decoded(name), model)))
    if args.only in (None, "cost"):
        header = ["scene", "mask", "detector", "both"]
        print_table("% of a core, for 640×360 at 15 fps", header, itertools.starmap(_cost, _cost_scenes().items()))
    if model and model.runs:
        print(f"\nA run of the model took {1000 * model.seconds / model.runs:.0f} ms of CPU.")


def judged(scene: Scene, frames: Iterable[tuple[Frame, Motion]], model: TimedModel | None) -> list[Outcome]:
    """An event is true if it was raised after the entry and one of its boxes is on the visitor."""
    outcomes = []
    for watcher in watch(frames, model):
        true = [event for event in watcher.events if any(_shows(scene, *view) for view in event.views)]
        false = [event for event in watcher.events if event not in true or event.raised_s < ENTRY_S]
        outcomes.append(Outcome(scene, true, false, watcher.runs))
    return outcomes


def print_scenes(results: list[list[Outcome]]) -> None:
    plain, *labelled = zip(*results, strict=True)
    columns = ["raise an event", "median delay, s", *["with the model", "events labelled right"] * len(labelled)]
    rows = []
    for name, ways in {**{way: {way} for way in WAYS}, "all": set(WAYS)}.items():
        entries = [each for each in plain if each.scene.way in ways]
        row: list[object] = [
            name,
            _caught(entries),
            statistics.median([each.delay_s for each in entries if each.true] or [0.0]),
        ]
        for outcomes in labelled:
            entries = [each for each in outcomes if each.scene.way in ways]
            row += [_caught(entries), _share([_is_right(each, event) for each in entries for event in each.true])]
        rows.append(row)
    print_table("Entries", ["the visitor", *columns], rows)
    header = ["weather", "scenes", "entries caught", "false events", *["with the model"] * len(labelled)]
    rows = []
    for weather in [None, *WEATHER]:
        alone, *others = (
            [each for each in outcomes if each.scene.weather == weather] for outcomes in (plain, *labelled)
        )
        false = [sum(len(each.false) for each in outcomes) for outcomes in (alone, *others)]
        rows.append([weather or "clear", len(alone), _caught([each for each in alone if each.scene.way]), *false])
    print_table("Weather", header, rows)
    for outcomes in labelled:
        print_table("The model", ["", ""], _model_rows(outcomes))


def clip_rows(name: str, frames: Iterable[tuple[Frame, Motion]], model: TimedModel | None) -> Iterator[list[object]]:
    truth = CLIPS[name]
    for used, watcher in zip(("no", "yes"), watch(frames, model), strict=False):
        raised_s = [event.raised_s for event in watcher.events]
        visits_s = truth.visits_s or ([(0, float("inf"))] if truth.labels else [])
        false = sum(not any(start <= seconds <= end for start, end in visits_s) for seconds in raised_s)
        delays = [
            next((f"{at - start:.1f}" for at in raised_s if start <= at <= end), "missed")
            for start, end in truth.visits_s
        ]
        labels = _tally(watcher) if used == "yes" else ""
        yield [name, used, len(raised_s), false, ", ".join(delays), labels, watcher.runs or ""]


def _tally(watcher: Watcher) -> str:
    names = sorted(" and ".join(event.last.labels) or "none" for event in watcher.events)
    return ", ".join(f"{len(list(same))} {name}" for name, same in itertools.groupby(names))


def _model_rows(outcomes: tuple[Outcome, ...]) -> list[list[object]]:
    events = [(each, event) for each in outcomes for event in each.true]
    wrong = [set(event.last.labels) - {_label(each)} for each, event in events]
    wrong += [set(event.last.labels) for each in outcomes for event in each.false if event not in each.true]
    runs = [each.runs / len(each.true) for each in outcomes if each.true]
    empty = [each for each in outcomes if each.scene.way is None]
    return [
        ["events with no label", sum(not event.last.labels for _, event in events)],
        ["events with a wrong label", sum(map(bool, wrong))],
        ["of those, a person where there is none", sum("person" in each for each in wrong)],
        ["runs for an event, mean and most", f"{statistics.mean(runs):.1f}, {max(runs):.0f}"],
        ["runs in the empty scenes, in clear weather", sum(each.runs for each in empty if not each.scene.weather)],
        ["runs in the empty scenes, in other weather", sum(each.runs for each in empty if each.scene.weather)],
    ]


def _label(outcome: Outcome) -> str:
    return outcome.scene.source.label if outcome.scene.source else ""


def _is_right(outcome: Outcome, event: Event) -> bool:
    return event.last.labels == (_label(outcome),)


def _caught(entries: list[Outcome]) -> str:
    return _share([bool(each.true) for each in entries])


def _share(facts: list[bool]) -> str:
    return f"{sum(facts)} of {len(facts)}"


def _shows(scene: Scene, seconds: float, box: Box) -> bool:
    if (truth := scene.box(seconds)) is None:
        return False
    return all(
        box[axis] < truth[axis] + truth[axis + 2] + _NEAR and truth[axis] < box[axis] + box[axis + 2] + _NEAR
        for axis in (0, 1)
    )


def _with_motion(frames: Iterable[Frame]) -> Iterator[tuple[Frame, Motion]]:
    return ((frame, motion) for frame, motion, _ in masked(frames, "adaptive"))


def _decoded(name: str) -> Iterator[tuple[Frame, Motion]]:
    with VideoReader(clips.find(name)) as reader, suppress(VideoFileError):  # sd_card.264 breaks off
        yield from _with_motion(frame.copy() for frame in reader)


def _cost_scenes() -> dict[str, tuple[str, range]]:
    return {
        "a still night": ("gate.mp4", range(1200)),
        "a room that people enter": ("room.mp4", range(600)),
        "a campus that is never still": ("campus.avi", range(600)),
    }


def _cost(title: str, source: tuple[str, range]) -> list[object]:
    """A worker gives its mask and its detector every other frame of such a stream."""
    name, wanted = source
    with VideoReader(clips.find(name)) as reader:
        frames: list[Frame] = []
        for frame in itertools.islice(reader, wanted.stop):
            if (frame.time_us or 0) >= (time_us := round(len(frames) * 1e6 / 7.5)):
                frames.append(Frame.from_av(frame.to_av().reformat(640, 360, "yuv420p")).at(time_us).copy())
    mask, detector, spent = create_mask("adaptive", frames[0].format), Detector(Rules()), [0.0, 0.0]
    create_mask("adaptive", frames[0].format).update(frames[0])  # loads the kernels
    for frame in frames:
        start = time.process_time()
        motion = mask.update(frame)
        masked_at = time.process_time()
        detector.update(frame.time_us or 0, motion, partial(frame.at, frame.time_us or 0))
        spent = [spent[0] + masked_at - start, spent[1] + time.process_time() - masked_at]
    shares = [100 * seconds * 7.5 / len(frames) for seconds in spent]
    return [title, *shares, sum(shares)]
