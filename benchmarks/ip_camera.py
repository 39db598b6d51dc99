"""A 1080p camera's own stream, recorded all the time with detection on, beside Debian's `motion`."""

import argparse
import hashlib
import io
import re
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from itertools import pairwise
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import av
import numpy as np
import psutil

from benchmarks.cameras import pin, sending, watching, worst_lag_s
from benchmarks.live import first_picture_ms, process_cpu_s
from benchmarks.support.camera_streams import MAIN, SUB, file_of
from benchmarks.support.scores import print_table
from stillwatch_client.common.times import SECOND_US, now_us, to_rfc3339
from tests.support.browser import chromium, new_page
from tests.support.ip_camera import IpCamera, read_packets
from tests.support.metrics import scrape
from tests.support.originals import original_frames, packed
from tests.support.service import ServiceProcess
from tests.support.tracks import stored_originals
from tests.support.waiting import wait_for

SETTLING_S = 15
_MOTION = """
target_dir {folder}
log_level 3
webcontrol_port 0
stream_port 0
picture_output off
movie_output on
movie_passthrough on
emulate_motion on
framerate 15
netcam_params rtsp_transport=tcp
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--only", choices=PARTS, action="append", help="default: all")
    parser.add_argument("--seconds", type=float, default=MAIN.seconds, help="of each run (default: the clip's length)")


def run(args: argparse.Namespace) -> None:
    with IpCamera(file_of(MAIN), file_of(SUB)) as camera:
        for name in args.only or PARTS:
            PARTS[name](camera, args.seconds)


def cost(camera: Any, seconds: float) -> None:
    """Both record the same camera at the same time."""
    rows = []
    own = read_packets(file_of(MAIN))
    rate = (sum(len(frame[2]) for frame in own["video"]) + sum(map(len, own["sound"]["packets"]))) / MAIN.seconds
    for sub in (True, False):
        with _motion(camera, sub) as motion, _service(camera, 1, sub) as service:
            time.sleep(SETTLING_S)
            start_us, pid = now_us(), service.process.pid
            peer, ours, link = _rates(
                seconds,
                lambda: process_cpu_s(motion),
                lambda: process_cpu_s(pid),  # noqa: B023
                lambda: _bytes_received(service),
            )
            memory = _megabytes(motion), _megabytes(pid)
            same = _exported_frames_that_are_the_cameras(service, start_us, start_us + round(seconds - 5) * SECOND_US)
            disk = _bytes_stored(service) / (len(stored_originals(service, "camera0")) / MAIN.fps)
        shares = [100 * peer, 100 * ours, ours / peer, *memory, f"{link / rate:.3f}", f"{disk / rate:.3f}", same]
        rows.append(["with a sub stream" if sub else "main stream alone", *shares])
    header = ["", "Motion, % of a core", "ours", "ratio", "Motion, MB", "ours", "link ÷ camera", "disk ÷ camera"]
    print_table("One camera", [*header, "exported frames identical"], rows)


def many(camera: Any, seconds: float) -> None:
    with _service(camera, 16, sub=True) as service, ExitStack() as stack:
        pin(service.process.pid)
        for number in range(4):
            stack.enter_context(watching(service, f"camera{number}", "codecs=h264"))
        time.sleep(SETTLING_S)
        (share,) = _rates(seconds, lambda: process_cpu_s(service.process.pid))
        row = [100 * share, _megabytes(service.process.pid), worst_lag_s(service)]
        order = {data[-32:]: place for place, (_, _, data) in enumerate(read_packets(file_of(MAIN))["video"])}
        stored = [[order[each.video[-32:]] for each in stored_originals(service, f"camera{n}")] for n in range(16)]
    lost = sum((later - earlier - 1) % MAIN.frames for places in stored for earlier, later in pairwise(places))
    header = ["% of the core", "MB", "worst lag, s", "frames stored", "frames lost"]
    print_table("16 cameras on one core, 4 of them watched", header, [[*row, sum(map(len, stored)), lost]])


def remote(camera: Any, seconds: float) -> None:
    packets = packed(original_frames(file_of(MAIN), now_us()))
    with _service(camera, 0, sub=False) as service:
        pin(service.process.pid)
        with sending(service, 100, packets, MAIN.fps):
            time.sleep(SETTLING_S)
            samples = []
            for _ in range(8):
                rates = _rates(
                    seconds / 8,
                    lambda: process_cpu_s(service.process.pid),
                    lambda: sum(scrape(service)["stillwatch_camera_frames_total"].values()),
                )
                samples.append([*rates, worst_lag_s(service)])
            memory = _megabytes(service.process.pid)
    shares, frames, lags = np.transpose(samples)
    row = [100 * shares.mean(), memory, frames.mean() / 100, lags.max()]
    print_table("100 remote workers, one core", ["% of the core", "MB", "fps of each", "worst lag, s"], [row])


def viewer(camera: Any, seconds: float) -> None:
    rows = []
    with _service(camera, 1, sub=True) as service:
        time.sleep(SETTLING_S)
        (alone,) = _rates(seconds, lambda: process_cpu_s(service.process.pid))
        for query in ("codecs=h264", "codecs=h264&sound=true"):
            with watching(service, "camera0", query):
                rows.append([query, 100 * (_rates(seconds, lambda: process_cpu_s(service.process.pid))[0] - alone)])
        with chromium() as browser, new_page(browser, viewport={"width": 400, "height": 500}) as page:
            page.request.post(f"{service.url}/api/v1/session", data={"token": service.token})
            page.goto(f"{service.url}/#/events")
            times_ms = [first_picture_ms(page, "camera0", "websocket") for _ in range(15)]
    print_table("One viewer of the original", ["query", "% of a core more"], rows)
    print_table("The first picture in Chromium", ["median, ms", "worst"], [[np.median(times_ms), max(times_ms)]])


PARTS = {"cost": cost, "many": many, "remote": remote, "viewer": viewer}


@contextmanager
def _motion(camera: Any, sub: bool) -> Iterator[int]:
    with tempfile.TemporaryDirectory() as folder:
        streams = f"netcam_url {camera.url('sub' if sub else 'main')}\n"
        if sub:
            streams += f"netcam_high_url {camera.url()}\nnetcam_high_params rtsp_transport=tcp\n"
        width, height = (SUB if sub else MAIN).size
        (config := Path(folder, "motion.conf")).write_text(
            _MOTION.format(folder=folder) + streams + f"width {width}\nheight {height}\n"
        )
        process = subprocess.Popen(["motion", "-n", "-c", config], stderr=subprocess.DEVNULL)
        try:
            wait_for(lambda: list(Path(folder).glob("*.m??")), 60)
            yield process.pid
        finally:
            process.kill()
            process.wait()


@contextmanager
def _service(camera: Any, count: int, sub: bool) -> Iterator[Any]:
    flags = ("--recording-mode", "continuous", "--recording-free", "0")
    with tempfile.TemporaryDirectory() as folder, ServiceProcess(Path(folder), "serve", *flags) as service:
        for number in range(count):
            streams = {"source": camera.url(), "sub_source": camera.url("sub") if sub else None}
            service.http.post("cameras", json={"name": f"camera{number}", "sound": True} | streams).raise_for_status()
        for number in range(count):
            service.wait_online(f"camera{number}")
        yield service


def _rates(seconds: float, *counters: Callable[[], float]) -> list[float]:
    began_s, before = time.monotonic(), [read() for read in counters]
    time.sleep(seconds)
    return [(read() - start) / (time.monotonic() - began_s) for read, start in zip(counters, before, strict=True)]


def _megabytes(pid: int) -> int:
    """Of a process and its children, with the pages that they share counted once."""
    process = psutil.Process(pid)
    return round(sum(each.memory_full_info().pss for each in (process, *process.children(recursive=True))) / 1e6)


def _bytes_received(service: Any) -> int:
    """TCP's payload, on the busiest connection."""
    sockets = subprocess.check_output(["ss", "-Htin", f"sport = :{urlsplit(service.url).port}"], text=True)
    return max(map(int, re.findall(r"bytes_received:(\d+)", sockets)))


def _bytes_stored(service: Any) -> int:
    return sum(path.stat().st_size for path in (service.data / "recordings").rglob("*") if path.is_file())


def _exported_frames_that_are_the_cameras(service: Any, start_us: int, end_us: int) -> str:
    def digests(source: Any) -> list[bytes]:
        with av.open(source) as file:
            return [hashlib.sha1(frame.to_ndarray().data).digest() for frame in file.decode(video=0)]

    span = {"start": to_rfc3339(start_us), "end": to_rfc3339(end_us)}
    exported = digests(io.BytesIO(service.http.get("cameras/camera0/export.mp4", params=span).content))
    own = set(digests(str(file_of(MAIN))))
    return f"{sum(digest in own for digest in exported)} of {len(exported)}"
