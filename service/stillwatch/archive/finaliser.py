"""Seals, cuts or drops one chain's drafts, each once the events near it are known."""

import asyncio
import math
from collections import deque
from contextlib import suppress
from functools import partial
from typing import NamedTuple

from stillwatch.archive.catalogue import Catalogue
from stillwatch.archive.write_lease import WriteLease
from stillwatch.runtime.threads import in_thread
from stillwatch.store import StoreError
from stillwatch.store.events import Event, Events, Kind
from stillwatch.store.leases import LeaseLost
from stillwatch_client.common.times import SECOND_US
from stillwatch_client.recording.draft import Draft
from stillwatch_client.recording.reader import SegmentReader
from stillwatch_client.recording.staging import whole

EVENT_DELAY_US = 5 * SECOND_US  # an event may be dated back by this much when it is confirmed

_KINDS: tuple[Kind, ...] = ("motion", "lighting", "tamper", "offline")


class Interval(NamedTuple):
    start_us: float
    end_us: float


EVERYTHING = Interval(-math.inf, math.inf)


class AroundEvents(NamedTuple):
    before_us: int
    after_us: int

    async def spans(self, events: Events, camera: str, within: Interval) -> list[Interval]:
        since_us, until_us = int(within.start_us) - self.after_us, int(within.end_us) + self.before_us + 1
        return [
            self._around(event)
            for kind in _KINDS
            for event in await events.overlapping(camera, kind, since_us, until_us)
        ]

    def _around(self, event: Event) -> Interval:
        # When only the link is down, the camera's pictures arrive later, and are judged like any others.
        end_us = event.start_us if event.kind == "offline" else event.end_us or math.inf
        return Interval(event.start_us - self.before_us, end_us + self.after_us)


def joined(spans: list[Interval], within: Interval) -> list[Interval]:
    """In order and apart from each other, and cut to `within`."""
    result: list[Interval] = []
    for start_us, end_us in sorted(spans):
        start_us, end_us = max(start_us, within.start_us), min(end_us, within.end_us)
        if result and start_us <= result[-1].end_us:
            result[-1] = Interval(result[-1].start_us, max(end_us, result[-1].end_us))
        elif start_us <= end_us:
            result.append(Interval(start_us, end_us))
    return result


def pieces(reader: SegmentReader, spans: list[Interval]) -> list[range]:
    """The frames in the spans. A pause between two is kept too if the checkpoint after it would be the larger."""
    found: list[range] = []
    for start_us, end_us in spans:
        inside = [number for number, frame in enumerate(reader.frames) if start_us <= frame.header.time_us <= end_us]
        if not inside:
            continue
        start = inside[0]
        if found and sum(len(frame.packet) for frame in reader.frames[found[-1].stop : start]) <= reader.entry_bytes:
            start = found.pop().start
        found.append(range(start, inside[-1] + 1))
    return found


class SegmentFinaliser:
    """`waiting` holds the drafts that are on disk and will not grow, oldest first."""

    def __init__(
        self, lease: WriteLease, catalogue: Catalogue, events: Events, policy: AroundEvents | None, chain: int
    ) -> None:
        self.waiting: deque[Draft] = deque()
        self._lease, self._catalogue, self._events = lease, catalogue, events
        self._policy, self._chain = policy, chain
        self._task: asyncio.Task[None] | None = None

    def reached(self, time_us: int) -> None:
        """Says that the events up to this time are stored. The work goes on in the background."""
        due_us = time_us - (self._policy.before_us + EVENT_DELAY_US if self._policy else 0)
        if self.waiting and self.waiting[0].summary.end_us <= due_us and (self._task is None or self._task.done()):
            self._task = asyncio.create_task(self._finalise_up_to(due_us))

    async def close(self, keep_from_us: int) -> None:
        """What fails here stays in the staging folder, and its next owner seals it."""
        if self._task:
            await self._task
        await self._finalise_up_to(math.inf, keep_from_us - (self._policy.before_us if self._policy else 0))

    async def _finalise_up_to(self, due_us: float, keep_from_us: float = math.inf) -> None:
        try:
            while self.waiting and self.waiting[0].summary.end_us <= due_us:
                await self._finalise(self.waiting[0], Interval(keep_from_us, math.inf))
                self.waiting.popleft()
                with suppress(StoreError):  # whoever asks next catches up
                    await self._catalogue.catch_up(self._lease.store)
        except (LeaseLost, StoreError):
            pass
        except OSError as error:
            with suppress(LeaseLost):
                await self._lease.report(error)

    async def _finalise(self, draft: Draft, kept: Interval) -> None:
        staging, covered = await self._lease.staging(), Interval(draft.summary.start_us, draft.summary.end_us)
        spans = joined([kept, *await self._wanted(covered)], covered)
        if not spans:
            await in_thread(staging.discard, draft.name)
        elif spans != [covered]:
            await in_thread(staging.seal_pieces, draft.name, partial(pieces, spans=spans))
        elif draft.finished:
            await in_thread(staging.seal, draft.name, draft.summary)
        else:
            await in_thread(staging.seal_pieces, draft.name, whole)

    async def _wanted(self, covered: Interval) -> list[Interval]:
        if self._policy:
            # An event in the chain before this one may be known only later, when that chain's backlog comes.
            opening = Interval(self._chain, self._chain + self._policy.after_us)
            with suppress(StoreError):  # in doubt, keep it all
                return [opening, *await self._policy.spans(self._events, self._lease.store.camera, covered)]
        return [EVERYTHING]
