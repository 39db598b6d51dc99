"""Alert rules, the armed switch, and the alerts that wait for each receiver."""

import secrets
from collections.abc import Sequence
from typing import Annotated, Any, Literal

from pydantic import BaseModel, Field
from redis.asyncio import Redis

from stillwatch.store.accounts import Table
from stillwatch.store.events import Event, Kind, Label
from stillwatch.store.keys import key
from stillwatch.store.leases import Command, Leases
from stillwatch_client.common.names import CAMERA_NAME
from stillwatch_client.common.times import SECOND_US, now_us

MOST_WAITING = 1000  # for one receiver; beyond it the oldest are dropped
_REMEMBERED_SWITCHES = 1000
_SWITCHES_KEY = key("alerts", "armed")

Day = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
ClockTime = Annotated[str, Field(pattern=r"^([01][0-9]|2[0-3]):[0-5][0-9]$")]


def _new_id() -> str:
    return secrets.token_hex(8)


class Period(BaseModel, extra="forbid"):
    """It starts on each of `days`. An end that is not after the start is on the next day."""

    days: list[Day] = Field(min_length=1, max_length=7)
    start: ClockTime
    end: ClockTime


class RuleSettings(BaseModel):
    name: str = Field(min_length=1, max_length=64)
    enabled: bool = True
    cameras: list[Annotated[str, Field(pattern=CAMERA_NAME)]] = Field(
        default=[], max_length=1000, description="Empty for all"
    )
    labels: list[Label] = Field(default=[], max_length=4, description="An event needs one of these, or one of `kinds`")
    kinds: list[Kind] = Field(default=[], max_length=5)
    zones: list[Annotated[str, Field(min_length=1, max_length=64)]] = Field(
        default=[], max_length=64, description="Motion must touch one of these; empty for anywhere"
    )
    schedule: list[Period] = Field(default=[], max_length=21, description="Empty for always")
    time_zone: str = Field(default="UTC", max_length=64, description="Such as Europe/Berlin")
    cooldown: int = Field(default=60, ge=0, le=86_400, description="Seconds between like alerts of one camera")


class Receiver(BaseModel):
    address: str = Field(repr=False)  # a secret
    service: str  # such as "Telegram"
    id: str = Field(default_factory=_new_id)


class Rule(RuleSettings):
    receivers: list[Receiver]
    site: str  # where the browser that saved the rule reached the service
    id: str = Field(default_factory=_new_id)


class Alert(BaseModel):
    event: Event  # as it was when it met the rule
    queued_us: int


class Alerts:
    def __init__(self, redis: Redis) -> None:
        self._redis, self._leases = redis, Leases(redis)
        self.rules = Table(redis, "alert-rules", Rule)  # by id

    async def armed(self, at_us: int | None = None) -> bool:
        """Now, or at an earlier time. A service starts out armed."""
        highest = "+inf" if at_us is None else at_us
        latest: Any = await self._redis.zrevrangebyscore(_SWITCHES_KEY, highest, "-inf", 0, 1)
        return not latest or bool(latest[0].endswith(b":on"))

    async def set_armed(self, armed: bool) -> None:
        latest: Any = await self._redis.zrange(_SWITCHES_KEY, -1, -1, withscores=True)
        time_us = max([now_us(), *(int(score) + 1 for _, score in latest)])  # the clock may have been put back
        entry = ("ZADD", _SWITCHES_KEY, time_us, f"{time_us}:{'on' if armed else 'off'}")
        await self._leases.write(None, [entry, ("ZREMRANGEBYRANK", _SWITCHES_KEY, 0, -_REMEMBERED_SWITCHES - 1)])

    async def judged(self, rule: Rule, event: Event) -> set[str]:
        """The event's kind and labels that the rule has already alerted on, or let pass."""
        subjects: Any = await self._redis.smembers(_judged_key(rule, event))
        return {subject.decode() for subject in subjects}

    async def is_cooling_down(self, rule: Rule, event: Event, subject: str) -> bool:
        """By the events' own times, since a backlog arrives late and all at once."""
        near = (f"({event.last_us + sign * rule.cooldown * SECOND_US}" for sign in (-1, 1))
        return bool(await self._redis.zcount(_alerted_key(rule, event, subject), *near))

    async def note_judged(self, rule: Rule, event: Event, subjects: set[str], remember_ms: int) -> None:
        await self._leases.write(None, _judging(rule, event, subjects, remember_ms))

    async def enqueue(self, rule: Rule, event: Event, subjects: set[str], remember_ms: int) -> int:
        """In one step with noting it as judged, so that a crash cannot repeat it. Returns how many were dropped."""
        alert = Alert(event=event, queued_us=now_us()).model_dump_json()
        queues = [_queue_key(receiver) for receiver in rule.receivers]
        commands: list[Command] = [("RPUSH", queue, alert) for queue in queues]
        commands += [("LTRIM", queue, -MOST_WAITING, -1) for queue in queues]
        commands += _judging(rule, event, subjects, remember_ms)
        for alerted in (_alerted_key(rule, event, subject) for subject in subjects):
            commands += [
                ("ZADD", alerted, event.last_us, event.id),
                ("ZREMRANGEBYSCORE", alerted, "-inf", now_us() - 1000 * remember_ms),
                ("PEXPIRE", alerted, remember_ms),
            ]
        lengths = (await self._leases.write(None, commands))[: len(queues)]
        return sum(length > MOST_WAITING for length in lengths)

    def outbox(self, receiver: Receiver) -> "Outbox":
        return Outbox(self._redis, receiver)

    async def forget(self, receivers: Sequence[Receiver]) -> None:
        await self._leases.write(None, [("DEL", _queue_key(each), _problem_key(each)) for each in receivers])


class Outbox:
    """The alerts that wait for one receiver, and why the last try failed."""

    def __init__(self, redis: Redis, receiver: Receiver) -> None:
        self._redis, self._queue, self._problem = redis, _queue_key(receiver), _problem_key(receiver)
        self._oldest: Any = None

    async def oldest(self) -> Alert | None:
        """It stays until `done`."""
        self._oldest = await self._redis.lindex(self._queue, 0)
        return Alert.model_validate_json(self._oldest) if self._oldest else None

    async def done(self) -> None:
        await self._redis.lrem(self._queue, 1, self._oldest)  # by value, since it may have been dropped meanwhile

    async def waiting(self) -> int:
        return int(await self._redis.llen(self._queue))

    async def problem(self) -> str | None:
        stored: Any = await self._redis.get(self._problem)
        return stored.decode() if stored else None

    async def note_problem(self, problem: str | None) -> None:
        await (self._redis.set(self._problem, problem) if problem else self._redis.delete(self._problem))


def _judging(rule: Rule, event: Event, subjects: set[str], remember_ms: int) -> list[Command]:
    return [("SADD", _judged_key(rule, event), *subjects), ("PEXPIRE", _judged_key(rule, event), remember_ms)]


def _judged_key(rule: Rule, event: Event) -> str:
    return key("alerts", "judged", rule.id, event.id)


def _alerted_key(rule: Rule, event: Event, subject: str) -> str:
    return key("alerts", "alerted", rule.id, subject, event.camera or "*")


def _queue_key(receiver: Receiver) -> str:
    return key("alerts", "queue", receiver.id)


def _problem_key(receiver: Receiver) -> str:
    return key("alerts", "problem", receiver.id)
