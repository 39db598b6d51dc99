"""Sound against picture. A real RTSP camera's lamp flashes as it beeps, and Chromium watches and listens."""

import argparse
import io
import tempfile
from itertools import pairwise
from pathlib import Path
from typing import Any

import av
import numpy as np

from benchmarks.support.scores import print_table
from stillwatch_client.common.times import SECOND_US, now_us, to_rfc3339
from stillwatch_client.common.units import parse_duration
from stillwatch_client.terminal.codec_flags import flag_type
from tests.support.browser import chromium, new_page
from tests.support.clips import Clip, beep_starts, is_flash
from tests.support.ip_camera import IpCamera
from tests.support.live import SHOWN_VIDEO, wait_playing
from tests.support.pages import button
from tests.support.service import ServiceProcess
from tests.support.waiting import wait_for

# When each flash reaches the screen, and each beep the sound graph, in the page's milliseconds.
_PROBE = """video => {
    Object.assign(window, {flashes: [], beeps: []});
    const canvas = new OffscreenCanvas(1, 1).getContext("2d", {willReadFrequently: true});
    const context = new AudioContext();
    const analyser = new AnalyserNode(context, {fftSize: 4096});
    context.createMediaElementSource(video).connect(analyser).connect(context.destination);
    const samples = new Float32Array(analyser.fftSize);
    const note = (list, at) => at - (list.at(-1) ?? -1000) > 1000 && list.push(at);
    const look = (_, {expectedDisplayTime}) => {
        canvas.drawImage(video, 2, video.videoHeight - 3, 1, 1, 0, 0, 1, 1);
        if (canvas.getImageData(0, 0, 1, 1).data[1] > 140) note(flashes, expectedDisplayTime);
        video.requestVideoFrameCallback(look);
    };
    video.requestVideoFrameCallback(look);
    setInterval(() => {
        analyser.getFloatTimeDomainData(samples);
        const first = samples.findIndex(sample => Math.abs(sample) > 0.2);
        if (first >= 0) note(beeps, performance.now() - 1000 * (samples.length - first) / context.sampleRate);
    }, 20);
}"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--length", type=flag_type(parse_duration), default="1h")
    parser.add_argument("--sound", choices=["mulaw", "alaw", "aac", "opus"], default="aac")


def run(args: argparse.Namespace) -> None:
    with (
        tempfile.TemporaryDirectory() as folder,
        IpCamera(Clip(sound=args.sound, gop=30)) as camera,
        ServiceProcess(Path(folder), "run", f"bell={camera.url()}", "--sound", "--recording-free", "0") as service,
    ):
        service.wait_online("bell")
        start_us = now_us()
        rows = [["live, in Chromium", *_live(service, args.length)]]
        span = {"start": to_rfc3339(start_us), "end": to_rfc3339(now_us() - 5 * SECOND_US)}
        for name, copy in (("export", False), ("export with copy=true", True)):
            reply = service.http.get("cameras/bell/export.mp4", params=span | {"copy": copy}).raise_for_status()
            rows.append([name, *_exported(reply.content)])
    header = ["", "beeps", "median, first tenth", "median, last tenth", "95% within", "worst"]
    print_table(f"How much later than its flash a beep comes, in ms, over {args.length:g} s", header, rows)


def _live(service: Any, seconds: float) -> list[int]:
    with chromium() as browser, new_page(browser, viewport={"width": 400, "height": 500}) as page:
        page.request.post(f"{service.url}/api/v1/session", data={"token": service.token})
        page.goto(f"{service.url}/#/cameras/bell")
        wait_playing(page)
        button(page, "Sound").click()
        wait_for(lambda: not page.locator(SHOWN_VIDEO).evaluate("video => video.muted"))
        page.locator(SHOWN_VIDEO).evaluate(_PROBE)
        page.wait_for_timeout(seconds * 1000)
        if page.evaluate("performance.now() - beeps.at(-1)") > 5000:
            raise RuntimeError("the stream broke off during the measurement")
        return _offsets(page.evaluate("flashes"), page.evaluate("beeps"))


def _exported(movie: bytes) -> list[int]:
    with av.open(io.BytesIO(movie), "r") as file:
        lit = [(frame.time, is_flash(frame)) for frame in file.decode(video=0)]
    with av.open(io.BytesIO(movie), "r") as file:
        beeps = beep_starts(file.decode(audio=0))
    return _offsets([1000 * now[0] for before, now in pairwise(lit) if now[1] > before[1]], [1000 * at for at in beeps])


def _offsets(flashes_ms: list[float], beeps_ms: list[float]) -> list[int]:
    """The first and the last beep may be cut."""
    flashes = np.array(flashes_ms)
    offsets = np.array([beep - flashes[np.abs(flashes - beep).argmin()] for beep in beeps_ms[1:-1]])
    first, *_, last = np.array_split(offsets, 10)
    figures = len(offsets), np.median(first), np.median(last), np.percentile(abs(offsets), 95), max(abs(offsets))
    return [round(float(figure)) for figure in figures]
