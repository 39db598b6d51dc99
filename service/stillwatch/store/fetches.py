"""Requests for originals that workers keep, and what those workers hold."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, Field, TypeAdapter
from redis.asyncio import Redis

from stillwatch.store.keys import key

MOST_FINISHED = 100
_FORMAT = "1"
_WAITING = key("fetches", _FORMAT, "cameras")  # those with an unfinished fetch
_Time = Annotated[int, Field(ge=0, lt=1 << 53)]
_SPANS = TypeAdapter(list[tuple[_Time, _Time]])

# KEYS are a camera's unfinished fetches, its finished ones and _WAITING. ARGV is the camera, an id, and the fetch.
_UPDATE = """
if redis.call('HEXISTS', KEYS[1], ARGV[2]) == 1 then redis.call('HSET', KEYS[1], ARGV[2], ARGV[3]) end
"""
_END = f"""
local removed = redis.call('HDEL', KEYS[1], ARGV[2])
if removed == 1 and ARGV[3] ~= '' then
    redis.call('LPUSH', KEYS[2], ARGV[3])
    redis.call('LTRIM', KEYS[2], 0, {MOST_FINISHED - 1})
end
if redis.call('EXISTS', KEYS[1]) == 0 then redis.call('SREM', KEYS[3], ARGV[1]) end
return removed
"""


class FetchRequest(BaseModel):
    id: str
    start_us: int
    end_us: int
    asked_us: int
    for_event: bool = False
    state: Literal["waiting", "fetching", "done", "gone"] = "waiting"
    bytes_done: int = 0
    bytes_total: int | None = None
    detail: str | None = None


class Fetches:
    def __init__(self, redis: Redis) -> None:
        self._redis = redis
        self._update, self._end = redis.register_script(_UPDATE), redis.register_script(_END)

    async def cameras(self) -> set[str]:
        """Those that have an unfinished fetch."""
        names: Any = await self._redis.smembers(_WAITING)
        return {name.decode() for name in names}

    async def add(self, camera: str, fetch: FetchRequest) -> None:
        async with self._redis.pipeline() as steps:
            steps.hsetnx(_keys(camera)[0], fetch.id, fetch.model_dump_json())
            steps.sadd(_WAITING, camera)
            await steps.execute()

    async def update(self, camera: str, fetch: FetchRequest) -> None:
        """One that has been cancelled stays so."""
        script = self._end if fetch.state in ("done", "gone") else self._update
        await script(_keys(camera), [camera, fetch.id, fetch.model_dump_json()])

    async def cancel(self, camera: str, id: str) -> bool:
        return bool(await self._end(_keys(camera), [camera, id, ""]))

    async def unfinished(self, camera: str) -> list[FetchRequest]:
        return list(map(FetchRequest.model_validate_json, await self._redis.hvals(_keys(camera)[0])))

    async def finished(self, camera: str) -> list[FetchRequest]:
        return list(map(FetchRequest.model_validate_json, await self._redis.lrange(_keys(camera)[1], 0, -1)))

    async def held(self, camera: str) -> list[tuple[int, int]]:
        """As the worker last said."""
        return _SPANS.validate_json(await self._redis.get(_held(camera)) or "[]")

    async def set_held(self, camera: str, spans_us: object) -> None:
        """Raises ValueError unless they are pairs of times."""
        await self._redis.set(_held(camera), _SPANS.dump_json(_SPANS.validate_python(spans_us)))

    async def forget(self, camera: str) -> None:
        async with self._redis.pipeline() as steps:
            steps.delete(*_keys(camera)[:2], _held(camera))
            steps.srem(_WAITING, camera)
            await steps.execute()


def _keys(camera: str) -> list[str]:
    return [key("fetches", _FORMAT, "unfinished", camera), key("fetches", _FORMAT, "finished", camera), _WAITING]


def _held(camera: str) -> str:
    return key("fetches", _FORMAT, "held", camera)
