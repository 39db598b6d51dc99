"""USB cameras and their formats, as Video4Linux lists them. This does not disturb a camera that is in use."""

import errno
import os
import struct
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from stillwatch_client.discovery.found import FoundCamera, FoundStream, label
from stillwatch_client.sources import usb


class _Request(NamedTuple):
    number: int
    layout: struct.Struct


# From linux/videodev2.h. Only the fields that are used have a place in the layouts.
_CAPABILITY = _Request(0x80685600, struct.Struct("=16x32s36xII12x"))  # card, capabilities, device_caps
_FORMAT = _Request(0xC0405602, struct.Struct("=II36xI16x"))  # index, type, pixelformat
_SIZE = _Request(0xC02C564A, struct.Struct("=9I8x"))  # index, pixel_format, type, one size or a range
_INTERVAL = _Request(0xC034564B, struct.Struct("=7I24x"))  # index, pixel_format, width, height, type, the shortest
_VIDEO_CAPTURE, _HAS_DEVICE_CAPS, _DISCRETE = 1, 0x80000000, 1
_MOST_ENTRIES = 256


def usb_cameras() -> list[FoundCamera]:
    devices = sorted(usb.DEVICES.glob("video[0-9]*"), key=lambda path: (len(path.name), path.name))
    return [camera for device in devices if (camera := _camera(device))]


def _camera(device: Path) -> FoundCamera | None:
    """None for a device that gives no pictures. Most cameras have a second one, for metadata."""
    address = str(usb.lasting_name(device))
    try:
        with open(device, "rb", 0, opener=lambda path, flags: os.open(path, flags | os.O_NONBLOCK)) as file:
            card, whole, own = _ask(file.fileno(), _CAPABILITY)
            if not (own if whole & _HAS_DEVICE_CAPS else whole) & _VIDEO_CAPTURE:
                return None
            name = label(card.partition(b"\0")[0].decode(errors="replace"))
            return FoundCamera("usb", name, address, tuple(_streams(file.fileno(), address)))
    except OSError as error:
        problem = usb.CAUSES.get(error.errno or 0, error.strerror)
        return None if error.errno == errno.ENOTTY else FoundCamera("usb", device.name, address, problem=problem)


def _streams(descriptor: int, address: str) -> Iterator[FoundStream]:
    for *_, code in _entries(descriptor, _FORMAT, _VIDEO_CAPTURE):
        format = label(code.to_bytes(4, "little").decode(errors="replace"))
        sizes = [
            (size[0], size[1]) if kind == _DISCRETE else (size[1], size[4])  # of a range, the largest
            for _, _, kind, *size in _entries(descriptor, _SIZE, code)
        ]
        if not sizes:
            yield FoundStream(address, format)
        for width, height in sorted(set(sizes), reverse=True):
            intervals = _entries(descriptor, _INTERVAL, code, width, height)
            fps = max((round(frames / seconds, 2) for *_, seconds, frames in intervals if seconds), default=None)
            source = f"{address}?size={width}x{height}" + (f"&fps={fps:g}" if fps else "")
            yield FoundStream(source, format, width, height, fps)


def _entries(descriptor: int, request: _Request, *selection: int) -> Iterator[tuple[Any, ...]]:
    for index in range(_MOST_ENTRIES):
        try:
            yield _ask(descriptor, request, index, *selection)
        except OSError as error:
            if error.errno in (errno.EINVAL, errno.ENOTTY):  # the list has ended, or the driver keeps none
                return
            raise


def _ask(descriptor: int, request: _Request, *first_fields: int) -> tuple[Any, ...]:
    if sys.platform == "win32":
        raise OSError(errno.ENOTTY, "there is no Video4Linux")
    import fcntl

    fields = bytearray(request.layout.size)
    struct.pack_into(f"={len(first_fields)}I", fields, 0, *first_fields)
    fcntl.ioctl(descriptor, request.number, fields)
    return request.layout.unpack(fields)
