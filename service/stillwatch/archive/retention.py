"""Retention, and what an owner that died has left. Every replica runs one; each step is safe to do twice."""

from contextlib import suppress
from functools import partial

from stillwatch.archive.catalogue import Catalogue
from stillwatch.archive.disk_monitor import DiskMonitor
from stillwatch.archive.write_lease import WriteLease
from stillwatch.config.schema import Recording
from stillwatch.runtime.threads import in_thread
from stillwatch.store import StoreError
from stillwatch.store.leases import LeaseLost, Leases
from stillwatch_client.common.tasks import wait_for_event
from stillwatch_client.common.times import SECOND_US, now_us
from stillwatch_client.common.units import format_size
from stillwatch_client.recording.gaps import forget_gaps
from stillwatch_client.recording.segment import Segment
from stillwatch_client.recording.store import SegmentStore

INTERVAL_S = 10.0


class Retention:
    def __init__(self, settings: Recording, leases: Leases, catalogue: Catalogue, monitor: DiskMonitor) -> None:
        self._settings, self._leases, self._disk = settings, leases, monitor
        self._catalogue, self._index = catalogue, catalogue.index

    async def run(self) -> None:
        while True:
            try:
                await self.tidy()
            except OSError as error:
                await self._disk.report_failure(error)
                self._disk.crowded.clear()
            await wait_for_event(self._disk.crowded, INTERVAL_S)

    async def tidy(self) -> None:
        stores = await in_thread(SegmentStore.all_in, self._catalogue.root)
        with suppress(StoreError):  # Redis refuses writes when its disk is full, and then pruning matters most
            for store in stores:
                await self._catalogue.catch_up(store)
        await self._prune(stores)
        for store in stores:
            await self._adopt(store)

    async def _prune(self, stores: list[SegmentStore]) -> None:
        expiry_us = now_us() - round(self._settings.keep * SECOND_US)
        floor_bytes, floor = self._settings.free, format_size(self._settings.free)
        excess_bytes = sum([await self._index.size_bytes(store.name) for store in stores]) - self._settings.size
        oldest = {store: segment for store in stores if (segment := await self._index.oldest(store.name))}
        pruned: set[SegmentStore] = set()
        while oldest:
            store, segment = min(oldest.items(), key=lambda item: item[1].start_us)
            due = excess_bytes > 0 or segment.end_us < expiry_us
            if not due and await self._disk.free_bytes() >= floor_bytes:
                break
            await self._retire(store, segment)
            if not due:
                await self._disk.report(f"Less than {floor} of disk is free, so the oldest recordings are removed")
            excess_bytes -= segment.size_bytes
            pruned.add(store)
            del oldest[store]
            if following := await self._index.oldest(store.name):
                oldest[store] = following
        self._disk.no_room = await self._disk.free_bytes() < floor_bytes
        if self._disk.no_room:
            await self._disk.report(f"Less than {floor} of disk is free and no recording is left, so recording waits")
        for store in stores:
            await in_thread(forget_gaps, store, expiry_us)
        for store in pruned:
            await in_thread(store.sweep)

    async def _retire(self, store: SegmentStore, segment: Segment) -> None:
        await in_thread(store.retire, segment.path)
        await self._index.remove(store.name, segment)

    async def _adopt(self, store: SegmentStore) -> None:
        if await self._leases.is_held(store.camera) or not await in_thread(store.drafts):
            return
        with suppress(LeaseLost, FileNotFoundError):  # an owner, or another replica, came first
            await WriteLease(store, self._disk, partial(self._prove_unowned, store.camera)).seal_orphans()
            await self._catalogue.catch_up(store)

    async def _prove_unowned(self, camera: str) -> None:
        if await self._leases.is_held(camera):
            raise LeaseLost(f"camera {camera} has an owner again")
