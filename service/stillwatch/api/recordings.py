"""Recordings: the timeline and single frames."""

import re
from functools import partial
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Depends, HTTPException, Path, Query, Response
from pydantic import BaseModel, Field

from stillwatch.api.deps import Admin, Instant, Viewer
from stillwatch.api.parts import CatalogueDep, ConfigDep, PlaybackDep, StoreDep
from stillwatch.api.pictures import Width
from stillwatch.archive import timeline
from stillwatch.archive.playback import Playback
from stillwatch.archive.policy import policy_of
from stillwatch.archive.timeline import Run
from stillwatch.runtime.threads import in_thread
from stillwatch.store.cameras import Camera
from stillwatch_client.common.names import CAMERA_NAME
from stillwatch_client.common.times import SECOND_US, to_rfc3339
from stillwatch_client.common.tracks import RECORDED_TRACKS, RecordedTrack
from stillwatch_client.media.images import ImageFormat, encode_image
from stillwatch_client.recording.gaps import Reason, gaps_of
from stillwatch_codec.bitstream.packet import ChainMode

router = APIRouter(tags=["recordings"], prefix="/cameras/{name}")

MAX_TIMELINE_DAYS = 32

Step = Annotated[int, Query(ge=-1, le=1, description="1 or -1 for the nearest frame after or before that time")]


class SpanJson(BaseModel):
    start: str = Field(description="The time of the first frame")
    end: str = Field(description="The time of the last frame")
    mode: ChainMode
    tolerance: int | None = Field(description="The largest error of any sample; null if the mode promises none")
    moving_tolerance: int | None
    width: int
    height: int
    track: RecordedTrack = Field(description="The better one, where both hold this time")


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
    if is_a_name and await in_thread(lambda: any(catalogue.store(name, t).folder.is_dir() for t in RECORDED_TRACKS)):
        return name
    raise HTTPException(404, f"there is no camera named {name}")


RecordedCamera = Annotated[str, Depends(_recorded_camera)]


def gives(media_type: str) -> dict[str, Any]:
    return {"response_class": Response, "responses": {200: {"content": {media_type: {}}}}}


@router.get("/timeline")
async def get_timeline(
    name: RecordedCamera,
    config: ConfigDep,
    catalogue: CatalogueDep,
    playback: PlaybackDep,
    state: StoreDep,
    start: Instant,
    end: Instant,
    buckets: Annotated[int, Query(ge=1, le=10_000)] = 1000,
) -> Timeline:
    check_order(start, end)
    if end - start > MAX_TIMELINE_DAYS * 86_400 * SECOND_US:
        raise HTTPException(400, f"a timeline covers at most {MAX_TIMELINE_DAYS} days")
    tracks = await playback.segments(name, start, end)
    segments = [segment for held in tracks.values() for segment in held]
    camera = await state.cameras.get(name) or Camera(name=name)
    policies = [policy_of(camera, track, config.recording) for track in RECORDED_TRACKS]

    def describe() -> Timeline:
        runs = {track: timeline.runs(track, held) for track, held in tracks.items()}
        gaps = timeline.lost({track: gaps_of(catalogue.store(name, track)) for track in tracks}, runs)
        gaps = [gap for gap in gaps if gap.start_us <= end and start <= gap.end_us]
        earlier = max((segment.end_us for segment in segments if segment.end_us < start), default=None)
        later = min((segment.start_us for segment in segments if segment.start_us > end), default=None)
        return Timeline(
            spans=[_span_json(run) for run in timeline.best(runs) if run.start_us <= end and start <= run.end_us],
            gaps=[GapJson(start=to_rfc3339(first), end=to_rfc3339(last), reason=why) for first, last, why in gaps],
            activity=timeline.activity(segments, start, end, buckets),
            earlier=None if earlier is None else to_rfc3339(earlier),
            later=None if later is None else to_rfc3339(later),
            recording="events" if all(policies) else "continuous",
        )

    return await in_thread(describe)


@router.get("/frame.png", **gives("image/png"))
async def frame_png(
    name: RecordedCamera, playback: PlaybackDep, at: Instant, step: Step = 0, width: Width = None
) -> Response:
    """The recorded frame that was on screen at that time. Headers give its own time, mode and bounds."""
    return await _frame(playback, name, at, step, "png", width)


@router.get("/frame.jpg", **gives("image/jpeg"))
async def frame_jpeg(
    name: RecordedCamera, playback: PlaybackDep, at: Instant, step: Step = 0, width: Width = None
) -> Response:
    return await _frame(playback, name, at, step, "jpeg", width)


@router.post("/reindex", status_code=204)
async def reindex(_: Admin, name: RecordedCamera, catalogue: CatalogueDep) -> None:
    """Builds the camera's index anew from its files, as after restoring some of them from a backup."""
    for track in RECORDED_TRACKS:
        await catalogue.rebuild(catalogue.store(name, track))


async def _frame(
    playback: Playback, name: str, time_us: int, step: int, format: ImageFormat, width: int | None
) -> Response:
    still = await playback.still(name, time_us, step)
    if still is None:
        raise HTTPException(404, f"camera {name} has no recording {('at', 'after', 'before')[step]} that time")
    frame, header = still
    facts = {"X-Frame-Time": to_rfc3339(frame.time_us or 0), "X-Mode": header.mode, "Cache-Control": "no-store"}
    if header.bounds:
        facts |= {"X-Tolerance": str(header.bounds.still), "X-Moving-Tolerance": str(header.bounds.moving)}
    image = await playback.work(partial(encode_image, frame, format, width))
    return Response(image, media_type=f"image/{format}", headers=facts)


def _span_json(run: Run) -> SpanJson:
    (width, height), (tolerance, moving_tolerance) = run.size, run.bounds
    return SpanJson(
        start=to_rfc3339(run.start_us),
        end=to_rfc3339(run.end_us),
        mode=run.mode,
        tolerance=tolerance,
        moving_tolerance=moving_tolerance,
        width=width,
        height=height,
        track=run.track,
    )


def check_order(start_us: int, end_us: int) -> None:
    if end_us < start_us:
        raise HTTPException(400, "end is before start")
