"""Keeps a worker running for each camera that has a source."""

import asyncio
import logging
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from functools import partial
from typing import Any, NamedTuple

from stillwatch.auth.authority import Authority
from stillwatch.config import Config
from stillwatch.config.codec import overlay
from stillwatch.config.schema import CameraSource
from stillwatch.store import Store, StoreError
from stillwatch.store.cameras import Camera, set_status
from stillwatch.workers.pool import WorkerPool
from stillwatch_client.common.tasks import backoff_s, cancel, finish
from stillwatch_client.sources import DEMO, redact
from stillwatch_client.uplinks import Endpoint
from stillwatch_client.worker.job import Job

log = logging.getLogger(__name__)

_LOOK_S = 1.0
_RUNNER_LEASE_MS = 5000  # with a look and a worker's start, a dead replica's camera is back within 10 s
_STEADY_S = 30.0
_SOURCE_FIELDS = {"origin", "source", "user", "password", "max_fps", "codec", "sub_source", "originals", "sound"}


class _Running(NamedTuple):
    source: CameraSource
    task: asyncio.Task[None]


class Supervisor:
    """Its workers reach this replica at `url`."""

    def __init__(
        self, config: Config, store: Store, auth: Authority, identity: str, url: str, pool: WorkerPool
    ) -> None:
        self._config, self._store, self._auth = config, store, auth
        self._identity, self._url, self._pool = identity, url, pool

    @asynccontextmanager
    async def running(self, demo: CameraSource | None) -> AsyncIterator[None]:
        """`demo` is shown if there is no other camera at the start."""
        fixed = dict(self._config.cameras)
        await self._forget_earlier_fixed()
        if demo and not fixed and not any(camera.origin == "api" for camera in await self._store.cameras.all()):
            fixed[DEMO] = demo
        for name, source in fixed.items():
            await self._register(name, source)
        task = asyncio.create_task(self._supervise(fixed))
        try:
            yield
        finally:
            await cancel(task)

    async def _forget_earlier_fixed(self) -> None:
        """A camera that the configuration no longer names stays, with its history, and may be changed or removed."""
        cameras = self._store.cameras
        for camera in await cameras.all():
            if camera.origin == "config" and camera.name not in self._config.cameras:
                if self._config.redis and (await cameras.statuses([camera.name]))[0].online:
                    continue  # another replica's
                if camera.name == camera.source == DEMO and not any((camera.zones, camera.ignored, camera.privacy)):
                    await cameras.remove(DEMO)
                else:
                    await cameras.update(Camera(name=camera.name), _SOURCE_FIELDS)

    async def _register(self, name: str, source: CameraSource) -> None:
        codec = overlay(self._config.codec, source.codec)
        camera = Camera(
            name=name,
            origin="config",
            source=redact(source.source),
            max_fps=source.fps,
            codec=codec,
            **self._tracks(source),
        )
        camera.sub_source = source.sub_source and redact(source.sub_source)
        if not await self._store.cameras.add(camera, self._config.limits.cameras):
            await self._store.cameras.update(camera, _SOURCE_FIELDS)

    def _tracks(self, source: CameraSource) -> dict[str, Any]:
        sound = self._config.sound if source.sound is None else source.sound
        ring = {"ring_bytes": self._config.ring.size, "ring_age_s": self._config.ring.age}
        return {"originals": source.originals or self._config.originals, "sound": sound, **ring}

    async def _supervise(self, fixed: dict[str, CameraSource]) -> None:
        running: dict[str, _Running] = {}
        try:
            while True:
                with suppress(StoreError):  # the workers carry on, into their spools
                    await self._match(running, await self._ours(fixed))
                await asyncio.sleep(_LOOK_S)
        finally:
            await finish(self._hand_over(running))

    async def _match(self, running: dict[str, _Running], wanted: dict[str, CameraSource]) -> None:
        """A worker that is slow to stop holds up only its own successor, and never the renewal of leases."""
        if stale := [worker.task for name, worker in running.items() if worker.source != wanted.get(name)]:
            for task in stale:
                task.cancel()
            await asyncio.wait(stale, timeout=_LOOK_S)
        for name in [name for name, worker in running.items() if worker.task.done()]:
            del running[name]
        await self._pool.keep_only(running.keys() | wanted.keys())
        for name in wanted.keys() - running.keys():
            running[name] = _Running(wanted[name], asyncio.create_task(self._keep(name, wanted[name])))

    async def _hand_over(self, running: dict[str, _Running]) -> None:
        """Stops the workers and lets their leases run out now, so that another replica need not wait."""
        await cancel(*(worker.task for worker in running.values()))
        with suppress(StoreError):
            for name in running:
                await self._store.leases.take(name, self._identity, "runner", lasting_ms=1)

    async def _ours(self, fixed: dict[str, CameraSource]) -> dict[str, CameraSource]:
        """The cameras whose workers this replica is to run."""
        added = {
            camera.name: CameraSource(
                camera.source,
                camera.user,
                camera.password,
                camera.max_fps,
                camera.codec,
                camera.sub_source,
                camera.originals,
                camera.sound,
            )
            for camera in await self._store.cameras.all()
            if camera.origin == "api" and camera.source
        }
        take = partial(self._store.leases.take, holder=self._identity, purpose="runner", lasting_ms=_RUNNER_LEASE_MS)
        return {name: source for name, source in (added | fixed).items() if await take(name)}

    async def _keep(self, name: str, source: CameraSource) -> None:
        config, waits = self._config, backoff_s(0.5, 30)
        # A worker outlives its camera's removal by a moment, and must not bring it back.
        with self._auth.own_worker_token(name, adds_camera=name in config.cameras or name == DEMO) as token:
            endpoint, settings = Endpoint(self._url, name, token), overlay(config.codec, source.codec)
            spool = str(config.data / "spool" / name)
            job = Job(
                source.source,
                source.user,
                source.password,
                endpoint,
                settings,
                spool,
                config.spool,
                source.fps,
                source.sub_source,
                **self._tracks(source),
            )
            while True:
                began_s = time.monotonic()
                problem = await self._pool.work(name, job.to_json())
                log.warning("%s: %s", name, problem)
                with suppress(StoreError):
                    (status,) = await self._store.cameras.statuses([name])
                    await self._store.leases.write(
                        None, [set_status(name, status.model_copy(update={"problem": problem}))]
                    )
                if time.monotonic() - began_s > _STEADY_S:
                    waits = backoff_s(0.5, 30)
                await asyncio.sleep(next(waits))
