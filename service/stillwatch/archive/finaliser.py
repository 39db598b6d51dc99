"""Seals, cuts or drops one chain's drafts, each once the events near it are known."""

import asyncio
import math
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from itertools import pairwise

from stillwatch.archive.catalogue import Catalogue
from stillwatch.archive.policy import EVENT_DELAY_US, EVERYTHING, AroundEvents, Interval, joined
from stillwatch.archive.write_lease import WriteLease
from stillwatch.runtime.threads import in_thread
from stillwatch.store import StoreError
from stillwatch.store.events import Events
from stillwatch.store.leases import LeaseLost
from stillwatch_client.recording.draft import Draft
from stillwatch_client.recording.reader import SegmentReader
from stillwatch_client.recording.staging import whole


class SegmentFinaliser:
    """`waiting` holds the drafts that are on disk and will not grow, oldest first."""

    def __init__(
        self,
        lease: WriteLease,
        catalogue: Catalogue,
        events: Events,
        policy: Callable[[], AroundEvents | None],
        chain: int,
    ) -> None:
        self.waiting: deque[Draft] = deque()
        self._lease, self._catalogue, self._events = lease, catalogue, events
        self._get_policy, self._chain = policy, chain
        self._task: asyncio.Task[None] | None = None

    @property
    def _policy(self) -> AroundEvents | None:
        return self._get_policy()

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
        except (LeaseLost, StoreError):
            pass
        except OSError as error:
            with suppress(LeaseLost):
                await self._lease.report(error)

    async def _finalise(self, draft: Draft, kept: Interval) -> None:
        staging, covered = await self._lease.staging(), Interval(draft.summary.start_us, draft.summary.end_us)
        spans = joined([kept, *await self._wanted(covered)], covered)
        keeps_quiet = self._policy is not None and self._policy.keeps_quiet
        if not spans and not keeps_quiet:
            return await in_thread(staging.discard, draft.name)
        if spans and spans != [covered]:
            cut = _with_pauses if keeps_quiet else pieces
            sealed = await in_thread(staging.seal_pieces, draft.name, partial(cut, spans=spans))
        elif draft.finished:
            sealed = await in_thread(staging.seal, draft.name, draft.summary)
        else:
            sealed = await in_thread(staging.seal_pieces, draft.name, whole)
        quiet = [each for each in sealed if not joined(spans, Interval(each.start_us, each.end_us))]
        with suppress(StoreError):  # whoever asks next catches up, and what is not marked is kept like an event's
            await self._catalogue.catch_up(self._lease.store)
            await self._catalogue.index.mark_quiet(self._lease.store.name, [each.start_us for each in quiet])
        return None

    async def _wanted(self, covered: Interval) -> list[Interval]:
        if self._policy:
            # An event in the chain before this one may be known only later, when that chain's backlog comes.
            opening = Interval(self._chain, self._chain + self._policy.after_us)
            with suppress(StoreError):  # in doubt, keep it all
                return [opening, *await self._policy.spans(self._events, self._lease.store.camera, covered)]
        return [EVERYTHING]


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


def _with_pauses(reader: SegmentReader, spans: list[Interval]) -> list[range]:
    """All the frames, cut where the pieces start and end. A cut moves out to a key frame if there is one that way."""
    count, cuts = len(reader.frames), set[int]()
    keys = [
        number for number, frame in enumerate(reader.frames) if frame.header.key and frame.header.mode == "original"
    ]
    reached = 0
    for piece in pieces(reader, spans):
        start = max((key for key in keys if key <= piece.start), default=0) if keys else piece.start
        stop = min((key for key in keys if key >= piece.stop), default=count) if keys else piece.stop
        cuts = (cuts - {reached} if start <= reached else cuts | {start}) | {stop}
        reached = stop
    return [range(start, stop) for start, stop in pairwise(sorted(cuts | {0, count}))]
