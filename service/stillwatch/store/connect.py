"""Opens the store that a configuration names."""

import asyncio
import logging
import time
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager

from redis.exceptions import AuthenticationError, ResponseError

from stillwatch.config import Config
from stillwatch.store import Store, StoreError
from stillwatch.store.embedded import EmbeddedRedis
from stillwatch_codec.errors import StillwatchError

log = logging.getLogger(__name__)

_PING_S = 1.0
_PATIENCE_S = 10  # Redis may be starting beside us


@asynccontextmanager
async def open_store(config: Config, *, share: bool = False) -> AsyncIterator[Store]:
    """With `share`, the embedded server of a service that is running on the same data folder will do."""
    async with AsyncExitStack() as stack:
        embedded = EmbeddedRedis(config.data)
        url = config.redis or (share and await embedded.running_url())
        url = url or await stack.enter_async_context(embedded.running())
        try:
            # Each reader of the event feed blocks a connection.
            store = Store(url, max_connections=config.limits.connections + 100)
        except (ValueError, TypeError):
            raise StillwatchError("redis is not an address such as redis://:password@host:6379/0") from None
        stack.push_async_callback(store.close)
        await _first_contact(store)
        yield store


async def _first_contact(store: Store) -> None:
    deadline = time.monotonic() + _PATIENCE_S
    while True:
        try:
            return await store.check_version()
        except StoreError as error:
            if isinstance(error, AuthenticationError | ResponseError) or time.monotonic() > deadline:
                raise StillwatchError(f"cannot use Redis: {error}") from None
            log.info("waiting for Redis: %s", error)
            await asyncio.sleep(1)


async def log_redis_outages(store: Store) -> None:
    """The other tasks wait for Redis in silence."""
    answered = True
    while True:
        await asyncio.sleep(_PING_S)
        try:
            await store.ping()
        except StoreError as error:
            if answered:
                log.warning("Redis is not answering: %s", error)
            answered = False
        else:
            if not answered:
                log.info("Redis is answering again")
            answered = True
