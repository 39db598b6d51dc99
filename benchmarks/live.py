"""Live view as Chromium sees it. The service is a process of its own, and the worker uses the default mode."""

import argparse
import os
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from playwright.sync_api import Browser, Page

from benchmarks.support.live_scene import PROBE, TimeCoded
from benchmarks.support.scores import print_table
from tests.support.browser import chromium, new_page, set_preferences
from tests.support.live import SHOWN_VIDEO, socket_viewer, wait_playing
from tests.support.service import ServiceProcess
from tests.support.waiting import wait_for

TRANSPORTS = ("WebRTC", "WebSocket")
SETTLE_S = 3
MIN_STEP_PIXELS = 1  # the box moves 4 in a thirtieth of a second; a repeated or merely sharpened frame moves it none


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--only", choices=PARTS, action="append", help="default: all")
    parser.add_argument("--seconds", type=float, default=20, help="the length of each measurement (default: 20)")


def run(args: argparse.Namespace) -> None:
    with tempfile.TemporaryDirectory() as folder, ServiceProcess(Path(folder)) as service, chromium() as browser:
        for name in args.only or PARTS:
            try:
                PARTS[name](service, browser, args.seconds)
            except Exception as error:
                error.add_note(service.output)
                raise


def delay(service: Any, browser: Browser, seconds: float) -> None:
    rows = []
    with service.camera("delay", TimeCoded(15)):
        for transport in TRANSPORTS:
            with _watching(service, browser, "delay", transport, smooth=False) as page:
                ages = _new_frames(page, seconds)[:, 1]
            first, *_, last = np.array_split(ages, 5)
            figures = np.median(ages), np.percentile(ages, 95), np.median(first), np.median(last)
            rows.append([transport, len(ages), *(round(float(ms)) for ms in figures)])
    header = ["transport", "frames", "median", "p95", "median, first fifth", "median, last fifth"]
    print_table("Source to screen in ms, 640×480 at 15 fps, smoothing off", header, rows)


def smoothing(service: Any, browser: Browser, seconds: float) -> None:
    rows = []
    with service.camera("slow", TimeCoded(5)):
        for transport in TRANSPORTS:
            for smooth in (False, True):
                with _watching(service, browser, "slow", transport, smooth) as page:
                    frames = _new_frames(page, seconds)
                gaps_ms = np.diff(frames[:, 0])
                row = [transport, "on" if smooth else "off", 1000 / float(gaps_ms.mean())]
                rows.append([*row, round(float(np.percentile(gaps_ms, 95)))])
    print_table("A 5 fps uplink", ["transport", "smoothing", "distinct frames a second", "p95 gap, ms"], rows)


def viewers(service: Any, browser: Browser, seconds: float) -> None:
    rows = []
    with service.camera("crowd", TimeCoded(15)):
        unwatched = _cpu_percent(service.process.pid, seconds)
        for transport in TRANSPORTS:
            for smooth in (False, True):
                with _watching(service, browser, "crowd", transport, smooth) as page:
                    one = _cpu_percent(service.process.pid, seconds)
                    alone = page.locator(".figures div", has_text="Displayed").locator("dd").inner_text()
                    page.evaluate(_SEVEN_MORE)
                    wait_for(lambda: page.evaluate("crowd.map(each => each.transport)") == [transport.lower()] * 7, 60)  # noqa: B023
                    eight = _cpu_percent(service.process.pid, seconds)
                    fewest = page.evaluate("Math.min(...crowd.map(each => each.notes?.made_fps ?? 0))")
                shares = [unwatched, one, eight, eight / one]
                rows.append([transport, "on" if smooth else "off", *shares, alone, f"{fewest:.0f} fps"])
    header = ["transport", "smoothing", "no viewer", "1 viewer", "8 viewers", "8 ÷ 1", "rate with 1", "rate with 8"]
    print_table("CPU of the service and its Redis, in % of a core, 640×480 at 15 fps", header, rows)


def joining(service: Any, browser: Browser, _: float) -> None:
    rows = []
    with service.camera("join", TimeCoded(15)), _watching(service, browser, "join", "WebRTC", smooth=False) as page:
        for transport in TRANSPORTS:
            times_ms = [first_picture_ms(page, "join", transport.lower()) for _ in range(10)]
            rows.append([transport, round(float(np.median(times_ms))), round(max(times_ms))])
    print_table("A late joiner's first picture, in ms from its first request", ["transport", "median", "worst"], rows)


def first_picture_ms(page: Page, camera: str, transport: str) -> float:
    return float(page.evaluate(_JOIN, [camera, transport]))


PARTS = {"delay": delay, "smoothing": smoothing, "viewers": viewers, "joining": joining}

# Each makes the connections and requests of a whole page. Eight real pages would leave the service no CPU to measure.
_SEVEN_MORE = """async () => {
    const {Player} = await import("./web/player/player.js");
    const {watchCameras, watchEvents} = await import("./web/feeds.js");
    const {signal} = (window.leave = new AbortController());
    window.crowd = Array.from({length: 7}, () => {
        const stage = document.querySelector(".screen").appendChild(document.createElement("div"));
        stage.style.cssText = "position: absolute; width: 8px; height: 8px";
        const player = new Player(stage, "crowd", "large", signal, () => {});
        watchCameras(signal, () => { player.online = true; });
        watchEvents({camera: "crowd", limit: 30}, signal, () => {});
        return player;
    });
}"""

_JOIN = """async ([camera, transport]) => {
    const {Player} = await import("./web/player/player.js");
    const stage = document.body.appendChild(document.createElement("div"));
    stage.style.cssText = "position: fixed; top: 0; width: 8px; height: 8px";
    const life = new AbortController();
    const began = performance.now();
    await new Promise(shown => {
        const player = new Player(stage, camera, "large", life.signal, () => player.transport === transport && shown());
        player.online = true;
    });
    const tookMs = performance.now() - began;
    life.abort();
    await new Promise(rested => setTimeout(rested, 500));
    return tookMs;
}"""


@contextmanager
def _watching(service: Any, browser: Browser, camera: str, transport: str, smooth: bool) -> Iterator[Page]:
    # A small window, since without a GPU Chromium scales each picture on the cores that are being measured.
    with new_page(browser, viewport={"width": 400, "height": 500}) as page:
        set_preferences(page, smooth=smooth, webrtc=transport == "WebRTC")
        page.request.post(f"{service.url}/api/v1/session", data={"token": service.token})
        page.goto(f"{service.url}/#/cameras/{camera}")
        wait_playing(page, transport)
        if smooth:  # the interpolator's kernels may have to be compiled first
            wait_for(lambda: _is_smoothing(service, camera))
        yield page
        # A page that is torn down leaves its WebRTC sessions to time out, at the next measurement's cost.
        page.evaluate("() => { window.leave?.abort(); location.hash = '#/nowhere'; }")
        page.wait_for_timeout(1000)


def _is_smoothing(service: Any, camera: str) -> bool:
    with socket_viewer(service, camera, "smooth=true") as viewer:
        viewer.read_frames(40)
    return bool(viewer.notes[-1]["made_fps"] > 1.2 * viewer.notes[-1]["received_fps"] > 0)


def _new_frames(page: Page, seconds: float) -> NDArray[np.float64]:
    """Rows of the time shown, the age and the box's place, for each frame that differs from the one before."""
    page.wait_for_timeout(SETTLE_S * 1000)
    page.locator(SHOWN_VIDEO).evaluate(PROBE)
    page.wait_for_timeout(seconds * 1000)
    seen = np.array(page.evaluate("seen"), np.float64)
    if time.time() - seen[-1, 0] / 1000 > 2:
        raise RuntimeError("the stream broke off during the measurement")
    moved = (np.abs(np.diff(seen[:, 2])) >= MIN_STEP_PIXELS) & (seen[1:, 2] >= 0)
    return seen[1:][moved]


def _cpu_percent(pid: int, seconds: float) -> float:
    time.sleep(SETTLE_S)
    before = process_cpu_s(pid)
    time.sleep(seconds)
    return 100 * (process_cpu_s(pid) - before) / seconds


def process_cpu_s(pid: int) -> float:
    """Of a process and all that it has started."""
    user, system = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    children = [
        int(child) for path in Path(f"/proc/{pid}/task").glob("*/children") for child in path.read_text().split()
    ]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK") + sum(map(process_cpu_s, children))
