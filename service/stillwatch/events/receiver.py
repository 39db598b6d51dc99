"""Stores the events that a worker has found. A report may come twice or out of order, and changes nothing then."""

import asyncio
import hashlib
import logging
from collections import defaultdict
from collections.abc import Awaitable, Callable
from dataclasses import replace
from pathlib import Path

from stillwatch.events.thumbnails import thumbnail_path
from stillwatch.runtime.threads import in_thread
from stillwatch.store import Store
from stillwatch.store.events import Event
from stillwatch.store.leases import Lease
from stillwatch_client.common.times import SECOND_US, now_us
from stillwatch_client.detect.detection import LABELS, LabelledBox
from stillwatch_client.media.images import write_whole
from stillwatch_client.protocol import ProtocolError
from stillwatch_client.protocol.control import End, Gap, Open
from stillwatch_client.protocol.events import EventReport, unpack_event
from stillwatch_client.protocol.lanes import Record
from stillwatch_client.protocol.messages import WHOLE_CHAIN
from stillwatch_codec.errors import DecodeError

log = logging.getLogger(__name__)

_MAX_AHEAD_US = 86_400 * SECOND_US


class WorkerEvents:
    def __init__(self, store: Store, data: Path, ended: Callable[[Event], Awaitable[None]]) -> None:
        self._store, self._data, self._ended = store, data, ended
        self._turns = defaultdict[str, asyncio.Lock](asyncio.Lock)  # live and backlog may speak of the same event

    def receiver(self, lease: Lease, stored: Callable[[int, int], None]) -> "_Receiver":
        return _Receiver(self, lease, stored)

    async def write(self, lease: Lease, report: EventReport, jpeg: bytes = b"", cut_short: bool = False) -> None:
        id = hashlib.sha256(f"{lease.camera} {report.kind} {report.start_us}".encode()).hexdigest()[:16]
        async with self._turns[lease.camera]:
            known = await self._store.events.get(id) or Event(lease.camera, report.kind, report.start_us, id=id)
            event = _merged(known, report, cut_short)
            if jpeg:
                objects = tuple(LabelledBox(*each) for each in report.objects if each[0] in LABELS)
                has_thumbnail = await self._save_thumbnail(lease, id, jpeg) or known.has_thumbnail
                event = replace(event, boxes=report.boxes, objects=objects, has_thumbnail=has_thumbnail)
            await self._store.events.save(event, lease)
        if event.end_us is not None and (report.ended or cut_short):
            await self._ended(event)

    async def _save_thumbnail(self, lease: Lease, id: str, jpeg: bytes) -> bool:
        await self._store.leases.write(lease, [])  # an old owner must not replace a newer one
        try:
            await in_thread(write_whole, thumbnail_path(self._data, id), jpeg)
        except OSError as error:
            log.warning("%s: cannot write a thumbnail: %s", lease.camera, error)
            return False
        return True


class _Receiver:
    def __init__(self, events: WorkerEvents, lease: Lease, stored: Callable[[int, int], None]) -> None:
        self._events, self._lease, self._stored = events, lease, stored
        self._chain: int | None = None
        self._count = 0
        self._open: dict[str, EventReport] = {}  # by kind

    async def take(self, records: list[Record]) -> None:
        for record in records:
            if isinstance(record, Open):
                await self.close_chain(finished=False)
                self._chain, self._count = record.chain, record.index
            elif isinstance(record, End):
                await self.close_chain(finished=True)
            elif isinstance(record, Gap):
                log.warning("%s: the worker has lost some events", self._lease.camera)
                self._stored(record.chain, WHOLE_CHAIN)
            elif isinstance(record, bytes):
                await self._take_report(record)

    async def close_chain(self, finished: bool) -> None:
        """Its worker may have died, so what the chain left open ends. A later report opens it again."""
        chain, reports, self._chain, self._open = self._chain, self._open, None, {}
        for report in reports.values():
            await self._events.write(self._lease, report, cut_short=True)
        if finished and chain is not None:
            self._stored(chain, WHOLE_CHAIN)

    async def _take_report(self, packet: bytes) -> None:
        if self._chain is None:
            raise ProtocolError("an event came outside any chain")
        try:
            report, jpeg = unpack_event(packet)
            if not report.start_us <= report.last_us < now_us() + _MAX_AHEAD_US:
                raise DecodeError("its times are out of order, or more than a day ahead")
        except DecodeError as error:  # refusing it would only bring it back for ever
            log.warning("%s: leaving out an event: %s", self._lease.camera, error)
        else:
            await self._events.write(self._lease, report, jpeg)
            self._open[report.kind] = report
            if report.ended:
                del self._open[report.kind]
        self._count += 1
        self._stored(self._chain, self._count)


def _merged(known: Event, report: EventReport, cut_short: bool) -> Event:
    event = replace(
        known,
        zones=tuple(dict.fromkeys([*known.zones, *report.zones])),
        labels=tuple(label for label in LABELS if label in known.labels or label in report.labels),
    )
    if not report.ended and (report.last_us < known.last_us or report.last_us == known.end_us):
        return event
    end_us = report.last_us if report.ended or cut_short else None
    return replace(
        event, end_us=end_us, active_us=report.last_us, boxes=known.boxes or report.boxes, detail=report.detail or None
    )
