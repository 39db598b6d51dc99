"""Live view as a part of the service."""

import asyncio
from collections import defaultdict
from collections.abc import AsyncIterator, Coroutine, Iterator
from contextlib import asynccontextmanager, contextmanager
from typing import Any

from stillwatch.live.counters import Counters
from stillwatch.live.publisher import Publisher
from stillwatch.live.relay import Relay
from stillwatch.live.variant import Variant
from stillwatch.live.viewer import Viewer
from stillwatch.service import Service
from stillwatch.store.live import REQUESTS, LiveBus
from stillwatch_client.common.tasks import cancel


class Live:
    def __init__(self, service: Service) -> None:
        self.bus = LiveBus(service.store.redis)
        self.counters: defaultdict[str, Counters] = defaultdict(Counters)  # by camera
        self.publisher = Publisher(service, self.bus, self.counters)
        self.relays: dict[tuple[str, Variant], Relay] = {}
        self.sessions: set[asyncio.Task[None]] = set()

    @contextmanager
    def watch(self, camera: str, variant: Variant) -> Iterator[Viewer]:
        """A place in the camera's stream, whichever replica receives the camera, now or later."""
        if (camera, variant) not in self.relays:
            self.relays[camera, variant] = Relay(self.bus, camera, variant, self.counters[camera])
        relay = self.relays[camera, variant]
        viewer = relay.add()
        try:
            yield viewer
        finally:
            relay.viewers.remove(viewer)
            if not relay.viewers:
                self.relays.pop((camera, variant)).close()

    def keep(self, session: Coroutine[Any, Any, None]) -> None:
        """Runs a session that outlives its request, at most until the service stops."""
        task = asyncio.create_task(session)
        self.sessions.add(task)
        task.add_done_callback(self.sessions.discard)


@asynccontextmanager
async def running(service: Service) -> AsyncIterator[None]:
    live = Live(service)
    service.provide(live)
    service.ingest.listeners.append(live.publisher)
    service.spawn(live.bus.run)
    try:
        with live.bus.listening(REQUESTS, live.publisher.requested):
            yield
    finally:
        await cancel(*live.sessions)
        await live.publisher.close()
