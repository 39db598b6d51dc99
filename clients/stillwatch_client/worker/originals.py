"""A camera's own packets: into the spool and over the link, or into the ring. Nothing here decodes them."""

from collections.abc import Callable

from stillwatch_client.common.times import SECOND_US
from stillwatch_client.media.original import Description, OriginalFrame, pack_original
from stillwatch_client.worker.plan import Plan
from stillwatch_client.worker.ring import Ring
from stillwatch_client.worker.spool import Spool
from stillwatch_client.worker.tracks import TrackWriter, Uplink
from stillwatch_codec.bitstream.packet import Header
from stillwatch_codec.frame import Plane

_GATHER_S = 0.3  # while nobody watches: a message costs both ends more than the frames in it do
_HELD_STEP_US = 250_000  # slower frames go at once, since it is the next one that ends the wait
_RING_CHAIN_US = 4 * SECOND_US  # a fetch is rounded out to whole chains
_DEFERRED_CHAIN_US = 10 * SECOND_US  # the backlog takes only finished chains
_MOST_REORDER_US = 10 * SECOND_US
_MOST_SUB_BYTES = 4 << 20


class OriginalTrack:
    """Its methods are for the main stream's thread. `cells` gives what has moved since it was last asked."""

    def __init__(
        self, uplink: Uplink, spool: Spool, ring: Ring, plan: Callable[[], Plan], cells: Callable[[], Plane | None]
    ):
        self.description: Description | None = None
        self._uplink, self._ring, self._plan, self._cells = uplink, ring, plan, cells
        self._writer = TrackWriter("original", uplink, spool)
        self._header: Header | None = None  # None until a chain starts
        self._way = "off"

    def add(self, frame: OriginalFrame) -> None:
        with self._writer.guard:
            stepped_back = self._header and self._header.time_us - frame.time_us > _MOST_REORDER_US
            if (way := self._plan().originals) != self._way or stepped_back:
                self.end_chain()
                self._way = way
            if way != "off" and (frame.description or self._header):
                self._write(frame._replace(cells=self._cells()))

    def end_chain(self) -> None:
        with self._writer.guard:
            if self._header:
                self._header = None
                self._writer.end_chain()
                self._ring.end_chain()

    def _write(self, frame: OriginalFrame) -> None:
        starts = bool(frame.description) and (frame.description != self.description or self._is_due(frame.time_us))
        self.description = frame.description or self.description
        packet, header = pack_original(frame, None if starts else self._header)
        self._header, connection = header, self._uplink.connection
        if self._way == "keep":
            self._ring.append(header.time_us, packet, starts)
            return
        is_awaited = header.step_us > _HELD_STEP_US or (connection and "original" in connection.demand)
        self._writer.append(header.time_us, packet, starts, gather_s=0 if is_awaited or starts else _GATHER_S)

    def _is_due(self, time_us: int) -> bool:
        if self._header is None:
            return True
        if self._way == "keep":
            return self._ring.wants_new_chain(time_us, _RING_CHAIN_US)
        connection = self._uplink.connection
        if connection and connection.defers_originals and time_us - (self._writer.start_us or 0) >= _DEFERRED_CHAIN_US:
            return True
        return self._writer.wants_new_chain()


class SubTrack:
    """Sends the sub stream only while someone watches it, starting with the group of pictures that is under way."""

    def __init__(self, uplink: Uplink, plan: Callable[[], Plan], cells: Callable[[], Plane | None]) -> None:
        self._uplink, self._plan, self._cells = uplink, plan, cells
        self._writer = TrackWriter("sub", uplink, None)
        self._group: list[OriginalFrame] = []
        self._group_bytes = 0
        self._description: Description | None = None
        self._header: Header | None = None

    @property
    def is_offered(self) -> bool:
        connection = self._uplink.connection
        return bool(self._description and connection and not connection.defers_originals)

    def add(self, frame: OriginalFrame) -> None:
        if self._plan().originals != "send":
            self.end_chain()
            return
        is_new = bool(frame.description and frame.description != self._description)
        self._remember(frame)
        connection = self._uplink.connection
        if not (connection and self.is_offered and "sub" in connection.demand):
            self._writer.end_chain()
        elif is_new or self._writer.wants_new_chain():
            for number, each in enumerate(self._group):
                self._send(each, starts=number == 0)
        else:
            self._send(frame._replace(cells=self._cells()), starts=False)

    def end_chain(self) -> None:
        self._group, self._description = [], None
        self._writer.end_chain()

    def _remember(self, frame: OriginalFrame) -> None:
        if frame.description:
            self._group, self._group_bytes, self._description = [], 0, frame.description
        self._group_bytes += len(frame.video)
        if self._group_bytes > _MOST_SUB_BYTES:
            self._group = []
        elif frame.description or self._group:
            self._group.append(frame)

    def _send(self, frame: OriginalFrame, starts: bool) -> None:
        packet, self._header = pack_original(frame, None if starts else self._header)
        self._writer.append(self._header.time_us, packet, starts)
