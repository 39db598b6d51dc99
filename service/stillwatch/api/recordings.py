"""Recordings: the timeline, single frames, and exports."""

import re
from collections.abc import AsyncGenerator, Callable
from functools import partial
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Depends, HTTPException, Path, Query, Response
from fastapi.responses import StreamingResponse
from pydantic import BaseModel, Field
from starlette.types import Receive, Scope, Send

from stillwatch.api.deps import Admin, Instant, Viewer
from stillwatch.api.parts import CatalogueDep, ConfigDep, PlaybackDep, StoreDep
from stillwatch.api.pictures import Width
from stillwatch.archive import timeline
from stillwatch.archive.export import Exporter, Mp4Exporter, OutputBuffer, StwExporter, exported
from stillwatch.archive.playback import Playback
from stillwatch.archive.policy import policy_of
from stillwatch.runtime.threads import in_thread
from stillwatch.store.cameras import Camera
from stillwatch_client.common.names import CAMERA_NAME
from stillwatch_client.common.times import SECOND_US, to_rfc3339
from stillwatch_client.common.tracks import RECORDED_TRACKS
from stillwatch_client.media.images import ImageFormat, encode_image
from stillwatch_client.recording.gaps import Reason, gaps_of
from stillwatch_client.recording.reader import SegmentReader
from stillwatch_client.recording.segment import Segment
from stillwatch_client.recording.store import stamp
from stillwatch_codec.bitstream.packet import ChainMode

router = APIRouter(tags=["recordings"], prefix="/cameras/{name}")

MAX_EXPORTS = 16
MAX_TIMELINE_DAYS = 32

Step = Annotated[int, Query(ge=-1, le=1, description="1 or -1 for the nearest frame after or before that time")]
Fps = Annotated[float | None, Query(ge=0.01, le=1000, description="Leave out frames, down to this many a second")]


class SpanJson(BaseModel):
    start: str = Field(description="The time of the first frame")
    end: str = Field(description="The time of the last frame")
    mode: ChainMode
    tolerance: int | None = Field(description="The largest error of any sample; null if the mode promises none")
    moving_tolerance: int | None
    width: int
    height: int


class GapJson(BaseModel):
    start: str
    end: str
    reason: Reason = Field(description="The worker's spool overflowed, or the service's disk was full")


class Timeline(BaseModel):
    spans: list[SpanJson] = Field(description="What is recorded; a span may reach past the time asked for")
    gaps: list[GapJson] = Field(description="What should have been recorded, and is lost")
    activity: list[int] = Field(description="For equal parts of the time: 0 if nothing moves, up to 9 if most does")
    earlier: str | None = Field(description="The end of the nearest recording before the time asked for")
    later: str | None = Field(description="The start of the nearest recording after it")
    recording: Literal["continuous", "events"]


async def _recorded_camera(name: Annotated[str, Path()], store: StoreDep, catalogue: CatalogueDep, _: Viewer) -> str:
    """One that has been removed counts too, since its events and recordings stay."""
    if await store.cameras.exists(name):
        return name
    is_a_name = re.fullmatch(CAMERA_NAME, name) is not None
    if is_a_name and await in_thread(catalogue.store(name).folder.is_dir):
        return name
    raise HTTPException(404, f"there is no camera named {name}")


RecordedCamera = Annotated[str, Depends(_recorded_camera)]


def _gives(media_type: str) -> dict[str, Any]:
    return {"response_class": Response, "responses": {200: {"content": {media_type: {}}}}}


@router.get("/timeline")
async def get_timeline(
    name: RecordedCamera,
    config: ConfigDep,
    catalogue: CatalogueDep,
    state: StoreDep,
    start: Instant,
    end: Instant,
    buckets: Annotated[int, Query(ge=1, le=10_000)] = 1000,
) -> Timeline:
    _check_order(start, end)
    if end - start > MAX_TIMELINE_DAYS * 86_400 * SECOND_US:
        raise HTTPException(400, f"a timeline covers at most {MAX_TIMELINE_DAYS} days")
    store = catalogue.store(name)
    segments = await catalogue.around(store, start, end)
    camera = await state.cameras.get(name) or Camera(name=name)
    policies = [policy_of(camera, track, config.recording) for track in RECORDED_TRACKS]

    def describe() -> Timeline:
        gaps = [gap for gap in gaps_of(store) if gap.start_us <= end and start <= gap.end_us]
        earlier = max((segment.end_us for segment in segments if segment.end_us < start), default=None)
        later = min((segment.start_us for segment in segments if segment.start_us > end), default=None)
        return Timeline(
            spans=[_span_json(run) for run in timeline.runs(segments, start, end)],
            gaps=[GapJson(start=to_rfc3339(first), end=to_rfc3339(last), reason=why) for first, last, why in gaps],
            activity=timeline.activity(segments, start, end, buckets),
            earlier=None if earlier is None else to_rfc3339(earlier),
            later=None if later is None else to_rfc3339(later),
            recording="events" if all(policies) else "continuous",
        )

    return await in_thread(describe)


@router.get("/frame.png", **_gives("image/png"))
async def frame_png(
    name: RecordedCamera, playback: PlaybackDep, at: Instant, step: Step = 0, width: Width = None
) -> Response:
    """The recorded frame that was on screen at that time. Headers give its own time, mode and bounds."""
    return await _frame(playback, name, at, step, "png", width)


@router.get("/frame.jpg", **_gives("image/jpeg"))
async def frame_jpeg(
    name: RecordedCamera, playback: PlaybackDep, at: Instant, step: Step = 0, width: Width = None
) -> Response:
    return await _frame(playback, name, at, step, "jpeg", width)


@router.get("/export.mp4", **_gives("video/mp4"))
async def export_mp4(
    name: RecordedCamera, playback: PlaybackDep, start: Instant, end: Instant, width: Width = None, fps: Fps = None
) -> Response:
    """The frames from `start` to `end` as H.264 in fragmented MP4, which plays while it is still being made."""
    return await _export(playback, name, start, end, "mp4", partial(Mp4Exporter, width=width, fps=fps))


@router.get("/export.stw", **_gives("application/octet-stream"))
async def export_stw(name: RecordedCamera, playback: PlaybackDep, start: Instant, end: Instant) -> Response:
    """The frames from `start` to `end`, exactly as the camera's worker sent them."""
    return await _export(playback, name, start, end, "stw", StwExporter)


@router.post("/reindex", status_code=204)
async def reindex(_: Admin, name: RecordedCamera, catalogue: CatalogueDep) -> None:
    """Builds the camera's index anew from its files, as after restoring some of them from a backup."""
    await catalogue.rebuild(catalogue.store(name))


class _Download(StreamingResponse):
    """Ends the export as soon as its reader leaves."""

    def __init__(self, first: bytes, rest: AsyncGenerator[bytes, None], file_name: str) -> None:
        headers = {"Content-Disposition": f'attachment; filename="{file_name}"', "Cache-Control": "no-store"}
        media_type = "video/mp4" if file_name.endswith(".mp4") else "application/octet-stream"
        super().__init__(self._chunks(first), headers=headers, media_type=media_type)
        self._rest = rest

    async def _chunks(self, first: bytes) -> AsyncGenerator[bytes, None]:
        yield first
        async for chunk in self._rest:
            yield chunk

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        try:
            await super().__call__(scope, receive, send)
        finally:
            await self._rest.aclose()


async def _export(
    playback: Playback,
    name: str,
    start_us: int,
    end_us: int,
    suffix: str,
    create: Callable[[OutputBuffer, SegmentReader], Exporter],
) -> Response:
    _check_order(start_us, end_us)
    if playback.exports >= MAX_EXPORTS:
        raise HTTPException(429, f"{MAX_EXPORTS} exports are under way, which is the limit", {"Retry-After": "5"})
    chunks = exported(playback, name, start_us, end_us, create)
    if (first := await anext(chunks, None)) is None:
        raise HTTPException(404, f"camera {name} has no recording in that span")
    return _Download(first, chunks, f"{name}-{stamp(max(start_us, 0))}.{suffix}")


async def _frame(
    playback: Playback, name: str, time_us: int, step: int, format: ImageFormat, width: int | None
) -> Response:
    still = await playback.still(name, time_us, step)
    if still is None:
        raise HTTPException(404, f"camera {name} has no recording {('at', 'after', 'before')[step]} that time")
    frame, header = still
    facts = {"X-Frame-Time": to_rfc3339(header.time_us), "X-Mode": header.mode, "Cache-Control": "no-store"}
    if header.bounds:
        facts |= {"X-Tolerance": str(header.bounds.still), "X-Moving-Tolerance": str(header.bounds.moving)}
    image = await playback.work(partial(encode_image, frame, format, width))
    return Response(image, media_type=f"image/{format}", headers=facts)


def _span_json(run: Segment) -> SpanJson:
    times = {"start": to_rfc3339(run.start_us), "end": to_rfc3339(run.end_us)}
    return SpanJson.model_validate(run._asdict() | times)


def _check_order(start_us: int, end_us: int) -> None:
    if end_us < start_us:
        raise HTTPException(400, "end is before start")
