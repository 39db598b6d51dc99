"""Shares a few processes among the service's own workers. It imports little, so that they load while the service does.

Kernels and FFmpeg release the interpreter's lock, so the workers of one process still spread over the cores.
"""

import asyncio
import logging
import math
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass, field

from stillwatch.workers.process import WorkerProcess
from stillwatch_client.common.tasks import finish

log = logging.getLogger(__name__)

CAMERAS_PER_PROCESS = 8  # more would save memory; fewer would share the interpreter's lock, and a crash, less widely
_SUSPECT_S = 3600.0


@dataclass(eq=False)
class _Group:
    """Cameras that share a process, and stay together when it is replaced."""

    cameras: set[str] = field(default_factory=set)
    process: WorkerProcess | None = None
    faulted_s: float = -math.inf

    @property
    def is_suspect(self) -> bool:
        return time.monotonic() - self.faulted_s < _SUSPECT_S


class WorkerPool:
    def __init__(self, log_level: str) -> None:
        self._log_level = log_level
        self._groups: list[_Group] = []
        self._starting = asyncio.Lock()

    @asynccontextmanager
    async def running(self, expected_cameras: int = 0) -> AsyncIterator["WorkerPool"]:
        """Starts the processes for `expected_cameras` at once."""
        try:
            for _ in range(math.ceil(expected_cameras / CAMERAS_PER_PROCESS)):
                self._groups.append(_Group(process=await WorkerProcess.start(self._log_level)))
            yield self
        finally:
            await finish(self._stop(self._groups))

    async def work(self, camera: str, job_json: str) -> str:
        """Runs the camera's worker, and returns why it ended. Cancelling this stops it."""
        try:
            async with self._starting:
                self._forget_lost_processes()
                group = self._group_of(camera)
                process = group.process = group.process or await WorkerProcess.start(self._log_level)
        except OSError as error:
            return f"cannot start a worker: {error}"
        log.info("%s: its worker runs in process %d", camera, process.pid)
        return await process.work(camera, job_json)

    async def keep_only(self, cameras: set[str]) -> None:
        """Gives up the places of all other cameras, whose workers must have ended, and stops idle processes."""
        for group in self._groups:
            group.cameras &= cameras
        for camera in sorted(cameras):
            self._group_of(camera)
        idle = [group for group in self._groups if not group.cameras]
        self._groups = [group for group in self._groups if group.cameras]
        if idle:
            await finish(self._stop(idle))

    def _group_of(self, camera: str) -> _Group:
        for group in self._groups:
            if camera in group.cameras:
                return group
        roomy = (group for group in self._groups if len(group.cameras) < CAMERAS_PER_PROCESS and not group.is_suspect)
        if not (chosen := next(roomy, None)):
            self._groups.append(chosen := _Group())
        chosen.cameras.add(camera)
        return chosen

    def _forget_lost_processes(self) -> None:
        for group in list(self._groups):
            if (process := group.process) and process.lost:
                group.process = None
                if process.faulty:
                    self._note_fault(group)

    def _note_fault(self, group: _Group) -> None:
        """Each further fault halves the group, so that a camera which keeps crashing its process ends up alone."""
        if group.is_suspect and len(group.cameras) > 1:
            moved = set(sorted(group.cameras)[::2])
            group.cameras -= moved
            self._groups.append(_Group(moved, faulted_s=time.monotonic()))
        group.faulted_s = time.monotonic()

    @staticmethod
    async def _stop(groups: list[_Group]) -> None:
        await asyncio.gather(*(group.process.stop() for group in groups if group.process))
