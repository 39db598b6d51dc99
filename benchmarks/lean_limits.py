"""Lean mode at its limits: a set bitrate, and an empty scene."""

import argparse

import numpy as np

from benchmarks.support.clips import load
from benchmarks.support.codecs import Ours
from benchmarks.support.scores import errors, print_table
from stillwatch_codec import Encoder, Frame
from stillwatch_codec.bitstream.packet import read_header

_RATES = (("campus.avi", 64), ("hall.mkv", 32), ("highway.mkv", 128), ("foreman.264", 48), ("traffic.mp4", 256))
_WINDOW_SECONDS = 5
_EMPTY_FRAMES, _EMPTY_FPS = 450, 15


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--frames", type=int, default=300, help="of each clip (default: 300)")


def run(args: argparse.Namespace) -> None:
    header = ["clip", "kbit/s", "mean rate ÷ asked", "worst 5 s ÷ asked", "frames skipped", "PSNR on screen"]
    print_table("Holding a bitrate", header, (_bitrate(name, kbps, args.frames) for name, kbps in _RATES))
    settings = [{"quality": 50}, {"bitrate": 64_000}, {"bitrate": 1_000_000}]
    rows = (
        [
            " ".join(f"`--{flag} {value}`" for flag, value in options.items()),
            *(_empty_scene(options, noise) for noise in (2, 5)),
        ]
        for options in settings
    )
    print_table("An empty scene once settled, kbit/s of packets at 15 fps", ["setting", "noise 2", "noise 5"], rows)


def _bitrate(name: str, kbps: int, frames: int) -> list[object]:
    clip, codec = load(name, frames), Ours({"bitrate": 1000 * kbps})
    coded = codec.encode(clip)
    kilobits = np.array([len(packet) for packet in coded.packets]) / 125
    worst = np.convolve(kilobits, np.ones(int(_WINDOW_SECONDS * clip.rate) + 1)).max() / _WINDOW_SECONDS
    header, repeats = None, 0
    for packet in coded.packets:
        header = read_header(packet, header)
        repeats += header.repeat
    psnr = errors(clip.frames, codec.decode(clip, coded)).psnr
    return [clip.name, kbps, kilobits.sum() / clip.seconds / kbps, worst / kbps, f"{repeats / len(kilobits):.0%}", psnr]


def _empty_scene(options: dict[str, int], noise: float) -> float:
    still, encoder = load("hall.mkv", 1).frames[0], Encoder(mask="adaptive", **options)  # type: ignore[arg-type]
    chance, sizes = np.random.default_rng(0), []
    for index in range(_EMPTY_FRAMES):
        noisy = [plane + noise * chance.standard_normal(plane.shape, np.float32) for plane in still.planes]
        planes = [plane.round().clip(0, 255).astype(np.uint8) for plane in noisy]
        sizes.append(len(encoder.encode(Frame(planes, time_us=index * 1_000_000 // _EMPTY_FPS))))
    return float(np.mean(sizes[_EMPTY_FRAMES // 2 :])) * _EMPTY_FPS / 125
