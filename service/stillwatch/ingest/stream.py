"""One track of a camera's connection, live or from the backlog, as a stream of packets with subscribers."""

import logging
import time
from collections.abc import Callable
from contextlib import AsyncExitStack
from dataclasses import dataclass
from itertools import groupby
from typing import cast

from stillwatch.ingest.decoder import DecoderLoad, StreamDecoder
from stillwatch.ingest.subscriber import Subscriber
from stillwatch.runtime.threads import in_thread
from stillwatch.store.cameras import Camera
from stillwatch.store.leases import Lease
from stillwatch_client.common.times import SECOND_US, now_us
from stillwatch_client.common.tracks import Track
from stillwatch_client.media.gop import ChainState
from stillwatch_client.media.packet import Packet
from stillwatch_client.protocol import ProtocolError
from stillwatch_client.protocol.control import End, Gap, Open
from stillwatch_client.protocol.lanes import Record
from stillwatch_client.protocol.messages import WHOLE_CHAIN
from stillwatch_codec.bitstream.packet import Header, read_header
from stillwatch_codec.errors import DecodeError

log = logging.getLogger(__name__)

_SYNC_S = 2.0
_MAX_AHEAD_US = 86_400 * SECOND_US


@dataclass(eq=False)
class _Run:
    """The packets of one chain that come over this connection."""

    opening: Open
    usable: bool  # False once the rest of the chain cannot be decoded
    index: int  # of the next packet
    last_us: int
    header: Header | None = None
    to_skip: int = 0
    stored: int = 0


class Stream:
    """Subscribers are served in their order, and the decoder is the first. `camera` follows the stored settings."""

    def __init__(
        self, lease: Lease, track: Track, max_pixels: int, stored: Callable[[int, int], None], load: DecoderLoad | None
    ) -> None:
        """`stored` is told how many of a chain's packets the worker may forget. Only a live stream has a `load`."""
        self.lease, self.live, self.camera = lease, load is not None, Camera(name=lease.camera)
        self.track = track
        self.decoder = StreamDecoder(max_pixels)
        self.subscribers: list[Subscriber] = [self.decoder]
        self.is_storing = False  # the subscribers made progress when they were last asked
        self.has_left_unstored = False  # the worker keeps such a chain, and sends it again when it next connects
        self._stored, self._load = stored, load
        self._run: _Run | None = None
        self._synced_s = time.monotonic()

    @property
    def opening(self) -> Open | None:
        """Of the chain that is open now."""
        return self._run.opening if self._run else None

    def may_wait(self) -> bool:
        return not any(subscriber.is_waiting() for subscriber in self.subscribers)

    def resume(self, decoder: ChainState, index: int) -> None:
        """For a subscriber that can take up the opening chain, at its first packet here or a later one."""
        assert self._run
        self.decoder.current, run = decoder, self._run
        run.usable, run.header, run.index, run.to_skip = True, decoder.header, index, index - run.opening.index

    async def take(self, records: list[Record]) -> None:
        for are_packets, group in groupby(records, lambda record: isinstance(record, bytes)):
            if are_packets:
                await self._take_packets(cast(list[bytes], list(group)))
            else:
                for control in group:
                    await self._obey(control, chain_follows=not isinstance(records[-1], End))
        if (run := self._run) and time.monotonic() - self._synced_s >= _SYNC_S:
            self._synced_s = time.monotonic()
            count = min([run.index, *[await subscriber.sync() for subscriber in self.subscribers]])
            self.is_storing, run.stored = count > run.stored, count
            self._acknowledge(run, count)

    async def close_chain(self, finished: bool, goes_on: bool = False) -> None:
        run, self._run, whole = self._run, None, False
        async with AsyncExitStack() as closing:
            for subscriber in self.subscribers:
                closing.push_async_callback(lambda each=subscriber: each.close(whole, goes_on))  # type: ignore[misc]
            count = min([await subscriber.end(goes_on) for subscriber in self.subscribers])
            if run is None:
                return
            untouched = run.index == run.opening.index and not run.usable
            whole = finished and (untouched or count >= run.index)
        if not whole:
            if finished:
                self.has_left_unstored, self.is_storing = True, False
            return
        if not run.usable and not run.opening.fetched:
            await self._note_gap(run.last_us, run.opening.end_us)
        self._acknowledge(run, WHOLE_CHAIN)

    def _acknowledge(self, run: _Run, count: int) -> None:
        # The worker keeps a fetched chain anyway, and one in its spool may have the same number.
        if not run.opening.fetched:
            self._stored(run.opening.chain, count)

    async def _obey(self, control: Record, chain_follows: bool) -> None:
        if isinstance(control, Open):
            if self._run or (self.live and control.index):
                raise ProtocolError("a chain opens only after the last one's end, and live only at its key frame")
            self._run = _Run(control, control.index == 0, control.index, control.start_us)
            for subscriber in self.subscribers:
                await subscriber.open(control)
        elif isinstance(control, End):
            await self.close_chain(not control.deferred, goes_on=self.live and (chain_follows or control.deferred))
        elif isinstance(control, Gap):
            await self._note_gap(control.start_us, control.end_us)
            self._stored(control.chain, WHOLE_CHAIN)

    async def _note_gap(self, start_us: int, end_us: int) -> None:
        if end_us > start_us:
            log.warning("%s: %.1f s of video are lost", self.lease.camera, (end_us - start_us) / SECOND_US)
            for subscriber in self.subscribers:
                await subscriber.gap(start_us, end_us)

    async def _take_packets(self, packets: list[bytes]) -> None:
        if (run := self._run) is None:
            raise ProtocolError("a packet came outside any chain")
        packets, run.to_skip = packets[run.to_skip :], max(run.to_skip - len(packets), 0)
        if not run.usable or not packets:
            return
        try:
            if run.header and run.header.mode == "original":  # nothing is decoded, and a thread would cost more
                self._publish(run, packets)
            else:
                await in_thread(self._publish_timed, run, packets, time.monotonic())
        except DecodeError as error:
            if self.live:
                raise
            # Refusing it would only bring the same packet back for ever.
            log.warning("%s: giving up the rest of a chain in the backlog: %s", self.lease.camera, error)
            run.usable = False
        for subscriber in self.subscribers:
            await subscriber.taken()

    def _publish(self, run: _Run, packets: list[bytes]) -> None:
        for position, data in enumerate(packets, 1):
            packet = _checked(Packet(run.index, read_header(data, run.header), data), run.header, self.track)
            for subscriber in self.subscribers:
                subscriber.take(packet, position == len(packets))
            run.index, run.header, run.last_us = run.index + 1, packet.header, packet.header.time_us

    def _publish_timed(self, run: _Run, packets: list[bytes], asked_s: float) -> None:
        worked_s = time.thread_time()
        self._publish(run, packets)
        if self._load:
            self._load.waited(time.monotonic() - asked_s - (time.thread_time() - worked_s))


def _checked(packet: Packet, previous: Header | None, track: Track) -> Packet:
    is_original = packet.header.mode == "original"
    if packet.header.key and previous and not (is_original and previous.chain == packet.header.chain):
        raise DecodeError("a chain has one key frame, which is its first packet")
    if track != "original" and is_original != (track == "sub"):
        raise DecodeError(f"the {track} track cannot hold packets of mode {packet.header.mode}")
    if not 0 < packet.header.time_us < now_us() + _MAX_AHEAD_US:
        raise DecodeError("a frame's time is before 1970 or more than a day ahead: set the worker's clock")
    return packet
