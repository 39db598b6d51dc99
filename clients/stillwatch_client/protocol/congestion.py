"""Finds what a link can carry from when its messages are acknowledged. It has no clock: every call is given the time.

A message counts as queued from the moment it is handed over until the far end says that it has arrived, so no buffer
on the way, the kernel's included, can hide a queue.
"""

import math
from collections import deque
from typing import NamedTuple

from stillwatch_client.protocol import MAX_MESSAGE_BYTES
from stillwatch_codec.settings import RANGES

MESSAGE_OVERHEAD_BYTES = 60  # IP, TCP and WebSocket headers

_MIN_BITRATE, _MAX_BITRATE = RANGES["bitrate"]
_FIRST_BITRATE = 100_000
_FIRST_CAPACITY = 1_000_000
_SHARE = 0.85  # of the capacity; the rest lets a queue drain
_MEMORY_S = 0.4  # of the capacity estimate
_SMALL_BYTES = 160  # the time of so small a message tells the link's delay, and nothing of its rate
_PIECE_S = 0.05
_MIN_PIECE_BYTES = 1000
_STANDING_S = 0.1  # a queue that stays longer than this means that we send too much
_MOST_JITTER_S = 0.15
_SMOOTHING = 0.05
_OVERDUE_S = 0.03  # beyond the time that a message should take
_ADAPTIVE_QUEUE_S = 0.15
_EXACT_QUEUE_S = 0.5
# Frames are spaced so that headers take no more than a tenth of a thin link, down to ten frames a second.
_WORTHWHILE_BITS = 8 * 10 * MESSAGE_OVERHEAD_BYTES
_LONGEST_SPACING_S = 0.1
_EARLY_S = 0.005
_HOLD_S = 1.0  # no rise for this long after congestion
# Rises are continuous rates: 1 is 2.7 times a second.
_MEASURED_RISE = 2.0
_PROBING_RISE = (0.04, 0.6)


class _Sent(NamedTuple):
    time_s: float
    wire_bytes: int
    alone: bool


class LinkMonitor:
    """Call `sent` for each message and `received` for each acknowledgement. An encoder should aim at `bitrate`."""

    def __init__(self, now_s: float, round_trip_s: float) -> None:
        self.capacity_bps = float(_FIRST_CAPACITY)
        self.round_trip_s = round_trip_s  # of an empty link
        self._bitrate = float(_FIRST_BITRATE)
        self._in_flight: deque[_Sent] = deque()
        self._in_flight_bytes = self._acknowledged = 0
        self._ack_s = self._measured_s = self._probed_s = self._clear_s = now_s
        self._congested_s = now_s - _HOLD_S
        self._waits: deque[tuple[float, float]] = deque()  # when acknowledged, and how long in a queue
        self._bits = self._busy_s = self._jitter_s = self._service_s = 0.0
        self._used_bps = self._overhead_bps = 0.0

    @property
    def bitrate(self) -> int:
        return round(self._bitrate)

    @property
    def piece_bytes(self) -> int:
        """The longest message worth sending: short enough to be timed, and to let another lane in."""
        return min(max(int(self.capacity_bps * _PIECE_S / 8), _MIN_PIECE_BYTES), MAX_MESSAGE_BYTES - 1)

    def sent(self, now_s: float, size: int) -> None:
        self._in_flight.append(_Sent(now_s, size + MESSAGE_OVERHEAD_BYTES, not self._in_flight))
        self._in_flight_bytes += size + MESSAGE_OVERHEAD_BYTES

    def received(self, now_s: float, count: int) -> None:
        """`count` messages have arrived in all."""
        arrived = [self._in_flight.popleft() for _ in range(min(count - self._acknowledged, len(self._in_flight)))]
        if not arrived:
            return
        wire_bytes = sum(message.wire_bytes for message in arrived)
        self._acknowledged += len(arrived)
        self._in_flight_bytes -= wire_bytes
        self._measure_delay(now_s, arrived[-1])
        self._measure_capacity(now_s, wire_bytes, now_s - self._first_in_line_s(arrived[0]))
        self._measure_use(now_s, wire_bytes, len(arrived))
        step_s, self._ack_s = min(now_s - self._ack_s, 0.5), now_s
        self._steer(now_s, step_s)

    def overdue_s(self, now_s: float) -> float:
        """How long the next acknowledgement has been awaited, beyond what an empty link would take."""
        return max(0.0, now_s - self._first_in_line_s(self._in_flight[0])) if self._in_flight else 0.0

    def queue_s(self, now_s: float, unsent_bytes: int = 0) -> float:
        """How long a new message would wait."""
        draining_s = 8 * (self._in_flight_bytes + unsent_bytes) / self.capacity_bps - self.round_trip_s
        return max(self.overdue_s(now_s), draining_s)

    def admits(self, now_s: float, unsent_bytes: int = 0, *, exact: bool = False) -> bool:
        """False if the next frame should be skipped. A mode that cannot spend fewer bits gets more slack."""
        queue_s = self.queue_s(now_s, unsent_bytes) - 2 * self._jitter_s
        if exact:
            return queue_s <= _EXACT_QUEUE_S
        if self._in_flight and self._congested_s - self._clear_s > _HOLD_S:
            return False  # sending less has not helped, so let the link empty, and probe it
        # If the link has collapsed, each frame that is sent before we know it will take seconds to drain.
        head_s = 8 * self._in_flight[0].wire_bytes / self.capacity_bps if self._in_flight else 0
        return queue_s <= _ADAPTIVE_QUEUE_S and self.overdue_s(now_s) - head_s <= _OVERDUE_S + 3 * self._jitter_s

    def is_spaced(self, since_last_frame_s: float) -> bool:
        """Whether a lossy frame so soon after the last is worth the headers that it would cost."""
        return abs(since_last_frame_s) >= min(_WORTHWHILE_BITS / self._bitrate, _LONGEST_SPACING_S) - _EARLY_S

    def has_room(self, now_s: float) -> bool:
        """Whether a piece of something less urgent can go without delaying frames much."""
        return self.queue_s(now_s) < _PIECE_S / 2

    def wants_probe(self, now_s: float) -> bool:
        """Whether to send an empty message now. Its time tells a link that got longer from one that got thinner."""
        interval_s = 0.25 if now_s - self._congested_s < _HOLD_S else 10.0
        return not self._in_flight and now_s - self._probed_s > interval_s

    def _first_in_line_s(self, message: _Sent) -> float:
        """When its acknowledgement would have come, had its own bytes taken no time."""
        return max(self._ack_s, message.time_s + self.round_trip_s)

    def _measure_delay(self, now_s: float, message: _Sent) -> None:
        trip_s = now_s - message.time_s
        if message.alone and message.wire_bytes <= _SMALL_BYTES:
            self._probed_s, self._clear_s, self.round_trip_s = now_s, now_s, trip_s
        self.round_trip_s = min(self.round_trip_s, trip_s)
        wait_s = trip_s - self.round_trip_s
        self._waits.append((now_s, wait_s))
        while len(self._waits) > 2 and self._waits[0][0] < now_s - _MEMORY_S:
            self._waits.popleft()

    def _measure_capacity(self, now_s: float, wire_bytes: int, busy_s: float) -> None:
        """Bytes over the time that the link was busy with them. Each frame is a burst, so this sees spare room too."""
        if wire_bytes > _SMALL_BYTES or 8 * wire_bytes > self.capacity_bps * max(busy_s, _PIECE_S / 5):
            surprise_s = abs(busy_s - 8 * wire_bytes / self.capacity_bps)
            self._jitter_s += _SMOOTHING * (min(surprise_s, _MOST_JITTER_S) - self._jitter_s)
            self._service_s += _SMOOTHING * (min(busy_s, _MOST_JITTER_S) - self._service_s)
            kept = math.exp((self._measured_s - now_s) / _MEMORY_S)
            self._bits = kept * self._bits + 8 * wire_bytes
            self._busy_s = kept * self._busy_s + max(busy_s, 0.0001)
            self._measured_s, self.capacity_bps = now_s, self._bits / self._busy_s

    def _measure_use(self, now_s: float, wire_bytes: int, messages: int) -> None:
        kept = math.exp(self._ack_s - now_s)
        self._used_bps = kept * self._used_bps + 8 * wire_bytes
        self._overhead_bps = kept * self._overhead_bps + 8 * MESSAGE_OVERHEAD_BYTES * messages

    def _steer(self, now_s: float, step_s: float) -> None:
        fitting = max(_SHARE * self.capacity_bps - self._overhead_bps, self.capacity_bps / 2)
        calm_s = now_s - self._congested_s - _HOLD_S
        # Jitter alone lowers the estimate, so only a queue may lower the rate.
        if min(wait_s for _, wait_s in self._waits) > _STANDING_S + 2 * self._jitter_s:
            self._congested_s, self._bitrate = now_s, max(min(self._bitrate, fitting), _MIN_BITRATE)
            return
        self._clear_s = now_s
        is_noisy = self._jitter_s > 0.2 * self._service_s
        # Skipping frames keeps a queue from standing, and so would hide a rate that is too high.
        is_skipping = self.queue_s(now_s) > _ADAPTIVE_QUEUE_S + 2 * self._jitter_s
        if is_skipping and self._bitrate > self.capacity_bps and self._jitter_s < _PIECE_S / 2:
            self._bitrate = max(fitting, _MIN_BITRATE)
        elif calm_s > 0 and fitting > self._bitrate:
            self._bitrate = min(fitting, self._bitrate * math.exp(_MEASURED_RISE * step_s))
        elif calm_s > 0 and self._used_bps > 0.6 * self._bitrate and is_noisy:
            # So noisy an estimate may be too low. Try for more: gently at first, and boldly while nothing queues.
            gentle, bold = _PROBING_RISE
            self._bitrate *= math.exp(min(gentle * (1 + calm_s**2 / 4), bold) * step_s)
        self._bitrate = min(self._bitrate, _MAX_BITRATE)
