"""`stillwatch camera`."""

import argparse
import hashlib
import os
from pathlib import Path

from stillwatch_client.common.tracks import ORIGINALS, ORIGINALS_HELP, RING_AGE_HELP, RING_SIZE_HELP, SOUND_HELP
from stillwatch_client.common.units import parse_duration, parse_size, positive
from stillwatch_client.terminal.codec_flags import add_codec_flags, flag_type, settings_from
from stillwatch_client.terminal.logs import start_logging
from stillwatch_client.uplinks import TRANSPORTS, Endpoint
from stillwatch_codec.errors import SettingsError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("source", metavar="SOURCE", help="an rtsp:// or http:// address, a file, a USB camera's index or path, or demo")
    add("--server", required=True, metavar="URL", help="the service, such as http://host:8420")
    add("--name", required=True, help="the camera's name")
    add("--token", help="the worker's token; STILLWATCH_TOKEN keeps it off the command line")
    add("--ca", metavar="FILE", help="trust this private certificate or authority, in PEM, and not the system's")
    add("--transport", choices=TRANSPORTS, default=TRANSPORTS[0], help="default: %(default)s")
    add("--fps", type=positive, metavar="N", help="send at most this many frames a second")
    add("--sub-source", metavar="SOURCE", help="the same camera's smaller stream, which is then the only one decoded")
    add("--originals", choices=ORIGINALS, default="auto", help=ORIGINALS_HELP)
    add("--sound", action="store_true", help=SOUND_HELP)
    add("--user", help="the camera's user name; its password is read from STILLWATCH_CAMERA_PASSWORD")
    add("--spool", type=Path, metavar="DIR", help="where video waits in an outage (default: under ~/.local/state)")
    add("--spool-size", type=flag_type(parse_size), default="1GB", metavar="SIZE", help="default: %(default)s")
    add(
        "--ring-size",
        type=flag_type(parse_size),
        default="10GB",
        metavar="SIZE",
        help=f"{RING_SIZE_HELP} (default: 10GB)",
    )
    add(
        "--ring-age",
        type=flag_type(parse_duration),
        default="7d",
        metavar="TIME",
        help=f"{RING_AGE_HELP} (default: 7d)",
    )
    add_codec_flags(parser)


def run(args: argparse.Namespace) -> int:
    from stillwatch_client.worker.job import Job

    settings = settings_from(args)
    token = args.token or os.environ.get("STILLWATCH_TOKEN") or os.environ.get("STILLWATCH_ADMIN_TOKEN")
    if not token:
        raise SettingsError("a token is needed: set STILLWATCH_TOKEN to one from `stillwatch token create NAME`")
    endpoint = Endpoint(args.server, args.name, token.strip(), args.transport, args.ca)
    spool = str(args.spool or _default_spool(endpoint))
    password = os.environ.get("STILLWATCH_CAMERA_PASSWORD")
    start_logging("info")
    tracks = {"sub_source": args.sub_source, "originals": args.originals, "sound": args.sound}
    tracks |= {"ring_bytes": args.ring_size, "ring_age_s": args.ring_age}
    Job(args.source, args.user, password, endpoint, settings, spool, args.spool_size, args.fps, **tracks).run()
    return 0


def _default_spool(endpoint: Endpoint) -> Path:
    """One for each camera and service, so that a backlog never goes to the wrong one."""
    state = Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state")
    return state / "stillwatch" / f"{endpoint.camera}-{hashlib.sha256(endpoint.url('').encode()).hexdigest()[:8]}"
