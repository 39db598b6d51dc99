"""The cameras that this replica owns."""

import asyncio
import logging
from collections.abc import Callable, Collection
from contextlib import suppress

from stillwatch.config.schema import Limits
from stillwatch.ingest.connection import Connection, EventReceivers
from stillwatch.ingest.decoder import DecoderLoad
from stillwatch.ingest.stats import CameraStats
from stillwatch.ingest.stream import Stream
from stillwatch.ingest.subscriber import Subscriber
from stillwatch.store import Store, StoreError
from stillwatch.store.cameras import Camera
from stillwatch.store.leases import Lease
from stillwatch_client.common.tasks import finish
from stillwatch_client.protocol import SILENCE_S, Link, LinkClosed, ProtocolError
from stillwatch_client.protocol.control import VERSIONS, Goodbye, Hello, unpack_control
from stillwatch_client.protocol.messages import Kind, control_message, split
from stillwatch_codec.errors import StillwatchError
from stillwatch_codec.frame import Frame

log = logging.getLogger(__name__)

_PARTING_S = 2.0


class Ingest:
    """Each of `subscribers` is asked, for each stream of each new connection, whether it wants that stream."""

    def __init__(self, store: Store, limits: Limits, events: EventReceivers, model_sha256: Callable[[], str]) -> None:
        self.subscribers: list[Callable[[Stream], Subscriber | None]] = []
        self.load = DecoderLoad()
        self._store, self._limits, self._events, self._model_sha256 = store, limits, events, model_sha256
        self.connections: dict[str, Connection] = {}

    @property
    def cameras(self) -> Collection[str]:
        return self.connections.keys()

    def stats(self) -> dict[str, CameraStats]:
        return {camera: connection.stats for camera, connection in self.connections.items()}

    def refresh(self, camera: str) -> None:
        """Tells the camera's worker at once which tracks the subscribers are waiting for."""
        if connection := self.connections.get(camera):
            connection.refresh()

    async def picture(self, camera: str) -> Frame | None:
        """A copy of the newest live picture, if this replica owns the camera."""
        connection = self.connections.get(camera)
        return await connection.picture() if connection else None

    async def serve(self, camera: str, link: Link, transport: str, adds_camera: bool = True) -> None:
        """Speaks the protocol with a worker that may send as `camera`, until the link ends or the worker errs."""
        try:
            await self._serve(camera, link, transport, adds_camera)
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

    async def _serve(self, camera: str, link: Link, transport: str, adds_camera: bool) -> None:
        hello = await _hello(link)
        if adds_camera:
            await self._store.cameras.add(Camera(name=camera), self._limits.cameras)
        elif not await self._store.cameras.exists(camera):
            raise ProtocolError(f"camera {camera} has been removed")
        lease = await self._take_over(camera, hello)
        stats = CameraStats(max(each for each in VERSIONS if each in hello.versions), transport, self._limits.fps)
        connection = self.connections[camera] = Connection(
            lease, link, stats, self._store, self._limits, self.load, self._events, self._model_sha256
        )
        for stream in connection.streams:
            stream.subscribers += filter(None, (subscribe(stream) for subscribe in self.subscribers))
        try:
            await connection.run()
        finally:
            await finish(self._close(camera, connection))

    async def _take_over(self, camera: str, hello: Hello) -> Lease:
        # A worker often comes back before we have noticed that its old connection is dead.
        while (old := self.connections.get(camera)) and old.lease.holder == hello.worker:
            await old.hand_over()
        lease = None if camera in self.connections else await self._store.leases.take(camera, hello.worker)
        if lease is None or camera in self.connections:
            raise ProtocolError(f"another worker is sending as camera {camera}")
        return lease

    async def _close(self, camera: str, connection: Connection) -> None:
        try:
            await connection.close()
        finally:
            del self.connections[camera]
            connection.closed.set()
            for stream in connection.streams:
                for subscriber in stream.subscribers:
                    subscriber.disconnected()


async def _hello(link: Link) -> Hello:
    try:
        async with asyncio.timeout(SILENCE_S):
            kind, body = split(await link.receive())
    except TimeoutError:
        raise ProtocolError("no hello came") from None
    hello = unpack_control(body) if kind == Kind.CONTROL else None
    if not isinstance(hello, Hello):
        raise ProtocolError("the first message must be a hello")
    if not any(each in hello.versions for each in VERSIONS):
        raise ProtocolError(
            f"this service speaks version 1 to {max(VERSIONS)} of the protocol, and the worker does not"
        )
    return hello
