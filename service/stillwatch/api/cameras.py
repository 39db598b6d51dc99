"""Cameras: listing, adding, changing and removing them."""

from dataclasses import asdict
from typing import Annotated, Any

from fastapi import APIRouter, HTTPException
from pydantic import BaseModel, BeforeValidator, Field

from stillwatch.api.deps import Admin, Body, KnownCamera, Viewer
from stillwatch.api.parts import AuthDep, ConfigDep, SnapshotsDep, StoreDep
from stillwatch.auth.authority import Principal
from stillwatch.config.values import bitrate
from stillwatch.runtime.threads import in_thread
from stillwatch.store import Store
from stillwatch.store.cameras import Areas, Camera, Origin, Status, TrackRetention
from stillwatch_client.common.names import CAMERA_NAME
from stillwatch_client.common.times import to_rfc3339
from stillwatch_client.common.tracks import Originals, RecordedTrack
from stillwatch_client.sources import open_source, redact
from stillwatch_codec.settings import Settings

router = APIRouter(tags=["cameras"])

Address = Annotated[str, Field(min_length=1, max_length=2048, pattern=r"^[^\x00]*$")]
Secret = Annotated[str, Field(max_length=256)]

_SOURCE_FIELDS = {"source", "user", "password", "max_fps", "codec", "sub_source", "originals", "sound"}


def _with_bitrate_read(options: object) -> object:
    if isinstance(options, dict) and isinstance(options.get("bitrate"), str):
        return options | {"bitrate": bitrate(options["bitrate"])}
    return options


class CameraChange(Areas, Body):
    """A field that is left out stays as it is."""

    source: Address | None = Field(default=None, description="If there is one, the service runs the camera's worker")
    user: Secret | None = None
    password: Secret | None = None
    max_fps: float | None = Field(default=None, gt=0, le=1000)
    codec: Annotated[Settings, BeforeValidator(_with_bitrate_read)] = Settings()
    sub_source: Address | None = Field(default=None, description="The same camera's smaller stream")
    originals: Originals = Field(default="auto", description="What is done with the camera's own packets")
    sound: bool = Field(default=False, description="Record the camera's sound. Local law may forbid it")
    fetch_events: bool = Field(default=False, description="Fetch each event's original from a worker that keeps them")
    retention: dict[RecordedTrack, TrackRetention] = Field(
        default={}, description="For each track, in place of [recording]"
    )


class NewCamera(CameraChange):
    name: str = Field(pattern=CAMERA_NAME)


class CameraJson(Areas, Status):
    name: str
    seen_us: int | None = Field(default=None, exclude=True)
    last_seen: str | None
    origin: Origin = Field(description="Who set it up: a remote worker, this API, or the configuration")
    source: str | None = Field(description="Without its secrets, and only for administrators")
    max_fps: float | None
    codec: dict[str, Any]
    sub_source: str | None
    originals: Originals
    sound: bool
    fetch_events: bool
    retention: dict[RecordedTrack, TrackRetention]


class CameraList(BaseModel):
    items: list[CameraJson]


@router.get("/cameras")
async def list_cameras(who: Viewer, store: StoreDep) -> CameraList:
    cameras = await store.cameras.all()
    statuses = await store.cameras.statuses([camera.name for camera in cameras])
    return CameraList(items=[_camera_json(*pair, who) for pair in zip(cameras, statuses, strict=True)])


@router.get("/cameras/{name}")
async def get_camera(who: Viewer, name: KnownCamera, store: StoreDep) -> CameraJson:
    (status,) = await store.cameras.statuses([name])
    return _camera_json(await _find(store, name), status, who)


@router.post("/cameras", status_code=201)
async def add_camera(who: Admin, body: NewCamera, config: ConfigDep, store: StoreDep) -> CameraJson:
    camera = Camera(**dict(body), origin="api" if body.source else "worker")
    await _check_source(camera)
    if not await store.cameras.add(camera, config.limits.cameras):
        raise HTTPException(409, f"there is already a camera named {camera.name}")
    return _camera_json(camera, Status(), who)


@router.patch("/cameras/{name}")
async def change_camera(who: Admin, name: KnownCamera, body: CameraChange, store: StoreDep) -> CameraJson:
    before = await _find(store, name)
    changes = {
        field: value for field in body.model_fields_set if (value := getattr(body, field)) != getattr(before, field)
    }
    for field in ("source", "sub_source"):
        if (address := getattr(before, field)) and changes.get(field) == redact(address):
            del changes[field]  # a form sent back what it was shown
    if before.origin == "config" and changes.keys() & _SOURCE_FIELDS:
        raise HTTPException(409, f"the source and codec of {name} are set in the configuration or on the command line")
    if "source" in changes:
        changes["origin"] = "api" if body.source else "worker"
    if changes.keys() & {"source", "sub_source"}:
        await _check_source(before.model_copy(update=changes))
    await store.cameras.update(before.model_copy(update=changes), set(changes))
    return await get_camera(who, name, store)


@router.delete("/cameras/{name}", status_code=204)
async def remove_camera(_: Admin, name: KnownCamera, store: StoreDep, auth: AuthDep, snapshots: SnapshotsDep) -> None:
    """Its workers' tokens are revoked. Its events and recordings stay until they expire."""
    if (await _find(store, name)).origin == "config":
        raise HTTPException(409, f"{name} is set in the configuration or on the command line: remove it there")
    await auth.revoke_tokens(lambda token: token.camera == name)
    await store.cameras.remove(name)
    await store.fetches.forget(name)
    await snapshots.forget(name)


async def _find(store: Store, name: str) -> Camera:
    if (camera := await store.cameras.get(name)) is None:
        raise HTTPException(404, f"there is no camera named {name}")
    return camera


async def _check_source(camera: Camera) -> None:
    for address in filter(None, (camera.source, camera.sub_source)):
        await in_thread(open_source, address, username=camera.user, password=camera.password)


def _camera_json(camera: Camera, status: Status, who: Principal) -> CameraJson:
    is_admin = who.role == "admin"
    return CameraJson(
        **camera.model_dump(include={"name", "origin", "max_fps", "originals", "sound", "fetch_events", "retention"}),
        **camera.model_dump(include=set(Areas.model_fields)),
        **status.model_dump(exclude=None if is_admin else {"problem", "originals_note"}),  # these name sources
        last_seen=to_rfc3339(status.seen_us) if status.seen_us else None,
        source=redact(camera.source) if camera.source and is_admin else None,
        sub_source=redact(camera.sub_source) if camera.sub_source and is_admin else None,
        codec={name: value for name, value in asdict(camera.codec).items() if value is not None},
    )
