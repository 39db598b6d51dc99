"""Runs several workers in one process, each with a thread and an event loop of its own.

Commands and replies are lines of JSON in pipes, since a job holds passwords and a command line is public:

    {"camera": "gate", "job": "..."}       start a worker
    {"camera": "gate"}                     stop it
    {"camera": "gate", "ended": "why"}     the one reply to each start
    {}                                     a heartbeat, which stays away while any worker is stuck

The end of the commands stops every worker, and the pipe closes however the service ends.
"""

import asyncio
import gc
import json
import logging
import threading
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import BinaryIO

from stillwatch_client.common.memory import limit_arenas, release_free_memory
from stillwatch_client.common.tasks import race
from stillwatch_client.worker.job import Job
from stillwatch_codec.errors import StillwatchError

log = logging.getLogger(__name__)

HEARTBEAT_S = 1.0
_STUCK_BEATS = 5  # a slow disk may hold a loop up for a moment, and replacing the process interrupts every camera in it
_PARTING_S = 3.0
_LONGEST_PROBLEM = 1000


class Host:
    def __init__(self, replies: BinaryIO) -> None:
        self._replies = replies
        self._guard = threading.Lock()
        self._workers: dict[str, _WorkerThread] = {}
        self._has_garbage = False

    def serve(self, commands: Iterable[str]) -> None:
        limit_arenas()
        gc.freeze()  # the code that is loaded stays, and looking through it would stall every camera
        threading.Thread(target=self._beat, name="heartbeat", daemon=True).start()
        with suppress(KeyboardInterrupt):
            for line in commands:
                self._obey(**json.loads(line))
        workers, deadline_s = list(self._workers.values()), time.monotonic() + _PARTING_S
        for worker in workers:
            worker.stop()
        for worker in workers:
            worker.join(max(0, deadline_s - time.monotonic()))

    def _obey(self, camera: str, job: str | None = None) -> None:
        if job:
            worker = self._workers[camera] = _WorkerThread(camera, job, self._on_end)
            worker.start()
        elif running := self._workers.get(camera):
            running.stop()

    def _on_end(self, camera: str, why: str) -> None:
        del self._workers[camera]
        self._has_garbage = True
        self._reply(camera=camera, ended=why[:_LONGEST_PROBLEM])

    def _beat(self) -> None:
        while True:
            stuck = [worker.name for worker in list(self._workers.values()) if worker.is_stuck()]
            if stuck:
                log.warning("%s: the worker is stuck", ", ".join(stuck))
            else:
                self._reply()
            time.sleep(HEARTBEAT_S)
            if self._has_garbage:
                self._has_garbage = False
                gc.collect()
                release_free_memory()

    def _reply(self, **fields: str) -> None:
        with self._guard, suppress(BrokenPipeError):
            self._replies.write(json.dumps(fields).encode() + b"\n")


class _WorkerThread(threading.Thread):
    def __init__(self, camera: str, job_json: str, on_end: Callable[[str, str], None]) -> None:
        super().__init__(name=camera, daemon=True)
        self._job_json, self._on_end = job_json, on_end
        self._loop = asyncio.new_event_loop()
        self._stopping = asyncio.Event()
        self._missed_beats: int | None = None  # None while it opens its spool, which may take long

    def stop(self) -> None:
        with suppress(RuntimeError):  # the loop has closed
            self._loop.call_soon_threadsafe(self._stopping.set)

    def is_stuck(self) -> bool:
        """Call it once a heartbeat. Counting calls, not seconds, forgives a pause of the whole machine."""
        if self._missed_beats is not None:
            self._missed_beats += 1
        return (self._missed_beats or 0) > _STUCK_BEATS

    def run(self) -> None:
        with asyncio.Runner(loop_factory=lambda: self._loop) as runner:
            try:
                runner.run(self._work())
                why = "the worker was stopped"
            except (StillwatchError, OSError) as error:
                why = str(error)
            except Exception as error:
                log.exception("%s: the worker failed", self.name)
                why = f"the worker failed with {type(error).__name__}; the service's log has more"
            self._on_end(self.name, why)

    async def _work(self) -> None:
        worker = Job.from_json(self._job_json).worker()
        stopper = asyncio.create_task(self._stopping.wait())
        stopper.add_done_callback(lambda _: worker.stop())
        await race(self._show_life(), worker.run())  # in this order, in case it sticks in its first step

    async def _show_life(self) -> None:
        while True:
            self._missed_beats = 0
            await asyncio.sleep(HEARTBEAT_S)
