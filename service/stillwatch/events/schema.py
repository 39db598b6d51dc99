"""An event as the API, webhooks and MQTT give it."""

from pydantic import BaseModel, Field

from stillwatch.store.events import Box, Event, Kind
from stillwatch_client.common.times import to_rfc3339


class ObjectJson(BaseModel):
    label: str
    score: float = Field(description="How sure the model is, from 0 to 1")
    box: Box


class EventJson(BaseModel):
    id: str
    camera: str | None = Field(description="Null for an event of the whole service")
    kind: Kind
    start: str
    end: str | None = Field(description="Null while the event goes on")
    boxes: list[Box] = Field(description="[x, y, width, height], as shares of the picture")
    zones: list[str]
    labels: list[str] = Field(description="Any of person, vehicle, bicycle and animal")
    objects: list[ObjectJson] = Field(description="The labelled things that show in the thumbnail")
    detail: str | None
    thumbnail: str | None = Field(description="An address relative to the service's root")


def event_json(event: Event) -> EventJson:
    return EventJson(
        id=event.id,
        camera=event.camera,
        kind=event.kind,
        start=to_rfc3339(event.start_us),
        end=None if event.end_us is None else to_rfc3339(event.end_us),
        boxes=list(event.boxes),
        zones=list(event.zones),
        labels=list(event.labels),
        objects=[ObjectJson(**each._asdict()) for each in event.objects],
        detail=event.detail,
        thumbnail=f"api/v1/events/{event.id}/thumbnail.jpg" if event.has_thumbnail else None,
    )
