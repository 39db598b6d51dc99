"""`stillwatch decode`: .stw to a file that other programs read."""

import argparse
from pathlib import Path

from stillwatch_client.common.units import parse_duration
from stillwatch_client.terminal.codec_flags import flag_type


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", type=Path, metavar="IN.stw")
    parser.add_argument("output", type=Path, metavar="OUT", help=".y4m or .mkv (FFV1) for exact samples, .mp4 to play")
    duration = flag_type(parse_duration)
    parser.add_argument("--start", type=duration, default=0, metavar="TIME", help="from the first frame, such as 90s")
    parser.add_argument("--end", type=duration, metavar="TIME", help="stop before this time")


def run(args: argparse.Namespace) -> int:
    from stillwatch.cli.excerpt import Excerpt
    from stillwatch.cli.stw import reading
    from stillwatch_client.terminal.progress import compile_progress
    from stillwatch_codec.errors import DecodeError

    with reading(args.input) as reader, compile_progress():
        if not (count := Excerpt(reader, args.start, args.end).write(args.output, args.input)):
            raise DecodeError("the file holds no frames in that span")
    print(f"{args.output}: {count} frames")
    return 0
