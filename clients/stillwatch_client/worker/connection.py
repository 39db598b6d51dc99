"""The worker's side of one connection: live packets at once, and the backlog in whatever room they leave."""

import asyncio
import logging
import time
from collections.abc import Iterator

from stillwatch_client.common.tasks import race, wait_for_event
from stillwatch_client.common.times import now_us
from stillwatch_client.protocol import SILENCE_S, Link, LinkClosed, ProtocolError
from stillwatch_client.protocol.congestion import LinkMonitor
from stillwatch_client.protocol.control import (
    Configure,
    Control,
    End,
    Goodbye,
    Hello,
    Open,
    Report,
    Welcome,
    unpack_control,
)
from stillwatch_client.protocol.lanes import LaneWriter, Record
from stillwatch_client.protocol.messages import BACKLOG_WINDOW, Ack, Kind, control_message, message, split
from stillwatch_client.worker.coding import SpooledPacket
from stillwatch_client.worker.spool import Spool

log = logging.getLogger(__name__)

_HOLD_S = 1.0  # idle packets wait this long for company: headers would cost ten times what they carry
_HEARTBEAT_S = 2.0
_STALL_S = 1.2
_HOPELESS_QUEUE_S = 5.0
_LIVE_SHARE = 0.7  # of the link's rate, while there is a backlog
_CLOCK_TOLERANCE_US = 5_000_000


class Connection:
    def __init__(self, link: Link, spool: Spool, round_trip_s: float, welcome: Welcome) -> None:
        self.privacy = welcome.privacy
        self.has_chain = False  # the live lane takes packets only from a key frame on
        self._link, self._spool = link, spool
        self._heard_s = self._sent_s = time.monotonic()
        self._monitor = LinkMonitor(self._heard_s, round_trip_s)
        self._live, self._backlog = LaneWriter(), LaneWriter()
        self._held_since_s: float | None = None  # set while the live lane holds nothing but idle packets
        self._report: Report | None = None
        self._offered: set[int] = set()
        self._backlog_sent = self._backlog_done = 0
        self._has_backlog = self._overfed = False
        self._stored: dict[int, int] = {}
        self._can_send, self._can_refill, self._can_forget = asyncio.Event(), asyncio.Event(), asyncio.Event()

    @staticmethod
    async def open(link: Link, spool: Spool) -> "Connection":
        asked_s = time.monotonic()
        await link.send(control_message(Hello([1], spool.worker_id)))
        welcome = await _receive(link)
        if not isinstance(welcome, Welcome) or welcome.version != 1:
            raise ProtocolError("the service did not answer with a welcome in a version that we speak")
        if abs(ahead_us := now_us() - welcome.time_us) > _CLOCK_TOLERANCE_US:
            log.warning("this clock is %+.0f s from the service's, and recordings carry its times", ahead_us / 1e6)
        return Connection(link, spool, time.monotonic() - asked_s, welcome)

    async def run(self) -> None:
        """Ends only by raising."""
        await race(self._read(), self._write(), self._refill_backlog(), self._forget_stored())

    @property
    def bitrate(self) -> int:
        return max(round(self._monitor.bitrate * _LIVE_SHARE), 4000) if self._has_backlog else self._monitor.bitrate

    def admits(self, exact: bool, since_last_frame_s: float) -> bool:
        if not (exact or self._monitor.is_spaced(since_last_frame_s)):
            return False
        now_s = time.monotonic()
        if self._monitor.admits(now_s, len(self._live), exact=exact):
            self._overfed = False
            return True
        # A slow link still carries the service's signs of life. This one may be down, and then the spool needs frames.
        stalled = min(now_s - self._heard_s, self._monitor.overdue_s(now_s)) > _STALL_S
        self._overfed |= stalled
        return stalled

    def send_live(self, coded: SpooledPacket) -> None:
        if coded.key:
            self.end_chain()
            self._live.add(Open(coded.chain))
            self._offered.add(coded.chain)
            self.has_chain = True
        if not self.has_chain:
            return
        now_s = time.monotonic()
        if coded.idle and not self._live:
            self._held_since_s = now_s
        elif not coded.idle or now_s - (self._held_since_s or 0) >= _HOLD_S:
            self._held_since_s = None
        self._live.add(coded.packet)
        self._can_send.set()

    def end_chain(self) -> None:
        if self.has_chain:
            self._live.add(End())
            self.has_chain, self._held_since_s = False, None
            self._can_send.set()
        self._can_refill.set()

    def report(self, report: Report) -> None:
        self._report = report
        self._can_send.set()

    async def _read(self) -> None:
        while True:
            news = await _receive(self._link)
            self._heard_s = time.monotonic()
            if isinstance(news, Configure):
                self.privacy = news.privacy
            elif isinstance(news, Ack):
                self._take_ack(news)

    def _take_ack(self, ack: Ack) -> None:
        self._monitor.received(self._heard_s, ack.received)
        self._backlog_done = ack.backlog_done
        self._can_send.set()
        if ack.stored:
            self._stored |= ack.stored
            self._can_forget.set()
        if self._overfed and self._monitor.queue_s(self._heard_s, len(self._live)) > _HOPELESS_QUEUE_S:
            raise LinkClosed("the link stalled, and what piled up will follow as backlog")

    async def _write(self) -> None:
        while True:
            if (data := self._next_message(time.monotonic())) is None:
                await wait_for_event(self._can_send, 0.25)
                continue
            self._sent_s = time.monotonic()
            self._monitor.sent(self._sent_s, len(data))
            await self._link.send(data)
            await asyncio.sleep(0)  # a send that does not block would keep acknowledgements from being timed

    def _next_message(self, now_s: float) -> bytes | None:
        monitor, quiet = self._monitor, now_s - self._sent_s >= _HEARTBEAT_S
        if self._report:
            report, self._report = self._report, None
            return control_message(report)
        if self._live and (self._held_since_s is None or quiet):
            if monitor.wants_probe(now_s):
                return message(Kind.LIVE)
            return message(Kind.LIVE, self._live.take(monitor.piece_bytes))
        if self._backlog and self._backlog_sent - self._backlog_done < BACKLOG_WINDOW and monitor.has_room(now_s):
            self._backlog_sent += 1
            self._can_refill.set()
            return message(Kind.BACKLOG, self._backlog.take(monitor.piece_bytes))
        return message(Kind.LIVE) if quiet else None

    async def _refill_backlog(self) -> None:
        while True:
            self._offered = {chain for chain in self._offered if self._spool.owes(chain)}
            chain = await asyncio.to_thread(self._spool.oldest_owed, frozenset(self._offered))
            self._has_backlog = chain is not None or bool(self._backlog)
            if chain is None:
                await wait_for_event(self._can_refill, 1)
            elif chain not in self._offered:
                self._offered.add(chain)
                await self._offer(self._spool.replay(chain))

    async def _offer(self, batches: Iterator[list[Record]]) -> None:
        while (records := await asyncio.to_thread(next, batches, None)) is not None:
            for record in records:
                self._backlog.add(record)
            self._can_send.set()
            while len(self._backlog) > 2 * self._monitor.piece_bytes:
                await wait_for_event(self._can_refill, 1)

    async def _forget_stored(self) -> None:
        while await self._can_forget.wait():
            self._can_forget.clear()
            stored, self._stored = self._stored, {}
            await asyncio.to_thread(self._spool.forget, stored)


async def _receive(link: Link) -> Ack | Control | None:
    try:
        async with asyncio.timeout(SILENCE_S):
            kind, body = split(await link.receive())
    except TimeoutError:
        raise LinkClosed(f"nothing came from the service for {SILENCE_S:g} s") from None
    if kind == Kind.ACK:
        return Ack.unpack(body)
    control = unpack_control(body) if kind == Kind.CONTROL else None
    if isinstance(control, Goodbye):
        raise LinkClosed(control.reason)
    return control
