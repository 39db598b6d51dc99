"""Each camera's newest picture. The last one is kept on the shared disk, for when the camera is offline."""

import io
import logging
import math
import struct
import time
from contextlib import suppress
from pathlib import Path

import av

from stillwatch.ingest.hub import Ingest
from stillwatch.ingest.stream import Stream
from stillwatch.ingest.subscriber import Subscriber
from stillwatch.runtime.threads import in_thread
from stillwatch.store import Store, StoreError
from stillwatch.store.leases import LeaseLost, Leases
from stillwatch_client.media.gop import GopBuffer
from stillwatch_client.media.images import ImageFormat, Snapshot, encode_image, write_whole
from stillwatch_client.protocol.messages import WHOLE_CHAIN
from stillwatch_codec.errors import DecodeError
from stillwatch_codec.frame import Frame

log = logging.getLogger(__name__)

_KEEP_S = 300.0  # in case this process dies
_MAGIC = b"STWP\1"  # with the format's version
_KEY_FRAME_MAGIC = b"STWP\2"  # a camera's own key frame follows, which is decoded only if someone asks
_TIME = struct.Struct(">q")


class Snapshots:
    def __init__(self, store: Store, ingest: Ingest, data: Path) -> None:
        self._store, self._ingest, self._data = store, ingest, data

    def subscribe(self, stream: Stream) -> Subscriber | None:
        if not stream.live or stream.track == "sub":
            return None
        return _LastPicture(stream, self._store.leases, _path(self._data, stream.lease.camera))

    async def live(self, camera: str, format: ImageFormat, width: int | None) -> tuple[bytes, int] | None:
        """From whichever replica receives the camera."""
        (status,) = await self._store.cameras.statuses([camera])
        ask = self._own if camera in self._ingest.cameras else self._store.snapshots.ask
        return await ask(camera, format, width) if status.online else None

    async def last(self, camera: str, format: ImageFormat, width: int | None) -> Snapshot | None:
        return await in_thread(read, self._data, camera, format, width)

    async def forget(self, camera: str) -> None:
        await in_thread(_path(self._data, camera).unlink, missing_ok=True)

    async def answer_replicas(self) -> None:
        async for request in self._store.snapshots.requests():
            if request.camera in self._ingest.cameras:
                snapshot = await self._own(request.camera, request.format, request.width)
                await self._store.snapshots.answer(request, snapshot)

    async def _own(self, camera: str, format: ImageFormat, width: int | None) -> Snapshot | None:
        if (picture := await self._ingest.picture(camera)) is None:
            return None
        return Snapshot(await in_thread(encode_image, picture, format, width), picture.time_us or 0)


class _LastPicture(Subscriber):
    def __init__(self, stream: Stream, leases: Leases, path: Path) -> None:
        self._stream, self._leases, self._path = stream, leases, path
        self._kept_s = -math.inf

    async def sync(self) -> int:
        if time.monotonic() - self._kept_s >= _KEEP_S:
            await self._keep()
        return WHOLE_CHAIN

    async def end(self, goes_on: bool) -> int:
        if not goes_on:
            with suppress(StoreError, LeaseLost):  # the chain must be closed all the same
                await self._keep()
        return WHOLE_CHAIN

    async def _keep(self) -> None:
        decoder = self._stream.decoder
        if isinstance(decoder.current, GopBuffer):
            if not (decoder.header and decoder.current.packets):
                return
            content = _KEY_FRAME_MAGIC + decoder.current.packets[0][0]
        elif picture := await decoder.picture():
            content = _MAGIC + _TIME.pack(picture.time_us) + await in_thread(encode_image, picture, "png")
        else:
            return
        self._kept_s = time.monotonic()
        await self._leases.write(self._stream.lease, [])  # an old owner must not put its picture over a newer one
        try:
            await in_thread(write_whole, self._path, content)
        except OSError as error:
            log.warning("%s: cannot keep the last picture: %s", self._stream.lease.camera, error)


def read(data: Path, camera: str, format: ImageFormat, width: int | None) -> Snapshot | None:
    """A file that is damaged counts as none: the camera's next connection replaces it."""
    with suppress(OSError, struct.error, av.FFmpegError, StopIteration, DecodeError):
        content = _path(data, camera).read_bytes()
        if content.startswith(_KEY_FRAME_MAGIC):
            (buffer := GopBuffer()).advance(content.removeprefix(_KEY_FRAME_MAGIC))
            return Snapshot(encode_image(buffer.picture, format, width), buffer.header.time_us)
        if content.startswith(_MAGIC):
            (time_us,), image = _TIME.unpack_from(content, len(_MAGIC)), content[len(_MAGIC) + _TIME.size :]
            if format != "png" or width:
                with av.open(io.BytesIO(image), "r", "png_pipe") as file:
                    image = encode_image(Frame.from_av(next(file.decode(video=0))), format, width)
            return Snapshot(image, time_us)
    return None


def _path(data: Path, camera: str) -> Path:
    return data / "pictures" / f"{camera}.last"
