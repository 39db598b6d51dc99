"""The viewers' side of live view."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager

from stillwatch.live.counters import Counters
from stillwatch.live.relay import Relay
from stillwatch.live.variant import Variant
from stillwatch.live.viewer import Viewer
from stillwatch.store.live import LiveBus


class Live:
    def __init__(self, bus: LiveBus, counters: defaultdict[str, Counters]) -> None:
        self.bus, self.counters = bus, counters
        self.relays: dict[tuple[str, Variant], Relay] = {}

    @contextmanager
    def watch(self, camera: str, variant: Variant) -> Iterator[Viewer]:
        with self.counted(camera), self.subscribe(camera, variant) as viewer:
            yield viewer

    @contextmanager
    def counted(self, camera: str) -> Iterator[None]:
        """One viewer, however many streams it draws on."""
        self.counters[camera].viewers += 1
        try:
            yield
        finally:
            self.counters[camera].viewers -= 1

    @contextmanager
    def subscribe(self, camera: str, variant: Variant) -> Iterator[Viewer]:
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
