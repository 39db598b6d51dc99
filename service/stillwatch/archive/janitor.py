"""Retention, and what an owner that died has left. Every replica runs one; each step is safe to do twice."""

from contextlib import suppress
from functools import partial

from stillwatch.archive.catalogue import Catalogue
from stillwatch.archive.custody import Custody
from stillwatch.archive.gaps import forget_gaps
from stillwatch.archive.shelf import Shelf
from stillwatch.archive.storage import Storage
from stillwatch.service import Service
from stillwatch.store import StoreError
from stillwatch.store.leases import LeaseLost
from stillwatch.store.segments import Segment
from stillwatch_client.common.tasks import wait_for_event
from stillwatch_client.common.times import SECOND_US, now_us
from stillwatch_client.common.units import format_size

INTERVAL_S = 10.0


class Janitor:
    def __init__(self, service: Service) -> None:
        self._service, self._settings = service, service.config.recording
        self._catalogue, self._storage = service.part(Catalogue), service.part(Storage)
        self._index = self._catalogue.index

    async def run(self) -> None:
        while True:
            try:
                await self.tidy()
            except OSError as error:
                await self._storage.report_failure(error)
                self._storage.crowded.clear()
            await wait_for_event(self._storage.crowded, INTERVAL_S)

    async def tidy(self) -> None:
        shelves = await self._service.in_thread(Shelf.all_in, self._catalogue.root)
        with suppress(StoreError):  # Redis refuses writes when its disk is full, and then pruning matters most
            for shelf in shelves:
                await self._catalogue.catch_up(shelf)
        await self._prune(shelves)
        for shelf in shelves:
            await self._adopt(shelf)

    async def _prune(self, shelves: list[Shelf]) -> None:
        expiry_us = now_us() - round(self._settings.keep * SECOND_US)
        floor_bytes, floor = self._settings.free, format_size(self._settings.free)
        excess_bytes = sum([await self._index.size_bytes(shelf.camera) for shelf in shelves]) - self._settings.size
        oldest = {shelf: segment for shelf in shelves if (segment := await self._index.oldest(shelf.camera))}
        pruned: set[Shelf] = set()
        while oldest:
            shelf, segment = min(oldest.items(), key=lambda item: item[1].start_us)
            due = excess_bytes > 0 or segment.end_us < expiry_us
            if not due and await self._storage.free_bytes() >= floor_bytes:
                break
            await self._retire(shelf, segment)
            if not due:
                await self._storage.report(f"Less than {floor} of disk is free, so the oldest recordings are removed")
            excess_bytes -= segment.size_bytes
            pruned.add(shelf)
            del oldest[shelf]
            if following := await self._index.oldest(shelf.camera):
                oldest[shelf] = following
        self._storage.no_room = await self._storage.free_bytes() < floor_bytes
        if self._storage.no_room:
            await self._storage.report(
                f"Less than {floor} of disk is free and no recording is left, so recording waits"
            )
        for shelf in shelves:
            await self._service.in_thread(forget_gaps, shelf, expiry_us)
        for shelf in pruned:
            await self._service.in_thread(shelf.sweep)

    async def _retire(self, shelf: Shelf, segment: Segment) -> None:
        await self._service.in_thread(shelf.retire, segment.path)
        await self._index.remove(shelf.camera, segment)

    async def _adopt(self, shelf: Shelf) -> None:
        if await self._service.store.leases.is_held(shelf.camera) or not await self._service.in_thread(shelf.drafts):
            return
        with suppress(LeaseLost, FileNotFoundError):  # an owner, or another replica, came first
            await Custody(self._service, shelf, partial(self._prove_unowned, shelf.camera)).seal_orphans()
            await self._catalogue.catch_up(shelf)

    async def _prove_unowned(self, camera: str) -> None:
        if await self._service.store.leases.is_held(camera):
            raise LeaseLost(f"camera {camera} has an owner again")
