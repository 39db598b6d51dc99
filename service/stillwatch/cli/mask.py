"""`stillwatch mask`: what a mask marks in each frame of a video file."""

import argparse
from pathlib import Path

from stillwatch_codec.settings import CHOICES


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", type=Path, metavar="IN", help="a video file")
    parser.add_argument("output", type=Path, metavar="OUT.mkv", help="grey FFV1: 255 where it moves, 0 elsewhere")
    parser.add_argument("--method", choices=CHOICES["mask"], default="adaptive", help="(default: %(default)s)")


def run(args: argparse.Namespace) -> int:
    from stillwatch.cli.masking import masked
    from stillwatch_client.media import VideoReader, VideoWriter
    from stillwatch_client.terminal.progress import compile_progress, progress
    from stillwatch_codec import Chroma, Format, Frame

    frames, moving = 0, 0.0
    with (
        VideoReader(args.input) as reader,
        VideoWriter(args.output, reader.rate, inputs=[args.input]) as writer,
        compile_progress(),
    ):
        for frame, motion, mask in masked(progress(reader, "mask", reader.frame_count), args.method):
            format = Format(frame.format.width, frame.format.height, Chroma.GREY, full_range=True)
            writer.write(Frame([mask.pixels()], format, frame.time_us))
            frames, moving = frames + 1, moving + float(motion.cells.mean())
    print(f"{args.output}: {frames} frames, {args.method}, {moving / max(frames, 1):.1%} of the cells moving")
    return 0
