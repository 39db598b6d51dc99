"""What an alert says."""

from typing import NamedTuple

from stillwatch.alerts.messages import is_present
from stillwatch.alerts.rules import local_time
from stillwatch.store.alerts import Rule
from stillwatch.store.events import Event

_TITLES = {
    "motion": "Motion at {}",
    "lighting": "Change of light at {}",
    "tamper": "Tampering at {}",
    "offline": "Camera {} went offline",
    "storage": "Trouble with the recordings' disk",
}


class Notice(NamedTuple):
    title: str
    body: str
    link: str
    picture: bytes | None  # a JPEG


def event_notice(rule: Rule, event: Event, public_url: str | None, picture: bytes | None) -> Notice:
    """One that comes late, from a worker's backlog or after a receiver's outage, says so first."""
    title = _TITLES[event.kind].format(event.camera)
    if event.labels:
        title = f"{', '.join(event.labels).capitalize()} at {event.camera}"
    time = local_time(rule, event.start_us)
    if not is_present(event):
        title = f"Earlier, {time:%a %H:%M}: {title}"
    facts = [f"{time:%a %d %b %Y, %H:%M:%S %Z}", ", ".join(event.zones), event.detail, f"Rule: {rule.name}"]
    link = f"{_events_page(rule, public_url)}?event={event.id}"
    return Notice(title, "\n".join(filter(None, [*facts, link])), link, picture)


def trial_notice(rule: Rule, public_url: str | None, picture: bytes | None) -> Notice:
    link = _events_page(rule, public_url)
    return Notice("Test from Stillwatch", f"Alerts of the rule {rule.name} will arrive here.\n{link}", link, picture)


def _events_page(rule: Rule, public_url: str | None) -> str:
    return f"{(public_url or rule.site).rstrip('/')}/#/events"
