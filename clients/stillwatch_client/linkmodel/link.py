"""Packets through a bottleneck: queue, serialisation, loss, delay, and the resending of what was lost."""

import heapq
import itertools
import math
import random
from collections import deque
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

from stillwatch_client.linkmodel.conditions import Conditions, Trace
from stillwatch_client.protocol.congestion import MESSAGE_OVERHEAD_BYTES

Item = TypeVar("Item")

PACKET_BYTES = 1400  # of payload
FRAMING_BYTES = 8  # WebSocket's part of a message's overhead, which it still pays when it shares a packet

_FULL_PACKET_BITS = 8 * (PACKET_BYTES + MESSAGE_OVERHEAD_BYTES)
_SMALLEST_QUEUE_BITS = 4 * _FULL_PACKET_BITS
_NOTICE_S = 0.02  # a loss is noticed a round trip and a quarter later, plus this
_MOST_DOUBLINGS = 3


class Delivery(NamedTuple, Generic[Item]):
    time_s: float
    item: Item


@dataclass(slots=True)
class _Message(Generic[Item]):
    item: Item
    reliable: bool
    missing: int = 0  # packets that have yet to get through


@dataclass(slots=True)
class _Packet(Generic[Item]):
    messages: list[_Message[Item]]  # several only if they are reliable
    bits: int
    losses: int = 0

    @property
    def reliable(self) -> bool:
        return self.messages[0].reliable


class ModelLink(Generic[Item]):
    """One direction of a link. Times must not go back; the same seed and calls give the same result.

    Reliable messages are resent until they arrive, and come out in order, so one loss holds up those behind it.
    """

    def __init__(self, conditions: Conditions | Trace, now_s: float = 0.0, seed: int = 0) -> None:
        self.wire_bytes = 0  # all that has crossed the bottleneck, with headers and resends
        self.lost_packets = 0
        self._now_s = self._arrival_s = now_s
        self._random, self._in_burst = random.Random(seed), False
        self._queue: deque[_Packet[Item]] = deque()
        self._queued_bits, self._head_sent_bits = 0, 0.0
        self._resends: list[tuple[float, int, _Packet[Item]]] = []
        self._order = itertools.count()
        self._unfinished: deque[_Message[Item]] = deque()
        self._on_the_way: deque[Delivery[Item]] = deque()
        self._follow(conditions)

    @property
    def next_s(self) -> float:
        """When to call `receive` next; infinity if nothing is pending."""
        return min(self._next_event_s(), self._on_the_way[0].time_s if self._on_the_way else math.inf)

    def change(self, now_s: float, conditions: Conditions | Trace) -> None:
        """Takes effect at once, for what is queued too. A trace's times count from now."""
        self._advance(now_s)
        self._follow(conditions)

    def conditions_at(self, now_s: float) -> Conditions:
        self._advance(now_s)
        return self._conditions

    def backlog_s(self, now_s: float) -> float:
        """How long the bottleneck needs for what is queued or waits to be resent."""
        bandwidth_bps = self.conditions_at(now_s).bandwidth_bps
        bits = self._queued_bits - self._head_sent_bits + sum(packet.bits for _, _, packet in self._resends)
        return bits / max(bandwidth_bps, 1)

    def send(self, now_s: float, size: int, item: Item, *, reliable: bool = True) -> None:
        """Sends `size` bytes. `receive` gives `item` when they have all arrived."""
        self._advance(now_s)
        message, shared = _Message(item, reliable), 0
        if reliable:
            self._unfinished.append(message)
            shared = self._fill_last_packet(message, size)
        for start in range(shared, max(size, 1), PACKET_BYTES):
            message.missing += 1
            self._enqueue(_Packet([message], 8 * (min(size - start, PACKET_BYTES) + MESSAGE_OVERHEAD_BYTES)))

    def receive(self, now_s: float) -> list[Delivery[Item]]:
        self._advance(now_s)
        arrived = []
        while self._on_the_way and self._on_the_way[0].time_s <= now_s:
            arrived.append(self._on_the_way.popleft())
        return arrived

    def _follow(self, conditions: Conditions | Trace) -> None:
        trace = [(0.0, conditions)] if isinstance(conditions, Conditions) else conditions
        self._changes = deque((self._now_s + time_s, later) for time_s, later in trace)
        self._conditions = self._changes.popleft()[1]

    def _departure_s(self) -> float:
        if not (self._queue and self._conditions.bandwidth_bps):
            return math.inf
        return self._now_s + max(self._queue[0].bits - self._head_sent_bits, 0) / self._conditions.bandwidth_bps

    def _next_event_s(self) -> float:
        return min([self._departure_s(), *(timers[0][0] for timers in (self._changes, self._resends) if timers)])

    def _advance(self, now_s: float) -> None:
        while (event_s := self._next_event_s()) <= now_s:
            departs = event_s == self._departure_s()
            self._pass_time(event_s)
            if departs:
                self._depart()
            elif self._changes and self._changes[0][0] == event_s:
                self._conditions = self._changes.popleft()[1]
            else:
                self._enqueue(heapq.heappop(self._resends)[2])
        self._pass_time(max(now_s, self._now_s))

    def _pass_time(self, now_s: float) -> None:
        if self._queue:
            self._head_sent_bits += (now_s - self._now_s) * self._conditions.bandwidth_bps
        self._now_s = now_s

    def _free_bits(self) -> float:
        return max(self._conditions.queue_s * self._conditions.bandwidth_bps, _SMALLEST_QUEUE_BITS) - self._queued_bits

    def _fill_last_packet(self, message: _Message[Item], size: int) -> int:
        """As TCP does, starts the message in a packet that is still waiting. Returns how many bytes went in."""
        if len(self._queue) < 2 or not (packet := self._queue[-1]).reliable or packet.losses:
            return 0
        room = int(min(_FULL_PACKET_BITS - packet.bits, self._free_bits())) // 8 - FRAMING_BYTES
        if (shared := min(size, room)) <= 0:
            return 0
        bits = 8 * (shared + FRAMING_BYTES)
        packet.messages.append(message)
        packet.bits += bits
        self._queued_bits += bits
        message.missing += 1
        return shared

    def _enqueue(self, packet: _Packet[Item]) -> None:
        if packet.bits > self._free_bits():
            self._lose(packet)
        else:
            self._queue.append(packet)
            self._queued_bits += packet.bits

    def _depart(self) -> None:
        packet = self._queue.popleft()
        self._queued_bits, self._head_sent_bits = self._queued_bits - packet.bits, 0.0
        self.wire_bytes += packet.bits // 8
        if self._draw_loss():
            self._lose(packet)
            return
        delay_s = max(self._conditions.delay_s + self._conditions.jitter_s * self._random.uniform(-1, 1), 0)
        self._arrival_s = max(self._arrival_s, self._now_s + delay_s)  # packets do not overtake
        for message in packet.messages:
            message.missing -= 1
            if not (message.reliable or message.missing):
                self._on_the_way.append(Delivery(self._arrival_s, message.item))
        while self._unfinished and not self._unfinished[0].missing:
            self._on_the_way.append(Delivery(self._arrival_s, self._unfinished.popleft().item))

    def _draw_loss(self) -> bool:
        """Gilbert's model: all is lost in a burst and nothing outside one, with odds that give the mean loss."""
        loss, burst = self._conditions.loss, self._conditions.burst
        if loss and burst > 1:
            loss = 1 - 1 / burst if self._in_burst else loss / (burst * (1 - loss))
        self._in_burst = self._random.random() < loss
        return self._in_burst

    def _lose(self, packet: _Packet[Item]) -> None:
        self.lost_packets += 1
        if packet.reliable:
            wait_s = (2.5 * self._conditions.delay_s + _NOTICE_S) * 2 ** min(max(packet.losses - 1, 0), _MOST_DOUBLINGS)
            packet.losses += 1
            heapq.heappush(self._resends, (self._now_s + wait_s, next(self._order), packet))
