"""No camera is plugged in here, so files stand in for the devices."""

import errno
from itertools import islice

import av
import cv2
import pytest

from stillwatch_client.media import VideoWriter
from stillwatch_client.sources import SourceError, open_source, usb
from stillwatch_codec.frame import Frame
from tests.support.cameras import moving_square


class Bus:
    def __init__(self, folder):
        self.folder, self.asked, self.errors = folder, [], {}
        self._open = av.open
        (folder / "v4l/by-id").mkdir(parents=True)

    def plug(self, name, number, width):
        with VideoWriter(self.folder / "clip.mkv", 25) as writer:
            writer.write(Frame.from_av(moving_square(0, width)))
        (self.folder / "clip.mkv").replace(self.folder / f"video{number}")
        (self.folder / "v4l/by-id" / name).unlink(missing_ok=True)
        (self.folder / "v4l/by-id" / name).symlink_to(f"../../video{number}")

    def open(self, path, *args, **options):
        if options.get("format") != "v4l2":
            return self._open(path, *args, **options)
        self.asked.append(options["container_options"])
        av.error.err_check(-self.errors.get(self.asked[-1].get("input_format"), 0))
        return self._open(path)


@pytest.fixture
def bus(tmp_path, monkeypatch):
    bus = Bus(tmp_path)
    monkeypatch.setattr(usb, "DEVICES", tmp_path)
    monkeypatch.setattr(av, "open", bus.open)
    bus.plug("usb-gate", 0, width=160)
    bus.plug("usb-yard", 1, width=96)
    return bus


def test_it_keeps_to_its_camera_when_the_numbers_swap(bus):
    source = open_source("0")
    assert next(source.frames()).format.width == 160
    bus.plug("usb-gate", 1, width=160)
    bus.plug("usb-yard", 0, width=96)
    assert next(source.frames()).format.width == 160


def test_mjpeg_is_asked_for_first(bus):
    bus.errors["mjpeg"] = errno.EINVAL
    assert next(open_source("1?size=96x120&fps=15").frames())
    wanted = {"video_size": "96x120", "framerate": "15"}
    assert bus.asked == [wanted | {"input_format": "mjpeg"}, wanted]


def test_a_full_bus_is_explained(bus):
    bus.errors["mjpeg"] = errno.ENOSPC
    with pytest.raises(SourceError, match="no bandwidth left"):
        next(open_source("0").frames())


def test_video4linux_itself_reports_a_missing_camera(tmp_path, monkeypatch):
    monkeypatch.setattr(usb, "DEVICES", tmp_path)
    with pytest.raises(SourceError, match="no such camera"):
        next(open_source("0").frames())


def test_opencv_reads_where_pyav_cannot(bus, monkeypatch):
    capture = cv2.VideoCapture
    monkeypatch.setattr(av, "formats_available", set())
    monkeypatch.setattr(cv2, "VideoCapture", lambda index: capture(str(bus.folder / f"video{index}")))
    (frame,) = islice(open_source("1?fps=5").frames(), 1)
    assert (frame.format.width, frame.converted_from) == (96, "bgr24")
