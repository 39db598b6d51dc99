"""Spans of recordings as files."""

from collections.abc import AsyncGenerator
from contextlib import aclosing
from typing import Annotated

from fastapi import APIRouter, HTTPException, Query, Response
from fastapi.responses import StreamingResponse
from starlette.types import Receive, Scope, Send

from stillwatch.api.deps import Instant
from stillwatch.api.parts import PlaybackDep
from stillwatch.api.pictures import Width
from stillwatch.api.recordings import RecordedCamera, check_order, gives
from stillwatch.archive.export import Mp4Exporter, NothingRecorded, OutputBuffer, StwExporter, exporting, streamed
from stillwatch.archive.playback import Playback
from stillwatch.archive.timeline import Run
from stillwatch_client.common.times import to_rfc3339
from stillwatch_client.common.tracks import RecordedTrack
from stillwatch_client.media.movie import MovieOptions
from stillwatch_client.recording.store import stamp

router = APIRouter(tags=["recordings"], prefix="/cameras/{name}")

MAX_EXPORTS = 16
_MEDIA_TYPES = {"mp4": "video/mp4", "stw": "application/octet-stream"}

Fps = Annotated[float | None, Query(ge=0.01, le=1000, description="Leave out frames, down to this many a second")]
Codecs = Annotated[str, Query(max_length=64, description="Those that the player takes: h264, hevc")]
OneTrack = Annotated[RecordedTrack | None, Query(description="Only this one, and not the better at each time")]
Copy = Annotated[bool, Query(description="The camera's own packets and sound, not coded again")]


@router.get("/export.mp4", **gives("video/mp4"))
async def export_mp4(
    name: RecordedCamera,
    playback: PlaybackDep,
    start: Instant,
    end: Instant,
    width: Width = None,
    fps: Fps = None,
    copy: Copy = False,
) -> Response:
    """The frames from `start` to `end` as H.264 with sound. A camera's own H.264 is not coded again."""
    if copy and (width or fps):
        raise HTTPException(400, "a copy cannot have another width or fps")
    runs, output = await _runs(playback, name, start, end), OutputBuffer()
    if copy and not (runs := [run for run in runs if run.mode == "original"]):
        raise HTTPException(404, f"camera {name} has no H.264 or H.265 of its own in that span, so there is no copy")
    options = MovieOptions(width, fps, copy=copy, skip_gaps=True, camera=name)
    exporter = Mp4Exporter(output, runs, await playback.key_frames(name, runs), options)
    return await _download(playback, name, start, "mp4", streamed(exporting(playback, name, runs, exporter), output))


@router.get("/play.mp4", **gives("video/mp4"))
async def play_mp4(
    name: RecordedCamera, playback: PlaybackDep, start: Instant, end: Instant, fps: Fps = None, codecs: Codecs = "h264"
) -> Response:
    """Like `export.mp4`, for a browser. It may begin at a key frame before `start`: `X-Start` gives its time 0."""
    runs, output = await _runs(playback, name, start, end), OutputBuffer()
    options = MovieOptions(fps=fps, codecs=codecs.split(","), trim=False)
    exporter = Mp4Exporter(output, runs, await playback.key_frames(name, runs), options)
    reply = await _download(playback, name, start, "mp4", streamed(exporting(playback, name, runs, exporter), output))
    assert exporter.movie
    reply.headers["X-Start"] = to_rfc3339(exporter.movie.clock.start_us or start)
    reply.headers["X-Codecs"] = exporter.movie.codec + ",aac" * exporter.movie.has_sound
    return reply


@router.get("/export.stw", **gives("application/octet-stream"))
async def export_stw(
    name: RecordedCamera, playback: PlaybackDep, start: Instant, end: Instant, track: OneTrack = None
) -> Response:
    """The frames from `start` to `end`, exactly as the camera's worker sent them."""
    runs, output = await _runs(playback, name, start, end, track), OutputBuffer()
    steps = exporting(playback, name, runs, StwExporter(output.write))
    return await _download(playback, name, start, "stw", streamed(steps, output))


async def _runs(
    playback: Playback, name: str, start_us: int, end_us: int, track: RecordedTrack | None = None
) -> list[Run]:
    check_order(start_us, end_us)
    runs = await playback.runs(name, start_us, end_us, track)
    if not runs:
        raise _nothing(name)
    return runs


def _nothing(name: str) -> HTTPException:
    return HTTPException(404, f"camera {name} has no recording in that span")


class _Download(StreamingResponse):
    """Ends the export as soon as its reader leaves."""

    def __init__(self, first: bytes, rest: AsyncGenerator[bytes, None], file_name: str) -> None:
        headers = {"Content-Disposition": f'attachment; filename="{file_name}"', "Cache-Control": "no-store"}
        super().__init__(self._chunks(first), headers=headers, media_type=_MEDIA_TYPES[file_name.rpartition(".")[2]])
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


async def _download(
    playback: Playback, name: str, start_us: int, suffix: str, chunks: AsyncGenerator[bytes, None]
) -> Response:
    """It waits for the first bytes, so that an export which cannot start is answered with the reason."""
    chunks = _counted(playback, chunks)
    try:
        return _Download(await anext(chunks), chunks, f"{name}-{stamp(max(start_us, 0))}.{suffix}")
    except NothingRecorded:
        raise _nothing(name) from None


async def _counted(playback: Playback, chunks: AsyncGenerator[bytes, None]) -> AsyncGenerator[bytes, None]:
    if playback.exports >= MAX_EXPORTS:
        raise HTTPException(429, f"{MAX_EXPORTS} exports are under way, which is the limit", {"Retry-After": "5"})
    playback.exports += 1
    try:
        async with aclosing(chunks):
            async for chunk in chunks:
                yield chunk
    finally:
        playback.exports -= 1
