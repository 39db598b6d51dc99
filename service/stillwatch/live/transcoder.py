"""One camera at one size and of one kind: shaped, paced and encoded on a thread of its own."""

import threading
import time
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from stillwatch.ingest.decoder import DecoderLoad
from stillwatch.live.counters import Counters
from stillwatch.live.encoders import H264Encoder, JpegEncoder, LiveEncoder
from stillwatch.live.overlay import Boxes, Overlay
from stillwatch.live.shaping import Shaper
from stillwatch.live.variant import Rendition, Unit, Variant
from stillwatch.runtime.kernels import Kernels
from stillwatch_codec.frame import Frame
from stillwatch_codec.playout import Playout

# A still picture is repeated, so that players can tell an idle camera from a dead link, and those that keep a frame
# in hand show the last one. The repeats also sharpen it.
REPEAT_US = 250_000
KEY_INTERVAL_US = 20_000_000  # lets a browser free what it has played
MIN_KEY_INTERVAL_US = 250_000
_JPEG_INTERVAL_US = 90_000
_SMOOTH_BACKLOG = 6


class Arrival(NamedTuple):
    """A decoded frame. `picture` is None if it is the same as the one before."""

    picture: Frame | None
    time_us: int
    boxes: Boxes
    prompt: bool = True  # False if the worker held it back, so that its arrival says nothing about the link


class Smoothing(NamedTuple):
    """How much of it the service can give now. Until the kernels are ready, frames go as they come."""

    kernels: Kernels
    display_fps: int
    load: DecoderLoad

    @property
    def fps(self) -> float:
        """Invented frames give way to the decoding of real ones."""
        return max(self.display_fps * self.load.slack(), 1)


def _now_us() -> int:
    return time.monotonic_ns() // 1000


class Transcoder:
    """`run` does the work; the other methods may be called from any thread, and never wait."""

    def __init__(self, variant: Variant, smoothing: Smoothing, counters: Counters) -> None:
        self._kind = variant.kind
        self._counters = counters
        self._shape = Shaper(variant.size)
        self._smoothing = smoothing
        self._playout = Playout(smooth=False)
        self._encoder: LiveEncoder = JpegEncoder() if variant.kind is Rendition.JPEG else H264Encoder(variant.size)
        self._overlay = Overlay()
        self._inbox: deque[tuple[Arrival, int]] = deque(
            maxlen=_SMOOTH_BACKLOG if variant.kind is Rendition.SMOOTH else 1
        )
        self._wake = threading.Event()
        self._stopped = False
        self._key_wanted = True
        self._boxes: deque[tuple[int, Boxes]] = deque(maxlen=256)  # by camera time, for frames in playout
        self._offered: Frame | None = None
        self._newest: tuple[Frame, Frame] | None = None  # as decoded, and shaped
        self._transit_us: int | None = None
        self._shown: Frame | None = None
        self._sent_us = self._key_us = -KEY_INTERVAL_US

    def push(self, arrival: Arrival) -> None:
        now_us = _now_us()
        self._overlay.received.tick(now_us)
        if arrival.picture and self._kind is not Rendition.JPEG and len(self._inbox) == self._inbox.maxlen:
            self._counters.dropped_before_encoder += 1
        self._offered = arrival.picture or self._offered
        if self._offered:
            self._inbox.append((arrival._replace(picture=self._offered), now_us))
            self._wake.set()

    @property
    def has_picture(self) -> bool:
        return self._offered is not None

    def request_key(self) -> None:
        self._key_wanted = True
        self._wake.set()

    def stop(self) -> None:
        self._stopped = True
        self._wake.set()

    def run(self, emit: Callable[[Unit], None]) -> None:
        while not self._stopped:
            self._wake.clear()
            self._playout.smooth = self._kind is Rendition.SMOOTH and self._smoothing.kernels.ready.is_set()
            self._playout.fps = self._smoothing.fps
            while self._inbox:
                self._admit(*self._inbox.popleft())
            now_us = _now_us()
            fresh = self._advance(now_us)
            if self._shown and (fresh or now_us >= self._repeat_us()):
                emit(self._encode(self._shown, now_us))
                if fresh:
                    self._playout.spent(_now_us() - now_us)
                if self._kind is Rendition.JPEG:
                    time.sleep(max(now_us + _JPEG_INTERVAL_US - _now_us(), 0) / 1e6)
            self._wake.wait(self._idle_s())

    def _idle_s(self) -> float | None:
        times_us = (self._playout.next_us, self._repeat_us() if self._shown else None)
        due_us = [time_us for time_us in times_us if time_us is not None]
        return (min(due_us) - _now_us()) / 1e6 if due_us else None

    def _admit(self, arrival: Arrival, arrival_us: int) -> None:
        picture, time_us = arrival.picture, arrival.time_us
        assert picture
        if not self._newest or picture is not self._newest[0]:
            self._newest = picture, self._shape(picture)
        if arrival.prompt:
            self._transit_us = arrival_us - time_us
        elif self._transit_us is not None:
            arrival_us = min(arrival_us, time_us + self._transit_us)
        self._boxes.append((time_us, arrival.boxes))
        self._playout.push(self._newest[1].at(time_us), arrival_us)

    def _advance(self, now_us: int) -> bool:
        """Whether there is a new picture to show."""
        shown = self._playout.pull(now_us)
        if shown is None:
            return False
        while self._boxes and self._boxes[0][0] != shown.source.time_us:
            self._boxes.popleft()
        self._overlay.boxes = self._boxes[0][1] if self._boxes else []
        if not shown.invented and self._shown and shown.frame.planes[0] is self._shown.planes[0]:
            return False
        self._shown = shown.frame
        self._overlay.made.tick(now_us)
        return True

    def _repeat_us(self) -> int:
        repeat_us = self._sent_us + REPEAT_US
        return min(repeat_us, self._key_us + MIN_KEY_INTERVAL_US) if self._key_wanted else repeat_us

    def _encode(self, picture: Frame, now_us: int) -> Unit:
        key = now_us - self._key_us >= (MIN_KEY_INTERVAL_US if self._key_wanted else KEY_INTERVAL_US)
        if key:
            self._key_wanted = False
        data, key = self._encoder.encode(picture, key)
        if key:
            self._key_us = now_us
            self._counters.key_frames += 1
        self._sent_us = now_us
        self._counters.encoded += 1
        format, notes = picture.format, self._overlay.text(now_us, key)
        return Unit(key, now_us, format.width, format.height, data, notes, camera_us=picture.time_us or 0)
