"""A real service and real workers, on threads of this process or as the `stillwatch` command."""

import asyncio
import itertools
import os
import re
import subprocess
import sys
import threading
from contextlib import AsyncExitStack, contextmanager
from pathlib import Path

import httpx
import pytest
from websockets.sync.client import connect

from stillwatch.app.server import serving
from stillwatch.config import Config
from stillwatch.config.schema import Discovery
from stillwatch_client.sources import Source, open_source
from stillwatch_client.sources.pace import paced
from stillwatch_client.uplinks import Endpoint
from stillwatch_client.worker.worker import Worker
from stillwatch_codec.settings import Settings
from tests.support.waiting import wait_for

ADMIN_TOKEN = "the-administrators-token-in-tests"

# No test, nor any process that one starts, may probe this machine's networks for cameras.
os.environ["STILLWATCH_DISCOVERY_INTERFACES"] = "none"
_NO_DISCOVERY = {"discovery": Discovery(("none",))}


class Frames(Source):
    """Plays frames at `fps`, for ever unless `loop` is false. `played` has each under the time that it was given."""

    def __init__(self, frames, fps=15, loop=True):
        super().__init__("test frames")
        self.played = {}
        self._frames, self._step_us = itertools.cycle(frames) if loop else iter(frames), round(1e6 / fps)

    def _read(self):
        timed = (frame.at(index * self._step_us) for index, frame in enumerate(self._frames))
        for frame in paced(timed, self._stopped):
            self.bytes_received += frame.format.samples
            self.played[frame.time_us] = frame
            yield frame
        self._stopped.wait()


@contextmanager
def loop_on_thread():
    """Gives an event loop that is running on another thread."""
    loop = asyncio.new_event_loop()
    thread = threading.Thread(target=loop.run_forever, daemon=True)
    thread.start()
    try:
        yield loop
    finally:
        asyncio.run_coroutine_threadsafe(loop.shutdown_default_executor(), loop).result()
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()


@contextmanager
def running_worker(source, endpoint, spool, settings=None, **options):
    """Gives the future of `Worker.run`."""
    worker = Worker(source, endpoint, settings or Settings(), spool, **options)
    with loop_on_thread() as loop:
        running = asyncio.run_coroutine_threadsafe(worker.run(), loop)
        try:
            yield running
        finally:
            expected_to_fail = running.done()
            loop.call_soon_threadsafe(worker.stop)
            if not expected_to_fail:
                running.result()


class _Reachable:
    token = ADMIN_TOKEN

    def __init__(self, url, data):
        self.url, self.data = url, data
        self.http = self.client(self.token)

    def client(self, token=None):
        """For paths under /api/v1/. With no token it is a stranger, until it signs in."""
        headers = {"Authorization": f"Bearer {token}"} if token else {}
        return httpx.Client(base_url=f"{self.url}/api/v1/", headers=headers, timeout=180, trust_env=False, verify=False)

    def socket(self, path, token=ADMIN_TOKEN, **options):
        headers = ({"Authorization": f"Bearer {token}"} if token else {}) | options.pop("headers", {})
        url = f"{self.url.replace('http', 'ws', 1)}/api/v1/{path}"
        return connect(url, additional_headers=headers, proxy=None, open_timeout=60, **options)

    def new_token(self, role, camera=None):
        return self.http.post("tokens", json={"name": "test", "role": role, "camera": camera}).json()["token"]

    def status(self, name):
        """The camera's JSON, or nothing while it is unknown."""
        reply = self.http.get(f"cameras/{name}")
        return reply.json() if reply.is_success else {}

    def wait_online(self, name, online=True):
        return wait_for(lambda: (status := self.status(name)).get("online") is online and status)

    def events(self, **query):
        return self.http.get("events", params=query).raise_for_status().json()["items"]

    @contextmanager
    def camera(self, name, source, *, server=None, token=None, transport="websocket", wait=True, **codec):
        """A worker on a thread. `source` is a Source, an address, or frames to play in a loop."""
        if isinstance(source, str | Path):
            source = open_source(str(source))
        source = source if isinstance(source, Source) else Frames(source)
        endpoint = Endpoint(server or self.url, name, token or self.token, transport)
        with running_worker(source, endpoint, self.data / "test-spools" / name, Settings(**codec)) as running:
            if wait:
                wait_for(lambda: running.result() if running.done() else self.status(name).get("online"))
            yield source


class RunningService(_Reachable):
    def __init__(self, state, loop):
        super().__init__(state.local_url, state.config.data)
        self.state, self._loop = state, loop

    def call(self, coroutine):
        """Runs it on the service's own event loop."""
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop).result()

    def sign_in_link(self):
        return self.call(self.state.auth.create_link(self.url))


@contextmanager
def running_service(data, **config):
    """`config` holds fields of Config."""
    chosen = Config(**{"port": 0, "data": data, "admin_token": ADMIN_TOKEN} | _NO_DISCOVERY | config)
    with loop_on_thread() as loop:
        stack = AsyncExitStack()
        state = asyncio.run_coroutine_threadsafe(stack.enter_async_context(serving(chosen)), loop).result()
        service = RunningService(state, loop)
        try:
            with service.http:
                yield service
        finally:
            service.call(stack.aclose())


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with running_service(tmp_path_factory.mktemp("service")) as running:
        yield running


class ServiceProcess(_Reachable):
    """`stillwatch serve` or `stillwatch run`, with its data and its output in `folder`."""

    def __init__(self, folder, *arguments, environment=None):
        self._arguments, self._port, self._log = [*map(str, arguments)] or ["serve"], 0, folder / "service.log"
        self._environment = os.environ | {"STILLWATCH_ADMIN_TOKEN": ADMIN_TOKEN} | (environment or {})
        self.data, self.process = folder / "data", None

    def __enter__(self):
        self.start()
        super().__init__(self.url, self.data)
        return self

    def __exit__(self, *_):
        self.http.close()
        self.stop()

    @property
    def output(self):
        return self._log.read_text()

    def start(self):
        """After `stop` or `kill` it comes back on the same port."""
        command = [sys.executable, "-m", "stillwatch", *self._arguments, "--data", self.data, "--port", str(self._port)]
        with self._log.open("ab") as log:
            earlier = len(self.output)
            self.process = subprocess.Popen(command, env=self._environment, stdout=log, stderr=log)

        def address():
            assert self.process.poll() is None, self.output
            return re.search(r"running at (\S+:(\d+))\n", self.output[earlier:])

        found = wait_for(address)
        self.url, self._port = found[1], int(found[2])

    def stop(self):
        self.process.terminate()
        return self.process.wait(120)

    def kill(self):
        self.process.kill()
        self.process.wait()
