"""Events: pages of them, one of them, and the live feed."""

from typing import Annotated

from fastapi import APIRouter, HTTPException, Query, Response, WebSocket
from pydantic import BaseModel, Field

from stillwatch.api.deps import Instant, ServiceDep, Viewer
from stillwatch.api.sockets import serve_socket
from stillwatch.ingest.thumbnails import thumbnail_path
from stillwatch.service import Service
from stillwatch.store.events import CURSOR, Box, Event, Kind
from stillwatch.store.feed import POSITION
from stillwatch_client.common.names import CAMERA_NAME
from stillwatch_client.common.times import to_rfc3339

router = APIRouter(tags=["events"])

CameraFilter = Annotated[str | None, Query(pattern=CAMERA_NAME)]


class EventJson(BaseModel):
    id: str
    camera: str | None = Field(description="Null for an event of the whole service")
    kind: Kind
    start: str
    end: str | None = Field(description="Null while the event goes on")
    boxes: list[Box] = Field(description="[x, y, width, height], as shares of the picture")
    zones: list[str]
    detail: str | None
    thumbnail: str | None = Field(description="An address relative to the service's root")


class EventPage(BaseModel):
    items: list[EventJson]
    next: str | None = Field(description="The cursor of the next page, if there is one")
    feed: str = Field(description="Where to join the live feed so as to miss nothing since this page")


@router.get("/events")
async def list_events(
    _: Viewer,
    service: ServiceDep,
    camera: CameraFilter = None,
    kind: Kind | None = None,
    since: Instant | None = None,
    until: Instant | None = None,
    limit: Annotated[int, Query(ge=1, le=1000)] = 50,
    cursor: Annotated[str | None, Query(pattern=CURSOR)] = None,
) -> EventPage:
    """Events that start from `since` up to but not at `until`, newest first."""
    position = await service.store.feed.position()
    events = await service.store.events.page(camera, kind, since, until, limit + 1, cursor)
    following = events[limit - 1].cursor if len(events) > limit else None
    return EventPage(items=[event_json(event) for event in events[:limit]], next=following, feed=position)


@router.websocket("/events/live")
async def follow_events(
    websocket: WebSocket,
    who: Viewer,
    service: ServiceDep,
    after: Annotated[str | None, Query(pattern=POSITION)] = None,
    camera: CameraFilter = None,
    kind: Kind | None = None,
) -> None:
    async def relay(position: str) -> None:
        while True:
            for change in await service.store.feed.read(position):
                position, event = change.position, change.event
                if camera in (None, event.camera) and kind in (None, event.kind):
                    body = event_json(event).model_dump(mode="json")
                    await websocket.send_json({"position": position, "change": change.change, "event": body})

    await serve_socket(websocket, service, who, relay(after or await service.store.feed.position()))


@router.get("/events/{id}")
async def get_event(_: Viewer, id: str, service: ServiceDep) -> EventJson:
    return event_json(await _find(service, id))


@router.get("/events/{id}/thumbnail.jpg", response_class=Response, responses={200: {"content": {"image/jpeg": {}}}})
async def get_thumbnail(_: Viewer, id: str, service: ServiceDep) -> Response:
    event = await _find(service, id)
    try:
        image = await service.in_thread(thumbnail_path(service.config.data, event.id).read_bytes)
    except FileNotFoundError:
        raise HTTPException(404, f"event {id} has no thumbnail") from None
    cache = "no-store" if event.end_us is None else "private, max-age=3600"
    return Response(image, media_type="image/jpeg", headers={"Cache-Control": cache})


def event_json(event: Event) -> EventJson:
    return EventJson(
        id=event.id,
        camera=event.camera,
        kind=event.kind,
        start=to_rfc3339(event.start_us),
        end=None if event.end_us is None else to_rfc3339(event.end_us),
        boxes=list(event.boxes),
        zones=list(event.zones),
        detail=event.detail,
        thumbnail=f"api/v1/events/{event.id}/thumbnail.jpg" if event.has_thumbnail else None,
    )


async def _find(service: Service, id: str) -> Event:
    if (event := await service.store.events.get(id)) is None:
        raise HTTPException(404, f"there is no event {id}")
    return event
