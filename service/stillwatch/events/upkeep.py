"""Raises `offline` events, and removes events that have expired."""

import asyncio
import hashlib
import time
from dataclasses import replace
from pathlib import Path

from stillwatch.events.thumbnails import thumbnail_path
from stillwatch.events.writer import end_abandoned
from stillwatch.runtime.threads import in_thread
from stillwatch.store import Store
from stillwatch.store.cameras import Status
from stillwatch.store.events import Event
from stillwatch_client.common.times import SECOND_US, now_us

_LOOK_S = 0.5
_RETURN_S = 10.0  # after our own start, or Redis's, workers get this long to come back
_EXPIRY_S = 600.0


async def watch_for_offline(store: Store, identity: str, offline_after_s: float) -> None:
    began_s, began_us = time.monotonic(), now_us()
    failing_us: dict[str, int] = {}  # stands in for when a camera was last seen, if it never was
    while True:
        await asyncio.sleep(_LOOK_S)
        if not await store.leases.take("offline", identity, purpose="chore"):
            continue
        names = await store.cameras.names()
        statuses = dict(zip(names, await store.cameras.statuses(names), strict=True))
        ongoing = {event.camera: event for event in await store.events.ongoing() if event.kind == "offline"}
        for name, event in ongoing.items():
            if name not in statuses or (statuses[name].seen_us or 0) > event.start_us:
                await store.events.save(replace(event, end_us=now_us()))
        seen_after_us = began_us if time.monotonic() - began_s < _RETURN_S else 0
        seen_before_us = now_us() - offline_after_s * SECOND_US
        failing_us = {name: failing_us.get(name, now_us()) for name, status in statuses.items() if status.problem}
        for name, status in statuses.items():
            since_us = status.seen_us or failing_us.get(name, 0)
            if name not in ongoing and not status.online and seen_after_us < since_us < seen_before_us:
                await end_abandoned(store.events, {name})
                await store.events.save(_offline_event(name, since_us, status))


async def expire_events(store: Store, data: Path, keep_s: float) -> None:
    def delete_thumbnails(events: list[Event]) -> None:
        for event in events:
            thumbnail_path(data, event.id).unlink(missing_ok=True)

    while True:
        oldest_us, cursor = now_us() - round(keep_s * SECOND_US), None
        while old := await store.events.page(until_us=oldest_us, limit=200, cursor=cursor):
            expired = [event for event in old if event.end_us is not None and event.end_us < oldest_us]
            await in_thread(delete_thumbnails, expired)
            await store.events.forget(expired)
            cursor = old[-1].cursor
        await asyncio.sleep(_EXPIRY_S)


def _offline_event(name: str, since_us: int, status: Status) -> Event:
    """Its id follows from the outage, so that two replicas could not raise it twice."""
    id = hashlib.sha256(f"{name} {since_us}".encode()).hexdigest()[:16]
    return Event(name, "offline", since_us, detail=status.problem or "no worker is connected", id=id)
