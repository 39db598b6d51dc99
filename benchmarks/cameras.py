"""What a camera costs the service: processor time, memory, and work for Redis."""

import argparse
import asyncio
import math
import os
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import psutil

from benchmarks.support import clips
from benchmarks.support.replay import Replay
from benchmarks.support.scores import print_table
from stillwatch_client.common.tasks import cancel
from stillwatch_client.terminal.codec_flags import add_codec_flags, settings_from
from stillwatch_codec import Decoder, Encoder
from tests.support.live import socket_viewer
from tests.support.metrics import scrape
from tests.support.redis import RedisServer
from tests.support.service import ServiceProcess, loop_on_thread
from tests.support.waiting import wait_for

MOST_LAG_S, MOST_MB = 1.0, 25
MOST_BEND = 0.15  # how far a cost may lie from the straight line, as a share of that cost
SETTLING_S, CATCHING_UP_S = 6, 20


class ServiceLoad(NamedTuple):
    cameras: int
    watched: int
    cores: float
    megabytes: float
    decoded_share: float
    worst_lag_s: float
    viewer_fps: float
    redis_cores: float
    redis_commands: float

    @property
    def keeps_up(self) -> bool:
        return self.decoded_share > 0.98 and self.worst_lag_s < MOST_LAG_S


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--clip", default="campus.avi")
    parser.add_argument("--frames", type=int, help="use only this many frames of the clip (default: all)")
    parser.add_argument("--counts", type=int, nargs="*", default=[3, 10, 20, 30], help="of unwatched cameras")
    parser.add_argument("--cameras", type=int, default=32, help="in the last run (default: %(default)s)")
    parser.add_argument("--watched", type=int, default=4, help="in the last run (default: %(default)s)")
    parser.add_argument("--views", nargs="+", default=["size=small&smooth=false", "size=small", "size=large"])
    parser.add_argument("--seconds", type=float, help="of each run (default: the clip's length)")
    parser.add_argument("--unpinned", action="store_true", help="let the service use every core")
    add_codec_flags(parser)


def run(args: argparse.Namespace) -> None:
    clip, settings = clips.load(args.clip, args.frames), settings_from(args)
    encoder = Encoder.from_settings(replace(settings, mask=settings.mask or "adaptive"))
    packets, fps = [encoder.encode(frame) for frame in clip.frames], float(clip.rate)
    seconds, kbps = args.seconds or clip.seconds, sum(map(len, packets)) * 8 / clip.seconds / 1000
    del clip, encoder
    print(f"A camera sends {kbps:.0f} kbit/s. Decoding alone takes {_decoding_s(packets) * fps:.2%} of a core.")
    runs = [(count, 0, "") for count in args.counts] + [(args.cameras, args.watched, view) for view in args.views]
    costs = []
    for cameras, watched, view in runs:
        with _service(pinned=not args.unpinned) as (service, redis), sending(service, cameras, packets, fps):
            costs.append(_measure(service, redis, cameras, fps, seconds, [view] * watched))
        print(costs[-1], flush=True)
    header = ["cameras", "watched", "cores", "MB", "decoded", "worst lag, s", "viewer fps", "Redis cores"]
    rows = [[*cost, view, "yes" if cost.keeps_up else "NO"] for cost, (_, _, view) in zip(costs, runs, strict=True)]
    print_table("Cameras on one service", [*header, "Redis commands/s", "view", "keeps up"], rows)
    if len(args.counts) > 1:
        _judge_growth(costs[: len(args.counts)])


def _decoding_s(packets: list[bytes]) -> float:
    decoder = Decoder()
    for packet in packets[:2]:  # loads the kernels
        decoder.advance(packet)
    began_s = time.thread_time()
    for packet in packets:
        decoder.advance(packet)
    return (time.thread_time() - began_s) / len(packets)


@contextmanager
def _service(pinned: bool) -> Iterator[tuple[Any, Any]]:
    with tempfile.TemporaryDirectory() as folder, RedisServer(folder) as redis:
        flags = ("--redis", redis.url, "--recording-mode", "continuous", "--recording-free", "0")
        with ServiceProcess(Path(folder), "serve", *flags) as service:
            if pinned:
                pin(service.process.pid)
            yield service, redis


def pin(pid: int) -> None:
    """Holds a process and its children to one core."""
    process = psutil.Process(pid)
    for each in (process, *process.children(recursive=True)):
        for thread in each.threads():
            with suppress(ProcessLookupError):
                os.sched_setaffinity(thread.id, {max(os.sched_getaffinity(0))})


@contextmanager
def sending(service: Any, count: int, packets: list[bytes], fps: float) -> Iterator[None]:
    tasks = []

    async def start(replay: Replay) -> None:
        tasks.append(asyncio.create_task(replay.run()))

    with loop_on_thread() as loop:
        try:
            for replay in (Replay(service, f"camera{number}", packets, fps) for number in range(count)):
                asyncio.run_coroutine_threadsafe(start(replay), loop).result()
                service.wait_online(replay.name)  # one after another, so that they are not in step
            yield
        finally:
            asyncio.run_coroutine_threadsafe(cancel(*tasks), loop).result()


@contextmanager
def watching(service: Any, camera: str, view: str) -> Iterator[Any]:
    leaving = threading.Event()
    with socket_viewer(service, camera, view) as viewer:

        def read() -> None:
            while not leaving.is_set():
                viewer.read()

        (thread := threading.Thread(target=read)).start()
        try:
            wait_for(lambda: viewer.fragments)
            yield viewer
        finally:
            leaving.set()
            thread.join()


def _measure(service: Any, redis: Any, cameras: int, fps: float, seconds: float, views: list[str]) -> ServiceLoad:
    process, redis_process = psutil.Process(service.process.pid), psutil.Process(redis.process.pid)
    with ExitStack() as stack:
        viewers = [stack.enter_context(watching(service, f"camera{at}", view)) for at, view in enumerate(views)]
        psutil.wait_procs(process.children())  # one may be compiling the interpolator
        time.sleep(SETTLING_S)
        deadline_s = time.monotonic() + CATCHING_UP_S  # with what piled up while kernels were loading
        while worst_lag_s(service) > MOST_LAG_S and time.monotonic() < deadline_s:
            time.sleep(2)

        def totals() -> Any:
            decoded = sum(scrape(service)["stillwatch_camera_frames_total"].values())
            shown = sum(len(viewer.fragments) for viewer in viewers)
            cpu_s = [sum(each.cpu_times()[:2]) for each in (process, redis_process)]
            commands = redis.client.info("stats")["total_commands_processed"]
            return np.array([time.monotonic(), decoded, shown, commands, *cpu_s])

        before, lag_s, memory = totals(), 0.0, 0
        while (left_s := before[0] + seconds - time.monotonic()) > 0:
            time.sleep(min(left_s, 5))
            lag_s = max(lag_s, worst_lag_s(service))
            memory = max(memory, process.memory_info().rss)
        grown = totals() - before
    _, decoded, shown, commands, cores, redis_cores = (grown / grown[0]).tolist()
    share, viewer_fps = decoded / cameras / fps, shown / (len(views) or 1)
    return ServiceLoad(cameras, len(views), cores, memory / 1e6, share, lag_s, viewer_fps, redis_cores, commands)


def worst_lag_s(service: Any) -> float:
    return float(max(scrape(service)["stillwatch_camera_lag_seconds"].values(), default=math.inf))


def _judge_growth(costs: list[ServiceLoad]) -> None:
    counts, cores = [cost.cameras for cost in costs], np.array([cost.cores for cost in costs])
    line = np.polyfit(counts, cores, 1)
    bend = max(abs(np.polyval(line, counts) - cores) / cores)
    linear = bend <= MOST_BEND and all(cost.keeps_up for cost in costs)  # a full core flattens the line
    megabytes, base_megabytes = np.polyfit(counts, [cost.megabytes for cost in costs], 1)
    print(f"\nProcessor: {line[1]:.1%} of a core, and {line[0]:.2%} for each camera.")
    print(f"The worst run is {bend:.0%} off that line: {'linear' if linear else 'NOT SHOWN TO BE LINEAR'}.")
    verdict = "within" if megabytes <= MOST_MB else "OVER"
    print(f"Memory: {base_megabytes:.0f} MB, and {megabytes:.1f} MB for each camera: {verdict} {MOST_MB} MB.")
