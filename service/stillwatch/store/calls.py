"""Invitations to calls, and which replica carries each call. A room is known by the hash of its invitation."""

from redis.asyncio import Redis

from stillwatch.store.keys import key
from stillwatch_client.common.times import now_us

HOST_MS = 8000

_FORMAT = "1"
_INVITATIONS = key("calls", _FORMAT, "invitations")  # scored by when they expire

_INVITE = """
redis.call('ZREMRANGEBYSCORE', KEYS[1], '-inf', ARGV[1])
if redis.call('ZCARD', KEYS[1]) >= tonumber(ARGV[2]) then return false end
return redis.call('ZADD', KEYS[1], ARGV[3], ARGV[4])
"""
_CLAIM = """
local host = redis.call('GET', KEYS[1]) or ARGV[1]
if host == ARGV[1] then redis.call('SET', KEYS[1], host, 'PX', ARGV[2]) end
return host
"""


def mailbox(name: str) -> str:
    """The channel of a replica, or of a request that waits for its reply."""
    return key("calls", _FORMAT, "mailbox", name)


class Rooms:
    def __init__(self, redis: Redis) -> None:
        self._redis = redis
        self._invite = redis.register_script(_INVITE)
        self._claim = redis.register_script(_CLAIM)

    async def invite(self, room: str, expires_us: int, limit: int) -> bool:
        """False if `limit` invitations are open already."""
        return bool(await self._invite([_INVITATIONS], [now_us(), limit, expires_us, room]))

    async def expires_us(self, room: str) -> int | None:
        """None unless the room's invitation holds."""
        score = await self._redis.zscore(_INVITATIONS, room)
        return int(score) if score and score > now_us() else None

    async def withdraw(self, room: str) -> None:
        await self._redis.zrem(_INVITATIONS, room)

    async def claim(self, room: str, replica: str) -> str:
        """The room's host, which is `replica` for a while longer unless it is another."""
        host: bytes = await self._claim([key("calls", _FORMAT, "host", room)], [replica, HOST_MS])
        return host.decode()
