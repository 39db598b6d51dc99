"""The service's own workers as child processes. It imports little, so that they can start while the service loads."""

import asyncio
import sys
from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager

from stillwatch_client.common.tasks import finish

_PARTING_S = 4.0


class WorkerProcess:
    def __init__(self, process: asyncio.subprocess.Process) -> None:
        self._process = process

    @staticmethod
    async def start(camera: str, log_level: str) -> "WorkerProcess":
        """It loads its code and then waits for a job. The camera's name is there for whoever reads `ps`."""
        # -P keeps the working folder off the import path. Its own session keeps Ctrl-C for us, who stop it in order.
        command, pipe = (
            (sys.executable, "-P", "-m", "stillwatch_client.worker", log_level, camera),
            asyncio.subprocess.PIPE,
        )
        return WorkerProcess(
            await asyncio.create_subprocess_exec(*command, stdin=pipe, stdout=pipe, start_new_session=True)
        )

    async def work(self, job_json: str) -> str:
        """Returns why the process ended. Cancelling this stops it."""
        process = self._process
        assert process.stdin and process.stdout
        try:
            process.stdin.write(job_json.encode() + b"\n")
            said = (await process.stdout.read()).decode(errors="replace").strip()
            return said or f"the worker ended with status {await process.wait()}"
        finally:
            await finish(self.stop())

    async def stop(self) -> None:
        assert self._process.stdin
        self._process.stdin.close()
        try:
            async with asyncio.timeout(_PARTING_S):
                await self._process.wait()
        except TimeoutError:
            self._process.kill()
            await self._process.wait()


@asynccontextmanager
async def started_early(cameras: Iterable[str], log_level: str) -> AsyncIterator[dict[str, WorkerProcess]]:
    """Whoever takes one out must stop it."""
    waiting = {camera: await WorkerProcess.start(camera, log_level) for camera in cameras}
    try:
        yield waiting
    finally:
        await asyncio.gather(*(process.stop() for process in waiting.values()))
