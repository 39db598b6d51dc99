"""The flags that choose how pictures are coded, for every command that encodes."""

import argparse
from collections.abc import Callable
from dataclasses import fields
from typing import TypeVar

from stillwatch_client.common.units import UnitError, parse_bitrate
from stillwatch_codec.settings import CHOICES, DEFAULT_QUALITY, Settings

Value = TypeVar("Value")


def add_codec_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("codec").add_argument
    add("--mode", choices=CHOICES["mode"], help="default: bounded, or lean if --bitrate or --quality is given")
    add("--tolerance", type=int, metavar="N", help="bounded: largest error of a still sample (default: from the noise)")
    add("--moving-tolerance", type=int, metavar="N", help="bounded: largest error of a moving sample (default: 0)")
    add("--bitrate", type=flag_type(parse_bitrate), metavar="RATE", help="lean, regions: fit this rate, such as 64k")
    add("--quality", type=int, metavar="1-100", help=f"lean, regions: hold this quality (default: {DEFAULT_QUALITY})")
    add("--mask", choices=CHOICES["mask"], help="how motion is found (default: adaptive)")
    add("--entropy", choices=CHOICES["entropy"], help="lossless, bounded: the coder (default: modelled)")
    add("--blocks", choices=CHOICES["blocks"], help="lean: the shape of motion blocks (default: tree)")
    add("--residual", choices=CHOICES["residual"], help="lean: the transform (default: dct)")


def settings_from(args: argparse.Namespace) -> Settings:
    """Raises SettingsError for a value out of range, or flags that contradict each other."""
    return Settings(**{field.name: getattr(args, field.name) for field in fields(Settings)})


def flag_type(parse: Callable[[str], Value]) -> Callable[[str], Value]:
    """Makes a function of `units` an argparse type that keeps its error message."""

    def parse_flag(text: str) -> Value:
        try:
            return parse(text)
        except UnitError as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    return parse_flag
