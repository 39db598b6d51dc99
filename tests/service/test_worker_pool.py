"""The service's own workers share processes, and no camera's trouble lasts or spreads."""

import asyncio
import os
import signal
import time

import psutil
import pytest

from stillwatch.workers import pool as pool_module
from stillwatch.workers import supervisor
from stillwatch.workers.pool import WorkerPool
from tests.support.cameras import MjpegCamera, jpegs
from tests.support.service import running_service
from tests.support.waiting import wait_for

QUICK = {"entropy": "positional", "mask": "context"}

# Stands in for the job in a real worker process. The job's text says how its worker behaves.
SCRIPTED_JOBS = """
import asyncio, os, pathlib, sys, time, types

class Job:
    from_json = staticmethod(lambda text: types.SimpleNamespace(worker=lambda: Worker(text)))

class Worker:
    def __init__(self, behaviour):
        self.behaviour, self.stopping = behaviour, asyncio.Event()
        self.stop = self.stopping.set

    async def run(self):
        print("a library talks")
        if self.behaviour == "crashes":
            os._exit(11)
        elif self.behaviour == "raises":
            raise KeyError("hunter2")
        elif self.behaviour == "blocks":
            time.sleep(1000)
        pathlib.Path(self.behaviour).write_text(str(os.getpid()))
        await self.stopping.wait()

sys.modules["stillwatch_client.worker.job"] = sys.modules["stillwatch_client.worker.worker"] = sys.modules[__name__]
from stillwatch_client.common import warm_up
from stillwatch_client.worker import host
warm_up.warm_up_numba, host.HEARTBEAT_S = lambda: None, 0.2
"""


def worker_pids():
    children = [child for child in psutil.Process().children() if child.status() != psutil.STATUS_ZOMBIE]
    return [child.pid for child in children if "stillwatch_client.worker" in child.cmdline()]


@pytest.fixture
def scripted(tmp_path, monkeypatch):
    (tmp_path / "sitecustomize.py").write_text(SCRIPTED_JOBS)
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join([str(tmp_path), os.environ.get("PYTHONPATH", "")]))


async def pid_in(file):
    deadline = time.monotonic() + 120
    while not (file.exists() and file.read_text()):
        assert time.monotonic() < deadline
        await asyncio.sleep(0.02)
    return int(file.read_text())


def test_cameras_come_change_fail_and_go_without_disturbing_their_neighbour(tmp_path, monkeypatch):
    monkeypatch.setattr(supervisor, "_LOOK_S", 0.05)
    with MjpegCamera(jpegs(10)) as steady, MjpegCamera(jpegs(10)) as other, running_service(tmp_path) as service:
        for name, source in (("steady", steady.url), ("other", other.url)):
            service.http.post("cameras", json={"name": name, "source": source, "codec": QUICK}).raise_for_status()
            service.wait_online(name)
        (pid,) = worker_pids()
        (tmp_path / "spool" / "broken").write_text("a file where its spool should be")
        service.http.post("cameras", json={"name": "broken", "source": other.url}).raise_for_status()
        assert "exists" in wait_for(lambda: service.status("broken").get("problem"))
        service.http.patch("cameras/other", json={"max_fps": 2}).raise_for_status()
        wait_for(lambda: other.connections == 2)
        for name in ("other", "broken"):
            service.http.delete(f"cameras/{name}").raise_for_status()
        wait_for(lambda: len(service.state.auth._own_workers) == 1)
        assert (worker_pids(), steady.connections, service.status("steady")["online"]) == ([pid], 1, True)

        for count, number in enumerate((signal.SIGKILL, signal.SIGSTOP), 2):
            os.kill(worker_pids()[0], number)
            wait_for(lambda count=count: steady.connections == count)
            service.wait_online("steady")
            assert len(worker_pids()) == 1
        service.http.delete("cameras/steady").raise_for_status()
        wait_for(lambda: not worker_pids())


def test_a_full_process_gets_a_second_and_an_exception_ends_one_worker(scripted, tmp_path, monkeypatch):
    monkeypatch.setattr(pool_module, "CAMERAS_PER_PROCESS", 3)

    async def check():
        async with WorkerPool("info").running(1) as pool:
            why = await pool.work("faulty", "raises")
            assert "KeyError" in why and "hunter2" not in why
            tasks = [asyncio.create_task(pool.work(name, str(tmp_path / name))) for name in "abc"]
            a, b, c = [await pid_in(tmp_path / name) for name in "abc"]
            assert await pool.work("faulty", "raises") == why
            assert a == b != c and sorted(worker_pids()) == sorted([a, c]) and not any(task.done() for task in tasks)
        assert await asyncio.gather(*tasks) == ["the worker was stopped"] * 3 and not worker_pids()

    asyncio.run(check())


def test_a_stuck_worker_has_its_process_replaced(scripted):
    async def check():
        async with WorkerPool("info").running() as pool:
            assert "stopped answering" in await pool.work("stuck", "blocks")
            assert "KeyError" in await pool.work("stuck", "raises")

    asyncio.run(check())


def test_a_camera_that_keeps_crashing_its_process_ends_up_alone(scripted, tmp_path):
    async def keep(pool, name):
        while True:
            await pool.work(name, str(tmp_path / name))

    async def check():
        async with WorkerPool("info").running() as pool:
            tasks = [asyncio.create_task(keep(pool, name)) for name in "abc"]
            for _ in range(4):
                before = [await pid_in(tmp_path / name) for name in "abc"]
                assert "status 11" in await pool.work("bad", "crashes")
                for name in "abc":
                    while not psutil.pid_exists(await pid_in(tmp_path / name)):  # noqa: ASYNC110
                        await asyncio.sleep(0.02)
            assert [await pid_in(tmp_path / name) for name in "abc"] == before
            for task in tasks:
                task.cancel()

    asyncio.run(check())
