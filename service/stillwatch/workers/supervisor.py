"""Keeps a worker process running for each camera that has a source."""

import asyncio
import logging
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from functools import partial
from typing import NamedTuple

from stillwatch.config.codec import overlay
from stillwatch.config.schema import CameraSource
from stillwatch.service import Service
from stillwatch.store import StoreError
from stillwatch.store.cameras import Camera, set_status
from stillwatch.workers.process import WorkerProcess
from stillwatch_client.common.tasks import backoff_s, cancel, finish
from stillwatch_client.sources import DEMO, redact
from stillwatch_client.uplinks import Endpoint
from stillwatch_client.worker.job import Job

log = logging.getLogger(__name__)

_LOOK_S = 1.0
_RUNNER_LEASE_MS = 5000  # with a look and a worker's start, a dead replica's camera is back within 10 s
_STEADY_S = 30.0
_SOURCE_FIELDS = {"origin", "source", "user", "password", "max_fps", "codec"}


class _Running(NamedTuple):
    source: CameraSource
    task: asyncio.Task[None]


@asynccontextmanager
async def supervising(
    service: Service, demo: CameraSource | None, early: dict[str, WorkerProcess]
) -> AsyncIterator[None]:
    """`demo` is shown if there is no other camera at the start."""
    fixed = dict(service.config.cameras)
    await _forget_earlier_fixed(service)
    if demo and not fixed and not any(camera.origin == "api" for camera in await service.store.cameras.all()):
        fixed[DEMO] = demo
    for name, source in fixed.items():
        await _register(service, name, source)
    task = asyncio.create_task(_supervise(service, fixed, early))
    try:
        yield
    finally:
        await cancel(task)


async def _forget_earlier_fixed(service: Service) -> None:
    """A camera that the configuration no longer names stays, with its history, but may now be changed or removed."""
    cameras = service.store.cameras
    for camera in await cameras.all():
        if camera.origin == "config" and camera.name not in service.config.cameras:
            if service.config.redis and (await cameras.statuses([camera.name]))[0].online:
                continue  # another replica's
            if camera.name == camera.source == DEMO and not any((camera.zones, camera.ignored, camera.privacy)):
                await cameras.remove(DEMO)
            else:
                await cameras.update(Camera(name=camera.name), _SOURCE_FIELDS)


async def _register(service: Service, name: str, source: CameraSource) -> None:
    codec = overlay(service.config.codec, source.codec)
    camera = Camera(name=name, origin="config", source=redact(source.source), max_fps=source.fps, codec=codec)
    if not await service.store.cameras.add(camera, service.config.limits.cameras):
        await service.store.cameras.update(camera, _SOURCE_FIELDS)


async def _supervise(service: Service, fixed: dict[str, CameraSource], early: dict[str, WorkerProcess]) -> None:
    running: dict[str, _Running] = {}
    try:
        while True:
            with suppress(StoreError):  # the workers carry on, into their spools
                wanted = await _ours(service, fixed)
                stale = [running.pop(name).task for name in list(running) if running[name].source != wanted.get(name)]
                await finish(cancel(*stale))
                for name in wanted.keys() - running.keys():
                    running[name] = _Running(
                        wanted[name], asyncio.create_task(_keep(service, name, wanted[name], early))
                    )
                for name in early.keys() - wanted.keys():
                    await early.pop(name).stop()
            await asyncio.sleep(_LOOK_S)
    finally:
        await finish(_hand_over(service, running))


async def _hand_over(service: Service, running: dict[str, _Running]) -> None:
    """Stops the workers and lets their leases run out now, so that another replica need not wait."""
    await cancel(*(worker.task for worker in running.values()))
    with suppress(StoreError):
        for name in running:
            await service.store.leases.take(name, service.identity, "runner", lasting_ms=1)


async def _ours(service: Service, fixed: dict[str, CameraSource]) -> dict[str, CameraSource]:
    """The cameras whose workers this replica is to run."""
    added = {
        camera.name: CameraSource(camera.source, camera.user, camera.password, camera.max_fps, camera.codec)
        for camera in await service.store.cameras.all()
        if camera.origin == "api" and camera.source
    }
    take = partial(service.store.leases.take, holder=service.identity, purpose="runner", lasting_ms=_RUNNER_LEASE_MS)
    return {name: source for name, source in (added | fixed).items() if await take(name)}


async def _keep(service: Service, name: str, source: CameraSource, early: dict[str, WorkerProcess]) -> None:
    config, waits = service.config, backoff_s(0.5, 30)
    with service.auth.own_worker_token(name) as token:
        endpoint, settings = Endpoint(service.workers_url, name, token), overlay(config.codec, source.codec)
        spool = str(config.data / "spool" / name)
        job = Job(source.source, source.user, source.password, endpoint, settings, spool, config.spool, source.fps)
        while True:
            began_s = time.monotonic()
            problem = await _run_process(job, config.log_level, early)
            log.warning("%s: %s", name, problem)
            with suppress(StoreError):
                (status,) = await service.store.cameras.statuses([name])
                await service.store.leases.write(
                    None, [set_status(name, status.model_copy(update={"problem": problem}))]
                )
            if time.monotonic() - began_s > _STEADY_S:
                waits = backoff_s(0.5, 30)
            await asyncio.sleep(next(waits))


async def _run_process(job: Job, log_level: str, early: dict[str, WorkerProcess]) -> str:
    """Returns why the process ended."""
    try:
        process = early.pop(job.endpoint.camera, None) or await WorkerProcess.start(job.endpoint.camera, log_level)
    except OSError as error:
        return f"cannot start a worker: {error}"
    return await process.work(job.to_json())
