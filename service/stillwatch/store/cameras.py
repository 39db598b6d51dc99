"""The cameras: what an administrator set for each, and what its owner last reported."""

import json
from collections.abc import Sequence
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field
from redis.asyncio import Redis

from stillwatch.store.keys import key
from stillwatch.store.leases import Command, Lease, Leases
from stillwatch_client.common.tracks import Originals, RecordedTrack, Track
from stillwatch_client.detect.rules import DEFAULT_SENSITIVITY, SENSITIVITY_RANGE
from stillwatch_codec.errors import StillwatchError
from stillwatch_codec.settings import Settings

Share = Annotated[float, Field(ge=0, le=1)]
Polygon = Annotated[list[tuple[Share, Share]], Field(min_length=3, max_length=64)]
Polygons = Annotated[list[Polygon], Field(max_length=32)]
Origin = Literal["worker", "api", "config"]

_ADD = """
if redis.call('SISMEMBER', KEYS[1], ARGV[1]) == 1 then return 0 end
if redis.call('SCARD', KEYS[1]) >= tonumber(ARGV[2]) then return -1 end
redis.call('SADD', KEYS[1], ARGV[1])
redis.call('DEL', KEYS[2], KEYS[3])
redis.call('HSET', KEYS[2], unpack(ARGV, 3))
return 1
"""


class Zone(BaseModel):
    name: str = Field(min_length=1, max_length=64)
    points: Polygon


class Areas(BaseModel):
    """How a camera's picture is watched. Points are [x, y], as shares of the width and height."""

    sensitivity: int = Field(default=DEFAULT_SENSITIVITY, ge=SENSITIVITY_RANGE[0], le=SENSITIVITY_RANGE[1])
    zones: list[Zone] = Field(default=[], max_length=32)
    ignored: Polygons = []
    privacy: Polygons = []


class TrackRetention(BaseModel):
    """What is left out follows `[recording]`."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    mode: Literal["events", "continuous"] | None = None
    keep: float | None = Field(default=None, gt=0, le=100 * 366 * 86_400, description="In seconds")


class Camera(Areas):
    name: str
    origin: Origin = "worker"
    source: str | None = Field(default=None, repr=False)
    user: str | None = None
    password: str | None = Field(default=None, repr=False)
    max_fps: float | None = None
    codec: Settings = Settings()
    sub_source: str | None = Field(default=None, repr=False)
    originals: Originals = "auto"
    sound: bool = False
    fetch_events: bool = False
    retention: dict[RecordedTrack, TrackRetention] = {}


class Status(BaseModel):
    online: bool = False
    seen_us: int | None = None  # when a picture last came
    problem: str | None = None
    width: int | None = None
    height: int | None = None
    fps: float = 0
    kbps: float = 0
    mode: str | None = None
    tolerance: int | None = None
    moving_tolerance: int | None = None
    source_kbps: float | None = None
    dropped_frames: int = 0
    spool_bytes: int = 0
    transport: str | None = None
    tracks: list[Track] = Field(default=[], description="Those that can be watched now")
    video_codec: str | None = Field(default=None, description="Of the original track: h264 or hevc")
    sound_codec: str | None = None
    originals_now: str = Field(default="off", description="What the worker does with them: send, keep or off")
    originals_note: str | None = Field(default=None, description="Why there are none, or what is wrong with a stream")


class Cameras:
    """Each field of a camera is a field of a hash, so that two edits at once both hold."""

    def __init__(self, redis: Redis) -> None:
        self._redis = redis
        self._leases = Leases(redis)
        self._add = redis.register_script(_ADD)

    async def add(self, camera: Camera, limit: int) -> bool:
        """False if the name is taken."""
        keys = [key("cameras"), key("camera", camera.name), key("status", camera.name)]
        pairs = [word for pair in _encoded(camera).items() for word in pair]
        outcome = await self._add(keys, [camera.name, limit, *pairs])
        if outcome < 0:
            raise StillwatchError(f"the service has {limit} cameras, which is all that limits.cameras allows")
        return bool(outcome)

    async def update(self, camera: Camera, fields: set[str]) -> None:
        if fields:
            await self._redis.hset(key("camera", camera.name), mapping=_encoded(camera, fields))

    async def remove(self, name: str) -> None:
        """Its owner's lease goes too, which ends the connection."""
        async with self._redis.pipeline() as steps:
            steps.srem(key("cameras"), name)
            steps.delete(*(key(kind, name) for kind in ("camera", "status", "lease", "lease:fence")))
            await steps.execute()

    async def exists(self, name: str) -> bool:
        return bool(await self._redis.sismember(key("cameras"), name))

    async def get(self, name: str) -> Camera | None:
        return _decoded(await self._redis.hgetall(key("camera", name)))

    async def check_in(self, lease: Lease, status: Status) -> Camera | None:
        """An owner's one exchange each second: renews its lease, stores the status, and reads the settings."""
        commands = [set_status(lease.camera, status), ("HGETALL", key("camera", lease.camera))]
        _, words = await self._leases.renew(lease, commands)
        return _decoded(dict(zip(words[::2], words[1::2], strict=True)))

    async def all(self) -> list[Camera]:
        async with self._redis.pipeline(transaction=False) as steps:
            for name in await self.names():
                steps.hgetall(key("camera", name))
            return [camera for fields in await steps.execute() if (camera := _decoded(fields))]

    async def names(self) -> list[str]:
        names: Any = await self._redis.smembers(key("cameras"))
        return sorted(name.decode() for name in names)

    async def statuses(self, names: Sequence[str]) -> list[Status]:
        if not names:
            return []
        found = await self._redis.mget([key(kind, name) for name in names for kind in ("status", "lease")])
        statuses = [Status.model_validate_json(stored or "{}") for stored in found[::2]]
        for status, holder in zip(statuses, found[1::2], strict=True):
            if not (status.online and holder):
                status.online, status.fps, status.kbps = False, 0, 0
        return statuses


def set_status(name: str, status: Status) -> Command:
    return "SET", key("status", name), status.model_dump_json(exclude_defaults=True)


def _encoded(camera: Camera, only: set[str] | None = None) -> dict[Any, str]:
    return {field: json.dumps(value) for field, value in camera.model_dump(mode="json", include=only).items()}


def _decoded(fields: dict[Any, Any]) -> Camera | None:
    if b"name" not in fields:
        return None
    return Camera.model_validate({field.decode(): json.loads(value) for field, value in fields.items()})
