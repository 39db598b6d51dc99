"""Invitations to calls, seats in them, and a browser's webcam as a camera."""

import importlib
from contextlib import AsyncExitStack
from dataclasses import asdict
from typing import Annotated

from fastapi import APIRouter, Depends, HTTPException, Path, Request, Response
from pydantic import BaseModel

from stillwatch.api.deps import Admin
from stillwatch.api.live_whep import SDP, documented, text_body
from stillwatch.api.parts import AuthDep, CallsDep, ConfigDep, ConnectionsDep, LocalUrlDep, SessionsDep, StoreDep
from stillwatch.auth.hashing import digest, new_secret
from stillwatch.config import Config
from stillwatch.runtime.threads import in_thread
from stillwatch.store import Store
from stillwatch_client.common.names import CAMERA_NAME
from stillwatch_client.common.tasks import finish, race
from stillwatch_client.common.times import now_us, to_rfc3339
from stillwatch_client.linkmodel import PRESETS

router = APIRouter(tags=["calls"])

MAX_INVITATIONS = 100


class CallJson(BaseModel):
    invitation: str
    url: str | None  # the link to share, where public_url is set
    expires: str
    ice_servers: list[dict[str, str]]
    presets: dict[str, dict[str, float]]


async def _expires_us(invitation: str, store: StoreDep) -> int:
    if (expires_us := await store.rooms.expires_us(digest(invitation))) is None:
        raise HTTPException(404, "this invitation has expired, or is not complete: ask for a new one")
    return expires_us


Invited = Annotated[int, Depends(_expires_us)]


@router.post("/calls", status_code=201)
async def create_call(config: ConfigDep, store: StoreDep, _: Admin) -> CallJson:
    """The invitation opens this one room, and nothing else. It cannot be had again."""
    invitation, expires_us = new_secret(), now_us() + round(config.calls.invitation * 1e6)
    if not await store.rooms.invite(digest(invitation), expires_us, MAX_INVITATIONS):
        raise HTTPException(409, f"{MAX_INVITATIONS} invitations are open already: withdraw one, or let it expire")
    return _call_json(config, invitation, expires_us)


@router.get("/calls/{invitation}", include_in_schema=False)
async def get_call(invitation: str, config: ConfigDep, expires_us: Invited, response: Response) -> CallJson:
    response.headers["Cache-Control"] = "no-store"
    return _call_json(config, invitation, expires_us)


@router.delete("/calls/{invitation}", status_code=204)
async def end_call(invitation: str, store: StoreDep, _: Admin) -> None:
    """Withdraws the invitation, which ends the call."""
    await store.rooms.withdraw(digest(invitation))


@router.post("/calls/{invitation}/seats", include_in_schema=False)
async def join_call(invitation: str, request: Request, calls: CallsDep, _: Invited) -> Response:
    """Answers the call page's offer. The seat is held until that connection closes."""
    status, text = await calls.join(digest(invitation), await text_body(request, SDP))
    if status != 201:
        raise HTTPException(status, text)
    return Response(text, status, media_type=SDP)


@router.post("/cameras/{name}/webcam", status_code=201, response_class=Response, openapi_extra=documented(SDP))
async def send_webcam(
    who: Admin,
    name: Annotated[str, Path(pattern=CAMERA_NAME)],
    request: Request,
    config: ConfigDep,
    store: StoreDep,
    auth: AuthDep,
    connections: ConnectionsDep,
    sessions: SessionsDep,
    local_url: LocalUrlDep,
) -> Response:
    """Answers an offer of video, which is this camera until that connection closes."""
    offer = await text_body(request, SDP)
    await _require_free(store, name)
    await in_thread(importlib.import_module, "stillwatch.calls.webcam")  # too slow for the event loop
    from stillwatch.calls.webcam import Webcam

    async with AsyncExitStack() as opening:
        opening.enter_context(connections.slot())
        webcam = Webcam(name, config, local_url, auth, store.cameras)
        opening.push_async_callback(webcam.close)
        answer = await webcam.answer(offer)
        held = opening.pop_all()

    async def send() -> None:
        try:
            await race(webcam.run(), connections.until_revoked(who))
        finally:
            await finish(held.aclose())

    sessions.keep(send())
    return Response(answer, 201, media_type=SDP)


async def _require_free(store: Store, name: str) -> None:
    camera = await store.cameras.get(name)
    if (camera and camera.source) or await store.leases.is_held(name):
        raise HTTPException(409, f"another camera is named {name}")


def _call_json(config: Config, invitation: str, expires_us: int) -> CallJson:
    public_url = config.public_url
    return CallJson(
        invitation=invitation,
        url=public_url and f"{public_url.rstrip('/')}/#/call/{invitation}",
        expires=to_rfc3339(expires_us),
        ice_servers=[{"urls": each.url, **each.login} for each in config.webrtc.ice_servers],
        presets={name: asdict(conditions) for name, conditions in PRESETS.items()},
    )
