"""Runs one benchmark by name."""

import argparse
import importlib
import os
import sys

# Each is a module here with `add_arguments(parser)` and `run(args)`.
BENCHMARKS: dict[str, str] = {
    "core": "stationary, masks and start, one after another",
    "lean": "lean mode's bits and speed, beside x264 and VP8",
    "lean_limits": "lean mode at a set bitrate, and on an empty scene",
    "lean_training": "fits the lean coder's tables anew, which changes its format",
    "stationary": "lossless and bounded, beside x264 and FFV1",
    "modes": "what each mode sends, beside the camera's own stream",
    "sizes": "an unchanged frame, a large picture on two threads, and growth with size and length",
    "ip_camera": "a 1080p camera's own stream beside Motion; 16 and 100 such cameras; a viewer",
    "sound": "sound against picture, live in Chromium and exported",
    "fetch": "live view's delay while originals are fetched over a thin link",
    "live": "delay to the screen, smoothing, and the cost of more viewers",
    "transports": "the most that a worker's WebSocket and data channel carry",
    "start": "from the command to the first picture",
    "uplink": "an idle camera on the wire, and a link that collapses and returns",
    "event_pages": "a page of events from a small and from a large store",
    "cameras": "the processor time and memory that each camera costs the service",
    "soak": "memory, threads and descriptors while cameras, viewers and Redis come and go",
    "failover": "how soon a camera moves when its replica is killed or hangs",
    "masks": "the masks' accuracy beside OpenCV's, and their speed",
    "detection": "people and vehicles caught, false events in weather, labels, and the detector's cost",
    "alerts": "from a person's entry to the alert at a receiver",
    "interpolation": "dropped frames rebuilt, beside minterpolate and DIS flow",
    "seeking": "seeking in the archive, and the checkpoints' share of it",
    "durability": "what the archive loses to kills and an outage",
    "papers": "the papers' experiments repeated, and their coders beside the default and x264",
    "link_model": "the link model's rate and delay, beside real sockets",
    "linktest": "quality on screen over thin links, beside x264 and VP8",
    "call": "frame rate and delay of a call between two Chromium pages",
}


def main() -> None:
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # every figure is for one thread
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description="Size and speed, beside the peers.")
    commands = parser.add_subparsers(metavar="BENCHMARK", required=True)
    for name, summary in BENCHMARKS.items():
        command = commands.add_parser(name, help=summary, description=summary)
        if name in sys.argv[1:2]:
            module = importlib.import_module(f"benchmarks.{name}")
            module.add_arguments(command)
            command.set_defaults(run=module.run)
    args = parser.parse_args()
    args.run(args)


main()
