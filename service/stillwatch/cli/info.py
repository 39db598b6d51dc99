"""`stillwatch info`: what a .stw file holds and what it promises. It checks every CRC, but decodes no pixels."""

import argparse
import json
from pathlib import Path
from typing import Any

from stillwatch_client.common.units import format_bitrate, format_duration, format_size

_MATRICES = {1: "BT.709", 2: "unspecified", 5: "BT.601", 6: "BT.601", 9: "BT.2020"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", type=Path, metavar="IN.stw")
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def run(args: argparse.Namespace) -> int:
    from stillwatch.cli.stw import reading
    from stillwatch.cli.survey import Survey
    from stillwatch_codec.errors import DecodeError

    with reading(args.input) as reader:
        survey, damage = Survey(), None
        try:
            for record in reader.records():
                survey.add(record)
        except DecodeError as error:
            damage = error
        if survey.parts:
            facts = survey.facts(reader) | {"damage": damage and str(damage)}
            print(json.dumps(facts, indent=2) if args.json else _text(facts))
        if damage or not survey.parts:
            raise damage or DecodeError("the file holds no frames")
    return 0


def _text(facts: dict[str, Any]) -> str:
    rows = [("frames", f"{facts['frames']} at {facts['fps']:.5g} a second, {format_duration(facts['duration'])}")]
    if facts["start"]:
        rows.append(("recorded", f"{facts['start']} to {facts['end']}"))
    for part in facts["parts"]:
        matrix = _MATRICES.get(part["matrix"], part["matrix"])
        picture = f"{part['width']}x{part['height']} {part['chroma']}, {part['range']} range, matrix {matrix}"
        since = f"from frame {part['first_frame']}: " if len(facts["parts"]) > 1 else ""
        rows += [("picture", since + picture), ("mode", f"{part['mode']} ({part['coder']}): {_promise(part)}")]
    rows.append(("size", f"{format_size(facts['bytes'])}, {format_bitrate(1000 * facts['kbps'])}"))
    places = _counted(facts["key_frames"], "key frame")
    if facts["checkpoints"]:
        places += f", {_counted(facts['checkpoints'], 'checkpoint')} ({format_size(facts['checkpoint_bytes'])})"
    rows.append(("seek to", places))
    return "\n".join(f"{name:9}{value}" for name, value in rows)


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def _promise(part: dict[str, Any]) -> str:
    if part["mode"] == "original":
        return "the camera's own packets" + (f", with {part['sound']} sound" if part["sound"] else "")
    if part["tolerance"] is None:
        return "no bound on the error"
    if part["tolerance"] == 0:
        return "every sample exact"
    moving = f"within ±{part['moving_tolerance']}" if part["moving_tolerance"] else "exact"
    return f"still samples within ±{part['tolerance']}, moving samples {moving}"
