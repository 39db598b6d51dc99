"""The life of a WebSocket: counted against the limit, and closed when its credential is revoked."""

import asyncio
from collections import Counter
from collections.abc import Coroutine, Iterator
from contextlib import closing, contextmanager, suppress
from typing import Any

from fastapi import HTTPException, WebSocket, WebSocketDisconnect, status
from fastapi.websockets import WebSocketState

from stillwatch.auth.authority import Principal
from stillwatch.service import Service
from stillwatch.store import StoreError
from stillwatch_client.common.tasks import race

RECHECK_S = 2.0
MOST_PER_WORKER = 8  # one that works, and those that died on a flapping link and have not yet timed out


async def serve_socket(
    websocket: WebSocket, service: Service, who: Principal, work: Coroutine[Any, Any, None], *, reads: bool = False
) -> None:
    """Accepts the socket and runs `work` until it ends or the peer leaves. `reads` says that it receives by itself."""
    with closing(work), _worker_slot(service, who), connection_slot(service):
        try:
            await websocket.accept()
            await race(work, _close_when_revoked(websocket, service, who), *([] if reads else [_departure(websocket)]))
            await close_socket(websocket, status.WS_1000_NORMAL_CLOSURE)
        except WebSocketDisconnect:
            pass
        except StoreError:
            await close_socket(websocket, status.WS_1013_TRY_AGAIN_LATER, "Redis is not answering")


@contextmanager
def connection_slot(service: Service) -> Iterator[None]:
    if service.open_sockets >= service.config.limits.connections:
        raise HTTPException(503, "the service has as many connections as limits.connections allows")
    service.open_sockets += 1
    try:
        yield
    finally:
        service.open_sockets -= 1


@contextmanager
def _worker_slot(service: Service, who: Principal) -> Iterator[None]:
    """One camera's token must not take the connections that the others need."""
    mine = Counter([who.camera] if who.role == "worker" and who.camera else [])
    if any(service.worker_sockets[camera] >= MOST_PER_WORKER for camera in mine):
        raise HTTPException(429, f"camera {who.camera} has {MOST_PER_WORKER} connections open, which is the limit")
    service.worker_sockets += mine
    try:
        yield
    finally:
        service.worker_sockets -= mine


async def until_revoked(service: Service, who: Principal) -> None:
    while True:
        await asyncio.sleep(RECHECK_S)
        with suppress(StoreError):
            if not await service.auth.still_holds(who):
                return


async def _close_when_revoked(websocket: WebSocket, service: Service, who: Principal) -> None:
    await until_revoked(service, who)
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
