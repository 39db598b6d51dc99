"""`stillwatch run`."""

import argparse
import re
from dataclasses import replace
from itertools import count
from pathlib import Path

from stillwatch.cli.serve import serve
from stillwatch.config import add_flags, load_config
from stillwatch.config.codec import overlay
from stillwatch.config.schema import CameraSource
from stillwatch_client.common.names import check_camera_name
from stillwatch_client.terminal.codec_flags import add_codec_flags, settings_from
from stillwatch_codec.errors import SettingsError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "sources",
        nargs="*",
        metavar="[NAME=]SOURCE",
        help="an rtsp:// or http:// address, a file, or a USB camera's index or path (default: a demo scene)",
    )
    add_flags(parser)
    add_codec_flags(parser)


def run(args: argparse.Namespace) -> int:
    config, flags = load_config(args), settings_from(args)
    cameras = {name: replace(camera, codec=overlay(camera.codec, flags)) for name, camera in config.cameras.items()}
    cameras |= named_sources(args.sources, taken=set(cameras))
    from stillwatch_client.sources import DEMO, open_source

    for name in cameras.keys() - config.cameras.keys():
        open_source(cameras[name].source)  # a mistyped source should stop us here
    return serve(replace(config, cameras=cameras, codec=overlay(config.codec, flags)), CameraSource(DEMO))


def named_sources(words: list[str], taken: set[str]) -> dict[str, CameraSource]:
    """Unnamed sources become cam1, cam2 and so on, passing over names that are taken."""
    pairs = [_split(word) for word in words]
    names = [name for name, _ in pairs if name]
    if twice := {name for name in names if names.count(name) > 1}:
        raise SettingsError(f"two sources are named {min(twice)}")
    cameras: dict[str, CameraSource] = {}
    for name, source in pairs:
        free = (f"cam{number}" for number in count(1) if f"cam{number}" not in {*taken, *names, *cameras})
        cameras[name or next(free)] = CameraSource(source)
    return cameras


def _split(word: str) -> tuple[str | None, str]:
    """An `=` in an address's query, or in the name of a file that exists, names nothing."""
    match = re.fullmatch(r"([^=/\\:]*)=(.+)", word, re.DOTALL)
    if match is None or ("://" not in word and Path(word).exists()):
        return None, word
    return check_camera_name(match[1]), match[2]
