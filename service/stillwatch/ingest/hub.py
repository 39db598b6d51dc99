"""The cameras that this replica owns."""

import asyncio
import logging
from collections.abc import AsyncIterator, Collection
from contextlib import asynccontextmanager, suppress
from functools import partial
from typing import TYPE_CHECKING

from stillwatch.ingest import upkeep
from stillwatch.ingest.detections import Watcher
from stillwatch.ingest.hooks import Archive, LiveListener
from stillwatch.ingest.pressure import Pressure
from stillwatch.ingest.session import Session
from stillwatch.ingest.vitals import Vitals
from stillwatch.store import StoreError
from stillwatch.store.cameras import Camera
from stillwatch.store.leases import Lease
from stillwatch_client.common.tasks import finish
from stillwatch_client.media.images import ImageFormat, Snapshot, encode_image
from stillwatch_client.protocol import SILENCE_S, Link, LinkClosed, ProtocolError
from stillwatch_client.protocol.control import VERSION, Goodbye, Hello, unpack_control
from stillwatch_client.protocol.messages import Kind, control_message, split
from stillwatch_codec.errors import StillwatchError
from stillwatch_codec.frame import Frame

if TYPE_CHECKING:
    from stillwatch.service import Service

log = logging.getLogger(__name__)

_PARTING_S = 2.0


class Ingest:
    def __init__(self, service: "Service") -> None:
        self.listeners: list[LiveListener] = []
        self.archive: Archive | None = None
        self.pressure = Pressure()
        self._service = service
        self._sessions: dict[str, Session] = {}
        self._watchers: dict[str, Watcher] = {}

    @property
    def cameras(self) -> Collection[str]:
        return self._sessions.keys()

    def vitals(self) -> dict[str, Vitals]:
        return {camera: session.vitals for camera, session in self._sessions.items()}

    def live_watcher(self, camera: str) -> Watcher:
        """The same over a reconnection, so that it notices a camera that was turned away meanwhile."""
        watcher = self._watchers.setdefault(camera, Watcher())
        watcher.reset()
        return watcher

    async def picture(self, camera: str) -> Frame | None:
        """A copy of the newest live picture, if this replica owns the camera."""
        session = self._sessions.get(camera)
        return await session.picture() if session else None

    async def snapshot(self, camera: str, format: ImageFormat, width: int | None) -> Snapshot | None:
        if (picture := await self.picture(camera)) is None:
            return None
        return Snapshot(await self._service.in_thread(encode_image, picture, format, width), picture.time_us or 0)

    async def serve(self, camera: str, link: Link, transport: str) -> None:
        """Speaks the protocol with a worker that may send as `camera`, until the link ends or the worker errs."""
        try:
            await self._serve(camera, link, transport)
        except LinkClosed as error:
            log.info("%s: the worker has gone: %s", camera, error)
        except (StillwatchError, StoreError, OSError) as error:
            reason = "Redis is not answering" if isinstance(error, StoreError) else str(error)
            log.warning("%s: closing the worker's connection: %s", camera, reason)
            with suppress(LinkClosed, ProtocolError, TimeoutError):
                async with asyncio.timeout(_PARTING_S):
                    await link.send(control_message(Goodbye(reason)))
                    while True:  # closing on unread data would reset the connection, and the reason might be lost
                        await link.receive()

    async def answer_snapshots(self) -> None:
        snapshots = self._service.store.snapshots
        async for request in snapshots.requests():
            if request.camera in self._sessions:
                await snapshots.answer(request, await self.snapshot(request.camera, request.format, request.width))

    async def _serve(self, camera: str, link: Link, transport: str) -> None:
        lease = await self._take_over(camera, await _greeting(link))
        session = self._sessions[camera] = Session(self._service, lease, link, transport)
        try:
            await session.run()
        finally:
            await finish(self._close(camera, session))

    async def _take_over(self, camera: str, hello: Hello) -> Lease:
        store = self._service.store
        await store.cameras.add(Camera(name=camera), self._service.config.limits.cameras)
        names = set(await store.cameras.names())
        self._watchers = {name: watcher for name, watcher in self._watchers.items() if name in names}
        # A worker often comes back before we have noticed that its old connection is dead.
        while (old := self._sessions.get(camera)) and old.lease.holder == hello.worker:
            await old.give_way()
        lease = None if camera in self._sessions else await store.leases.take(camera, hello.worker)
        if lease is None or camera in self._sessions:
            raise ProtocolError(f"another worker is sending as camera {camera}")
        return lease

    async def _close(self, camera: str, session: Session) -> None:
        try:
            await session.close()
        finally:
            del self._sessions[camera]
            session.closed.set()
            for listener in self.listeners:
                listener.ended(camera)


async def _greeting(link: Link) -> Hello:
    try:
        async with asyncio.timeout(SILENCE_S):
            kind, body = split(await link.receive())
    except TimeoutError:
        raise ProtocolError("no hello came") from None
    hello = unpack_control(body) if kind == Kind.CONTROL else None
    if not isinstance(hello, Hello):
        raise ProtocolError("the first message must be a hello")
    if VERSION not in hello.versions:
        raise ProtocolError(f"this service speaks version {VERSION} of the protocol, and the worker does not")
    return hello


@asynccontextmanager
async def running(service: "Service") -> AsyncIterator[None]:
    service.spawn(service.ingest.answer_snapshots)
    service.spawn(partial(upkeep.watch_for_offline, service))
    service.spawn(partial(upkeep.expire_events, service))
    service.spawn(partial(upkeep.log_redis_outages, service))
    yield
