"""The message that webhooks and MQTT share, and how fresh it is."""

import json

from stillwatch.events.schema import event_json
from stillwatch.store.events import Event
from stillwatch.store.feed import Change
from stillwatch_client.common.times import SECOND_US, now_us

_PRESENT_US = 60 * SECOND_US


def message_id(change: Change) -> str:
    """The same each time that this change is sent."""
    return f"{change.event.id}-{change.position}"


def message(change: Change, public_url: str | None) -> bytes:
    event = event_json(change.event)
    if event.thumbnail and public_url:
        event.thumbnail = f"{public_url.rstrip('/')}/{event.thumbnail}"
    return json.dumps({"id": message_id(change), "change": change.change, "event": event.model_dump()}).encode()


def age_s(change: Change) -> float:
    """Since it entered the feed, whose positions start with a time in milliseconds."""
    return now_us() / SECOND_US - int(change.position.partition("-")[0]) / 1000


def is_present(event: Event) -> bool:
    """An older one, such as from a worker's backlog, is no news of now."""
    return event.last_us > now_us() - _PRESENT_US
