"""Single pictures: a camera's newest, and the first from a source that is being tried out."""

import asyncio
from contextlib import suppress
from typing import Annotated, Any

from fastapi import APIRouter, HTTPException, Query, Response
from pydantic import Field

from stillwatch.api.cameras import Address, Secret
from stillwatch.api.deps import Admin, Body, KnownCamera
from stillwatch.api.parts import SnapshotsDep, StoreDep
from stillwatch.live.snapshots import Snapshots
from stillwatch.runtime.threads import in_thread
from stillwatch_client.common.names import CAMERA_NAME
from stillwatch_client.common.times import to_rfc3339
from stillwatch_client.media.images import ImageFormat, encode_image
from stillwatch_client.sources import Source, SourceError, open_source, redact

router = APIRouter(tags=["cameras"])

PREVIEW_TIMEOUT_S = 20
PREVIEW_WIDTH = 960

Width = Annotated[int | None, Query(ge=16, le=8192, description="Scale a wider picture down to this")]


class Trial(Body):
    source: Address
    user: Secret | None = None
    password: Secret | None = None
    camera: str | None = Field(default=None, pattern=CAMERA_NAME, description="Whose stored secrets fill in the rest")


def _image_route(format: ImageFormat) -> dict[str, Any]:
    return {"response_class": Response, "responses": {200: {"content": {f"image/{format}": {}}}}}


@router.get("/cameras/{name}/snapshot.png", **_image_route("png"))
async def snapshot_png(name: KnownCamera, snapshots: SnapshotsDep, width: Width = None) -> Response:
    """The newest decoded picture, never an interpolated one. Headers give its time, and whether it is live."""
    return await _snapshot(snapshots, name, "png", width)


@router.get("/cameras/{name}/snapshot.jpg", **_image_route("jpeg"))
async def snapshot_jpeg(name: KnownCamera, snapshots: SnapshotsDep, width: Width = None) -> Response:
    return await _snapshot(snapshots, name, "jpeg", width)


@router.post("/previews", **_image_route("jpeg"))
async def preview(_: Admin, body: Trial, store: StoreDep) -> Response:
    """Connects to a source and gives its first picture, or says why there is none."""
    address, user, password = body.source, body.user, body.password
    if body.camera and (stored := await store.cameras.get(body.camera)) and stored.source:
        address = next((own for own in (stored.source, stored.sub_source) if own and address == redact(own)), address)
        user, password = user or stored.user, password or stored.password
    source = await in_thread(open_source, address, username=user, password=password)
    try:
        # Not on the shared pool, where slow cameras would hold up the decoders.
        with suppress(TimeoutError):
            async with asyncio.timeout(PREVIEW_TIMEOUT_S):
                if image := await asyncio.to_thread(_first_picture, source):
                    return _image(image, "jpeg")
    finally:
        source.stop()
    raise SourceError(f"{source.label} gave no picture in {PREVIEW_TIMEOUT_S} s")


def _first_picture(source: Source) -> bytes | None:
    frame = next(source.frames(), None)
    return encode_image(frame, "jpeg", PREVIEW_WIDTH) if frame else None


async def _snapshot(snapshots: Snapshots, name: str, format: ImageFormat, width: int | None) -> Response:
    live = await snapshots.live(name, format, width)
    found = live or await snapshots.last(name, format, width)
    if not found:
        raise HTTPException(404, f"camera {name} has no picture yet: it is offline")
    response = _image(found[0], format)
    response.headers.update({"X-Frame-Time": to_rfc3339(found[1]), "X-Live": "true" if live else "false"})
    return response


def _image(data: bytes, format: ImageFormat) -> Response:
    return Response(data, media_type=f"image/{format}", headers={"Cache-Control": "no-store"})
