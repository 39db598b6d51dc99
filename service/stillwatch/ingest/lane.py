"""Takes one lane's packets through the decoder to the archive, the event detector and live view."""

import logging
import math
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import groupby
from typing import TYPE_CHECKING, cast

from stillwatch.ingest import last_picture
from stillwatch.ingest.detections import EventWriter, Watcher
from stillwatch.ingest.hooks import ChainWriter
from stillwatch.store import StoreError
from stillwatch.store.cameras import Areas
from stillwatch.store.leases import Lease, LeaseLost
from stillwatch_client.common.times import SECOND_US, now_us
from stillwatch_client.protocol import ProtocolError
from stillwatch_client.protocol.control import End, Gap, Open
from stillwatch_client.protocol.lanes import Record
from stillwatch_client.protocol.messages import WHOLE_CHAIN
from stillwatch_codec.bitstream.packet import Header
from stillwatch_codec.decoder import Decoder
from stillwatch_codec.errors import DecodeError
from stillwatch_codec.frame import Frame

if TYPE_CHECKING:
    from stillwatch.service import Service

log = logging.getLogger(__name__)

_SYNC_S = 2.0
_KEEP_PICTURE_S = 300.0  # in case this process dies
# The detector takes a moment to be sure of an event. A crash within it must bring those packets back.
_UNDECIDED_US = 2 * SECOND_US
_MAX_AHEAD_US = 86_400 * SECOND_US


@dataclass(eq=False)
class _Run:
    """The packets of one chain that come over this connection."""

    opening: Open
    writer: ChainWriter | None
    decoder: Decoder | None  # None once the rest of the chain cannot be decoded
    index: int
    last_us: int
    to_skip: int = 0
    on_disk: int = 0
    undecided_us: deque[int] = field(default_factory=lambda: deque(maxlen=1000))


class Lane:
    def __init__(
        self, service: "Service", lease: Lease, events: EventWriter, stored: Callable[[int, int], None], *, live: bool
    ) -> None:
        self.header: Header | None = None  # of the newest packet, until a chain ends and none follows
        self.is_storing = False  # the archive made progress when it was last asked
        self.has_left_unstored = False  # the worker keeps such a chain, and sends it again when it next connects
        self._service, self._lease, self._events, self._stored, self._live = service, lease, events, stored, live
        self._watcher = service.ingest.live_watcher(lease.camera) if live else Watcher()
        self._run: _Run | None = None
        self._newest: Decoder | None = None  # outlasts its chain, since the next key frame can take seconds to come
        self._decoding = threading.Lock()
        self._synced_s = time.monotonic()
        self._kept_s = -math.inf

    def watch(self, areas: Areas) -> None:
        self._watcher.set_areas(areas)

    def may_wait(self) -> bool:
        """Nobody is waiting for the next packet: the camera is not watched, and its motion has been announced."""
        listeners = self._service.ingest.listeners
        return "motion" in self._watcher.open and not any(each.watches(self._lease.camera) for each in listeners)

    def picture(self) -> Frame | None:
        with self._decoding:
            return decoder.picture if (decoder := self._newest) else None

    async def take(self, records: list[Record]) -> None:
        for are_packets, group in groupby(records, lambda record: isinstance(record, bytes)):
            if are_packets:
                await self._take_packets(cast(list[bytes], list(group)))
            else:
                for control in group:
                    await self._obey(control, chain_follows=not isinstance(records[-1], End))
        if self._run and time.monotonic() - self._synced_s >= _SYNC_S:
            await self._sync(self._run)
            if self._live and time.monotonic() - self._kept_s >= _KEEP_PICTURE_S:
                await self._keep_picture()

    async def close_chain(self, finished: bool, chain_follows: bool = False) -> None:
        goes_on = self._live and chain_follows
        if self._live and not chain_follows:
            with suppress(StoreError, LeaseLost):  # the chain must be closed all the same
                await self._keep_picture()
        if not goes_on:
            self.header = self._newest = None
        run, self._run = self._run, None
        if run is None:
            return
        whole = False
        try:
            if not goes_on:
                await self._events.write(self._watcher, self._watcher.finish())
            untouched = run.index == run.opening.index and run.decoder is None
            whole = (untouched or await self._on_disk(run) >= run.index) and finished
        finally:
            if run.writer:
                await run.writer.close(whole)
        if whole and run.decoder is None:
            await self._note_gap(run.last_us, run.opening.end_us)
        if whole:
            self._stored(run.opening.chain, WHOLE_CHAIN)
        if not whole:
            self.has_left_unstored, self.is_storing = True, False

    async def _keep_picture(self) -> None:
        if picture := self.picture():
            self._kept_s = time.monotonic()
            await last_picture.keep(self._service, self._lease, picture)

    async def _obey(self, control: Record, chain_follows: bool) -> None:
        if isinstance(control, Open):
            if self._run or (self._live and control.index):
                raise ProtocolError("a chain opens only after the last one's end, and live only at its key frame")
            await self._open_chain(control)
        elif isinstance(control, End):
            await self.close_chain(finished=True, chain_follows=chain_follows)
        elif isinstance(control, Gap):
            await self._note_gap(control.start_us, control.end_us)
            self._stored(control.chain, WHOLE_CHAIN)

    async def _open_chain(self, opening: Open) -> None:
        archive = self._service.ingest.archive
        writer = await archive.open(self._lease, opening.chain, opening.index) if archive else None
        run = self._run = _Run(opening, writer, None, opening.index, opening.start_us)
        if opening.index == 0:
            run.decoder = Decoder(max_pixels=self._service.config.limits.pixels)
        elif writer:
            run.decoder, run.index = await self._service.in_thread(writer.restore) or (None, opening.index)
            run.to_skip = run.index - opening.index

    async def _note_gap(self, start_us: int, end_us: int) -> None:
        if end_us > start_us:
            log.warning("%s: %.1f s of video are lost", self._lease.camera, (end_us - start_us) / SECOND_US)
            if archive := self._service.ingest.archive:
                await archive.gap(self._lease, start_us, end_us)

    async def _take_packets(self, packets: list[bytes]) -> None:
        if (run := self._run) is None:
            raise ProtocolError("a packet came outside any chain")
        packets, run.to_skip = packets[run.to_skip :], max(run.to_skip - len(packets), 0)
        if run.decoder is None or not packets:
            return
        try:
            await self._service.in_thread(self._decode, run, run.decoder, packets, time.monotonic())
        except DecodeError as error:
            if self._live:
                raise
            # Refusing it would only bring the same packet back for ever.
            log.warning("%s: giving up the rest of a chain in the backlog: %s", self._lease.camera, error)
            run.decoder = None
        await self._events.write(self._watcher, self._watcher.take())

    def _decode(self, run: _Run, decoder: Decoder, packets: list[bytes], asked_s: float) -> None:
        worked_s = time.thread_time()
        for position, packet in enumerate(packets, 1):
            began_s = time.thread_time()
            with self._decoding:
                try:
                    decoder.advance(packet)
                    header = _checked(decoder.header, run.index)
                except DecodeError:
                    self.header = self._newest = None
                    raise
                self.header, self._newest = header, decoder
            decode_s = time.thread_time() - began_s
            if self._live:
                for listener in self._service.ingest.listeners:
                    listener.packet(self._lease.camera, decoder, position == len(packets))
            if run.writer:
                run.writer.append(run.index, packet, decoder, decode_s)
            self._watcher.update(decoder)
            run.index, run.last_us = run.index + 1, header.time_us
            run.undecided_us.append(header.time_us)
        if self._live:
            self._service.ingest.pressure.waited(time.monotonic() - asked_s - (time.thread_time() - worked_s))

    async def _sync(self, run: _Run) -> None:
        self._synced_s = time.monotonic()
        while run.undecided_us and run.undecided_us[0] < run.last_us - _UNDECIDED_US:
            run.undecided_us.popleft()
        on_disk = await self._on_disk(run, hurry=self._live)
        await self._events.keep_alive(self._watcher, run.last_us)
        self._stored(run.opening.chain, min(on_disk, run.index - len(run.undecided_us)))

    async def _on_disk(self, run: _Run, hurry: bool = False) -> int:
        count = await run.writer.sync(hurry) if run.writer else run.index
        self.is_storing, run.on_disk = count > run.on_disk, count
        return count


def _checked(header: Header, index: int) -> Header:
    if header.key != (index == 0):
        raise DecodeError("a chain has one key frame, which is its first packet")
    if not 0 < header.time_us < now_us() + _MAX_AHEAD_US:
        raise DecodeError("a frame's time is before 1970 or more than a day ahead: set the worker's clock")
    return header
