"""No camera is plugged in here, so a stand-in answers the driver's requests, at the offsets of linux/videodev2.h."""

import errno
import fcntl
import os
import struct
from pathlib import Path

from stillwatch_client.discovery.found import FoundCamera, FoundStream
from stillwatch_client.discovery.usb import usb_cameras
from stillwatch_client.sources import open_source, usb

MJPG, YUYV = struct.unpack("<2I", b"MJPGYUYV")
# For each request and what selects its list: the offset of an entry, and the entries.
LISTS = {
    (2, 1): (44, [[MJPG], [YUYV]]),
    (74, MJPG): (8, [[1, 640, 480], [1, 1280, 720]]),
    (74, YUYV): (8, [[3, 16, 320, 2, 16, 240, 2]]),
    (75, MJPG, 640, 480): (16, [[1, 1, 15], [1, 1001, 30000]]),
    (75, MJPG, 1280, 720): (16, [[1, 2, 15]]),
}


def driver(descriptor, request, fields):
    assert (request >> 16 & 0x3FFF, request >> 8 & 0xFF) == (len(fields), ord("V"))
    number, kind = request & 0xFF, os.pread(descriptor, 99, 0)
    if kind == b"unplugged":
        raise OSError(errno.ENODEV, "")
    if number == 0:
        fields[16:23] = b"Porch\0?"
        return struct.pack_into("=2I", fields, 84, 0x84A00001, 0x04200001 if kind == b"camera" else 0x04A00000)
    index, *selection = struct.unpack_from("=4I" if number == 75 else "=2I", fields)
    offset, entries = LISTS.get((number, *selection), (0, []))
    if index >= len(entries):
        raise OSError(errno.EINVAL, "")
    return struct.pack_into(f"={len(entries[index])}I", fields, offset, *entries[index])


def test_formats_are_listed_as_sources_under_the_lasting_name(tmp_path, monkeypatch):
    monkeypatch.setattr(usb, "DEVICES", tmp_path)
    for number, kind in {2: "camera", 3: "metadata", 10: "unplugged"}.items():
        (tmp_path / f"video{number}").write_text(kind)
    assert usb_cameras() == []  # the real kernel says that these are no video devices
    link = tmp_path / "v4l/by-id/usb-porch"
    link.parent.mkdir(parents=True)
    link.symlink_to("../../video2")
    monkeypatch.setattr(fcntl, "ioctl", driver)
    camera, lost = usb_cameras()
    streams = (
        FoundStream(f"{link}?size=1280x720&fps=7.5", "MJPG", 1280, 720, 7.5),
        FoundStream(f"{link}?size=640x480&fps=29.97", "MJPG", 640, 480, 29.97),
        FoundStream(f"{link}?size=320x240", "YUYV", 320, 240),
    )
    assert camera == FoundCamera("usb", "Porch", str(link), streams)
    assert "unplugged" in lost.problem
    for stream in streams:
        assert isinstance(open_source(str("/dev" / Path(stream.source).relative_to(tmp_path))), usb.UsbSource)
