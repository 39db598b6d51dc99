"""`stillwatch detect`: the events that a camera showing this file would raise."""

from __future__ import annotations

import argparse
import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

from stillwatch_client.detect.rules import DEFAULT_SENSITIVITY, SENSITIVITY_RANGE, Polygon, Rules, Zone
from stillwatch_codec.settings import CHOICES

if TYPE_CHECKING:
    from stillwatch_client.detect.detection import Detection


def add_arguments(parser: argparse.ArgumentParser) -> None:
    low, high = SENSITIVITY_RANGE
    parser.add_argument("input", type=Path, metavar="IN", help="a video file")
    parser.add_argument("--json", action="store_true", help="print a list of events, with times in seconds")
    parser.add_argument(
        "--sensitivity",
        type=int,
        default=DEFAULT_SENSITIVITY,
        metavar="N",
        help=f"from {low} to {high}; higher finds smaller things (default: %(default)s)",
    )
    parser.add_argument("--zone", type=_zone, action="append", default=[], metavar="NAME=AREA", help="name an area")
    parser.add_argument("--ignore", type=_area, action="append", default=[], metavar="AREA", help="ignore an area")
    parser.add_argument(
        "--objects-model", type=Path, metavar="FILE", help="label events with this ONNX model, in YOLOX's layout"
    )
    parser.add_argument(
        "--pixel-aspect",
        type=float,
        metavar="N",
        help="a pixel's width over its height, such as 2 for a picture that is shown twice as wide (default: guessed)",
    )
    parser.add_argument("--mask", choices=CHOICES["mask"], default="adaptive", help="(default: %(default)s)")
    parser.epilog = "An AREA is the corners of a polygon, each x,y from 0 to 1: '0,0 0.5,0 0.5,1 0,1' is the left half."


def run(args: argparse.Namespace) -> int:
    from stillwatch.cli.masking import masked
    from stillwatch_client.detect.detector import Detector
    from stillwatch_client.detect.labeller import Labeller
    from stillwatch_client.detect.objects import ObjectModel
    from stillwatch_client.media import VideoReader
    from stillwatch_client.terminal.progress import compile_progress, progress

    rules = Rules(args.sensitivity, tuple(args.zone), tuple(args.ignore), args.pixel_aspect)
    detector = Detector(rules, Labeller(ObjectModel(args.objects_model), inline=True) if args.objects_model else None)
    ended: list[Detection] = []
    with VideoReader(args.input) as reader, compile_progress():
        try:
            for frame, motion, _ in masked(progress(reader, "detect", reader.frame_count), args.mask):
                steps = detector.update(frame.time_us or 0, motion, frame.copy)
                ended += [step for step in steps if step.change == "ended"]
        finally:  # a damaged file still gives the events before the damage
            _print([_in_seconds(event) for event in ended + detector.finish()], args.json)
    return 0


def _in_seconds(event: Detection) -> dict[str, Any]:
    return {
        "kind": event.kind,
        "start": round(event.start_us / 1e6, 3),
        "end": round(event.last_us / 1e6, 3),
        "moment": round(event.moment_us / 1e6, 3),
        "boxes": event.boxes,
        "zones": event.zones,
        "detail": event.detail,
        "labels": event.labels,
        "objects": [each._asdict() for each in event.objects],
    }


def _print(events: list[dict[str, Any]], as_json: bool) -> None:
    events.sort(key=lambda event: event["start"])
    lines = [
        f"{event['start']:8.1f} s to {event['end']:8.1f} s  {event['kind']:8}  "
        f"{event['detail'] or ', '.join(event['labels'] + event['zones'])}".rstrip()
        for event in events
    ]
    print(json.dumps(events) if as_json else "\n".join(lines) or "No events.")


def _area(text: str) -> Polygon:
    try:
        corners = [corner.split(",") for corner in text.split()]
        return tuple((float(x), float(y)) for x, y in corners)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a list of corners such as '0,0 0.5,0 0.5,1'") from None


def _zone(text: str) -> Zone:
    name, _, area = text.rpartition("=")
    if not name:
        raise argparse.ArgumentTypeError(f"{text!r} does not start with a name, as in 'gate=0,0 0.5,0 0.5,1'")
    return Zone(name, _area(area))
