"""Finds events beside the camera, and spools them like video."""

import math
from collections.abc import Callable

import numpy as np

from stillwatch_client.common.times import SECOND_US
from stillwatch_client.detect.detection import Detection
from stillwatch_client.detect.detector import Detector
from stillwatch_client.detect.rules import Polygon, Rules, Zone
from stillwatch_client.media.images import THUMBNAIL_WIDTH, encode_image
from stillwatch_client.media.original import MOST_CELLS
from stillwatch_client.protocol.control import Detect
from stillwatch_client.protocol.events import EventReport, pack_event
from stillwatch_client.worker.capture import FrameRateLimit
from stillwatch_client.worker.model import WorkerModel
from stillwatch_client.worker.spool import Spool
from stillwatch_client.worker.tracks import TrackWriter, Uplink
from stillwatch_codec.coder import Motion
from stillwatch_codec.format import Format
from stillwatch_codec.frame import Frame, Plane
from stillwatch_codec.mask import Mask, create_mask

_MASK_FPS = 7.5  # the detector looks five times a second at most
_KEEP_ALIVE_US = 5 * SECOND_US  # an open event is reported this often, and ends at the last report if we die
_CELLS_US = 190_000
_THIN_BPS, _THIN_WIDTH, _THIN_JPEG_STEP = 200_000, 320, 10  # a usual thumbnail would take a thin link for seconds


class WorkerDetection:
    """Its methods may be called from any thread. It does nothing for a service that detects by itself."""

    def __init__(self, uplink: Uplink, spool: Spool, max_bitrate: int | None, model: WorkerModel) -> None:
        self._uplink, self._state, self._max_bitrate = uplink, spool.state, max_bitrate or math.inf
        self._writer = TrackWriter("events", uplink, spool)
        self._detector, self._model = Detector(Rules()), model
        self._detect: Detect | None = None
        self._mask: tuple[Format, Mask] | None = None
        self._limit = FrameRateLimit(_MASK_FPS)
        self._open: dict[str, Detection] = {}  # by kind
        self._reported_us = 0
        self._cells: tuple[int, Plane | None] = (0, None)

    @property
    def is_on(self) -> bool:
        return self._state.protocol > 1

    def look(self, picture: Frame) -> None:
        """For a picture that no encoder's mask will see. One thread at a time."""
        if self.is_on and self._limit.admits(picture.time_us or 0):
            if self._mask is None or self._mask[0] != picture.format:
                self._mask = picture.format, create_mask("adaptive", picture.format)
            self.update(picture, self._mask[1].update(picture))

    def update(self, picture: Frame, motion: Motion | None) -> None:
        time_us = picture.time_us or 0
        with self._writer.guard:
            if self._detect is not (detect := self._state.detect) and detect:
                self._detect, self._detector.rules = detect, rules_from(detect)
            self._detector.labeller = self._model.labeller
            for detection in self._detector.update(time_us, motion, lambda: picture):
                self._report(detection, time_us)
            if self._open and abs(time_us - self._reported_us) >= _KEEP_ALIVE_US:
                for detection in list(self._open.values()):
                    self._report(detection, time_us)
        if motion and abs(time_us - self._cells[0]) >= _CELLS_US:
            self._cells = time_us, None if motion.relit or not motion.cells.any() else _coarse(motion.cells)

    def finish(self) -> None:
        """The pictures have broken off."""
        with self._writer.guard:
            for detection in self._detector.finish():
                self._report(detection, detection.last_us)
            self._writer.end_chain()

    def leave_chain_to_backlog(self) -> None:
        """Call it on a new connection: the next event may be hours away."""
        with self._writer.guard:
            if self._writer.wants_new_chain():
                self._writer.end_chain()

    def cells_reader(self) -> Callable[[], Plane | None]:
        """Gives each grid of moving cells once."""
        given = self._cells

        def read() -> Plane | None:
            nonlocal given
            before, given = given, self._cells
            return None if given is before else given[1]

        return read

    def _report(self, detection: Detection, time_us: int) -> None:
        ended = detection.change == "ended"
        self._open[detection.kind], self._reported_us = detection.until(detection.last_us), time_us
        if ended:
            del self._open[detection.kind]
        last_us = detection.last_us if ended else max(time_us, detection.last_us)
        facts = {
            name: getattr(detection, name)
            for name in ("kind", "start_us", "boxes", "zones", "detail", "labels", "objects")
        }
        packet = pack_event(EventReport(last_us=last_us, ended=ended, **facts), self._thumbnail(detection.picture))
        self._writer.append(time_us, packet, self._writer.wants_new_chain())

    def _thumbnail(self, picture: Frame | None) -> bytes:
        if picture is None:
            return b""
        connection = self._uplink.connection
        if min(self._max_bitrate, connection.capacity_bps if connection else math.inf) < _THIN_BPS:
            return encode_image(picture, "jpeg", _THIN_WIDTH, _THIN_JPEG_STEP)
        return encode_image(picture, "jpeg", THUMBNAIL_WIDTH)


def rules_from(detect: Detect) -> Rules:
    def polygon(flat: list[float]) -> Polygon:
        return tuple(zip(flat[::2], flat[1::2], strict=True))

    zones = tuple(Zone(name, polygon(flat)) for name, flat in zip(detect.zone_names, detect.zones, strict=True))
    return Rules(detect.sensitivity, zones, tuple(map(polygon, detect.ignored)))


def _coarse(cells: Plane) -> Plane:
    side = math.ceil(max(cells.shape) / MOST_CELLS)
    for axis in (0, 1):
        cells = np.maximum.reduceat(cells, range(0, cells.shape[axis], side), axis)
    return cells
