"""Live video over a WebSocket for the browser app, and as MJPEG for dashboards."""

import asyncio
import base64
from contextlib import closing, suppress
from functools import partial
from typing import Annotated

from fastapi import APIRouter, Depends, HTTPException, Query, Request, Response, WebSocket
from starlette.types import Receive, Scope, Send

from stillwatch.api.deps import KnownCamera, Viewer
from stillwatch.api.live_access import require_camera, watcher
from stillwatch.api.parts import AuthDep, ConfigDep, ConnectionsDep, LiveDep, StoreDep
from stillwatch.api.sockets import Connections
from stillwatch.auth.authority import Principal
from stillwatch.live.hub import Live
from stillwatch.live.selection import Selection, Wishes
from stillwatch.live.socket import STALL_S, SocketSession
from stillwatch.live.variant import Rendition, Size, Variant
from stillwatch_client.common.tasks import race

router = APIRouter(tags=["live"])

_MJPEG = "multipart/x-mixed-replace; boundary=frame"


@router.websocket("/cameras/{name}/live")
async def live_socket(
    websocket: WebSocket,
    connections: ConnectionsDep,
    live: LiveDep,
    who: Viewer,
    name: KnownCamera,
    size: Size = Size.LARGE,
    smooth: bool = True,
    codecs: Annotated[str | None, Query(max_length=64)] = None,
    sound: bool = False,
) -> None:
    async def watch() -> None:
        wishes = Wishes(size, smooth, None if codecs is None else codecs.split(","), sound)
        with live.counted(name), closing(Selection(partial(live.subscribe, name), wishes)) as selection:
            await SocketSession(websocket, selection).run()

    await connections.serve(websocket, who, watch(), reads=True)


async def _dashboard(
    request: Request,
    config: ConfigDep,
    auth: AuthDep,
    token: Annotated[str | None, Query(description="A viewer's token, for a client that can send no header")] = None,
) -> Principal:
    scheme, _, basic = request.headers.get("authorization", "").partition(" ")
    password = None
    if scheme.lower() == "basic":
        with suppress(ValueError):
            password = base64.b64decode(basic).decode().partition(":")[2]
    who = await watcher(request, config, auth, token or password, 'Basic realm="Stillwatch"')
    if token and who.role != "viewer":
        raise HTTPException(403, "an address gets logged and passed on, so only a viewer's token may stand in one")
    return who


@router.get(
    "/cameras/{name}/live.mjpeg",
    response_class=Response,
    responses={200: {"content": {_MJPEG: {}}}},
    openapi_extra={"security": [{"token": []}]},
)
async def live_mjpeg(
    name: str,
    store: StoreDep,
    connections: ConnectionsDep,
    live: LiveDep,
    who: Annotated[Principal, Depends(_dashboard)],
    size: Size = Size.LARGE,
) -> Response:
    """An endless series of JPEG pictures. The token may also be sent as the password of basic authentication."""
    await require_camera(store, name)
    return _MjpegResponse(live, connections, who, name, size)


class _MjpegResponse(Response):
    def __init__(self, live: Live, connections: Connections, who: Principal, camera: str, size: Size) -> None:
        super().__init__(media_type=_MJPEG, headers={"Cache-Control": "no-store", "X-Accel-Buffering": "no"})
        del self.headers["content-length"]
        self._live, self._connections, self._who, self._camera, self._size = live, connections, who, camera, size

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def departure() -> None:
            while (await receive())["type"] != "http.disconnect":
                pass

        with self._connections.slot():
            await send({"type": "http.response.start", "status": 200, "headers": self.raw_headers})
            await race(self._send_pictures(send), departure(), self._connections.until_revoked(self._who))
        await race(send({"type": "http.response.body"}), asyncio.sleep(1))

    async def _send_pictures(self, send: Send) -> None:
        # The boundary follows each picture at once, since a client shows a picture only when it sees its end.
        opening = b"--frame\r\n"
        with (
            self._live.watch(self._camera, Variant(self._size, Rendition.JPEG)) as viewer,
            suppress(TimeoutError),
        ):
            while True:
                jpeg = (await viewer.newest()).data
                part = b"Content-Type: image/jpeg\r\nContent-Length: %d\r\n\r\n%b\r\n--frame\r\n" % (len(jpeg), jpeg)
                async with asyncio.timeout(STALL_S):
                    await send({"type": "http.response.body", "body": opening + part, "more_body": True})
                opening = b""
