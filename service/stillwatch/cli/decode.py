"""`stillwatch decode`: .stw to a file that other programs read."""

import argparse
from fractions import Fraction
from itertools import takewhile
from pathlib import Path
from typing import TYPE_CHECKING

from stillwatch_client.common.units import parse_duration
from stillwatch_client.terminal.codec_flags import flag_type
from stillwatch_codec.errors import DecodeError

if TYPE_CHECKING:
    from stillwatch_codec.container import Reader


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", type=Path, metavar="IN.stw")
    parser.add_argument("output", type=Path, metavar="OUT", help=".y4m or .mkv (FFV1) for exact samples, .mp4 to play")
    duration = flag_type(parse_duration)
    parser.add_argument("--start", type=duration, default=0, metavar="TIME", help="from the first frame, such as 90s")
    parser.add_argument("--end", type=duration, metavar="TIME", help="stop before this time")


def run(args: argparse.Namespace) -> int:
    from stillwatch.cli.stw import mapper_for, reading
    from stillwatch_client.media import VideoWriter
    from stillwatch_client.terminal.progress import compile_progress, progress
    from stillwatch_codec.container.records import PacketRecord

    with reading(args.input) as reader, compile_progress():
        first = next((record.header for record in reader.records() if isinstance(record, PacketRecord)), None)
        if first is None:
            raise DecodeError("the file holds no frames")
        start_us = first.time_us + round(args.start * 1e6) if args.start else None
        end_us = float("inf") if args.end is None else first.time_us + round(args.end * 1e6)
        contents, count = reader.contents(), 0
        total = contents.frames if contents and start_us is None and args.end is None else None
        with VideoWriter(args.output, _rate(reader), inputs=[args.input]) as writer, mapper_for(first.format) as mapper:
            frames = takewhile(lambda frame: (frame.time_us or 0) < end_us, reader.frames(start_us, mapper=mapper))
            for frame in progress(frames, "decode", total):
                writer.write(frame)
                count += 1
        if count == 0:
            raise DecodeError("the file holds no frames in that span")
    print(f"{args.output}: {count} frames")
    return 0


def _rate(reader: "Reader") -> Fraction:
    from stillwatch_client.media.reader import DEFAULT_RATE

    contents = reader.contents()
    return reader.rate or (contents and contents.mean_rate) or DEFAULT_RATE
