"""WebRTC playback by WHEP (draft-ietf-wish-whep-03), with trickled candidates and without ICE restarts."""

import importlib
from collections.abc import Callable, Coroutine
from contextlib import AsyncExitStack
from typing import Annotated, Any

from fastapi import APIRouter, Depends, HTTPException, Request, Response
from fastapi.routing import APIRoute
from pydantic import BaseModel

from stillwatch.api.deps import Anyone
from stillwatch.api.live_access import require_camera, watcher
from stillwatch.api.parts import AuthDep, ConfigDep, ConnectionsDep, LiveDep, SessionsDep, StoreDep
from stillwatch.auth.authority import Principal
from stillwatch.live.hub import Live
from stillwatch.live.variant import Size, h264_variant
from stillwatch.runtime.threads import in_thread
from stillwatch.store.live import session_channel
from stillwatch_client.common.tasks import finish, race
from stillwatch_client.rtc.network import MAX_SDP_BYTES, IceServer, NoPortError
from stillwatch_codec.errors import StillwatchError

SDP = "application/sdp"
FRAGMENT = "application/trickle-ice-sdpfrag"
ENDPOINT = "/cameras/{name}/whep"
SESSION = ENDPOINT + "/{session}"
_RETRY = {"Retry-After": "2"}
# A browser sends no cookie to an origin of "*", so this opens nothing to a page that has no token.
_CORS = {
    "Access-Control-Allow-Origin": "*",
    "Access-Control-Expose-Headers": "Location, Link, Retry-After, Accept-Patch",
}


class _CrossOriginRoute(APIRoute):
    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()

        async def handle_for_any_origin(request: Request) -> Response:
            try:
                response = await handle(request)
            except NoPortError as error:
                raise HTTPException(503, str(error), _CORS | _RETRY) from error
            except StillwatchError as error:
                raise HTTPException(400, str(error), _CORS) from error
            except HTTPException as error:
                error.headers = {**(error.headers or {}), **_CORS}
                raise
            response.headers.update(_CORS)
            return response

        return handle_for_any_origin


router = APIRouter(tags=["live"], route_class=_CrossOriginRoute)


async def _player(name: str, request: Request, config: ConfigDep, store: StoreDep, auth: AuthDep) -> Principal:
    who = await watcher(request, config, auth)
    await require_camera(store, name)
    # aiortc takes most of a second to load, which neither start-up nor the event loop should pay.
    await in_thread(importlib.import_module, "stillwatch.live.whep")
    return who


Player = Annotated[Principal, Depends(_player)]


def documented(body: str | None = None) -> dict[str, Any]:
    content = {"requestBody": {"required": True, "content": {body: {"schema": {"type": "string"}}}}} if body else {}
    return {"security": [{"token": []}], **content}


class IceServers(BaseModel):
    items: list[dict[str, str]]


@router.get("/ice-servers")
async def ice_servers(config: ConfigDep, _: Anyone) -> IceServers:
    """The STUN and TURN servers, in the form that a browser's RTCPeerConnection takes."""
    return IceServers(items=[{"urls": each.url, **each.login} for each in config.webrtc.ice_servers])


@router.options(ENDPOINT, include_in_schema=False)
@router.options(SESSION, include_in_schema=False)
async def preflight() -> Response:
    allowed = {
        "Access-Control-Allow-Methods": "GET, HEAD, POST, PATCH, DELETE, OPTIONS",
        "Access-Control-Allow-Headers": "Authorization, Content-Type, If-Match",
    }
    return Response(headers={"Accept-Post": SDP, **allowed})


@router.api_route(ENDPOINT, methods=["GET", "HEAD"], include_in_schema=False)
async def discover(_: Player) -> Response:
    return Response(media_type=SDP)


@router.post(
    ENDPOINT,
    status_code=201,
    response_class=Response,
    responses={201: {"content": {SDP: {}}}},
    openapi_extra=documented(SDP),
)
async def start_whep_session(
    name: str,
    request: Request,
    config: ConfigDep,
    connections: ConnectionsDep,
    sessions: SessionsDep,
    live: LiveDep,
    who: Player,
    size: Size = Size.LARGE,
    smooth: bool = True,
) -> Response:
    """Answers a player's offer. `Location` names the session."""
    from stillwatch.live.whep import WhepSession

    session = WhepSession(await text_body(request, SDP))
    network = config.webrtc.network(config.host)
    async with AsyncExitStack() as opening:
        opening.enter_context(connections.slot())
        viewer = opening.enter_context(live.watch(name, h264_variant(size, smooth)))
        answer = await session.open(opening, live.bus, name, viewer, network)
        held = opening.pop_all()

    async def play() -> None:
        try:
            await race(session.run(), connections.until_revoked(who))
        finally:
            await finish(held.aclose())

    sessions.keep(play())
    response = Response(answer, 201, {"Location": f"whep/{session.id}", "Accept-Patch": FRAGMENT}, SDP)
    for server in network.ice_servers:
        response.headers.append("Link", _link(server))
    return response


@router.get(SESSION, status_code=204, include_in_schema=False)
async def check_whep_session(name: str, session: str, live: LiveDep, _: Player) -> None:
    await _tell(live, name, session, b"")


@router.patch(SESSION, status_code=204, openapi_extra=documented(FRAGMENT))
async def trickle_candidates(name: str, session: str, request: Request, live: LiveDep, _: Player) -> None:
    """Adds the player's ICE candidates."""
    from stillwatch.live.whep import candidates, restarts_ice

    fragment = await text_body(request, FRAGMENT)
    candidates(fragment)
    restart = restarts_ice(session, fragment)
    await _tell(live, name, session, b"" if restart else fragment.encode())
    if restart:
        raise HTTPException(422, "ICE restarts are not supported; start a new session")


@router.delete(SESSION, response_class=Response, openapi_extra=documented())
async def end_whep_session(name: str, session: str, live: LiveDep, _: Player) -> Response:
    from stillwatch.live.whep import CLOSE

    await _tell(live, name, session, CLOSE)
    return Response()


async def _tell(live: Live, camera: str, session: str, message: bytes) -> None:
    if not await live.bus.publish(session_channel(camera, session), message):
        raise HTTPException(404, "there is no such session")


async def text_body(request: Request, media_type: str) -> str:
    if request.headers.get("content-type", "").partition(";")[0].strip().lower() != media_type:
        raise HTTPException(415, f"the body must be {media_type}")
    body = await request.body()
    if len(body) > MAX_SDP_BYTES:
        raise HTTPException(413, f"the body must be at most {MAX_SDP_BYTES} bytes")
    return body.decode(errors="replace")


def _link(server: IceServer) -> str:
    quoted = {name: value.replace("\\", "\\\\").replace('"', '\\"') for name, value in server.login.items()}
    return "; ".join([f"<{server.url}>", 'rel="ice-server"', *(f'{name}="{value}"' for name, value in quoted.items())])
