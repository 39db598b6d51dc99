"""From the threads that make packets to the spool and the connection."""

import asyncio
import threading
import time
from collections.abc import Callable
from contextlib import suppress

from stillwatch_client.common.tracks import Track
from stillwatch_client.protocol.control import Open
from stillwatch_client.worker.connection import Connection
from stillwatch_client.worker.live_lane import LivePacket
from stillwatch_client.worker.spool import Spool


class Uplink:
    """Make it on the event loop. `connection` is the present one, if any."""

    def __init__(self) -> None:
        self.connection: Connection | None = None
        self.bytes = 0  # of all tracks, whether or not they could go at once
        self._loop = asyncio.get_running_loop()

    def call(self, function: Callable[..., None], *arguments: object) -> None:
        with suppress(RuntimeError):  # the loop has closed
            self._loop.call_soon_threadsafe(function, *arguments)


class TrackWriter:
    """A chain goes live over the connection that it began under. With no `spool` it goes only there."""

    def __init__(self, track: Track, uplink: Uplink, spool: Spool | None) -> None:
        # Hold it from `wants_new_chain` to `append`, if another thread may end the chain.
        self.guard = threading.RLock()
        self.start_us: int | None = None  # of the open chain
        self._track, self._uplink, self._spool = track, uplink, spool
        self._connection: Connection | None = None
        self._gathered: list[LivePacket] = []  # waking the event loop for each costs more than the rest of its way
        self._gathered_s = 0.0

    def wants_new_chain(self) -> bool:
        if self.start_us is None or self._uplink.connection not in (None, self._connection):
            return True
        return self._spool is not None and self._spool.wants_new_chain(self._track)

    def append(
        self, time_us: int, packet: bytes, starts: bool, hold_s: float = 0, detected: bool = True, gather_s: float = 0
    ) -> None:
        """It may wait `gather_s` here for the next packets, and then `hold_s` for the next message."""
        with self.guard:
            if starts:
                self._hand_over()
                self.start_us, self._connection = time_us, self._uplink.connection
            chain = self._spool.append(time_us, packet, starts, self._track, detected) if self._spool else 0
            self._uplink.bytes += len(packet)
            if self._connection and self._connection is self._uplink.connection:
                opening = Open(chain, track=self._track, detected=detected) if starts else None
                if not self._gathered:
                    self._gathered_s = time.monotonic()
                self._gathered.append(LivePacket(packet, opening, hold_s))
                if time.monotonic() - self._gathered_s >= gather_s:
                    self._hand_over()

    def end_chain(self) -> None:
        with self.guard:
            if self.start_us is None:
                return
            self._hand_over()
            connection, self._connection, self.start_us = self._connection, None, None
            if self._spool:
                self._spool.end_chain(self._track)
            if connection:
                self._uplink.call(connection.end_chain, self._track)

    def _hand_over(self) -> None:
        packets, self._gathered = self._gathered, []
        if packets and self._connection:
            self._uplink.call(self._send, self._connection, packets)

    def _send(self, connection: Connection, packets: list[LivePacket]) -> None:
        for packet in packets:
            connection.send_live(self._track, packet)
