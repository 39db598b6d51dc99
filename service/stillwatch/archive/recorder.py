"""The archive as ingest sees it."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import partial

from stillwatch.archive import disk
from stillwatch.archive.catalogue import Catalogue
from stillwatch.archive.chain import ChainRecorder
from stillwatch.archive.custody import Custody
from stillwatch.archive.gaps import Gap, add_gap
from stillwatch.archive.janitor import Janitor
from stillwatch.archive.playback import Playback
from stillwatch.archive.policy import AroundEvents
from stillwatch.archive.storage import Storage
from stillwatch.config.schema import Recording
from stillwatch.service import Service
from stillwatch.store.leases import Lease
from stillwatch_client.common.times import SECOND_US


class Recorder:
    def __init__(self, service: Service) -> None:
        self._service = service
        self._catalogue, self._storage = service.part(Catalogue), service.part(Storage)
        self._custodies: dict[str, tuple[Lease, Custody]] = {}

    async def open(self, lease: Lease, chain: int, index: int) -> ChainRecorder:
        custody = self._custody(lease)
        try:
            await custody.seal_orphans()
        except OSError as error:
            await self._storage.report_failure(error)  # live view needs no disk, and each sync tries again
        held = await self._catalogue.end_of_chain(custody.shelf, chain)
        return ChainRecorder(custody, policy_of(lease.camera, self._service.config.recording), chain, index, held)

    async def gap(self, lease: Lease, start_us: int, end_us: int) -> None:
        await self._service.store.leases.write(lease, [])
        try:
            await self._service.in_thread(add_gap, self._catalogue.shelf(lease.camera), Gap(start_us, end_us, "spool"))
        except OSError as error:
            await self._storage.report_failure(error)
            if not disk.is_full(error):
                raise

    def _custody(self, lease: Lease) -> Custody:
        known = self._custodies.get(lease.camera)
        if known and known[0] == lease:
            return known[1]
        prove = partial(self._service.store.leases.write, lease, [])
        custody = Custody(self._service, self._catalogue.shelf(lease.camera), prove)
        if known is None or known[0].fence < lease.fence:
            self._custodies[lease.camera] = lease, custody
        return custody


def policy_of(camera: str, settings: Recording) -> AroundEvents | None:
    """None if the camera is recorded all the time."""
    if settings.mode == "continuous" or camera in settings.always:
        return None
    return AroundEvents(round(settings.before * SECOND_US), round(settings.after * SECOND_US))


@asynccontextmanager
async def running(service: Service) -> AsyncIterator[None]:
    for part in (Catalogue, Storage, Playback, Janitor):
        service.provide(part(service))
    service.ingest.archive = Recorder(service)
    service.spawn(service.part(Janitor).run)
    yield
