"""Events. Every filter has a sorted index of its own, so a page costs the same however many events there are."""

import asyncio
import secrets
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any, Literal, get_args

from pydantic import TypeAdapter
from redis.asyncio import Redis

from stillwatch.store.keys import key
from stillwatch.store.leases import Command, Lease, Leases
from stillwatch_client.common.times import SECOND_US
from stillwatch_client.detect.detection import LabelledBox

Kind = Literal["motion", "lighting", "tamper", "offline", "storage"]
Label = Literal["person", "vehicle", "bicycle", "animal"]
ChangeKind = Literal["started", "updated", "ended", "removed"]
Box = tuple[float, float, float, float]

FEED_KEY = key("feed")
FEED_LENGTH = 100_000
CURSOR = r"^[0-9]{18}-[0-9a-f]{16}$"

_ANY = "*"
_INDEXED_KEY = key("events", "indexed")
_BATCH = 500
_SHORT_US = 60 * SECOND_US  # a longer event is also in the index of the first length below that it does not exceed
_LENGTHS_US = [_SHORT_US * 4**step for step in range(1, 14)]  # up to over a century

# ARGV is pairs of an index and a cursor. An event that has gone since it was read is left out.
_ADD_TO_INDEXES = """
for at = 1, #ARGV, 2 do
    if redis.call('ZSCORE', KEYS[1], ARGV[at + 1]) then redis.call('ZADD', ARGV[at], 0, ARGV[at + 1]) end
end
"""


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


@dataclass(frozen=True, slots=True)
class Filter:
    camera: str | None = None
    kind: Kind | None = None
    label: str | None = None
    zone: str | None = None

    def matches(self, event: Event) -> bool:
        return (
            self.camera in (None, event.camera)
            and self.kind in (None, event.kind)
            and self.label in (None, *event.labels)
            and self.zone in (None, *event.zones)
        )

    @property
    def indexes(self) -> list[str]:
        """Together they hold exactly the events that match."""
        if not self.label and not self.zone:
            return [_index(self.camera, self.kind)]
        kinds = [self.kind] if self.kind else get_args(Kind)
        return [_narrow_index(self.camera, kind, self.label, self.zone) for kind in kinds]


class Events:
    def __init__(self, redis: Redis) -> None:
        self._redis = redis
        self._leases = Leases(redis)
        self._add_to_indexes = redis.register_script(_ADD_TO_INDEXES)
        self._indexing, self._indexed = asyncio.Lock(), False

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
        *,
        label: str | None = None,
        zone: str | None = None,
        overlapping: bool = False,
    ) -> list[Event]:
        """Those that start from `since_us` up to but not at `until_us`, newest first, after the event at `cursor`.

        With `overlapping`, also those that began before `since_us` and had not ended by then.
        """
        if label or zone or overlapping:
            await self.complete_indexes()
        wanted = Filter(camera, kind, label, zone)
        below = min(cursor or "~", "~" if until_us is None else _position(until_us))
        cursors = await self._cursors([(index, since_us or 0) for index in wanted.indexes], below, limit)
        found = await self._load_at(cursors[:limit])
        if overlapping and since_us and len(found) < limit:
            found += await self._going_on_at(since_us, wanted, min(below, _position(since_us)))
        return found[:limit]

    async def complete_indexes(self) -> None:
        """Release 1 kept no index by zone or by length, so its events are added to those, once."""
        async with self._indexing:
            if not self._indexed and not await self._redis.exists(_INDEXED_KEY):
                below = "~"
                while cursors := await self._cursors([(_index(None, None), 0)], below, _BATCH):
                    events, below = await self._load_at(cursors), cursors[-1]
                    entries = [(index, event.cursor) for event in events for index in _later_indexes(event)]
                    await self._add_to_indexes([_index(None, None)], [word for entry in entries for word in entry])
                await self._redis.set(_INDEXED_KEY, 1)
            self._indexed = True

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

    async def _going_on_at(self, time_us: int, wanted: Filter, below: str) -> list[Event]:
        """Newest first. Each index is read back only as far as the longest event that it can hold."""
        ranges = [(index, time_us - _SHORT_US) for index in wanted.indexes]
        ranges += [(_length_index(wanted.camera, most_us), time_us - most_us) for most_us in _LENGTHS_US]
        ongoing = await self.ongoing()  # first, so that one which ends meanwhile is not missed
        candidates = {event.id: event for event in ongoing + await self._load_at(await self._cursors(ranges, below))}
        lasting = (event for event in candidates.values() if event.end_us is None or event.end_us >= time_us)
        found = [event for event in lasting if event.cursor < below and wanted.matches(event)]
        return sorted(found, key=lambda event: event.cursor, reverse=True)

    async def _cursors(self, ranges: Sequence[tuple[str, int]], below: str, most_each: int = -1) -> list[str]:
        """From several indexes, each with the earliest start that is wanted of it. Newest first."""
        async with self._redis.pipeline(transaction=False) as steps:
            for index, since_us in ranges:
                steps.zrevrangebylex(index, f"({below}", f"[{_position(since_us)}", 0, most_each)
            replies: Any = await steps.execute()
        return sorted({member.decode() for members in replies for member in members}, reverse=True)

    async def _load_at(self, cursors: Sequence[str]) -> list[Event]:
        return await self._load([cursor.partition("-")[2] for cursor in cursors])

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
    plain = {_index(camera, kind) for camera in (None, event.camera) for kind in (None, event.kind)}
    return plain | _later_indexes(event)


def _later_indexes(event: Event) -> set[str]:
    """Those that release 1 did not keep: by label and zone, and for a long event by its length."""
    cameras = (None, event.camera)
    choices = product(cameras, (None, *event.labels), (None, *event.zones))
    indexes = {_narrow_index(camera, event.kind, label, zone) for camera, label, zone in choices if label or zone}
    if event.end_us is not None and (length_us := event.end_us - event.start_us) > _SHORT_US:
        most_us = next((most_us for most_us in _LENGTHS_US if length_us <= most_us), _LENGTHS_US[-1])
        indexes |= {_length_index(camera, most_us) for camera in cameras}
    return indexes


def _index(camera: str | None, kind: Kind | None) -> str:
    return key("events", kind or _ANY, camera or _ANY)


def _narrow_index(camera: str | None, kind: Kind, label: str | None, zone: str | None) -> str:
    return key("events", "narrow", kind, camera or _ANY, label or _ANY, zone or "")  # a zone may be named "*"


def _length_index(camera: str | None, most_us: int) -> str:
    return key("events", "length", most_us // SECOND_US, camera or _ANY)


def _position(time_us: int) -> str:
    """Text that sorts as the time does."""
    return f"{max(time_us, 0):018d}"
