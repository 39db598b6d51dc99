"""`stillwatch encode`: any video file to .stw."""

import argparse
import itertools
from pathlib import Path

from stillwatch_client.common.units import format_bitrate, format_size
from stillwatch_client.terminal.codec_flags import add_codec_flags, settings_from
from stillwatch_codec.errors import SettingsError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", type=Path, metavar="IN", help="a video file")
    parser.add_argument("output", type=Path, metavar="OUT.stw")
    add_codec_flags(parser)


def run(args: argparse.Namespace) -> int:
    from stillwatch.cli.stw import mapper_for
    from stillwatch_client.media import VideoReader
    from stillwatch_client.media.output import Output
    from stillwatch_client.terminal.progress import compile_progress, progress
    from stillwatch_codec import Encoder
    from stillwatch_codec.container import Writer
    from stillwatch_codec.container.spacing import KeySpacing

    settings = settings_from(args)
    with VideoReader(args.input) as reader, compile_progress():
        output = Output(args.output, [args.input])
        _check_name(args.output)
        frames = progress(reader, "encode", reader.frame_count)
        first = next(frames)
        with mapper_for(first.format) as mapper:
            encoder, spacing = Encoder.from_settings(settings, mapper), KeySpacing()
            key = encoder.encode(first)  # a run that fails before its first frame leaves no file
            with output.written() as file:
                writer = Writer(file.write, reader.rate)
                try:
                    for packet in itertools.chain([key], map(encoder.encode, frames)):
                        if spacing.key_is_due_after(writer.add_packet(packet)):
                            encoder.request_key()
                finally:
                    writer.finish()
    seconds = writer.contents.end_us / 1e6 + 1 / reader.rate
    size, rate = format_size(writer.size_bytes), format_bitrate(8 * writer.size_bytes / seconds)
    print(f"{args.output}: {writer.contents.frames} frames, {settings.chosen_mode}, {size}, {rate}")
    return 0


def _check_name(output: Path) -> None:
    """`stillwatch encode *.mp4` would otherwise write over the second clip. A pipe or a device may have any name."""
    if output.suffix.lower() != ".stw" and (output.is_file() or not output.exists()):
        raise SettingsError(f"cannot write {output}: the name must end in .stw")
