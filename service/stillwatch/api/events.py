"""Events: pages of them, one of them, and the live feed."""

from typing import Annotated

from fastapi import APIRouter, HTTPException, Query, Response, WebSocket
from pydantic import BaseModel, Field

from stillwatch.api.deps import Instant, Viewer
from stillwatch.api.parts import ConfigDep, ConnectionsDep, StoreDep
from stillwatch.events.schema import EventJson, event_json
from stillwatch.events.thumbnails import thumbnail_path
from stillwatch.runtime.threads import in_thread
from stillwatch.store import Store
from stillwatch.store.events import CURSOR, Event, Filter, Kind, Label
from stillwatch.store.feed import POSITION
from stillwatch_client.common.names import CAMERA_NAME

router = APIRouter(tags=["events"])

CameraFilter = Annotated[str | None, Query(pattern=CAMERA_NAME)]
ZoneFilter = Annotated[str | None, Query(min_length=1, max_length=64)]


class EventPage(BaseModel):
    items: list[EventJson]
    next: str | None = Field(description="The cursor of the next page, if there is one")
    feed: str = Field(description="Where to join the live feed so as to miss nothing since this page")


@router.get("/events")
async def list_events(
    _: Viewer,
    store: StoreDep,
    camera: CameraFilter = None,
    kind: Kind | None = None,
    label: Label | None = None,
    zone: ZoneFilter = None,
    since: Instant | None = None,
    until: Instant | None = None,
    overlapping: Annotated[bool, Query(description="Also give events that were going on at `since`")] = False,
    limit: Annotated[int, Query(ge=1, le=1000)] = 50,
    cursor: Annotated[str | None, Query(pattern=CURSOR)] = None,
) -> EventPage:
    """Events that start from `since` up to but not at `until`, newest first."""
    position = await store.feed.position()
    events = await store.events.page(
        camera, kind, since, until, limit + 1, cursor, label=label, zone=zone, overlapping=overlapping
    )
    following = events[limit - 1].cursor if len(events) > limit else None
    return EventPage(items=[event_json(event) for event in events[:limit]], next=following, feed=position)


@router.websocket("/events/live")
async def follow_events(
    websocket: WebSocket,
    who: Viewer,
    store: StoreDep,
    connections: ConnectionsDep,
    after: Annotated[str | None, Query(pattern=POSITION)] = None,
    camera: CameraFilter = None,
    kind: Kind | None = None,
    label: Label | None = None,
    zone: ZoneFilter = None,
) -> None:
    wanted = Filter(camera, kind, label, zone)

    async def relay(position: str) -> None:
        while True:
            for change in await store.feed.read(position):
                position, event = change.position, change.event
                if wanted.matches(event):
                    body = event_json(event).model_dump(mode="json")
                    await websocket.send_json({"position": position, "change": change.change, "event": body})

    await connections.serve(websocket, who, relay(after or await store.feed.position()))


@router.get("/events/{id}")
async def get_event(_: Viewer, id: str, store: StoreDep) -> EventJson:
    return event_json(await _find(store, id))


@router.get("/events/{id}/thumbnail.jpg", response_class=Response, responses={200: {"content": {"image/jpeg": {}}}})
async def get_thumbnail(_: Viewer, id: str, config: ConfigDep, store: StoreDep) -> Response:
    event = await _find(store, id)
    try:
        image = await in_thread(thumbnail_path(config.data, event.id).read_bytes)
    except FileNotFoundError:
        raise HTTPException(404, f"event {id} has no thumbnail") from None
    cache = "no-store" if event.end_us is None else "private, max-age=3600"
    return Response(image, media_type="image/jpeg", headers={"Cache-Control": cache})


async def _find(store: Store, id: str) -> Event:
    if (event := await store.events.get(id)) is None:
        raise HTTPException(404, f"there is no event {id}")
    return event
