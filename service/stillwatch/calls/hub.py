"""A room lives on one replica, and the others pass offers on to it."""

import asyncio
import importlib
import json
import secrets
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

from stillwatch.calls.host import CallHost
from stillwatch.runtime.threads import in_thread
from stillwatch.store import StoreError
from stillwatch.store.calls import mailbox
from stillwatch.store.live import LiveBus
from stillwatch_client.common.tasks import wait_for_event
from stillwatch_client.rtc.network import NoPortError
from stillwatch_codec.errors import StillwatchError

if TYPE_CHECKING:
    from stillwatch.calls.room import Room

_REPLY_S = 20.0


class Reply(NamedTuple):
    status: int  # as in HTTP
    text: str  # the answer, or why there is none


class Calls:
    def __init__(self, host: CallHost, bus: LiveBus, most_rooms: int) -> None:
        self.rooms: dict[str, Room] = {}
        self.store, self._host, self._bus, self._most_rooms = host.store, host, bus, most_rooms

    async def join(self, room: str, offer: str) -> Reply:
        host = await self.store.claim(room, self._host.replica)
        return await (self._admit(room, offer) if host == self._host.replica else self._ask(host, room, offer))

    def asked(self, message: bytes) -> None:
        async def reply(room: str, offer: str, reply_to: str) -> None:
            with suppress(StoreError):
                await self._bus.publish(mailbox(reply_to), json.dumps(await self._admit(room, offer)).encode())

        self._host.sessions.keep(reply(*json.loads(message)))

    async def _ask(self, host: str, room: str, offer: str) -> Reply:
        bus, reply_to, listening = self._bus, secrets.token_hex(16), asyncio.Event()
        replies: asyncio.Queue[bytes] = asyncio.Queue()
        with bus.listening(mailbox(reply_to), replies.put_nowait, listening.set), suppress(TimeoutError):
            await wait_for_event(listening, _REPLY_S)
            if await bus.publish(mailbox(host), json.dumps([room, offer, reply_to]).encode()):
                async with asyncio.timeout(_REPLY_S):
                    return Reply(*json.loads(await replies.get()))
        return Reply(503, "the replica that carried this call does not answer: try again in a few seconds")

    async def _admit(self, name: str, offer: str) -> Reply:
        # aiortc takes most of a second to load, which neither start-up nor the event loop should pay.
        await in_thread(importlib.import_module, "stillwatch.calls.room")
        from stillwatch.calls.room import Room

        if (expires_us := await self.store.expires_us(name)) is None:
            return Reply(404, "this invitation has just expired")
        if name not in self.rooms:
            if len(self.rooms) >= self._most_rooms:
                return Reply(503, "the service carries as many calls as calls.rooms allows: try again later")
            self.rooms[name] = Room(name, expires_us, self._host, partial(self.rooms.pop, name))
        if (room := self.rooms[name]).is_full:
            return Reply(409, "two people are in this call already")
        try:
            answer = await room.admit(offer)
        except StillwatchError as error:
            return Reply(503 if isinstance(error, NoPortError) else 400, str(error))
        self._host.kernels.wanted.set()
        return Reply(201, answer)
