"""`stillwatch linktest`: a file or a camera through a modelled link, beside x264 and VP8."""

import argparse
import json
import os
import re
from pathlib import Path
from typing import TYPE_CHECKING

from stillwatch_client.common.units import parse_duration
from stillwatch_client.terminal.codec_flags import add_codec_flags, flag_type, settings_from
from stillwatch_codec.errors import SettingsError

if TYPE_CHECKING:
    from stillwatch_client.linkmodel import Trace
    from stillwatch_client.linktest.clip import Clip

_MOST_BANDWIDTHS = 16
_LINK_FLAGS = {
    "delay": ("TIME", "one way, such as 100ms or 0.2s (default: 0)"),
    "jitter": ("TIME", "each packet's delay is up to this much more or less (default: 0)"),
    "loss": ("SHARE", "of packets, such as 2%% (default: 0)"),
    "burst": ("N", "the mean length of a run of losses (default: 1, for independent ones)"),
    "queue": ("TIME", "the buffer at the bottleneck (default: 1s)"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", nargs="?", metavar="IN", help="a video file, a camera's URL or number, or `demo`")
    add = parser.add_argument_group("link", "Flags override a preset, and a trace overrides both.").add_argument
    add("--bandwidth", action="extend", nargs="+", metavar="RATE", help="such as 64k or 1.5M; several make a sweep")
    for name, (metavar, summary) in _LINK_FLAGS.items():
        add(f"--{name}", metavar=metavar, help=summary)
    add("--preset", metavar="NAME", help="2g, 3g, satellite or poor-wifi")
    add("--trace", type=Path, metavar="FILE.csv", help="columns named time and any of the settings above")
    add("--seed", type=int, default=0, metavar="N", help="for loss and jitter (default: 0)")
    add = parser.add_argument
    add(
        "--duration", type=flag_type(parse_duration), default=30, metavar="TIME", help="use at most this (default: 30s)"
    )
    add("--height", type=int, metavar="N", help="scale the pictures down to this height first")
    add("--report", type=Path, metavar="OUT.html", help="write a page with plots and side-by-side video")
    add("--json", action="store_true", help="print JSON instead of a table")
    add_codec_flags(parser)
    parser.epilog = "Here the mode is lean unless another is named, and --bitrate is a ceiling under the link's own."


def run(args: argparse.Namespace) -> int:
    from tqdm import tqdm

    from stillwatch_client.linktest.report import report
    from stillwatch_client.linktest.trial import run_trial
    from stillwatch_client.media.output import Output
    from stillwatch_client.sources import redact
    from stillwatch_client.terminal.progress import compile_progress

    if args.input is None:  # after --bandwidth, it is taken for one more
        if len(args.bandwidth or ()) < 2:
            raise SettingsError("name a video file or a camera to test with")
        args.input = args.bandwidth.pop()
    traces = _traces(args)
    if args.mode is None and (args.tolerance, args.moving_tolerance, args.entropy) == (None, None, None):
        args.mode = "lean"
    settings = settings_from(args)
    output = args.report and Output(args.report, filter(os.path.isfile, filter(None, (args.input, args.trace))))
    with _record(args) as clip, compile_progress():
        trials = [
            run_trial(clip, trace, settings, args.seed)
            for trace in tqdm(traces, "test", unit=" links", disable=None, leave=False)
        ]
        title = Path(args.input).name if os.path.isfile(args.input) else redact(args.input)  # noqa: PTH113
        summary = (
            f"{clip.seconds:.1f} s at {clip.format.width}x{clip.format.height} and {clip.fps:.3g} frames a second, "
            f"mode {settings.chosen_mode}, seed {args.seed}"
        )
        if args.json:
            results = [trial.as_json() for trial in trials]
            print(json.dumps(results if len(results) > 1 else results[0], indent=2))
        else:
            print(f"{title}: {summary}", *(f"{trial.link}\n{_aligned(trial.table())}" for trial in trials), sep="\n\n")
        if output:
            page = report(title, summary, trials)
            with output.written() as file:
                file.write(page.encode(errors="replace"))
    return 0


def _traces(args: argparse.Namespace) -> "list[Trace]":
    from stillwatch_client.linkmodel import Conditions, LinkError, preset, read_trace

    conditions = preset(args.preset) if args.preset else Conditions(0)
    for name in _LINK_FLAGS:
        if (text := getattr(args, name)) is not None:
            conditions = conditions.with_text(name, text)
    typed = re.sub(r"(?<=\d),(?=000\b)", "", " ".join(args.bandwidth or ()))  # 64,000 is one number
    texts = re.split(r"\s*,\s*|\s+(?=[\d.])", typed.strip()) if args.bandwidth else []
    if len(texts) > (1 if args.trace else _MOST_BANDWIDTHS):
        raise LinkError(f"a sweep takes at most {_MOST_BANDWIDTHS} bandwidths, and no trace")
    starts = [conditions.with_text("bandwidth", text) for text in texts] or [conditions]
    traces = [read_trace(args.trace, start) if args.trace else [(0.0, start)] for start in starts]
    if not all(any(step.bandwidth_bps for _, step in trace) for trace in traces):
        raise LinkError("the link needs a bandwidth above 0: give --bandwidth, --preset, or a --trace that has one")
    return traces


def _record(args: argparse.Namespace) -> "Clip":
    """A file is read as fast as it can be, and a camera for as long as the test lasts."""
    from stillwatch_client.linktest.clip import Clip
    from stillwatch_client.media import VideoReader
    from stillwatch_client.sources import open_source
    from stillwatch_client.terminal.progress import progress

    if args.height is not None and args.height < 16:
        raise SettingsError(f"--height must be at least 16, not {args.height}")
    if os.path.isfile(args.input):  # noqa: PTH113  (Path.is_file raises for a name that is too long)
        with VideoReader(args.input) as reader:
            return Clip(progress(reader, "read"), args.duration, args.height)
    source = open_source(args.input)
    try:
        return Clip(progress(source.frames(), "record"), args.duration, args.height)
    finally:
        source.stop()


def _aligned(rows: list[list[str]]) -> str:
    first, *others = (max(map(len, column)) for column in zip(*rows, strict=True))
    return "\n".join("  ".join([row[0].ljust(first), *map(str.rjust, row[1:], others)]) for row in rows)
