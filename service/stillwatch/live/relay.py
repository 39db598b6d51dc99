"""The viewers' side of a stream: one subscription on this replica, shared by all who watch it here."""

import asyncio
import time
from contextlib import ExitStack, suppress

from stillwatch.live.counters import Counters
from stillwatch.live.variant import Unit, Variant
from stillwatch.live.viewer import Viewer
from stillwatch.store import StoreError
from stillwatch.store.live import REQUESTS, LiveBus, stream_channel
from stillwatch_client.common.tasks import wait_for_event

_ASK_AGAIN_S = 0.7  # longer than the gaps in an idle camera's stream


class Relay:
    """Asks the camera's owner for a key frame, which also starts the stream, and again while nothing comes."""

    def __init__(self, bus: LiveBus, camera: str, variant: Variant, counters: Counters) -> None:
        self.viewers: set[Viewer] = set()
        self._bus = bus
        self._request = f"{variant} {camera}".encode()
        self._counters = counters
        self._wake = asyncio.Event()
        self._key_wanted = False
        self._heard_at = 0.0
        self._subscribed = False
        self._held = ExitStack()
        self._held.enter_context(bus.listening(stream_channel(camera, str(variant)), self._received, self._joined))
        self._held.callback(asyncio.create_task(self._ask()).cancel)

    def add(self) -> Viewer:
        viewer = Viewer(self._request_key, self._counters.count_viewer_drops)
        self.viewers.add(viewer)
        return viewer

    def close(self) -> None:
        self._held.close()

    async def _ask(self) -> None:
        while True:
            await wait_for_event(self._wake, _ASK_AGAIN_S)
            if self._subscribed and (self._key_wanted or time.monotonic() - self._heard_at >= _ASK_AGAIN_S):
                self._key_wanted = False
                with suppress(StoreError):
                    await self._bus.publish(REQUESTS, self._request)

    def _request_key(self) -> None:
        self._key_wanted = True
        self._wake.set()

    def _joined(self) -> None:
        self._subscribed = True
        for viewer in self.viewers:
            viewer.skip_to_live()
        self._request_key()

    def _received(self, message: bytes) -> None:
        self._heard_at = time.monotonic()
        unit = Unit.unpack(message)
        for viewer in self.viewers:
            viewer.offer(unit)
