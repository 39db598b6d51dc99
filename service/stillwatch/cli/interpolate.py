"""`stillwatch interpolate`: a video file at a multiple of its frame rate."""

import argparse
from pathlib import Path

from stillwatch_codec.errors import SettingsError

_MOST_FACTOR = 64
_MOST_RATE = 1000  # Matroska's times are in milliseconds
_LONG_GAP_FRAMES = 3


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", type=Path, metavar="IN", help="any video file")
    parser.add_argument("output", type=Path, metavar="OUT", help=".y4m or .mkv (FFV1) for exact samples, .mp4 to play")
    parser.add_argument(
        "--factor",
        type=int,
        default=2,
        metavar="N",
        help="n frames become (n − 1)·N + 1, in the same time (default: 2)",
    )


def run(args: argparse.Namespace) -> int:
    from stillwatch_client.media import VideoReader, VideoWriter
    from stillwatch_client.terminal.progress import compile_progress, progress
    from stillwatch_codec.playout.interpolator import MAX_GAP_US
    from stillwatch_codec.playout.multiply import multiply_rate

    if not 1 <= args.factor <= _MOST_FACTOR:
        raise SettingsError(f"--factor must be a whole number from 1 to {_MOST_FACTOR}, not {args.factor}")
    with VideoReader(args.input) as reader, compile_progress():
        rate, count = reader.rate * args.factor, 0
        if rate > _MOST_RATE:
            raise SettingsError(
                f"--factor {args.factor} gives {float(rate):g} frames a second; the most is {_MOST_RATE}"
            )
        max_gap_us = max(MAX_GAP_US, round(_LONG_GAP_FRAMES * 1e6 / reader.rate))  # a time-lapse is not all gaps
        frames = progress(reader, "interpolate", reader.frame_count)
        with VideoWriter(args.output, rate, inputs=[args.input]) as writer:
            for frame in multiply_rate(frames, args.factor, max_gap_us):
                writer.write(frame)
                count += 1
    print(f"{args.output}: {count} frames at {float(rate):g} a second")
    return 0
