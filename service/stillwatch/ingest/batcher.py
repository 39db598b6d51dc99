"""Live records on their way from the link to the decoder."""

import asyncio
import time
from collections.abc import Callable
from typing import NamedTuple

from stillwatch_client.common.tasks import wait_for_event
from stillwatch_client.protocol.lanes import Record

GATHER_S = 0.35
_MOST_GATHERED_BYTES = 1 << 20
_DEPTH = 4  # messages that are due and wait for the decoder; beyond that we stop reading, and the worker sends less


class Batch(NamedTuple):
    records: list[Record]
    gathered_s: float  # from its first message to its last


class Batcher:
    """Gathers packets for a moment while `may_wait()`, and otherwise hands them on at once.

    A run of packets costs much less than the same packets one by one: it changes threads once, and the camera's state
    stays in the processor's cache.
    """

    def __init__(self, may_wait: Callable[[], bool]) -> None:
        self._may_wait = may_wait
        self._records: list[Record] = []
        self._messages = self._bytes = 0
        self._first_s = self._last_s = 0.0
        self._timer: asyncio.TimerHandle | None = None
        self._due, self._taken = asyncio.Event(), asyncio.Event()
        self._last_done, self._next_done = asyncio.Event(), asyncio.Event()  # a batch has been dealt with

    async def put(self, records: list[Record]) -> None:
        while self._due.is_set() and self._messages >= _DEPTH:
            self._taken.clear()
            await self._taken.wait()
        self._last_s = time.monotonic()
        if not self._records:
            self._first_s = self._last_s
        packets = [record for record in records if isinstance(record, bytes)]
        self._records += records
        self._messages += 1
        self._bytes += sum(map(len, packets))
        if len(packets) < len(records) or self._bytes >= _MOST_GATHERED_BYTES or not self._may_wait():
            self._due.set()
        elif self._timer is None:
            self._timer = asyncio.get_running_loop().call_later(GATHER_S, self._due.set)

    async def take(self) -> Batch:
        """Calling it also says that the batch before has been dealt with."""
        self._last_done.set()
        await self._due.wait()
        self._due.clear()
        self._taken.set()
        self._last_done, self._next_done = self._next_done, asyncio.Event()
        if self._timer:
            self._timer.cancel()
        batch = Batch(self._records, self._last_s - self._first_s)
        self._records, self._messages, self._bytes, self._timer = [], 0, 0, None
        return batch

    async def flush(self) -> None:
        """Hands on what is being gathered, and gives the decoder a moment to deal with it."""
        if self._records:
            self._due.set()
            await wait_for_event(self._next_done, GATHER_S)
