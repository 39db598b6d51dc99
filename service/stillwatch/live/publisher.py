"""The owner's side of live view: makes the streams that any replica asks for, for as long as one listens."""

import asyncio
import logging
from collections import defaultdict
from collections.abc import Callable

from stillwatch.ingest.hub import Ingest
from stillwatch.ingest.stream import Stream
from stillwatch.ingest.subscriber import Subscriber
from stillwatch.live.counters import Counters
from stillwatch.live.outputs import Conversion, Emit, Output, Passthrough
from stillwatch.live.tracks import LiveTrack, Tracks
from stillwatch.live.transcoder import Smoothing, Transcoder
from stillwatch.live.variant import VARIANTS, Rendition, Variant
from stillwatch.live.viewer import Viewer
from stillwatch.store import StoreError
from stillwatch.store.live import LiveBus, stream_channel
from stillwatch_client.common.tasks import cancel, race
from stillwatch_client.common.tracks import Track
from stillwatch_client.media.packet import Packet

log = logging.getLogger(__name__)


class _Camera:
    """One connection's tracks, and what is being made of them."""

    def __init__(self, tracks: Tracks, refresh: Callable[[], None]) -> None:
        self.tracks = tracks
        self.outputs: dict[Variant, Output] = {}
        self.demanded: set[Track] = set()
        self._refresh = refresh

    def update(self) -> None:
        outputs = [output for output in self.outputs.values() if not output.stopped.is_set()]
        demanded = {track for output in outputs for track in output.update()}
        if demanded != self.demanded:
            self.demanded = demanded
            self.tracks.demand_sub("sub" in demanded)
            self._refresh()


class Publisher:
    """Nothing is copied, decoded or sent for a camera that nobody watches."""

    def __init__(
        self, ingest: Ingest, bus: LiveBus, smoothing: Smoothing, counters: defaultdict[str, Counters]
    ) -> None:
        self._cameras: dict[str, _Camera] = {}
        self._ingest = ingest
        self._bus = bus
        self._smoothing = smoothing
        self._counters = counters
        self._tasks: set[asyncio.Task[None]] = set()

    @property
    def streams(self) -> dict[str, list[Variant]]:
        """What is being coded, for each camera that is watched."""
        watched = {name: list(camera.outputs) for name, camera in self._cameras.copy().items() if camera.outputs}
        return {name: [each for each in made if each.kind is not Rendition.OWN] for name, made in watched.items()}

    def subscribe(self, stream: Stream) -> Subscriber | None:
        if not stream.live:
            return None
        name = stream.lease.camera
        if name not in self._cameras:
            self._cameras[name] = _Camera(Tracks(self._ingest.stats()[name]), lambda: self._ingest.refresh(name))
        camera = self._cameras[name]
        track = camera.tracks.all[stream.track] = LiveTrack(stream, camera.tracks.motion)
        return _Publishing(camera, track, lambda: self._cameras.pop(name, None))

    def requested(self, message: bytes) -> None:
        wanted, _, name = message.decode().partition(" ")
        if not (camera := self._cameras.get(name)) or not (variant := VARIANTS.get(wanted)):
            return
        if variant in camera.outputs:
            camera.outputs[variant].request_key()
            return
        counters = self._counters[name]
        outbox = Viewer(lambda: output.request_key(), counters.count_viewer_drops, is_outbox=True)
        output: Output = self._output(camera.tracks, variant, outbox.offer, counters)
        camera.outputs[variant] = output
        task = asyncio.create_task(self._serve(camera, variant, stream_channel(name, str(variant)), outbox))
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)

    async def close(self) -> None:
        await cancel(*self._tasks)

    def _output(self, tracks: Tracks, variant: Variant, emit: Emit, counters: Counters) -> Output:
        if variant.kind is Rendition.OWN:
            return Passthrough(tracks, emit, variant.size)
        if variant.kind is Rendition.SMOOTH:
            self._smoothing.kernels.wanted.set()
        return Conversion(tracks, emit, variant.size, Transcoder(variant, self._smoothing, counters))

    async def _serve(self, camera: _Camera, variant: Variant, channel: str, outbox: Viewer) -> None:
        async def publish() -> None:
            try:
                camera.update()
                while await self._bus.publish(channel, (await outbox.next())[0].pack()):
                    pass
            finally:
                camera.outputs[variant].stopped.set()

        try:
            await race(camera.outputs[variant].run(), publish())
        except StoreError as error:
            log.debug("live view stops until Redis is back: %s", error)
        finally:
            del camera.outputs[variant]
            camera.update()


class _Publishing(Subscriber):
    def __init__(self, camera: _Camera, track: LiveTrack, forget: Callable[[], object]) -> None:
        self._camera, self._track, self._forget = camera, track, forget

    def take(self, packet: Packet, prompt: bool) -> None:
        self._track.take(prompt)

    async def taken(self) -> None:
        if self._camera.outputs:
            self._track.taken()
            self._camera.update()

    def is_waiting(self) -> bool:
        return self._track.name in self._camera.demanded

    def disconnected(self) -> None:
        self._forget()
        for output in self._camera.outputs.values():
            output.stopped.set()
