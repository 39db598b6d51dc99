"""A worker's view of a modelled link: it knows only what the acknowledgements tell it."""

import math
from collections import deque
from typing import Generic

from stillwatch_client.linkmodel.link import Delivery, Item, ModelLink
from stillwatch_client.protocol.congestion import LinkMonitor


class Channel(Generic[Item]):
    """Sends video in pieces, as a worker does, and follows the link's capacity with the worker's own monitor.

    Acknowledgements take the link's delay on the way back, and are never lost.
    """

    def __init__(self, link: ModelLink[tuple[bool, Item | None]], now_s: float = 0.0) -> None:
        self._link = link
        self._monitor = LinkMonitor(now_s, 2 * link.conditions_at(now_s).delay_s)
        self._acks_s: deque[float] = deque()
        self._acknowledged = 0
        self._asked_s = self._frame_s = -math.inf
        self._arrived: list[Delivery[Item]] = []

    @property
    def bitrate(self) -> int:
        """What the encoder should aim at."""
        return self._monitor.bitrate

    def admits(self, now_s: float, *, exact: bool = False) -> bool:
        """False if the next frame should be skipped. `exact` is for modes that cannot spend fewer bits."""
        self._advance(now_s)
        self._asked_s = now_s
        return (exact or self._monitor.is_spaced(now_s - self._frame_s)) and self._monitor.admits(now_s, exact=exact)

    def send(self, now_s: float, size: int, item: Item) -> None:
        """Sends a packet of video, which will arrive."""
        self._advance(now_s)
        self._frame_s = self._asked_s  # spacing counts from before the frame was encoded
        if self._monitor.wants_probe(now_s):
            self._send_piece(now_s, 0, None)
        while size > (piece_bytes := self._monitor.piece_bytes):
            self._send_piece(now_s, piece_bytes, None)
            size -= piece_bytes
        self._send_piece(now_s, size, item)

    def send_unreliable(self, now_s: float, size: int, item: Item) -> None:
        """Sends something that is not worth resending, such as sound. It takes its share of the link."""
        self._link.send(now_s, size, (False, item), reliable=False)

    def receive(self, now_s: float) -> list[Delivery[Item]]:
        self._advance(now_s)
        arrived, self._arrived = self._arrived, []
        return arrived

    def _send_piece(self, now_s: float, size: int, item: Item | None) -> None:
        self._monitor.sent(now_s, size)
        self._link.send(now_s, size, (True, item))

    def _advance(self, now_s: float) -> None:
        delay_s = self._link.conditions_at(now_s).delay_s
        for time_s, (is_video, item) in self._link.receive(now_s):
            if is_video:
                self._acks_s.append(max(time_s + delay_s, self._acks_s[-1] if self._acks_s else 0))
            if item is not None:
                self._arrived.append(Delivery(time_s, item))
        while self._acks_s and self._acks_s[0] <= now_s:
            ack_s = self._acks_s[0]
            while self._acks_s and self._acks_s[0] == ack_s:  # one acknowledgement covers all that came together
                self._acks_s.popleft()
                self._acknowledged += 1
            self._monitor.received(ack_s, self._acknowledged)
