"""The right to write one camera's recordings, for as long as one lease lasts."""

import asyncio
from collections.abc import Awaitable, Callable

from stillwatch.archive.disk_monitor import DiskMonitor
from stillwatch.runtime.threads import in_thread
from stillwatch.store.leases import LeaseLost
from stillwatch_client.recording.staging import StagingFolder
from stillwatch_client.recording.store import SegmentStore


class WriteLease:
    """`prove` raises LeaseLost unless the camera is still ours."""

    def __init__(self, store: SegmentStore, monitor: DiskMonitor, prove: Callable[[], Awaitable[object]]) -> None:
        self.store, self.monitor = store, monitor
        self._prove = prove
        self._staging: StagingFolder | None = None
        self._taking = asyncio.Lock()

    async def staging(self) -> StagingFolder:
        async with self._taking:
            if self._staging is None:
                # Whoever takes over after the proof renames what we listed, so only one of us can have it.
                earlier = await in_thread(self.store.staging_folders)
                await self._prove()
                staging = await in_thread(StagingFolder, self.store, earlier)
                await self._prove()  # with no earlier folder there was nothing to race for
                self._staging = staging
            return self._staging

    async def seal_orphans(self) -> None:
        await in_thread((await self.staging()).seal_orphans)

    async def report(self, error: OSError) -> None:
        """Raises LeaseLost if the cause is not the disk but a new owner."""
        if isinstance(error, FileNotFoundError) and self._staging and await in_thread(self._staging.is_gone):
            raise LeaseLost(f"the recordings of camera {self.store.camera} have been taken over, or removed")
        await self.monitor.report_failure(error)

    async def raise_if_mended(self) -> None:
        """Ends the connection once the disk works again, so that the worker resends what it has kept."""
        try:
            await in_thread((await self.staging()).write, "probe", 0, [b"probe"])
        except OSError as error:
            return await self.report(error)
        raise OSError("recording works again: connect anew, and resend what was not stored")
