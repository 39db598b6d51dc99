"""Records one run of a chain's packets, live or from a backlog."""

import asyncio
import time
from contextlib import suppress

from stillwatch.archive import disk
from stillwatch.archive.custody import Custody
from stillwatch.archive.draft import Draft
from stillwatch.archive.gaps import Gap, add_gap
from stillwatch.archive.policy import AroundEvents
from stillwatch.archive.settler import Settler
from stillwatch.archive.tape import Tape
from stillwatch.store import StoreError
from stillwatch.store.leases import LeaseLost
from stillwatch.store.segments import Segment
from stillwatch_codec.container.records import PacketRecord, State
from stillwatch_codec.decoder import Decoder
from stillwatch_codec.errors import DecodeError

PATIENCE_S = 10.0  # for how long a disk that fails is tried again with the same packets
_HURRIED_S = 0.05
_MOST_UNSTORED_BYTES = 64 << 20


class ChainRecorder:
    """Every packet goes into a draft first, whatever the policy, so that an event can reach back for it.

    `append` only fills memory, and may run while an earlier `sync` is still writing.
    """

    def __init__(self, custody: Custody, policy: AroundEvents | None, chain: int, index: int, held: list[Segment]):
        self._custody, self._chain, self._held = custody, chain, held
        self._settler = Settler(custody, policy, chain)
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

    def restore(self) -> tuple[Decoder, int] | None:
        for segment in (segment for segment in self._held if segment.end >= self._stored):
            index, tape = max(self._stored, segment.first), Tape(self._custody.shelf.folder / segment.path)
            if len(tape.frames) >= max(1, index - tape.first):
                with suppress(DecodeError):
                    decoder = tape.decoder_after(index - tape.first)
                    self._prepare(index, decoder)
                    return decoder, index
        return None

    def append(self, index: int, packet: bytes, decoder: Decoder, decode_s: float) -> None:
        if self._given_up:
            return
        self._latest_us = max(self._latest_us, decoder.header.time_us)
        if index >= self._next:
            self._next = index + 1
            self._record(index, PacketRecord(packet, decoder.header), decoder, decode_s)
        self._prepare(index + 1, decoder)

    async def sync(self, hurry: bool = False) -> int:
        if self._given_up:
            await self._custody.raise_if_mended()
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
        await self._settler.close(min(keep_from_us, self._stored_us))

    def _record(self, index: int, frame: PacketRecord, decoder: Decoder, decode_s: float) -> None:
        entry, self._entry = self._entry, None
        if self._custody.storage.no_room or not (self._open or entry or frame.header.key):
            self._finish_draft()
            self._lose(frame.header.time_us)
            return
        if self._open is None:
            self._open = Draft(self._custody.shelf.camera, self._chain, index, entry)
            self._drafts.append(self._open)
        self._open.add(frame, decoder.motion, decode_s)
        if self._open.long_enough:
            self._finish_draft()

    def _prepare(self, index: int, decoder: Decoder) -> None:
        if index == self._next and self._open is None and not self._custody.storage.no_room:
            self._entry = State(decoder.checkpoint(), decoder.header, entry=True)

    def _finish_draft(self) -> None:
        if self._open:
            self._open.finish()
        self._open = None

    def _abandon_drafts(self) -> None:
        for draft in self._drafts:
            draft.abandon()
        self._settler.waiting.extend(self._drafts)
        self._drafts, self._open = [], None

    def _lose(self, from_us: int) -> None:
        self._lost = Gap(self._lost.start_us if self._lost else from_us, self._latest_us, "disk")

    def _unstored_bytes(self) -> int:
        return sum(draft.unstored_bytes for draft in self._drafts)

    async def _write(self, count: int, time_us: int, lost: Gap | None) -> None:
        desk, in_thread = await self._custody.desk(), self._custody.service.in_thread
        for draft in list(self._drafts):
            await in_thread(draft.store, desk)
            if draft.finished and not draft.unstored_bytes:
                self._drafts.remove(draft)
                self._settler.waiting.append(draft)
        if lost:
            await in_thread(add_gap, self._custody.shelf, lost)
        self._stored, self._stored_us, self._heard_us = count, time_us, self._stored_us
        self._settler.reached(time_us)

    async def _await_writing(self, timeout_s: float | None) -> None:
        if self._writing is None or not (await asyncio.wait([self._writing], timeout=timeout_s))[0]:
            return
        writing, self._writing = self._writing, None
        try:
            writing.result()
        except OSError as error:
            await self._custody.report(error)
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
                self._lose(max(self._drafts[0].tally.start_us, self._stored_us + 1))
            self._stored, self._stored_us = self._next, self._latest_us
            self._custody.storage.no_room = True
        self._abandon_drafts()
