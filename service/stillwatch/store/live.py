"""Live view's messages between replicas, over Redis pub/sub. Nothing here is stored."""

import asyncio
import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

from redis.asyncio import Redis
from redis.asyncio.client import PubSub
from redis.exceptions import RedisError

from stillwatch.store.keys import key
from stillwatch_client.common.tasks import race, wait_for_event

log = logging.getLogger(__name__)

_FORMAT = "2"  # in each channel's name, so that replicas never read messages of another format
_RECONNECT_S = 0.5
_PING_S = 5.0


def _channel(*parts: str) -> str:
    return key("live", _FORMAT, *parts)


REQUESTS = _channel("requests")


def stream_channel(camera: str, variant: str) -> str:
    return _channel("stream", camera, variant)


def session_channel(camera: str, session: str) -> str:
    return _channel("session", camera, session)


class _Listener(NamedTuple):
    received: Callable[[bytes], None]
    joined: Callable[[], None]


class LiveBus:
    """All of a replica's subscriptions on one connection, which comes back by itself when Redis does."""

    def __init__(self, redis: Redis) -> None:
        self._redis = redis
        self._listeners: dict[str, _Listener] = {}
        self._changed: set[str] = set()
        self._wake = asyncio.Event()

    async def publish(self, channel: str, message: bytes) -> bool:
        """Whether anyone was listening."""
        return bool(await self._redis.publish(channel, message))

    @contextmanager
    def listening(
        self, channel: str, received: Callable[[bytes], None], joined: Callable[[], None] = lambda: None
    ) -> Iterator[None]:
        """One listener to a channel. `joined` is called each time the subscription takes hold, so after any gap."""
        self._listeners[channel] = _Listener(received, joined)
        self._change(channel)
        try:
            yield
        finally:
            del self._listeners[channel]
            self._change(channel)

    async def run(self) -> None:
        while True:
            try:
                async with self._redis.pubsub() as pubsub:
                    await pubsub.connect()  # type: ignore[no-untyped-call]
                    self._changed = set(self._listeners)
                    await race(self._subscribe(pubsub), self._receive(pubsub))
            except (RedisError, OSError) as error:
                log.debug("live view waits for Redis: %s", error)
            await asyncio.sleep(_RECONNECT_S)

    def _change(self, channel: str) -> None:
        self._changed.add(channel)
        self._wake.set()

    async def _subscribe(self, pubsub: PubSub) -> None:
        while True:
            while self._changed:
                channel = self._changed.pop()
                await (pubsub.subscribe(channel) if channel in self._listeners else pubsub.unsubscribe(channel))
            await wait_for_event(self._wake, _PING_S)
            if not self._changed:
                await pubsub.ping()

    async def _receive(self, pubsub: PubSub) -> None:
        while True:
            async with asyncio.timeout(3 * _PING_S):  # a connection that died in silence answers no ping
                message = await pubsub.get_message(timeout=None)
            if not message or message["type"] not in ("message", "subscribe"):
                continue
            if listener := self._listeners.get(message["channel"].decode()):
                if message["type"] == "message":
                    listener.received(message["data"])
                else:
                    listener.joined()
