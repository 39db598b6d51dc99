"""The owner's side of live view: makes the streams that any replica asks for, for as long as one listens."""

import asyncio
import logging
import threading
from collections import defaultdict
from contextlib import suppress

from stillwatch.live.counters import Counters
from stillwatch.live.smoothing import Smoothing
from stillwatch.live.stream import Arrival, Stream
from stillwatch.live.variant import VARIANTS, Kind, Unit, Variant
from stillwatch.live.viewer import Viewer
from stillwatch.service import Service
from stillwatch.store import StoreError
from stillwatch.store.live import LiveBus, stream_channel
from stillwatch_client.common.tasks import cancel, race
from stillwatch_codec import Decoder

log = logging.getLogger(__name__)


class Publisher:
    """Listens to ingest. A camera that nobody watches costs one look in a dictionary for each packet."""

    def __init__(self, service: Service, bus: LiveBus, counters: defaultdict[str, Counters]) -> None:
        # Decode threads read the inner dictionaries, so these are replaced and never changed.
        self.streams: dict[str, dict[Variant, Stream]] = {}
        self._service = service
        self._bus = bus
        self._smoothing = Smoothing(service)
        self._counters = counters
        self._tasks: set[asyncio.Task[None]] = set()
        self._pushing = threading.Lock()

    def watches(self, camera: str) -> bool:
        return camera in self.streams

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

    def ended(self, camera: str) -> None:
        for stream in self.streams.get(camera, {}).values():
            stream.stop()

    def requested(self, message: bytes) -> None:
        name, _, camera = message.decode().partition(" ")
        if camera not in self._service.ingest.cameras or not (variant := VARIANTS.get(name)):
            return
        streams = self.streams.get(camera, {})
        if variant in streams:
            streams[variant].request_key()
            return
        if variant.kind is Kind.SMOOTH:
            self._smoothing.prepare()
        stream = Stream(variant, self._smoothing, self._counters[camera])
        self.streams[camera] = streams | {variant: stream}
        task = asyncio.create_task(self._serve(camera, variant, stream))
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)

    async def close(self) -> None:
        await cancel(*self._tasks)

    async def _serve(self, camera: str, variant: Variant, stream: Stream) -> None:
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

    async def _publish(self, camera: str, variant: Variant, stream: Stream, outbox: Viewer) -> None:
        # An idle camera may send nothing for a while, so the stream starts from the picture that ingest holds.
        picture = await self._service.ingest.picture(camera)
        with self._pushing:
            if picture and not stream.has_picture:
                stream.push(Arrival(picture, picture.time_us or 0, prompt=False))
        channel = stream_channel(camera, str(variant))
        while await self._bus.publish(channel, (await outbox.next())[0].pack()):
            pass


async def _run_on_thread(stream: Stream, outbox: Viewer) -> None:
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
