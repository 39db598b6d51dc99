"""Cameras, viewers and Redis come and go, and the service's memory, threads and descriptors must stay flat."""

import argparse
import asyncio
import itertools
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import psutil

from benchmarks.support.scores import print_table
from stillwatch_client.common.times import SECOND_US, now_us, to_rfc3339
from stillwatch_client.common.units import parse_duration
from stillwatch_client.rtc.network import Network
from stillwatch_client.rtc.peer import Peer
from tests.support.live import socket_viewer
from tests.support.metrics import scrape
from tests.support.redis import RedisServer
from tests.support.scenes import scene
from tests.support.service import Frames, ServiceProcess
from tests.support.waiting import wait_for

ROUND_S = 15
ROUNDS_PER_OUTAGE = 3
OUTAGE_S = 3
WARM_UP_SHARE = 1 / 3
STEADY = "steady"


class Sample(NamedTuple):
    at_s: float
    megabytes: float
    threads: int
    descriptors: int


# The most that the fitted line may rise after warm-up. Pools of threads and connections breathe by a few.
ALLOWED_RISE = {"megabytes": 5.0, "threads": 2.0, "descriptors": 4.0}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--length", type=parse_duration, default="30m", help="(default: %(default)s)")


def run(args: argparse.Namespace) -> None:
    samples, done = [], Counter[str]()
    with tempfile.TemporaryDirectory() as folder, RedisServer(folder) as redis:
        flags = ("--redis", redis.url, "--recording-mode", "continuous", "--recording-free", "0")
        with (
            ServiceProcess(Path(folder), "serve", *flags, "--recording-keep", "2m") as service,
            service.camera(STEADY, _source()),
        ):
            process, began_s = psutil.Process(service.process.pid), time.monotonic()
            for number in itertools.count():
                _round(service, redis, number, done)
                time.sleep(max(began_s + (number + 1) * ROUND_S - time.monotonic(), 1))
                at_s, megabytes = time.monotonic() - began_s, process.memory_info().rss / 1e6
                samples.append(Sample(at_s, megabytes, process.num_threads(), process.num_fds()))
                print(f"{at_s:5.0f} s: {megabytes:.1f} MB, {samples[-1].threads} threads, {process.num_fds()} open")
                if at_s >= args.length and len(samples) >= 4:
                    break
            cores, tracebacks = sum(process.cpu_times()[:2]) / at_s, service.output.count("Traceback")
            if tracebacks:
                print(service.output)
    print(f"\n{', '.join(f'{count} {what}' for what, count in done.items())}; the service took {cores:.0%} of a core.")
    _judge(samples[round(len(samples) * WARM_UP_SHARE) :], tracebacks)


def _source() -> Any:
    return Frames(list(scene(24, 160, 120)), fps=5)


def _round(service: Any, redis: Any, number: int, done: Counter[str]) -> None:
    """Ends as it began, with one camera and no viewer, so that the samples can be compared."""
    # One camera comes back each time. The other is new, and is removed afterwards.
    names = {"returning": "websocket", f"passing{number}": "webrtc" if number % 2 else "websocket"}
    looks: list[Callable[[Any, str], None]] = [_watch_socket, _watch_mjpeg, _watch_webrtc, _look_back]
    with ExitStack() as present:
        for name, transport in names.items():
            present.enter_context(service.camera(name, _source(), transport=transport))
        present.enter_context(service.socket("events/live", max_queue=None))
        for look, name in zip(looks, itertools.cycle([*names, STEADY])):
            look(service, name)
        done.update({"camera connections": len(names), "viewers": len(looks) + 1})
        if number % ROUNDS_PER_OUTAGE == 0:
            present.enter_context(socket_viewer(service, "returning")).read_frames(1)
            redis.kill()
            time.sleep(OUTAGE_S)
            redis.start()
            done["kills of Redis"] += 1
            for name in (*names, STEADY):
                _wait_for_new_picture(service, name)
    service.http.delete(f"cameras/passing{number}").raise_for_status()
    wait_for(lambda: scrape(service)["stillwatch_connections"][""] == 1)


def _wait_for_new_picture(service: Any, name: str) -> None:
    since = to_rfc3339(now_us())
    wait_for(lambda: (service.status(name).get("last_seen") or "") > since)


def _watch_socket(service: Any, name: str) -> None:
    with socket_viewer(service, name, "smooth=true") as viewer:
        viewer.read_frames(15)


def _watch_mjpeg(service: Any, name: str) -> None:
    with service.http.stream("GET", f"cameras/{name}/live.mjpeg") as reply:
        next(reply.raise_for_status().iter_bytes())


def _watch_webrtc(service: Any, name: str) -> None:
    async def play() -> None:
        peer = Peer(Network("127.0.0.1"))
        try:
            video, headers = peer.addTransceiver("video", "recvonly"), {"Content-Type": "application/sdp"}
            reply = service.http.post(f"cameras/{name}/whep", content=await peer.offer(), headers=headers)
            await peer.accept(reply.raise_for_status().text)
            await asyncio.wait_for(video.receiver.track.recv(), 120)
        finally:
            await peer.close()

    asyncio.run(play())


def _look_back(service: Any, name: str) -> None:
    span = {"start": to_rfc3339(now_us() - 20 * SECOND_US), "end": to_rfc3339(now_us())}
    for route in ("timeline", "export.mp4", "snapshot.jpg"):
        if (reply := service.http.get(f"cameras/{name}/{route}", params=span)).status_code != 404:
            reply.raise_for_status()


def _judge(samples: list[Sample], tracebacks: int) -> None:
    times_s, rows, rising = [sample.at_s for sample in samples], [], []
    for name, allowed in ALLOWED_RISE.items():
        values = [getattr(sample, name) for sample in samples]
        slope = float(np.polyfit(times_s, values, 1)[0])
        rise = slope * (times_s[-1] - times_s[0])
        rows.append([name, values[0], values[-1], max(values), slope * 3600, rise, allowed])
        rising += [name] if rise > allowed else []
    header = ["", "first", "last", "most", "slope, an hour", "rise of the fitted line", "allowed"]
    print_table(f"After warm-up: from {times_s[0]:.0f} s to {times_s[-1]:.0f} s", header, rows)
    print(f"\nVerdict: {'RISING: ' + ', '.join(rising) if rising else 'flat'}. Tracebacks in the log: {tracebacks}.")
    if rising or tracebacks:
        raise SystemExit(1)
