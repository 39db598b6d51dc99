"""The life of a WebSocket: counted against the limit, and closed when its credential is revoked."""

import asyncio
from collections import Counter
from collections.abc import Coroutine, Iterator
from contextlib import closing, contextmanager, suppress
from typing import Any

from fastapi import HTTPException, WebSocket, WebSocketDisconnect, status
from fastapi.websockets import WebSocketState

from stillwatch.auth.authority import Authority, Principal
from stillwatch.store import StoreError
from stillwatch_client.common.tasks import race

RECHECK_S = 2.0
MOST_PER_WORKER = 8  # one that works, and those that died on a flapping link and have not yet timed out


class Connections:
    """Every socket and session that outlasts its request."""

    def __init__(self, auth: Authority, limit: int) -> None:
        self.count = 0
        self._auth, self._limit = auth, limit
        self._of_workers = Counter[str]()  # by camera

    async def serve(
        self, websocket: WebSocket, who: Principal, work: Coroutine[Any, Any, None], *, reads: bool = False
    ) -> None:
        """Accepts the socket and runs `work` until it ends or the peer leaves. `reads`: it receives by itself."""
        with closing(work), self._worker_slot(who), self.slot():
            try:
                await websocket.accept()
                await race(work, self._close_when_revoked(websocket, who), *([] if reads else [_departure(websocket)]))
                await close_socket(websocket, status.WS_1000_NORMAL_CLOSURE)
            except WebSocketDisconnect:
                pass
            except StoreError:
                await close_socket(websocket, status.WS_1013_TRY_AGAIN_LATER, "Redis is not answering")

    @contextmanager
    def slot(self) -> Iterator[None]:
        if self.count >= self._limit:
            raise HTTPException(503, "the service has as many connections as limits.connections allows")
        self.count += 1
        try:
            yield
        finally:
            self.count -= 1

    async def until_revoked(self, who: Principal) -> None:
        while True:
            await asyncio.sleep(RECHECK_S)
            with suppress(StoreError):
                if not await self._auth.still_holds(who):
                    return

    @contextmanager
    def _worker_slot(self, who: Principal) -> Iterator[None]:
        """One camera's token must not take the connections that the others need."""
        mine = Counter([who.camera] if who.role == "worker" and who.camera else [])
        if any(self._of_workers[camera] >= MOST_PER_WORKER for camera in mine):
            raise HTTPException(429, f"camera {who.camera} has {MOST_PER_WORKER} connections open, which is the limit")
        self._of_workers += mine
        try:
            yield
        finally:
            self._of_workers -= mine

    async def _close_when_revoked(self, websocket: WebSocket, who: Principal) -> None:
        await self.until_revoked(who)
        await close_socket(websocket, status.WS_1008_POLICY_VIOLATION, "the token or session is no longer valid")


async def _departure(websocket: WebSocket) -> None:
    while (await websocket.receive())["type"] != "websocket.disconnect":
        pass


async def close_socket(websocket: WebSocket, code: int, reason: str = "") -> None:
    if websocket.application_state == websocket.client_state == WebSocketState.CONNECTED:
        # A peer that has stopped reading would hold up the close for ever.
        with suppress(WebSocketDisconnect, RuntimeError, TimeoutError):
            async with asyncio.timeout(1):
                await websocket.close(code, reason.encode()[:120].decode(errors="ignore"))
