"""The worker's side of one connection: live packets at once, and the backlog in whatever room they leave."""

import asyncio
import logging
import time
from collections.abc import Callable, Iterator

from stillwatch_client.common.tasks import race, wait_for_event
from stillwatch_client.common.times import now_us
from stillwatch_client.common.tracks import Track
from stillwatch_client.protocol import SILENCE_S, Link, LinkClosed, ProtocolError
from stillwatch_client.protocol.congestion import LinkMonitor
from stillwatch_client.protocol.control import VERSIONS, Control, Demand, Fetch, Goodbye, Hello, Welcome, unpack_control
from stillwatch_client.protocol.lanes import LaneWriter, Record
from stillwatch_client.protocol.messages import BACKLOG_WINDOW, LIVE_LANES, Ack, Kind, control_message, message, split
from stillwatch_client.worker.live_lane import LiveLane, LivePacket
from stillwatch_client.worker.ring import Ring
from stillwatch_client.worker.spool import Spool

log = logging.getLogger(__name__)

_HEARTBEAT_S = 2.0
_STALL_S = 1.2
_HOPELESS_QUEUE_S = 5.0
_LIVE_SHARE = 0.7  # of the link's rate, while the coded track has a backlog
_CLOCK_TOLERANCE_US = 5_000_000
_EVENT_PATIENCE_S = 1.0  # for room that video leaves; after that an event goes first
_ORIGINALS_QUEUE_S = 0.3
_ORIGINALS_BEHIND_S = 4.0  # the link is too thin for them


class Connection:
    def __init__(self, link: Link, spool: Spool, ring: Ring, round_trip_s: float, welcome: Welcome) -> None:
        self.welcome = welcome
        self.demand: list[str] = []
        self.defers_originals = False  # they wait in the spool, and go as backlog
        self.lanes = {track: LiveLane() for track in LIVE_LANES if welcome.version > 1 or track == "coded"}
        self._link, self._spool, self._ring = link, spool, ring
        self._heard_s = self._sent_s = time.monotonic()
        self._monitor = LinkMonitor(self._heard_s, round_trip_s)
        self._backlog = LaneWriter()
        self._controls: dict[type, Control] = {}
        self._offered: set[int] = set()
        self._fetch: Fetch | None = None
        self._backlog_sent = self._backlog_done = 0
        self._has_backlog = self._overfed = False
        self._stored: dict[int, int] = {}
        self._can_send, self._can_refill, self._can_forget = asyncio.Event(), asyncio.Event(), asyncio.Event()

    @staticmethod
    async def open(link: Link, spool: Spool, ring: Ring) -> "Connection":
        asked_s = time.monotonic()
        await link.send(control_message(Hello(VERSIONS, spool.state.worker)))
        welcome = await _receive(link)
        if not isinstance(welcome, Welcome) or welcome.version not in VERSIONS:
            raise ProtocolError("the service did not answer with a welcome in a version that we speak")
        if abs(ahead_us := now_us() - welcome.time_us) > _CLOCK_TOLERANCE_US:
            log.warning("this clock is %+.0f s from the service's, and recordings carry its times", ahead_us / 1e6)
        return Connection(link, spool, ring, time.monotonic() - asked_s, welcome)

    async def run(self, told: Callable[[Control], None]) -> None:
        """Ends only by raising. `told` is given each control that is not about the connection itself."""
        await race(self._read(told), self._write(), self._refill_backlog(), self._forget_stored())

    @property
    def bitrate(self) -> int:
        return max(round(self._monitor.bitrate * _LIVE_SHARE), 4000) if self._has_backlog else self._monitor.bitrate

    @property
    def capacity_bps(self) -> float:
        return self._monitor.capacity_bps

    def admits(self, exact: bool, since_last_frame_s: float) -> bool:
        if not (exact or self._monitor.is_spaced(since_last_frame_s)):
            return False
        now_s = time.monotonic()
        if self._monitor.admits(now_s, len(self.lanes["coded"]), exact=exact):
            self._overfed = False
            return True
        # A slow link still carries the service's signs of life. This one may be down, and then the spool needs frames.
        stalled = min(now_s - self._heard_s, self._monitor.overdue_s(now_s)) > _STALL_S
        self._overfed |= stalled
        return stalled

    def send_live(self, track: Track, packet: LivePacket) -> None:
        if track == "original" and packet.opening and self._spool.count_chains(track) <= 2:
            self.defers_originals = False  # the backlog has kept up: it has only the chain that has just ended
        if track not in self.lanes or (self.defers_originals and track in ("original", "sub")):
            return
        if packet.opening:
            self._offered.add(packet.opening.chain)
        self.lanes[track].add(packet, time.monotonic())
        if self.lanes[track].is_due:
            self._can_send.set()

    def end_chain(self, track: Track) -> None:
        if track in self.lanes:
            self.lanes[track].end_chain(time.monotonic())
            self._can_send.set()
        self._can_refill.set()

    def tell(self, control: Control) -> None:
        """It takes the place of one of its type that is still waiting."""
        self._controls[type(control)] = control
        self._can_send.set()

    async def _read(self, told: Callable[[Control], None]) -> None:
        while True:
            news = await _receive(self._link)
            self._heard_s = time.monotonic()
            if isinstance(news, Ack):
                self._take_ack(news)
            elif isinstance(news, Demand):
                self.demand = news.tracks
            elif isinstance(news, Fetch):
                self._fetch = news
                self._can_refill.set()
            elif news:
                told(news)

    def _take_ack(self, ack: Ack) -> None:
        self._monitor.received(self._heard_s, ack.received)
        self._backlog_done = ack.backlog_done
        self._can_send.set()
        if ack.stored:
            self._stored |= ack.stored
            self._can_forget.set()
        if self._overfed and self._monitor.queue_s(self._heard_s, len(self.lanes["coded"])) > _HOPELESS_QUEUE_S:
            raise LinkClosed("the link stalled, and what piled up will follow as backlog")
        # This is judged on an acknowledgement, since a link that gives none is down, and not thin.
        own = [lane for track, lane in self.lanes.items() if track in ("original", "sub")]
        if not self.defers_originals and any(lane.age_s(self._heard_s) > _ORIGINALS_BEHIND_S for lane in own):
            self.defers_originals = True
            for lane in own:
                self._offered -= lane.defer(self._heard_s)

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
        if self._controls:
            return control_message(self._controls.pop(next(iter(self._controls))))
        if track := self._next_track(now_s, quiet):
            if monitor.wants_probe(now_s):
                return message(Kind.LIVE)
            return message(LIVE_LANES[track], self.lanes[track].take(monitor.piece_bytes))
        if self._backlog and self._backlog_sent - self._backlog_done < BACKLOG_WINDOW and monitor.has_room(now_s):
            self._backlog_sent += 1
            self._can_refill.set()
            return message(Kind.BACKLOG, self._backlog.take(monitor.piece_bytes))
        return message(Kind.LIVE) if quiet else None

    def _next_track(self, now_s: float, quiet: bool) -> Track | None:
        due = [track for track, lane in self.lanes.items() if lane and (lane.is_due or quiet)]
        has_room = self._monitor.has_room(now_s)
        if "events" in due and (has_room or self.lanes["events"].age_s(now_s) > _EVENT_PATIENCE_S):
            return "events"
        if "coded" in due:
            return "coded"
        # Beside the coded track they may cause no queue, or its frames would be skipped.
        if has_room or (not self.lanes["coded"].has_chain and self._monitor.queue_s(now_s) < _ORIGINALS_QUEUE_S):
            return "sub" if "sub" in due else "original" if "original" in due else None
        return None

    async def _refill_backlog(self) -> None:
        while True:
            self._offered = {chain for chain in self._offered if self._spool.owes(chain)}
            owed = await asyncio.to_thread(self._spool.oldest_owed, frozenset(self._offered), self.lanes.keys())
            if owed or not self._backlog:
                self._has_backlog = owed is not None and owed[1] == "coded"
            if owed and owed[0] not in self._offered:
                self._offered.add(owed[0])
                await self._offer(self._spool.replay(owed[0]))
            elif (fetch := self._fetch) and not self._spool.state.privacy and self._ring.is_ready_for(fetch, now_us()):
                await self._offer(self._ring.replay(fetch), fetch)
                self._fetch = None if self._fetch is fetch else self._fetch
            elif not owed:
                await wait_for_event(self._can_refill, 1)

    async def _offer(self, batches: Iterator[list[Record]], fetch: Fetch | None = None) -> None:
        """A fetch breaks off when another takes its place."""
        while (not fetch or self._fetch is fetch) and (
            records := await asyncio.to_thread(next, batches, None)
        ) is not None:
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
