"""`stillwatch discover`."""

import argparse
import getpass
import json
import os
import shlex
import sys
from dataclasses import asdict
from typing import TYPE_CHECKING

from stillwatch.config import add_flags, load_config
from stillwatch_codec.errors import SettingsError

if TYPE_CHECKING:
    from stillwatch_client.discovery.found import FoundCamera, FoundStream

_NOTHING = """No camera was found. ONVIF may need switching on in the camera, and a probe crosses no router or firewall.
To ask a camera directly: stillwatch discover HOST[:PORT] --user NAME"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("addresses", nargs="*", metavar="ADDRESS", help="ask these ONVIF cameras, as HOST[:PORT], and search for none")
    add("--user", help="their user name; the password is asked for, or read from STILLWATCH_CAMERA_PASSWORD")
    add("--json", action="store_true", help="print a list for programs")
    add_flags(parser, only=["discovery"])


def run(args: argparse.Namespace) -> int:
    import asyncio

    from stillwatch_client.discovery import ask, discover

    interfaces = load_config(args).discovery.interfaces
    if args.user and not args.addresses:
        raise SettingsError("--user needs the cameras' addresses, so that no other device is sent the password")
    password = _password() if args.user else None
    cameras = asyncio.run(ask(args.addresses, args.user, password) if args.addresses else discover(interfaces))
    if args.json:
        print(json.dumps([asdict(camera) for camera in cameras], indent=2))
    else:
        print("\n\n".join(map(_paragraph, cameras)) or _NOTHING)
    return int(bool(args.addresses) and any(camera.problem for camera in cameras))


def _password() -> str:
    if (password := os.environ.get("STILLWATCH_CAMERA_PASSWORD")) is not None:
        return password
    if not sys.stdin.isatty():
        raise SettingsError("--user needs a password: set STILLWATCH_CAMERA_PASSWORD")
    return getpass.getpass("The camera's password: ")


def _paragraph(camera: "FoundCamera") -> str:
    lines = [f"{camera.name} ({camera.kind.upper()}, {camera.address})", *map(_line, camera.streams)]
    if camera.problem:
        hint = f": stillwatch discover {shlex.quote(camera.address)} --user NAME" if camera.needs_password else ""
        lines.append(camera.problem + hint)
    return "\n  ".join(lines)


def _line(stream: "FoundStream") -> str:
    size = f"{stream.width}x{stream.height}" if stream.width and stream.height else ""
    rate = f"{stream.fps:g} fps" if stream.fps else ""
    sub = f" --sub-source {shlex.quote(stream.sub_source)}" if stream.sub_source else ""
    return f"{stream.format or '':5} {size:>9} {rate:>9}  {shlex.quote(stream.source)}{sub}"
