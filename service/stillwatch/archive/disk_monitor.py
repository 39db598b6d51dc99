"""How the recordings' disk is doing, and the `storage` events that say so."""

import asyncio
import logging
import shutil
import time
from pathlib import Path

from stillwatch.runtime.threads import in_thread
from stillwatch.store import StoreError
from stillwatch.store.events import Event, Events
from stillwatch_client.common.times import now_us
from stillwatch_client.recording import disk

log = logging.getLogger(__name__)

_REPEAT_S = 3600


class DiskMonitor:
    """`no_room` pauses recording. `crowded` asks for retention at once."""

    def __init__(self, root: Path, events: Events) -> None:
        self.no_room = False
        self.crowded = asyncio.Event()
        self._root, self._events = root, events
        self._logged_s: dict[str, float] = {}
        self._saved_s: dict[str, float] = {}

    async def free_bytes(self) -> int:
        return (await in_thread(shutil.disk_usage, self._root)).free

    async def report_failure(self, error: OSError) -> None:
        if disk.is_full(error):
            self.crowded.set()
        await self.report(f"Recordings cannot be written: {error.strerror or error}")

    async def report(self, detail: str) -> None:
        """The same trouble is told once an hour."""
        now_s = time.monotonic()
        if now_s - self._logged_s.get(detail, -_REPEAT_S) >= _REPEAT_S:
            self._logged_s[detail] = now_s
            log.warning("%s", detail)
        if now_s - self._saved_s.get(detail, -_REPEAT_S) >= _REPEAT_S:
            self._saved_s[detail] = now_s
            try:
                await self._events.save(Event(None, "storage", now_us(), now_us(), detail=detail))
            except StoreError:
                self._saved_s.pop(detail, None)
