"""How the codec's cost grows: with nothing moving, with a large picture, with threads, and with size and length."""

import argparse
import functools
import itertools
import multiprocessing
import re
import time
import timeit
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import av
import cv2
import numpy as np

from benchmarks.support import clips
from benchmarks.support.scores import print_table
from stillwatch_codec import Encoder, Frame

MODES: dict[str, dict[str, Any]] = {"default": {}, "lean": {"mode": "lean"}}
_WARM_FRAMES = 3


class EncodingCost(NamedTuple):
    seconds: float  # of the clock on the wall, inside the encoder
    frames: int
    peak_mb: float


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--only", choices=_PARTS)


def run(args: argparse.Namespace) -> None:
    for name in [args.only] if args.only else _PARTS:
        _PARTS[name]()


def _unchanged() -> None:
    source = clips.load("traffic.mp4", 1).frames[0]
    sizes = [(1920, 1080), (960, 540), (960, 540)]
    frame = Frame([np.asarray(cv2.resize(p, size), np.uint8) for p, size in zip(source.planes, sizes, strict=True)])
    spare = frame.copy()
    copy_s = _best_seconds(lambda: list(map(np.copyto, spare.planes, frame.planes)))
    rows = []
    for label, options in MODES.items():
        encoder = Encoder(**options, mask="adaptive")
        for _ in range(100):
            encoder.encode(frame)
        encode_s = _best_seconds(functools.partial(encoder.encode, frame))
        rows.append([label, 1000 * encode_s, 1000 * copy_s, encode_s / copy_s])
    print_table("An unchanged 1080p frame", ["mode", "mask and encoder, ms", "a copy, ms", "ratio"], rows)


def _best_seconds(work: Callable[[], object]) -> float:
    return min(timeit.repeat(work, number=50, timer=time.process_time)) / 50


def _large() -> None:
    rows, rate = [], float(clips.load("night.hevc", 1).rate)
    for label, options in MODES.items():
        one, two = (_cost_apart("night.hevc", options, threads=threads) for threads in (1, 2))
        rows.append([label, one.frames / rate / one.seconds, one.seconds / two.seconds, max(one.peak_mb, two.peak_mb)])
    header = ["mode", "× real time, one thread", "gain from two threads", "peak MB, with the H.265 decoder"]
    print_table(f"night.hevc, 2560×1920, taken as {rate:g} fps", header, rows)


def _growth() -> None:
    rows = []
    for label, options in MODES.items():
        base, long, wide = (
            _cost_apart("hall.mkv", options, frames=frames, tiles=tiles)
            for frames, tiles in [(200, 1), (2000, 1), (200, 10)]
        )
        rows.append([label, wide.seconds / base.seconds, long.seconds / base.seconds, base.peak_mb, long.peak_mb])
    header = ["mode", "time, 10 × the pixels", "time, 10 × the length", "peak MB", "peak MB, 10 × the length"]
    print_table("hall, tiled and looped", header, rows)


def _cost_apart(name: str, options: dict[str, Any], **how: int) -> EncodingCost:
    """In a process of its own, so that the peak of memory is this run's."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(_cost, name, options, **how).result()


def _cost(
    name: str, options: dict[str, Any], threads: int = 1, frames: int | None = None, tiles: int = 1
) -> EncodingCost:
    with ThreadPoolExecutor(threads) as pool:
        warm = Encoder(**options, mask="adaptive")
        for frame in itertools.islice(_frames(name, None, tiles), _WARM_FRAMES):
            warm.encode(frame)
        del warm
        encoder, times_s = Encoder(**options, mask="adaptive", mapper=pool.map if threads > 1 else map), []
        for frame in _frames(name, frames, tiles):
            began_s = time.perf_counter()
            encoder.encode(frame)
            times_s.append(time.perf_counter() - began_s)
    peak_kb = re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]
    return EncodingCost(sum(times_s), len(times_s), int(peak_kb) * 1024 / 1e6)


def _frames(name: str, count: int | None, tiles: int) -> Iterator[Frame]:
    """Read as they are needed: the clip once, or looped up to `count`."""

    def pictures() -> Iterator[av.VideoFrame]:
        for _ in range(count or 1):
            with av.open(clips.find(name)) as file:
                file.streams.video[0].thread_count = 1
                yield from file.decode(video=0)

    rate = clips.load(name, 1).rate
    for index, picture in enumerate(itertools.islice(pictures(), count)):
        frame = Frame.from_av(picture).at(round(index * 1_000_000 / rate))
        yield frame if tiles == 1 else Frame([np.tile(p, (2, tiles // 2)) for p in frame.planes], None, frame.time_us)


_PARTS = {"unchanged": _unchanged, "large": _large, "growth": _growth}
