"""The subscriber that writes packets to the archive."""

import asyncio
import time
from contextlib import suppress
from functools import partial
from typing import cast
from weakref import WeakValueDictionary

from stillwatch.archive.catalogue import Catalogue
from stillwatch.archive.disk_monitor import DiskMonitor
from stillwatch.archive.finaliser import SegmentFinaliser
from stillwatch.archive.policy import AroundEvents, policy_of
from stillwatch.archive.write_lease import WriteLease
from stillwatch.config.schema import Recording
from stillwatch.ingest.stream import Stream
from stillwatch.ingest.subscriber import Subscriber
from stillwatch.runtime.threads import in_thread
from stillwatch.store import Store, StoreError
from stillwatch.store.cameras import Camera
from stillwatch.store.leases import Lease, LeaseLost
from stillwatch_client.common.tracks import RECORDED_TRACKS, RecordedTrack
from stillwatch_client.media.gop import ChainState
from stillwatch_client.media.packet import Packet
from stillwatch_client.protocol.control import Open
from stillwatch_client.recording import disk
from stillwatch_client.recording.draft import Draft
from stillwatch_client.recording.gaps import Gap, add_gap
from stillwatch_client.recording.reader import SegmentReader
from stillwatch_client.recording.segment import Segment
from stillwatch_codec.container.records import PacketRecord, State
from stillwatch_codec.errors import DecodeError

PATIENCE_S = 10.0  # for how long a disk that fails is tried again with the same packets
_HURRIED_S = 0.05
_MOST_UNSTORED_BYTES = 64 << 20


class ChainRecorder:
    """Records one run of a chain. Every packet goes into a draft first, so that an event can reach back for it.

    `append` only fills memory, and may run while an earlier `sync` is still writing.
    """

    def __init__(self, lease: WriteLease, finaliser: SegmentFinaliser, chain: int, index: int, held: list[Segment]):
        self._lease, self._finaliser, self._chain, self._held = lease, finaliser, chain, held
        self._stored = index
        self._next = max([index, *(segment.end for segment in held)])  # the first packet that we do not have
        self._entry: State | None = None  # the decoder just before it, if it will open a draft
        self._open: Draft | None = None
        self._drafts: list[Draft] = []  # those that are open, or not all on disk
        self._latest_us = self._stored_us = self._heard_us = 0  # `heard`: the worker surely knows that it is stored
        self._lost: Gap | None = None
        self._writing: asyncio.Task[None] | None = None
        self._failing_since_s: float | None = None
        self._given_up = False

    def restore(self) -> tuple[ChainState, int] | None:
        """A decoder, and the packet that it needs next: the run's first, or a later one if some were let go."""
        for segment in (segment for segment in self._held if segment.end >= self._stored):
            index, reader = max(self._stored, segment.first), SegmentReader(self._lease.store.folder / segment.path)
            if len(reader.frames) >= max(1, index - reader.first):
                with suppress(DecodeError):
                    decoder = reader.decoder_after(index - reader.first)
                    self._prepare(index, decoder)
                    return decoder, index
        return None

    def append(self, index: int, packet: bytes, decoder: ChainState, decode_s: float) -> None:
        if self._given_up:
            return
        self._latest_us = max(self._latest_us, decoder.header.time_us)
        if index >= self._next:
            self._next = index + 1
            self._record(index, PacketRecord(packet, decoder.header), decoder, decode_s)
        self._prepare(index + 1, decoder)

    async def sync(self, hurry: bool = False) -> int:
        """How many of the chain's packets are on disk or let go. With `hurry` it does not wait for a slow disk."""
        if self._given_up:
            await self._lease.raise_if_mended()
            return self._stored
        hurry = hurry and self._unstored_bytes() < _MOST_UNSTORED_BYTES
        await self._await_writing(0 if hurry else None)
        if self._writing is None and not self._given_up:
            self._writing = asyncio.create_task(self._write(self._next, self._latest_us, self._lost))
            await self._await_writing(_HURRIED_S if hurry else None)
        return self._stored

    async def close(self, finished: bool) -> None:
        self._finish_draft()
        # The end stays: the next chain may open with an event, and the rest of this one is decoded from here.
        keep_from_us = self._latest_us if finished else self._heard_us
        with suppress(OSError, StoreError, LeaseLost):
            await self.sync()
        self._abandon_drafts()
        await self._finaliser.close(min(keep_from_us, self._stored_us))

    def _record(self, index: int, frame: PacketRecord, decoder: ChainState, decode_s: float) -> None:
        entry, self._entry = None if frame.header.key else self._entry, None
        if frame.header.key and self._open and self._open.may_end_at_key:
            self._finish_draft()
        if self._lease.monitor.no_room or not (self._open or entry or frame.header.key):
            self._finish_draft()
            self._lose(frame.header.time_us)
            return
        if self._open is None:
            self._open = Draft(self._lease.store.camera, self._chain, index, entry)
            self._drafts.append(self._open)
        self._open.add(frame, decoder.motion, decode_s)
        if self._open.long_enough:
            self._finish_draft()

    def _prepare(self, index: int, decoder: ChainState) -> None:
        if index == self._next and self._open is None and not self._lease.monitor.no_room:
            with suppress(DecodeError):  # a camera with no key frame for minutes: recording waits for one
                self._entry = State(decoder.checkpoint(), decoder.header, entry=True)

    def _finish_draft(self) -> None:
        if self._open:
            self._open.finish()
        self._open = None

    def _abandon_drafts(self) -> None:
        for draft in self._drafts:
            draft.abandon()
        self._finaliser.waiting.extend(self._drafts)
        self._drafts, self._open = [], None

    def _lose(self, from_us: int) -> None:
        self._lost = Gap(self._lost.start_us if self._lost else from_us, self._latest_us, "disk")

    def _unstored_bytes(self) -> int:
        return sum(draft.unstored_bytes for draft in self._drafts)

    async def _write(self, count: int, time_us: int, lost: Gap | None) -> None:
        staging = await self._lease.staging()
        for draft in list(self._drafts):
            await in_thread(draft.store, staging)
            if draft.finished and not draft.unstored_bytes:
                self._drafts.remove(draft)
                self._finaliser.waiting.append(draft)
        if lost:
            await in_thread(add_gap, self._lease.store, lost)
        self._stored, self._stored_us, self._heard_us = count, time_us, self._stored_us
        self._finaliser.reached(time_us)

    async def _await_writing(self, timeout_s: float | None) -> None:
        if self._writing is None or not (await asyncio.wait([self._writing], timeout=timeout_s))[0]:
            return
        writing, self._writing = self._writing, None
        try:
            writing.result()
        except OSError as error:
            await self._lease.report(error)
            self._cope(error)
        else:
            self._failing_since_s = None
            if self._lost and self._lost.end_us < self._stored_us:
                self._lost = None

    def _cope(self, error: OSError) -> None:
        """Tries again for a while. Then a full disk loses the packets, and a broken one leaves them with the worker."""
        self._failing_since_s = self._failing_since_s or time.monotonic()
        if time.monotonic() - self._failing_since_s < PATIENCE_S and self._unstored_bytes() < _MOST_UNSTORED_BYTES:
            return
        if not disk.is_full(error):
            self._given_up = True
        else:
            if self._drafts:
                self._lose(max(self._drafts[0].summary.start_us, self._stored_us + 1))
            self._stored, self._stored_us = self._next, self._latest_us
            self._lease.monitor.no_room = True
        self._abandon_drafts()


class Recorder:
    def __init__(self, settings: Recording, store: Store, catalogue: Catalogue, monitor: DiskMonitor) -> None:
        self._settings, self._leases, self._events = settings, store.leases, store.events
        self._catalogue, self._monitor = catalogue, monitor
        self._streams = WeakValueDictionary[str, Stream]()  # any one of each camera's
        self._write_leases: dict[tuple[str, RecordedTrack], tuple[Lease, WriteLease]] = {}

    def subscribe(self, stream: Stream) -> Subscriber | None:
        self._streams[stream.lease.camera] = stream
        return _Recording(self, stream) if stream.track in RECORDED_TRACKS else None

    async def open(
        self, lease: Lease, chain: int, index: int, track: RecordedTrack = "coded", fetched: bool = False
    ) -> ChainRecorder:
        write_lease = self._write_lease(lease, track)
        try:
            await write_lease.seal_orphans()
        except OSError as error:
            await self._monitor.report_failure(error)  # live view needs no disk, and each sync tries again
        held = await self._catalogue.end_of_chain(write_lease.store, chain)
        policy = partial(self._policy, lease.camera, track, fetched)
        finaliser = SegmentFinaliser(write_lease, self._catalogue, self._events, policy, chain)
        return ChainRecorder(write_lease, finaliser, chain, index, held)

    async def gap(self, lease: Lease, start_us: int, end_us: int, track: RecordedTrack = "coded") -> None:
        await self._leases.write(lease, [])
        try:
            await in_thread(add_gap, self._catalogue.store(lease.camera, track), Gap(start_us, end_us, "spool"))
        except OSError as error:
            await self._monitor.report_failure(error)
            if not disk.is_full(error):
                raise

    def _policy(self, name: str, track: RecordedTrack, fetched: bool) -> AroundEvents | None:
        """As the camera is set now, since a chain can last for days."""
        stream = self._streams.get(name)
        return None if fetched else policy_of(stream.camera if stream else Camera(name=name), track, self._settings)

    def _write_lease(self, lease: Lease, track: RecordedTrack) -> WriteLease:
        known = self._write_leases.get((lease.camera, track))
        if known and known[0] == lease:
            return known[1]
        fresh = WriteLease(
            self._catalogue.store(lease.camera, track), self._monitor, partial(self._leases.write, lease, [])
        )
        if known is None or known[0].fence < lease.fence:
            self._write_leases[lease.camera, track] = lease, fresh
        return fresh


class _Recording(Subscriber):
    def __init__(self, recorder: Recorder, stream: Stream) -> None:
        self._recorder, self._stream, self._track = recorder, stream, cast(RecordedTrack, stream.track)
        self._chain: ChainRecorder | None = None

    async def open(self, opening: Open) -> None:
        self._chain = await self._recorder.open(
            self._stream.lease, opening.chain, opening.index, self._track, opening.fetched
        )
        if opening.index and (restored := await in_thread(self._chain.restore)):
            self._stream.resume(*restored)

    def take(self, packet: Packet, prompt: bool) -> None:
        assert self._chain
        self._chain.append(packet.number, packet.data, self._stream.decoder.current, self._stream.decoder.spent_s)

    async def sync(self) -> int:
        return await self._chain.sync(hurry=self._stream.live) if self._chain else 0

    async def end(self, goes_on: bool) -> int:
        return await self._chain.sync() if self._chain else 0

    async def close(self, whole: bool, goes_on: bool) -> None:
        chain, self._chain = self._chain, None
        if chain:
            await chain.close(whole)

    async def gap(self, start_us: int, end_us: int) -> None:
        await self._recorder.gap(self._stream.lease, start_us, end_us, self._track)
