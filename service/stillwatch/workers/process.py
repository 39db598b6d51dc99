"""One child process that runs workers, as `stillwatch_client.worker.host` describes."""

import asyncio
import json
import signal
import sys
from contextlib import suppress

from stillwatch_client.common.tasks import finish

_SILENT_S = 4  # it sends a heartbeat every second
_LOADING_S = 60  # but none until it has loaded its code
_PARTING_S = 4.0
_STOPPING_S = 10.0  # longer than parting, since the kill that follows interrupts the other workers


class WorkerProcess:
    """`lost` says why it ended, once it has. `faulty` is whether it crashed or hung, and was not ended from outside."""

    def __init__(self, process: asyncio.subprocess.Process) -> None:
        self._process = process
        self._endings: dict[str, asyncio.Future[str]] = {}
        self._hung = False
        self.pid = process.pid
        self.lost: str | None = None
        self.faulty = False
        self._watching = asyncio.create_task(self._watch())

    @staticmethod
    async def start(log_level: str) -> "WorkerProcess":
        """It loads its code and then waits for jobs."""
        # -P keeps the working folder off the import path. Its own session keeps Ctrl-C for us, who stop it in order.
        command, pipe = (sys.executable, "-P", "-m", "stillwatch_client.worker", log_level), asyncio.subprocess.PIPE
        return WorkerProcess(
            await asyncio.create_subprocess_exec(*command, stdin=pipe, stdout=pipe, start_new_session=True)
        )

    async def work(self, camera: str, job_json: str) -> str:
        """Returns why the worker ended. Cancelling this stops that worker alone."""
        if self.lost:
            return self.lost
        ending = self._endings[camera] = asyncio.Future[str]()
        self._send(camera=camera, job=job_json)
        try:
            return await asyncio.shield(ending)
        finally:
            if not ending.done():
                self._send(camera=camera)
                await finish(self._kill_unless(ending, _STOPPING_S))

    async def stop(self) -> None:
        assert self._process.stdin
        self._process.stdin.close()
        await self._kill_unless(self._watching, _PARTING_S)

    async def _kill_unless(self, done: "asyncio.Future[str] | asyncio.Task[None]", within_s: float) -> None:
        await asyncio.wait([done], timeout=within_s)
        if not done.done():
            self._kill()
            await asyncio.wait([self._watching])

    def _kill(self) -> None:
        self._hung = True
        with suppress(ProcessLookupError):
            self._process.kill()

    def _send(self, **fields: str) -> None:
        assert self._process.stdin
        if not self._process.stdin.is_closing():
            self._process.stdin.write(json.dumps(fields).encode() + b"\n")

    async def _watch(self) -> None:
        patience_s = _LOADING_S
        while line := await self._read_line(patience_s):
            patience_s = _SILENT_S
            if line.endswith(b"\n") and (reply := json.loads(line)):
                self._endings.pop(reply["camera"]).set_result(reply["ended"])
        status = await self._process.wait()
        self.faulty = self._hung or status not in (0, -signal.SIGKILL, -signal.SIGTERM)
        self.lost = f"the worker's process {'stopped answering' if self._hung else _describe(status)}"
        while self._endings:
            self._endings.popitem()[1].set_result(self.lost)

    async def _read_line(self, patience_s: int) -> bytes:
        """Waits a second at a time, so that a pause of the service or the whole machine counts as one."""
        assert self._process.stdout
        for _ in range(patience_s):
            with suppress(TimeoutError):
                async with asyncio.timeout(1):
                    return await self._process.stdout.readline()
        self._kill()
        return b""


def _describe(status: int) -> str:
    return f"ended with status {status}" if status >= 0 else f"was ended by signal {-status}"
