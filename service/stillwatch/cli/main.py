"""Finds the subcommand, runs it, and turns expected failures into one line and an exit status."""

import argparse
import importlib
import os
import sys
import warnings
from collections.abc import Sequence

from stillwatch_client.terminal.exiting import exit_without_threads
from stillwatch_codec.errors import StillwatchError

# Each is a module here with `add_arguments(parser)` and `run(args) -> int`. Only the chosen one is imported, and it
# imports what is slow to load inside `run`, so that `--help` is prompt.
COMMANDS: dict[str, str] = {
    "run": "start the service, with a worker for each source",
    "serve": "start the service, for workers to connect to",
    "camera": "send one camera to a service",
    "discover": "list USB cameras, and find ONVIF cameras and their streams",
    "token": "make, list and revoke tokens and sign-in links",
    "model": "download the model that labels people, vehicles, bicycles and animals",
    "encode": "code a video file as .stw",
    "decode": "turn a .stw file into .y4m, .mkv or .mp4",
    "info": "say what a .stw file holds",
    "mask": "write the motion mask of a video file",
    "detect": "list the events that a video file would raise",
    "interpolate": "raise a video file's frame rate by inventing the frames between",
    "linktest": "play a file or a camera through a modelled link, beside x264 and VP8",
    "compile": "compile every kernel now, so that no later start waits for one",
    "verify": "check that a .stw file or an archive is whole",
}

_ELSEWHERE = {"camera": "stillwatch_client.worker.command"}

INTERRUPTED = 130
PIPE_CLOSED = 141  # what a shell reports for SIGPIPE


def main(argv: Sequence[str] | None = None) -> int:
    """With no `argv` it is the whole process, which it may end."""
    return exit_without_threads(_run(sys.argv[1:])) if argv is None else _run(argv)


def _run(words: Sequence[str]) -> int:
    warnings.formatwarning = lambda message, *_, **__: f"stillwatch: warning: {message}\n"
    try:
        parser = _parser(chosen=words[0] if words else None)
        if not words:
            parser.exit(2, parser.format_help())
        args = parser.parse_args(words)
        status: int = args.run(args)
        print(end="", flush=True)
    except BrokenPipeError:  # as after `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # or the flush at exit would fail in the same way
        return PIPE_CLOSED
    except (StillwatchError, OSError) as error:
        print(f"stillwatch: error: {_describe(error)}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return INTERRUPTED
    return status


def _describe(error: Exception) -> str:
    return f"{error.filename}: {error.strerror}" if isinstance(error, OSError) and error.filename else str(error)


def _parser(chosen: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="stillwatch", description="Video surveillance for fixed cameras.")
    parser.epilog = "`stillwatch run` alone shows a demo scene. `stillwatch COMMAND --help` lists a command's flags."
    if chosen not in COMMANDS:
        from importlib.metadata import version

        parser.add_argument("--version", action="version", version=f"stillwatch {version('stillwatch')}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary)
        if name == chosen:
            module = importlib.import_module(_ELSEWHERE.get(name, f"stillwatch.cli.{name}"))
            module.add_arguments(command)
            command.set_defaults(run=module.run)
    return parser
