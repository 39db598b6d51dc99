"""The owner's side of live view: makes the streams that any replica asks for, for as long as one listens."""

import asyncio
import logging
import threading
from collections import defaultdict
from contextlib import suppress

from stillwatch.ingest.hub import Ingest
from stillwatch.ingest.stream import Stream
from stillwatch.ingest.subscriber import Subscriber
from stillwatch.live.counters import Counters
from stillwatch.live.transcoder import Arrival, Smoothing, Transcoder
from stillwatch.live.variant import VARIANTS, Rendition, Unit, Variant
from stillwatch.live.viewer import Viewer
from stillwatch.store import StoreError
from stillwatch.store.live import LiveBus, stream_channel
from stillwatch_client.common.tasks import cancel, race
from stillwatch_client.media.packet import Packet
from stillwatch_codec import Decoder

log = logging.getLogger(__name__)


class Publisher:
    """A camera that nobody watches costs one look in a dictionary for each packet."""

    def __init__(
        self, ingest: Ingest, bus: LiveBus, smoothing: Smoothing, counters: defaultdict[str, Counters]
    ) -> None:
        # Decode threads read the inner dictionaries, so these are replaced and never changed.
        self.streams: dict[str, dict[Variant, Transcoder]] = {}
        self._ingest = ingest
        self._bus = bus
        self._smoothing = smoothing
        self._counters = counters
        self._tasks: set[asyncio.Task[None]] = set()
        self._pushing = threading.Lock()

    def subscribe(self, stream: Stream) -> Subscriber | None:
        return _Publishing(self, stream) if stream.live and stream.track == "coded" else None

    def packet(self, camera: str, decoder: Decoder, prompt: bool) -> None:
        streams = self.streams.get(camera)
        if not streams:
            return
        header, motion = decoder.header, decoder.motion
        unchanged = header.repeat and all(stream.has_picture for stream in streams.values())
        cells = None if motion is None or motion.relit else motion.cells
        arrival = Arrival(None if unchanged else decoder.picture, header.time_us, cells, prompt)
        with self._pushing:
            for stream in streams.values():
                stream.push(arrival)

    def requested(self, message: bytes) -> None:
        name, _, camera = message.decode().partition(" ")
        if camera not in self._ingest.cameras or not (variant := VARIANTS.get(name)):
            return
        streams = self.streams.get(camera, {})
        if variant in streams:
            streams[variant].request_key()
            return
        if variant.kind is Rendition.SMOOTH:
            self._smoothing.kernels.wanted.set()
        stream = Transcoder(variant, self._smoothing, self._counters[camera])
        self.streams[camera] = streams | {variant: stream}
        task = asyncio.create_task(self._serve(camera, variant, stream))
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)

    async def close(self) -> None:
        await cancel(*self._tasks)

    async def _serve(self, camera: str, variant: Variant, stream: Transcoder) -> None:
        outbox = Viewer(stream.request_key, self._counters[camera].count_viewer_drops, starts_in_step=True)
        try:
            await race(_run_on_thread(stream, outbox), self._publish(camera, variant, stream, outbox))
        except StoreError as error:
            log.debug("live view of %s stops until Redis is back: %s", camera, error)
        finally:
            stream.stop()
            others = {other: each for other, each in self.streams.pop(camera).items() if other != variant}
            if others:
                self.streams[camera] = others

    async def _publish(self, camera: str, variant: Variant, stream: Transcoder, outbox: Viewer) -> None:
        # An idle camera may send nothing for a while, so the stream starts from the picture that ingest holds.
        picture = await self._ingest.picture(camera)
        with self._pushing:
            if picture and not stream.has_picture:
                stream.push(Arrival(picture, picture.time_us or 0, prompt=False))
        channel = stream_channel(camera, str(variant))
        while await self._bus.publish(channel, (await outbox.next())[0].pack()):
            pass


class _Publishing(Subscriber):
    def __init__(self, publisher: Publisher, stream: Stream) -> None:
        self._publisher, self._camera, self._decoder = publisher, stream.lease.camera, stream.decoder

    def take(self, packet: Packet, prompt: bool) -> None:
        assert isinstance(self._decoder.current, Decoder)
        self._publisher.packet(self._camera, self._decoder.current, prompt)

    def is_waiting(self) -> bool:
        return self._camera in self._publisher.streams

    def disconnected(self) -> None:
        for transcoder in self._publisher.streams.get(self._camera, {}).values():
            transcoder.stop()


async def _run_on_thread(stream: Transcoder, outbox: Viewer) -> None:
    loop = asyncio.get_running_loop()
    finished = asyncio.Event()

    def emit(unit: Unit) -> None:
        loop.call_soon_threadsafe(outbox.offer, unit)

    def run() -> None:
        try:
            stream.run(emit)
        except Exception:
            log.exception("a live stream failed, and will start again")
        finally:
            with suppress(RuntimeError):  # the loop has closed
                loop.call_soon_threadsafe(finished.set)

    threading.Thread(target=run, name="live-stream").start()
    try:
        await finished.wait()
    finally:
        stream.stop()
        await finished.wait()
