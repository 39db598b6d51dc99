"""The only code that knows Redis."""

from typing import Any

from redis.asyncio import BlockingConnectionPool, Redis
from redis.asyncio.retry import Retry
from redis.backoff import ExponentialBackoff
from redis.exceptions import ConnectionError as RedisConnectionError
from redis.exceptions import RedisError as StoreError

from stillwatch.store.accounts import Accounts
from stillwatch.store.alerts import Alerts
from stillwatch.store.calls import Rooms
from stillwatch.store.cameras import Cameras
from stillwatch.store.events import Events
from stillwatch.store.feed import Feed
from stillwatch.store.fetches import Fetches
from stillwatch.store.keys import key
from stillwatch.store.leases import Leases
from stillwatch.store.segments import Segments
from stillwatch.store.snapshots import Snapshots
from stillwatch_codec.errors import StillwatchError

__all__ = ["Store", "StoreError"]

VERSION = 1


class Store:
    def __init__(self, url: str, max_connections: int = 100) -> None:
        # The retries replace pooled connections that died with a restarted server. Longer outages are the callers'.
        # A command that timed out is not sent again: a stalled server would carry out both.
        retry = Retry(ExponentialBackoff(cap=0.2, base=0.02), retries=3, supported_errors=(RedisConnectionError,))
        pool = BlockingConnectionPool.from_url(
            url, max_connections=max_connections, timeout=5, retry=retry, socket_timeout=5, protocol=2
        )
        pool.connection_kwargs.pop("decode_responses", None)  # an address shared with another program may ask for it
        pool.make_connection()  # type: ignore[no-untyped-call]  # raises TypeError for an unknown option in the URL
        self.redis = Redis.from_pool(pool)
        self.accounts = Accounts(self.redis)
        self.alerts = Alerts(self.redis)
        self.cameras = Cameras(self.redis)
        self.leases = Leases(self.redis)
        self.feed = Feed(self.redis)
        self.events = Events(self.redis)
        self.segments = Segments(self.redis)
        self.rooms = Rooms(self.redis)
        self.fetches = Fetches(self.redis)
        self.snapshots = Snapshots(self.redis)

    async def check_version(self) -> None:
        """Marks an empty database as ours, and refuses one that a later release has written."""
        await self.redis.set(key("version"), VERSION, nx=True)
        found: Any = await self.redis.get(key("version"))
        if found != str(VERSION).encode():
            raise StillwatchError(
                f"the data in Redis has version {found.decode(errors='replace')}; this release reads version {VERSION}"
            )

    async def ping(self) -> None:
        await self.redis.ping()

    async def close(self) -> None:
        await self.redis.aclose()
