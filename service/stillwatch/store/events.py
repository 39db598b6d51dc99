"""Events. Every filter has a sorted index of its own, so a page costs the same however many events there are."""

import secrets
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from pydantic import TypeAdapter
from redis.asyncio import Redis

from stillwatch.store.keys import key
from stillwatch.store.leases import Command, Lease, Leases
from stillwatch_client.detect.detection import LabelledBox

Kind = Literal["motion", "lighting", "tamper", "offline", "storage"]
Label = Literal["person", "vehicle", "bicycle", "animal"]
ChangeKind = Literal["started", "updated", "ended", "removed"]
Box = tuple[float, float, float, float]

FEED_KEY = key("feed")
FEED_LENGTH = 100_000
CURSOR = r"^[0-9]{18}-[0-9a-f]{16}$"

_ANY = "*"


@dataclass(frozen=True, slots=True)
class Event:
    """`camera` is None for an event of the whole service. While one goes on, `active_us` is its latest sign of life."""

    camera: str | None
    kind: Kind
    start_us: int
    end_us: int | None = None
    active_us: int = 0
    boxes: tuple[Box, ...] = ()
    zones: tuple[str, ...] = ()
    detail: str | None = None
    has_thumbnail: bool = False
    id: str = field(default_factory=lambda: secrets.token_hex(8))
    reopened: bool = False  # an outage cut it short, and the feed has already said that it ended
    labels: tuple[str, ...] = ()
    objects: tuple[LabelledBox, ...] = ()  # those that show in the thumbnail

    @property
    def last_us(self) -> int:
        return max(self.start_us, self.active_us, self.end_us or 0)

    @property
    def cursor(self) -> str:
        return f"{_position(self.start_us)}-{self.id}"


EVENT = TypeAdapter(Event)


class Events:
    def __init__(self, redis: Redis) -> None:
        self._redis = redis
        self._leases = Leases(redis)

    async def get(self, id: str) -> Event | None:
        return next(iter(await self._load([id])), None)

    async def page(
        self,
        camera: str | None = None,
        kind: Kind | None = None,
        since_us: int | None = None,
        until_us: int | None = None,
        limit: int = 50,
        cursor: str | None = None,
    ) -> list[Event]:
        """Those that start from `since_us` up to but not at `until_us`, newest first, after the event at `cursor`."""
        highest = min(cursor or "~", "~" if until_us is None else _position(until_us))
        lowest = _position(since_us or 0)
        members: Any = await self._redis.zrevrangebylex(_index(camera, kind), f"({highest}", f"[{lowest}", 0, limit)
        return await self._load([member.decode().partition("-")[2] for member in members])

    async def overlapping(self, camera: str, kind: Kind, start_us: int, end_us: int) -> list[Event]:
        """Oldest first, ends included. One that goes on counts as reaching `end_us`."""
        found: list[Event] = []
        # A camera's events of one kind follow one another, so the first that ends too early ends the search.
        while page := await self.page(camera, kind, None, end_us + 1, 3, found[-1].cursor if found else None):
            for event in page:
                if event.end_us is not None and event.end_us < start_us:
                    return found[::-1]
                found.append(event)
        return found[::-1]

    async def ongoing(self) -> list[Event]:
        ids: Any = await self._redis.smembers(key("events", "ongoing"))
        return await self._load([id.decode() for id in ids])

    async def save(self, event: Event, lease: Lease | None = None, absorbed: Sequence[Event] = ()) -> None:
        """Adds or changes an event, removes those that have become part of it, and tells the feed."""
        before = await self.get(event.id)
        if before and (before.reopened or (before.end_us is not None and event.end_us is None)):
            event = replace(event, reopened=True)
        if before == event and not absorbed:
            return
        commands = _deletion(before) if before else []
        commands += insertion(event)
        if before is None:
            commands.append(_announcement("started", event))
        if event.end_us is not None and not event.reopened and (before is None or before.end_us is None):
            commands.append(_announcement("ended", event))
        elif before is not None and replace(before, active_us=event.active_us) != event:
            commands.append(_announcement("updated", event))
        for other in absorbed:
            commands += [*_deletion(other), _announcement("removed", other)]
        await self._leases.write(lease, commands)

    async def forget(self, events: Sequence[Event]) -> None:
        await self._leases.write(None, [command for event in events for command in _deletion(event)])

    async def _load(self, ids: Sequence[str]) -> list[Event]:
        found = await self._redis.mget([key("event", id) for id in ids]) if ids else []
        return [EVENT.validate_json(stored) for stored in found if stored]


def insertion(event: Event) -> list[Command]:
    commands: list[Command] = [("SET", key("event", event.id), EVENT.dump_json(event))]
    commands += [("ZADD", index, 0, event.cursor) for index in _indexes(event)]
    if event.end_us is None:
        commands.append(("SADD", key("events", "ongoing"), event.id))
    return commands


def _deletion(event: Event) -> list[Command]:
    unindexed = [("ZREM", index, event.cursor) for index in _indexes(event)]
    return [("DEL", key("event", event.id)), ("SREM", key("events", "ongoing"), event.id), *unindexed]


def _announcement(change: ChangeKind, event: Event) -> Command:
    return "XADD", FEED_KEY, "MAXLEN", "~", FEED_LENGTH, "*", "change", change, "event", EVENT.dump_json(event)


def _indexes(event: Event) -> set[str]:
    return {_index(camera, kind) for camera in (None, event.camera) for kind in (None, event.kind)}


def _index(camera: str | None, kind: Kind | None) -> str:
    return key("events", kind or _ANY, camera or _ANY)


def _position(time_us: int) -> str:
    """Text that sorts as the time does."""
    return f"{max(time_us, 0):018d}"
