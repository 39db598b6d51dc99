"""What the service answers. Fields that a later service adds are ignored, so kinds and modes are plain text."""

from datetime import datetime
from typing import Any, TypeAlias

from pydantic import BaseModel, ConfigDict

Polygon: TypeAlias = list[tuple[float, float]]


class Reply(BaseModel):
    model_config = ConfigDict(frozen=True)


class Zone(Reply):
    name: str
    points: Polygon


class Camera(Reply):
    name: str
    online: bool
    last_seen: datetime | None
    problem: str | None
    width: int | None
    height: int | None
    fps: float
    kbps: float
    mode: str | None
    tolerance: int | None
    moving_tolerance: int | None
    source_kbps: float | None
    dropped_frames: int
    spool_bytes: int
    transport: str | None
    origin: str
    source: str | None
    max_fps: float | None
    codec: dict[str, Any]
    sensitivity: int
    zones: list[Zone]
    ignored: list[Polygon]
    privacy: list[Polygon]
    sub_source: str | None = None
    originals: str = "off"
    sound: bool = False
    fetch_events: bool = False
    retention: dict[str, Any] = {}
    tracks: list[str] = []
    video_codec: str | None = None
    sound_codec: str | None = None
    originals_now: str = "off"
    originals_note: str | None = None


class LabelledBox(Reply):
    label: str
    score: float
    box: tuple[float, float, float, float]


class Event(Reply):
    id: str
    camera: str | None
    kind: str
    start: datetime
    end: datetime | None
    boxes: list[tuple[float, float, float, float]]
    zones: list[str]
    detail: str | None
    thumbnail: str | None
    labels: list[str] = []
    objects: list[LabelledBox] = []


class Change(Reply):
    position: str
    change: str
    event: Event


class Span(Reply):
    start: datetime
    end: datetime
    mode: str
    tolerance: int | None
    moving_tolerance: int | None
    width: int
    height: int
    track: str = "coded"


class Gap(Reply):
    start: datetime
    end: datetime
    reason: str


class Timeline(Reply):
    spans: list[Span]
    gaps: list[Gap]
    activity: list[int]
    earlier: datetime | None
    later: datetime | None
    recording: str


class Fetch(Reply):
    id: str
    start: datetime
    end: datetime
    state: str
    bytes_done: int
    bytes_total: int | None
    detail: str | None


class Token(Reply):
    id: str
    name: str
    role: str
    camera: str | None
    created: datetime
    token: str | None = None  # the secret, only in the reply that makes it
