"""Each camera's last picture, kept on the shared disk for when the camera is offline."""

import io
import logging
import struct
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

import av

from stillwatch.store.leases import Lease
from stillwatch_client.media.images import ImageFormat, Snapshot, encode_image, write_whole
from stillwatch_codec.frame import Frame

if TYPE_CHECKING:
    from stillwatch.service import Service

log = logging.getLogger(__name__)

_MAGIC = b"STWP\1"  # with the format's version
_TIME = struct.Struct(">q")


async def keep(service: "Service", lease: Lease, picture: Frame) -> None:
    image = await service.in_thread(encode_image, picture, "png")
    await service.store.leases.write(lease, [])  # an old owner must not put its picture over a newer one
    content = _MAGIC + _TIME.pack(picture.time_us) + image
    try:
        await service.in_thread(write_whole, _path(service.config.data, lease.camera), content)
    except OSError as error:
        log.warning("%s: cannot keep the last picture: %s", lease.camera, error)


def read(data: Path, camera: str, format: ImageFormat, width: int | None) -> Snapshot | None:
    """A file that is damaged counts as none: the camera's next connection replaces it."""
    with suppress(OSError, struct.error, av.FFmpegError, StopIteration):
        content = _path(data, camera).read_bytes()
        if content.startswith(_MAGIC):
            (time_us,), image = _TIME.unpack_from(content, len(_MAGIC)), content[len(_MAGIC) + _TIME.size :]
            if format != "png" or width:
                with av.open(io.BytesIO(image), "r", "png_pipe") as file:
                    image = encode_image(Frame.from_av(next(file.decode(video=0))), format, width)
            return Snapshot(image, time_us)
    return None


def forget(data: Path, camera: str) -> None:
    _path(data, camera).unlink(missing_ok=True)


def _path(data: Path, camera: str) -> Path:
    return data / "pictures" / f"{camera}.last"
