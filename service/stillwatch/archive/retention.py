"""Retention, and what an owner that died has left. Every replica runs one; each step is safe to do twice."""

from contextlib import suppress
from functools import partial

from stillwatch.archive.catalogue import Catalogue
from stillwatch.archive.disk_monitor import DiskMonitor
from stillwatch.archive.policy import Interval, around_events, joined, keep_us, policy_of
from stillwatch.archive.write_lease import WriteLease
from stillwatch.config.schema import Recording
from stillwatch.runtime.threads import in_thread
from stillwatch.store import Store, StoreError
from stillwatch.store.cameras import Camera
from stillwatch.store.leases import LeaseLost
from stillwatch_client.common.tasks import wait_for_event
from stillwatch_client.common.times import SECOND_US, now_us
from stillwatch_client.common.units import format_size
from stillwatch_client.recording.gaps import forget_gaps
from stillwatch_client.recording.segment import Segment
from stillwatch_client.recording.store import SegmentStore

INTERVAL_S = 10.0


class Retention:
    def __init__(self, settings: Recording, store: Store, catalogue: Catalogue, monitor: DiskMonitor) -> None:
        self._settings, self._disk = settings, monitor
        self._leases, self._cameras, self._events = store.leases, store.cameras, store.events
        self._catalogue, self._index = catalogue, catalogue.index
        self._excess_bytes = 0  # over the limit on size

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
        cameras = {camera.name: camera for camera in await self._cameras.all()}
        cameras = {store.camera: cameras.get(store.camera) or Camera(name=store.camera) for store in stores}
        keeps_us = {store: keep_us(cameras[store.camera], store.track, self._settings) for store in stores}
        self._excess_bytes = sum([await self._index.size_bytes(store.name) for store in stores]) - self._settings.size
        # Video that was quiet under an earlier setting is not let go by one that keeps everything.
        quiet_us = {
            store: min(round(self._settings.quiet * SECOND_US), keeps_us[store])
            for store in stores
            if policy_of(cameras[store.camera], store.track, self._settings)
        }
        pruned = await self._remove_due(quiet_us, quiet=True) | await self._remove_due(keeps_us, quiet=False)
        self._disk.no_room = await self._disk.free_bytes() < self._settings.free
        if self._disk.no_room:
            floor = format_size(self._settings.free)
            await self._disk.report(f"Less than {floor} of disk is free and no recording is left, so recording waits")
        for store in stores:
            await in_thread(forget_gaps, store, now_us() - keeps_us[store])
        for store in pruned:
            await in_thread(store.sweep)

    async def _remove_due(self, keeps_us: dict[SegmentStore, int], quiet: bool) -> set[SegmentStore]:
        """When room is short, the segment goes that has had the largest share of its time."""
        find, began_us, pruned = self._index.oldest_quiet if quiet else self._index.oldest, now_us(), set()
        oldest = {store: segment for store in keeps_us if (segment := await find(store.name))}

        def share_had(store: SegmentStore) -> float:
            return (began_us - oldest[store].end_us) / max(keeps_us[store], 1)

        while oldest:
            store = max(oldest, key=share_had)
            due = self._excess_bytes > 0 or share_had(store) > 1
            if not due and await self._disk.free_bytes() >= self._settings.free:
                break
            if await self._retire(store, oldest.pop(store), quiet):
                pruned.add(store)
            if not due:
                floor = format_size(self._settings.free)
                await self._disk.report(f"Less than {floor} of disk is free, so the oldest recordings are removed")
            if following := await find(store.name):
                oldest[store] = following
        return pruned

    async def _retire(self, store: SegmentStore, segment: Segment, quiet: bool) -> bool:
        """A segment is no longer quiet if an event near it has come late, from a worker's backlog."""
        covered = Interval(segment.start_us, segment.end_us)
        goes = not (
            quiet and joined(await around_events(self._settings).spans(self._events, store.camera, covered), covered)
        )
        if goes:
            await in_thread(store.retire, segment.path, quiet)
            await self._index.remove(store.name, segment)
            self._excess_bytes -= segment.size_bytes
        await self._index.unmark_quiet(store.name, segment.start_us)
        return goes

    async def _adopt(self, store: SegmentStore) -> None:
        if await self._leases.is_held(store.camera) or not await in_thread(store.drafts):
            return
        with suppress(LeaseLost, FileNotFoundError):  # an owner, or another replica, came first
            await WriteLease(store, self._disk, partial(self._prove_unowned, store.camera)).seal_orphans()
            await self._catalogue.catch_up(store)

    async def _prove_unowned(self, camera: str) -> None:
        if await self._leases.is_held(camera):
            raise LeaseLost(f"camera {camera} has an owner again")
