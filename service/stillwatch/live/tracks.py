"""A connected camera's live tracks, and which of them is best for each use."""

import threading
import time

from stillwatch.ingest.decoder import GopDecoder
from stillwatch.ingest.stats import CameraStats
from stillwatch.ingest.stream import Stream
from stillwatch.live.overlay import Boxes, motion_boxes
from stillwatch.live.transcoder import Arrival, Transcoder
from stillwatch_client.common.tracks import Track
from stillwatch_client.media.gop import GopBuffer
from stillwatch_codec.decoder import Decoder
from stillwatch_codec.frame import Frame, Plane

SUB_WAIT_S = 1.0  # for the worker to start sending the sub stream
_BEHIND_US = {"original": 2_000_000, "sub": 2_000_000, "coded": 5_000_000}  # an idle camera's coded frames are few
_CELLS_LAST_US = 1_000_000
_PAST_US = 1_000_000  # a picture this far behind the newest packet is decoded only for those that follow it
_RATE_MEMORY = 32  # frames
_LONGEST_STEP_US = 2_000_000


class Motion:
    """The newest cells that came with a camera's own packets, of either stream."""

    def __init__(self) -> None:
        self._newest: tuple[int, Plane | None] = (0, None)
        self._found: tuple[Plane | None, Boxes] = (None, [])

    def note(self, time_us: int, cells: Plane) -> None:
        if time_us >= self._newest[0]:
            self._newest = time_us, cells

    def boxes(self, time_us: int) -> Boxes:
        noted_us, cells = self._newest
        if time_us - noted_us > _CELLS_LAST_US:
            return []
        if cells is not self._found[0]:
            self._found = cells, motion_boxes(cells)
        return self._found[1]


class LiveTrack:
    """Gives pictures to its transcoders. A camera's own packets are decoded once, and only while it has any."""

    def __init__(self, stream: Stream, motion: Motion) -> None:
        self.name, self.decoder = stream.track, stream.decoder
        self.step_us = 0.0  # the usual time from frame to frame, 0 while it is unknown
        self.reordered_us = 0  # how far a B-frame has stepped back
        self._motion = motion
        self._steps = self._last_us = 0
        self._transcoders: tuple[Transcoder, ...] = ()  # other threads read it, so it is replaced and never changed
        self._pushing = threading.Lock()
        self._wake: threading.Event | None = None  # of the thread that decodes

    @property
    def group(self) -> GopBuffer | None:
        current = self.decoder.current
        return current if self.decoder.header and isinstance(current, GopBuffer) and current.packets else None

    def take(self, prompt: bool) -> None:
        if isinstance(current := self.decoder.current, GopBuffer):
            self._measure(current)
        elif self._transcoders:
            self._push_decoded(current, prompt)

    def taken(self) -> None:
        if self._wake:
            self._wake.set()

    def attach(self, transcoder: Transcoder) -> None:
        self._transcoders += (transcoder,)
        if self.name != "coded" and not self._wake:
            self._wake = threading.Event()
            threading.Thread(target=self._decode, args=[self._wake], name="live-stream").start()
        self.taken()

    def detach(self, transcoder: Transcoder) -> None:
        self._transcoders = tuple(each for each in self._transcoders if each is not transcoder)
        if self._wake and not self._transcoders:
            wake, self._wake = self._wake, None
            wake.set()

    def start_with(self, picture: Frame) -> None:
        """For transcoders that have nothing to show yet."""
        with self._pushing:
            for transcoder in self._transcoders:
                if not transcoder.has_picture:
                    transcoder.push(Arrival(picture, picture.time_us or 0, [], prompt=False))

    def _measure(self, group: GopBuffer) -> None:
        time_us, frame = group.header.time_us, group.frame
        if 0 <= time_us - self._last_us <= _LONGEST_STEP_US:
            self._steps = min(self._steps + 1, _RATE_MEMORY)
            self.step_us += (time_us - self._last_us - self.step_us) / self._steps
        self._last_us = time_us
        self.reordered_us = max(self.reordered_us, time_us - frame.time_us)
        if frame.cells is not None:
            self._motion.note(frame.time_us, frame.cells)

    def _push_decoded(self, decoder: Decoder, prompt: bool) -> None:
        header, motion = decoder.header, decoder.motion
        unchanged = header.repeat and all(transcoder.has_picture for transcoder in self._transcoders)
        boxes = [] if motion is None or motion.relit else motion_boxes(motion.cells, header.format)
        self._push(Arrival(None if unchanged else decoder.picture, header.time_us, boxes, prompt))

    def _push(self, arrival: Arrival) -> None:
        with self._pushing:
            for transcoder in self._transcoders:
                transcoder.push(arrival)

    def _decode(self, wake: threading.Event) -> None:
        decoder = GopDecoder()
        while wake.wait() and wake is self._wake:
            wake.clear()
            if not (group := self.group):
                continue
            for picture, is_last in decoder.follow(group):
                if wake is not self._wake:
                    return
                time_us = picture.time_us or 0
                if is_last or group.header.time_us - time_us < _PAST_US:
                    self._push(Arrival(picture, time_us, self._motion.boxes(time_us), is_last))
                else:
                    self.start_with(picture)
            if decoder.newest:
                self.start_with(decoder.newest)


class Tracks:
    """Those of one connection."""

    def __init__(self, stats: CameraStats) -> None:
        self.all: dict[Track, LiveTrack] = {}
        self.motion = Motion()
        self._stats = stats
        self._sub_demanded_s: float | None = None

    def flowing(self, name: Track) -> LiveTrack | None:
        """The track, unless it has ended or another has left it behind."""
        times_us = {each: header.time_us for each, track in self.all.items() if (header := track.decoder.header)}
        is_flowing = name in times_us and max(times_us.values()) - times_us[name] < _BEHIND_US[name]
        return self.all[name] if is_flowing else None

    @property
    def has_begun(self) -> bool:
        return any(track.decoder.header for track in self.all.values())

    @property
    def offers_sub(self) -> bool:
        """Not where the coded track stands in for the original, since the link may be too thin for more."""
        return self._stats.report.has_sub and bool(self.flowing("original") or not self.flowing("coded"))

    @property
    def awaits_sub(self) -> bool:
        """Whether it is too soon to give up on a sub stream that has not come."""
        if not self.offers_sub or self.flowing("sub"):
            return False
        return self._sub_demanded_s is None or time.monotonic() - self._sub_demanded_s < SUB_WAIT_S

    def demand_sub(self, demanded: bool) -> None:
        self._sub_demanded_s = (self._sub_demanded_s or time.monotonic()) if demanded else None
