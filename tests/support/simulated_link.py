"""The link monitor against a simulated link, with an encoder that spends what it is told to."""

import random
from collections import deque
from itertools import pairwise
from typing import NamedTuple

from stillwatch_client.protocol.congestion import MESSAGE_OVERHEAD_BYTES, LinkMonitor

TICK_S = 0.002
HEADERS_BPS = 15 * 8 * MESSAGE_OVERHEAD_BYTES  # at the default frame rate


class Shown(NamedTuple):
    captured_s: float
    delay_s: float
    size: int


def simulate(seconds, rate_at, delay_at=lambda _: 0.05, jitter_s=0.0, fps=15, frame_bytes=None, most_bps=2e6):
    chance = random.Random(1)
    monitor = LinkMonitor(0, 2 * delay_at(0))
    queue, acks, shown = deque(), deque(), []
    next_frame_s = credit_bits = arrived_s = count = 0
    for tick in range(round(seconds / TICK_S)):
        now = tick * TICK_S
        while acks and acks[0][0] <= now:
            monitor.received(now, acks.popleft()[1])
        if now >= next_frame_s:
            next_frame_s += 1 / fps
            if monitor.admits(now, exact=bool(frame_bytes)):
                size = frame_bytes or int(min(monitor.bitrate, most_bps) / fps / 8 * chance.uniform(0.7, 1.3))
                whole, rest = divmod(size, monitor.piece_bytes)
                pieces = [0] * monitor.wants_probe(now) + [monitor.piece_bytes] * whole + [rest]
                for left, piece in reversed(list(enumerate(reversed(pieces)))):
                    monitor.sent(now, piece)
                    queue.append((8 * (piece + MESSAGE_OVERHEAD_BYTES), None if left else (now, size)))
        credit_bits = credit_bits + rate_at(now) * TICK_S if queue else 0
        while queue and queue[0][0] <= credit_bits:
            bits, frame = queue.popleft()
            credit_bits, count = credit_bits - bits, count + 1
            arrived_s = max(arrived_s, now + delay_at(now) + chance.uniform(0, jitter_s))
            acks.append((arrived_s + delay_at(now), count))
            if frame:
                shown.append(Shown(frame[0], arrived_s - frame[0], frame[1]))
    return shown


def between(shown, start_s, end_s):
    return [frame for frame in shown if start_s <= frame.captured_s < end_s]


def rate(shown, start_s, end_s):
    return 8 * sum(frame.size for frame in between(shown, start_s, end_s)) / (end_s - start_s)


def stale_until_s(shown):
    """When a picture that was 1.5 s old last left the screen."""
    replaced_s = {frame: later.captured_s + later.delay_s for frame, later in pairwise(shown)}
    return max(at_s for frame, at_s in replaced_s.items() if at_s - frame.captured_s >= 1.5)
