"""Cameras that misbehave, followed from the source to what a user of the service sees."""

import io
import os
import re
import signal
import subprocess
import sys
from pathlib import Path
from urllib.parse import quote

import av
import numpy as np
import pytest

from stillwatch.config.schema import Events, Recording
from stillwatch_client.sources.address import CameraUrl
from stillwatch_client.sources.camera import SILENCE_S
from stillwatch_client.sources.network import NetworkSource
from stillwatch_codec import Chroma
from stillwatch_codec.container import Reader
from tests.support.cameras import Camera, MjpegCamera, RtspCamera, h264, jpegs
from tests.support.ports import free_port
from tests.support.recording import assert_same, at, chain
from tests.support.scenes import scene
from tests.support.service import Frames, ServiceProcess, running_service
from tests.support.waiting import wait_for

QUICK = {"entropy": "positional", "mask": "context"}
EVER = {"start": at(0), "end": at(10**5)}
PASSWORD = "p@ss#w/rd%"


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    settings = {"recording": Recording(mode="continuous", free=0), "events": Events(offline_after=0.1)}
    with running_service(tmp_path_factory.mktemp("troubles"), **settings) as running:
        yield running


def test_a_refused_password_is_explained_and_shows_nowhere(tmp_path):
    with (
        MjpegCamera(jpegs(1), login="admin:other") as camera,
        ServiceProcess(tmp_path, "serve", "--log-level", "debug") as service,
    ):
        source = camera.url.replace("://", f"://admin:{PASSWORD}@") + f"?pwd={quote(PASSWORD, safe='')}"
        replies = [service.http.post("cameras", json={"name": "gate", "source": source})]
        assert "user name or password" in wait_for(lambda: service.status("gate").get("problem"))
        replies.append(service.http.post("previews", json={"source": source}))
        replies += map(service.http.get, ("cameras", "events", f"{service.url}/metrics"))
        assert [reply.status_code for reply in replies[:4]] == [201, 400, 200, 200]
        children = Path(f"/proc/{service.process.pid}/task").glob("*/children")
        commands = [Path(f"/proc/{pid}/cmdline").read_text() for file in children for pid in file.read_text().split()]
    assert (
        any("stillwatch_client.worker" in command for command in commands) and "user name or password" in service.output
    )
    assert not re.search("ss#w|ss%23w", "".join([service.output, *commands, *(reply.text for reply in replies)]))


@pytest.mark.parametrize("trouble", ["refuses", "says nothing"])
def test_ctrl_c_does_not_wait_for_a_camera(service, tmp_path, trouble):
    """Its waits are made endless, so that stopping at all shows that it did not sit one out."""
    script = """
import sys
from stillwatch_client.sources import base, camera
base.FIRST_RETRY_S = camera.SILENCE_S = 2000
from stillwatch.cli.main import main
sys.exit(main())"""
    name = trouble.split()[0]
    with Camera() as camera:
        url = camera.url if name == "says" else f"rtsp://127.0.0.1:{free_port()}/video"
        command = [sys.executable, "-c", script, "camera", url, "--server", service.url, "--name", name]
        worker = subprocess.Popen([*command, "--spool", tmp_path], env=os.environ | {"STILLWATCH_TOKEN": service.token})
        try:
            wait_for(lambda: camera.connections or "refused" in (service.status(name).get("problem") or ""))
            worker.send_signal(signal.SIGINT)
            assert worker.wait(120) == 0
        finally:
            worker.kill()


def test_a_camera_that_freezes_goes_offline_raises_an_event_and_comes_back(service):
    assert SILENCE_S + Events().offline_after <= 10
    with RtspCamera(h264(50)) as camera:
        source = NetworkSource(CameraUrl.parse(camera.url), silence_s=1)
        with service.camera("frozen", source, **QUICK):
            packets, camera.packets = camera.packets, []  # from now on it accepts, and sends nothing
            event = wait_for(lambda: service.events(camera="frozen", kind="offline"))[0]
            assert "sent nothing" in event["detail"]
            service.wait_online("frozen", False)
            camera.packets = packets
            service.wait_online("frozen")
            wait_for(lambda: service.http.get(f"events/{event['id']}").json()["end"])


def test_a_camera_that_never_sends_raises_an_event_too(service):
    with RtspCamera([]) as camera:
        source = NetworkSource(CameraUrl.parse(camera.url), silence_s=1)
        with service.camera("mute", source, wait=False, **QUICK):
            assert "sent nothing" in wait_for(lambda: service.events(camera="mute", kind="offline"))[0]["detail"]
            camera.packets = h264(50)
            wait_for(lambda: service.events(camera="mute", kind="offline")[-1]["end"])


def test_the_archive_carries_on_through_changes_of_pixel_format(service):
    chromas = [Chroma.YUV420, Chroma.GREY, Chroma.YUV422, Chroma.YUV444]
    source = Frames([frame for chroma in chromas for frame in scene(3, 71, 39, chroma)], fps=20)

    def recorded():
        reply = service.http.get("cameras/changing/export.stw", params=EVER)
        return list(Reader(io.BytesIO(reply.content)).frames()) if reply.is_success else []

    with service.camera("changing", source, mode="lossless", **QUICK):
        wait_for(lambda: {frame.format.chroma for frame in recorded()} == set(chromas))
    frames = recorded()
    assert_same(frames, [source.played[frame.time_us] for frame in frames])
    span = EVER | {"end": at((frames[-1].time_us - chain(1).id) / 1e6)}
    with av.open(io.BytesIO(service.http.get("cameras/changing/export.mp4", params=span).content)) as clip:
        assert len(list(clip.decode(video=0))) == len(frames)


@pytest.mark.parametrize("trouble", ["refuses", "has no such path"])
def test_a_thousand_retries_leave_memory_threads_and_descriptors_flat(service, tmp_path, trouble):
    with MjpegCamera([]) as camera:
        url = f"rtsp://127.0.0.1:{free_port()}/video" if trouble == "refuses" else camera.url.replace("video", "none")
        command = [sys.executable, "-m", "tests.support.offline_worker", url, service.url, str(tmp_path)]
        lines = subprocess.run(
            command, cwd=Path(__file__).parents[2], capture_output=True, text=True, check=True
        ).stdout
    early, late = np.array([line.split() for line in lines.splitlines()], int)
    threads, descriptors, memory_kb = late - early
    assert threads <= 1 and descriptors <= 1 and memory_kb < 1000, (early, late)


def test_live_view_goes_on_while_the_disk_is_full(tmp_path):
    no_room = Recording(mode="continuous", free=10**18)
    with running_service(tmp_path, recording=no_room) as service, service.camera("gate", scene(20), **QUICK):
        wait_for(lambda: any("recording waits" in event["detail"] for event in service.events(kind="storage")))
        pictures = set()
        with service.http.stream("GET", "cameras/gate/live.mjpeg") as live:
            for chunk in live.raise_for_status().iter_bytes():
                pictures.add(chunk)
                if len(pictures) > 10:
                    break
        assert len(pictures) > 10 and service.status("gate")["online"]
