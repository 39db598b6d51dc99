"""Viewers for tests and benchmarks: one on a WebSocket, one by WHEP, and a look at what a page is showing."""

import io
import json
import time
from contextlib import contextmanager
from itertools import islice

import av
import numpy as np
from playwright.sync_api import expect

from tests.support.waiting import wait_for

# The kernels that compile soonest; live view sees only decoded pictures, whatever coded them.
CODEC = {"mode": "lossless", "entropy": "positional", "mask": "context"}
SHOWN_VIDEO = ".screen video:not(.pending)"


def live_of(service):
    return service.state.live


def redis_url(service):
    """For a second replica."""
    return f"unix://{service.state.store.redis.connection_pool.connection_kwargs['path']}"


def wait_unwatched(service):
    """Until nothing is left of any viewer: no stream, subscription or session."""
    live = live_of(service)
    wait_for(lambda: not (service.state.publisher.streams or live.relays or service.state.sessions.tasks), 60)


class SocketViewer:
    def __init__(self, socket):
        self.socket, self.fragments, self.notes, self.streams = socket, [], [], []
        self._received = 0

    def read(self, acknowledge=True):
        message = self.socket.recv(timeout=180)
        self._received += 1
        if isinstance(message, bytes):
            self.fragments.append(message)
        elif "stream" in (said := json.loads(message)):
            self.streams.append(said["stream"])
            self.fragments = []
        else:
            self.notes.append(said)
        if acknowledge:
            self.socket.send(json.dumps({"received": self._received}))

    def read_until(self, condition):
        deadline = time.monotonic() + 180
        while not condition():
            assert time.monotonic() < deadline
            self.read()

    def read_frames(self, count):
        wanted = len(self.fragments) + count
        self.read_until(lambda: len(self.fragments) >= wanted)

    def pictures(self):
        with av.open(io.BytesIO(b"".join(self.fragments))) as file:
            return list(file.decode(video=0))


@contextmanager
def socket_viewer(service, camera, query="smooth=false", **options):
    with service.socket(f"cameras/{camera}/live?{query}", max_queue=None, **options) as socket:
        yield SocketViewer(socket)


def wait_playing(scope, transport=None):
    """Until the one screen in `scope`, a page or a locator, is live and has played two more frames."""
    wait_playing_all([scope], transport)


def wait_playing_all(scopes, transport=None):
    for scope in scopes:
        expect(scope.locator(".screen")).to_have_attribute("data-state", "live")
        if transport:
            expect(scope.locator(".transport")).to_have_text(transport)
    counts = []

    def all_advanced():
        counts.append([frames_played(scope) for scope in scopes])
        return (counts[-1] >= np.min(counts, axis=0) + 2).all()  # a change of transport starts the count again

    wait_for(all_advanced, 60)


def frames_played(scope):
    return scope.locator(SHOWN_VIDEO).evaluate("video => video.getVideoPlaybackQuality().totalVideoFrames")


def screenshot(locator):
    """What is really on the screen, as rows of RGB."""
    with av.open(io.BytesIO(locator.screenshot())) as file:
        return np.asarray(next(file.decode()).to_ndarray(format="rgb24"))


def first_jpegs(reply, count):
    assert reply.headers["content-type"] == "multipart/x-mixed-replace; boundary=frame"
    data = b""
    for chunk in reply.iter_bytes():
        data += chunk
        if data.count(b"--frame\r\n") > count:
            with av.open(io.BytesIO(data), format="mpjpeg") as file:
                return list(islice(file.decode(), count))
    raise AssertionError("the stream ended")
