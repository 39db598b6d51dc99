"""USB and built-in cameras: through Video4Linux where PyAV has it, and through OpenCV elsewhere."""

import errno
import re
from collections.abc import Generator, Iterator
from pathlib import Path

import av
import numpy as np
from av.container import InputContainer

from stillwatch_client.common.times import now_us
from stillwatch_client.sources.base import SourceError
from stillwatch_client.sources.camera import CameraSource
from stillwatch_client.sources.decoding import LiveDecoder
from stillwatch_codec.frame import Frame

DEVICES = Path("/dev")
ADDRESS = re.compile(r"(?P<device>[0-9]{1,3}|/dev/(?:video[0-9]+|v4l/[^?]+))(?:\?(?P<options>.*))?")

_OPTIONS = {"size": re.compile(r"[0-9]{1,4}x[0-9]{1,4}"), "fps": re.compile(r"[0-9]{1,3}(\.[0-9]+)?")}
CAUSES = {
    errno.ENOSPC: "the USB bus has no bandwidth left: plug the camera into another controller, not the same hub, "
    "or ask for less, as in ?size=640x480&fps=15",
    errno.EBUSY: "another program is using the camera",
    errno.EACCES: "no permission to open the camera; add this user to the group `video`",
    errno.ENOENT: "no such camera is plugged in",
    errno.ENODEV: "the camera was unplugged, or this device gives no pictures",
    errno.ENOTTY: "this device gives no pictures",
}


class UsbSource(CameraSource):
    """Once it has found its camera, it keeps to that one, whatever number the system gives it later."""

    def __init__(self, device: str, options: str | None = None) -> None:
        super().__init__(f"camera {device}")
        self._index = int(device) if device.isdigit() else None
        self._device = Path(device) if self._index is None else DEVICES / f"video{self._index}"
        self._wanted = _parse_options(options)

    def _capture(self) -> Generator[Frame | None, None, None]:
        if not any("v4l2" in name for name in av.formats_available):
            yield from self._through_opencv()
            return
        self._device = lasting_name(self._device)
        try:
            with self._open() as container:
                stream = container.streams.video[0]
                decoder = LiveDecoder(stream, trust_stamps=True)
                for packet in container.demux(stream):
                    self.bytes_received += packet.size
                    yield from decoder.decode(packet)
        except av.FFmpegError as error:
            raise self._trouble(CAUSES.get(error.errno or 0, str(error.strerror))) from None

    def _open(self) -> InputContainer:
        names = {"size": "video_size", "fps": "framerate"}
        options = {names[name]: value for name, value in self._wanted.items()}
        try:
            # Raw frames from one camera can take all that a hub has.
            return av.open(str(self._device), format="v4l2", container_options=options | {"input_format": "mjpeg"})
        except av.FFmpegError as error:
            if error.errno in CAUSES:
                raise
        return av.open(str(self._device), format="v4l2", container_options=options)

    def _through_opencv(self) -> Iterator[Frame]:
        import cv2

        camera = cv2.VideoCapture(str(self._device) if self._index is None else self._index)
        try:
            if not camera.isOpened():
                raise self._trouble("cannot open the camera; is it plugged in, free, and allowed for this program?")
            camera.set(cv2.CAP_PROP_FOURCC, cv2.VideoWriter.fourcc(*"MJPG"))
            if size := self._wanted.get("size"):
                width, height = map(int, size.split("x"))
                camera.set(cv2.CAP_PROP_FRAME_WIDTH, width)
                camera.set(cv2.CAP_PROP_FRAME_HEIGHT, height)
            if fps := self._wanted.get("fps"):
                camera.set(cv2.CAP_PROP_FPS, float(fps))
            while (image := camera.read()[1]) is not None:
                self.bytes_received += image.nbytes
                yield Frame.from_av(av.VideoFrame.from_ndarray(np.asarray(image, np.uint8), "bgr24")).at(now_us())
        finally:
            camera.release()


def _parse_options(text: str | None) -> dict[str, str]:
    wanted = {}
    for option in text.split("&") if text else ():
        name, _, value = option.partition("=")
        if name not in _OPTIONS or not _OPTIONS[name].fullmatch(value):
            raise SourceError(f"{option!r} is not an option of a USB camera: write it as ?size=1280x720&fps=15")
        wanted[name] = value
    return wanted


def lasting_name(device: Path) -> Path:
    """The link that names the camera itself, or failing that its socket. `video0` and `video1` may swap."""
    if not device.is_symlink():
        for folder in ("by-id", "by-path"):
            for link in sorted((DEVICES / "v4l" / folder).glob("*")):
                if link.resolve() == device.resolve():
                    return link
    return device
