"""The index of sealed segments, by the name of their segment store. All of it can be rebuilt from the files."""

from collections.abc import Sequence
from typing import Any, cast

from redis.asyncio import Redis

from stillwatch.store.keys import key
from stillwatch_client.recording.segment import SEGMENT, Segment

_CHAIN_END = 16

# KEYS are those of `_keys`. ARGV is the last number before and after, then start, size, chain and entry for each.
_ADD = """
if tonumber(redis.call('HGET', KEYS[2], 'number') or 0) ~= tonumber(ARGV[1]) then return end
redis.call('HSET', KEYS[2], 'number', ARGV[2])
for at = 3, #ARGV, 4 do
    if redis.call('ZADD', KEYS[1], ARGV[at], ARGV[at + 3]) == 1 then
        redis.call('HINCRBY', KEYS[2], 'bytes', ARGV[at + 1])
        redis.call('HSET', KEYS[3], ARGV[at + 2], ARGV[at])
    end
end
"""
_REMOVE = """
if redis.call('ZREM', KEYS[1], ARGV[4]) == 1 then redis.call('HINCRBY', KEYS[2], 'bytes', '-' .. ARGV[2]) end
if redis.call('HGET', KEYS[3], ARGV[3]) == ARGV[1] then redis.call('HDEL', KEYS[3], ARGV[3]) end
"""


class Segments:
    def __init__(self, redis: Redis) -> None:
        self._redis = redis
        self._add, self._remove = redis.register_script(_ADD), redis.register_script(_REMOVE)

    async def last_number(self, name: str) -> int:
        return await self._total(name, "number")

    async def size_bytes(self, name: str) -> int:
        return await self._total(name, "bytes")

    async def add(self, name: str, segments: Sequence[Segment], after: int, up_to: int) -> None:
        """Those numbered from after `after` to `up_to`. Does nothing unless the index stands at `after`."""
        await self._add(_keys(name), [after, up_to, *(word for segment in segments for word in _words(segment))])

    async def remove(self, name: str, segment: Segment) -> None:
        await self._remove(_keys(name), _words(segment))

    async def clear(self, name: str) -> None:
        await self._redis.unlink(*_keys(name))

    async def oldest(self, name: str) -> Segment | None:
        return next(iter(_parsed(await self._redis.zrange(_keys(name)[0], 0, 0))), None)

    async def mark_quiet(self, name: str, starts_us: Sequence[int]) -> None:
        """The marks cannot be rebuilt from the files. Without them a segment is kept like an event's."""
        if starts_us:
            await self._redis.zadd(_quiet(name), {str(start_us): start_us for start_us in starts_us})

    async def unmark_quiet(self, name: str, start_us: int) -> None:
        await self._redis.zrem(_quiet(name), start_us)

    async def oldest_quiet(self, name: str) -> Segment | None:
        while marks := await self._redis.zrange(_quiet(name), 0, 0):
            start_us = int(cast(bytes, marks[0]))
            if len(found := _parsed(await self._redis.zrangebyscore(_keys(name)[0], start_us, start_us))) == 1:
                return found[0]
            await self.unmark_quiet(name, start_us)
        return None

    async def around(self, name: str, start_us: int, end_us: int) -> list[Segment]:
        """Those that start in the span, and the nearest on either side."""
        by_time = _keys(name)[0]
        async with self._redis.pipeline() as queries:
            queries.zrevrangebyscore(by_time, f"({start_us}", "-inf", 0, 1)
            queries.zrangebyscore(by_time, start_us, end_us)
            queries.zrangebyscore(by_time, f"({end_us}", "+inf", 0, 1)
            return [segment for reply in await queries.execute() for segment in _parsed(reply)]

    async def end_of_chain(self, name: str, chain: int) -> list[Segment]:
        by_time, _, last_starts = _keys(name)
        start_us: Any = await self._redis.hget(last_starts, str(chain))
        found = await self._redis.zrevrangebyscore(by_time, start_us, "-inf", 0, _CHAIN_END) if start_us else []
        return [segment for segment in _parsed(found) if segment.chain == chain]

    async def _total(self, name: str, total: str) -> int:
        return int(await self._redis.hget(_keys(name)[1], total) or 0)


def _keys(name: str) -> list[str]:
    return [key("segments", part, name) for part in ("by-time", "totals", "last-starts")]


def _quiet(name: str) -> str:
    return key("segments", "quiet", name)


def _words(segment: Segment) -> list[int | bytes]:
    return [segment.start_us, segment.size_bytes, segment.chain, SEGMENT.dump_json(segment)]


def _parsed(entries: Any) -> list[Segment]:
    return [SEGMENT.validate_json(entry) for entry in entries]
