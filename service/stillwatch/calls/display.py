"""The far end of the modelled link: decodes what arrives, and decides what is shown when."""

import statistics
from collections import deque
from typing import NamedTuple

from stillwatch_codec import Decoder, Frame
from stillwatch_codec.playout import Playout

_DELAYS_KEPT = 9


class Arrival(NamedTuple):
    time_us: int
    packet: bytes


class Display:
    """It has no clock. `arrivals` may be added to while `show` runs on another thread."""

    def __init__(self, fps: float) -> None:
        self.arrivals: deque[Arrival] = deque()
        self.playout = Playout(fps)
        self.delay_us = 0  # of the latest pictures, from capture
        self._decoder = Decoder()
        self._held: deque[tuple[int, Frame]] = deque()
        self._delays_us: deque[int] = deque(maxlen=_DELAYS_KEPT)
        self._newest_us = 0

    @property
    def next_us(self) -> int | None:
        times_us = [queue[0][0] for queue in (self.arrivals, self._held) if queue]
        return min([*times_us, *filter(None, [self.playout.next_us])], default=None)

    def show(self, now_us: int, least_delay_us: int) -> Frame | None:
        """The picture that is due, if any. Frames are held back to `least_delay_us`, to wait for their sound."""
        while self.arrivals:
            arrival = self.arrivals.popleft()
            frame = self._decoder.decode(arrival.packet)
            # Interpolation starts on a frame as soon as the one before it is shown.
            needed_from_us = self._newest_us if self.playout.smooth else frame.time_us or 0
            self._held.append((max(arrival.time_us, needed_from_us + least_delay_us), frame))
            self._newest_us = frame.time_us or 0
        while self._held and self._held[0][0] <= now_us:
            release_us, frame = self._held.popleft()
            self.playout.push(frame, release_us)
        if (shown := self.playout.pull(now_us)) is None:
            return None
        self._delays_us.append(now_us - (shown.frame.time_us or 0))
        self.delay_us = statistics.median_low(self._delays_us)
        return shown.frame
