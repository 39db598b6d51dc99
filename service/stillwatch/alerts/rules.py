"""Which events a rule is about, and when it applies."""

from datetime import datetime
from typing import get_args
from zoneinfo import ZoneInfo

from stillwatch.store.alerts import Day, Period, RuleSettings
from stillwatch.store.feed import Change
from stillwatch_client.common.times import SECOND_US

_DAYS = get_args(Day)


def subjects(rule: RuleSettings, change: Change) -> set[str]:
    """Those of the rule's kinds and labels that the event has.

    Motion may gain a label or a zone at any change. The other kinds are news only as they start.
    """
    event, moving = change.event, change.event.kind == "motion"
    is_concerned = (
        rule.enabled
        and (change.change != "removed" if moving else change.change == "started")
        and (not rule.cameras or event.camera is None or event.camera in rule.cameras)
        and (not rule.zones or not moving or not set(event.zones).isdisjoint(rule.zones))
    )
    return {event.kind, *event.labels} & {*rule.kinds, *rule.labels} if is_concerned else set()


def is_scheduled(rule: RuleSettings, time_us: int) -> bool:
    """By what a clock on the wall shows, so a change to or from summer time needs no care."""
    time = local_time(rule, time_us)
    return not rule.schedule or any(_covers(period, time) for period in rule.schedule)


def local_time(rule: RuleSettings, time_us: int) -> datetime:
    return datetime.fromtimestamp(time_us // SECOND_US, ZoneInfo(rule.time_zone))


def _covers(period: Period, time: datetime) -> bool:
    clock, today, yesterday = f"{time:%H:%M}", _DAYS[time.weekday()], _DAYS[time.weekday() - 1]
    if period.start < period.end:
        return today in period.days and period.start <= clock < period.end
    return (today in period.days and clock >= period.start) or (yesterday in period.days and clock < period.end)
