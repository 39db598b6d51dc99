"""Alert rules and the armed switch. A receiver's address goes in and never comes out."""

from typing import Self
from zoneinfo import ZoneInfo

from fastapi import APIRouter, HTTPException, Request
from pydantic import BaseModel, Field, field_validator, model_validator

from stillwatch.alerts.alerter import Alerter
from stillwatch.api.deps import Admin, Body, Viewer
from stillwatch.api.parts import AlerterDep, SnapshotsDep, StoreDep
from stillwatch.live.snapshots import Snapshots
from stillwatch.store import Store
from stillwatch.store.alerts import Receiver, Rule, RuleSettings
from stillwatch_client.media.images import THUMBNAIL_WIDTH
from stillwatch_codec.errors import SettingsError

router = APIRouter(tags=["alerts"])

MOST_RULES, MOST_RECEIVERS = 100, 10
_SETTINGS = set(RuleSettings.model_fields)


class Armed(Body):
    armed: bool


class ReceiverChoice(Body):
    """A new receiver by its Apprise address, or one that the rule already has by its id."""

    address: str | None = Field(default=None, min_length=1, max_length=2048)
    id: str | None = Field(default=None, max_length=16)

    @model_validator(mode="after")
    def _has_one(self) -> Self:
        if (self.address is None) == (self.id is None):
            raise ValueError("give either an address or an id")
        return self


class RuleBody(RuleSettings, Body):
    receivers: list[ReceiverChoice] = Field(min_length=1, max_length=MOST_RECEIVERS)
    site: str | None = Field(
        default=None,
        pattern=r"^https?://[!-~]+$",
        max_length=512,
        description="Where links lead unless public_url is set; by default, where the rule was added",
    )

    @field_validator("time_zone")
    @classmethod
    def _is_known(cls, name: str) -> str:
        try:
            return ZoneInfo(name).key
        except (KeyError, ValueError, OSError):
            raise ValueError("must be the name of a time zone, such as Europe/Berlin") from None

    @model_validator(mode="after")
    def _is_about_something(self) -> Self:
        if not self.labels and not self.kinds:
            raise ValueError("a rule needs at least one label or kind")
        return self


class ReceiverJson(BaseModel):
    id: str
    service: str = Field(description="Such as Telegram")
    problem: str | None = Field(description="Why the last try failed, if it did")
    waiting: int = Field(description="Alerts that it has yet to take")


class RuleJson(RuleSettings):
    id: str
    receivers: list[ReceiverJson]


class Rules(BaseModel):
    items: list[RuleJson]


@router.get("/armed")
async def get_armed(_: Viewer, store: StoreDep) -> Armed:
    return Armed(armed=await store.alerts.armed())


@router.put("/armed")
async def set_armed(_: Admin, body: Armed, store: StoreDep) -> Armed:
    """While disarmed, rules raise no alerts. Recording, events, webhooks and MQTT go on."""
    await store.alerts.set_armed(body.armed)
    return body


@router.get("/alerts")
async def list_rules(_: Admin, store: StoreDep) -> Rules:
    rules = sorted(await store.alerts.rules.all(), key=lambda rule: (rule.name.casefold(), rule.id))
    return Rules(items=[await _rule_json(store, rule) for rule in rules])


@router.post("/alerts", status_code=201)
async def add_rule(_: Admin, body: RuleBody, request: Request, store: StoreDep, alerter: AlerterDep) -> RuleJson:
    if len(await store.alerts.rules.all()) >= MOST_RULES:
        raise HTTPException(409, f"there are already {MOST_RULES} rules, which is the limit")
    receivers, site = await _receivers(alerter, body.receivers, known=[]), body.site or str(request.base_url)
    rule = Rule(**body.model_dump(include=_SETTINGS), receivers=receivers, site=site)
    await store.alerts.rules.add(rule.id, rule)
    return await _rule_json(store, rule)


@router.get("/alerts/{id}")
async def get_rule(_: Admin, id: str, store: StoreDep) -> RuleJson:
    return await _rule_json(store, await _find(store, id))


@router.put("/alerts/{id}")
async def replace_rule(_: Admin, id: str, body: RuleBody, store: StoreDep, alerter: AlerterDep) -> RuleJson:
    """A receiver that is left out is removed, with the alerts that wait for it."""
    before = await _find(store, id)
    receivers = await _receivers(alerter, body.receivers, before.receivers)
    rule = Rule(**body.model_dump(include=_SETTINGS), receivers=receivers, site=body.site or before.site, id=id)
    await store.alerts.rules.replace(id, rule)
    await store.alerts.forget([receiver for receiver in before.receivers if receiver not in receivers])
    return await _rule_json(store, rule)


@router.delete("/alerts/{id}", status_code=204)
async def remove_rule(_: Admin, id: str, store: StoreDep) -> None:
    rule = await _find(store, id)
    await store.alerts.rules.remove(id)
    await store.alerts.forget(rule.receivers)


@router.post("/alerts/{id}/test")
async def test_rule(_: Admin, id: str, store: StoreDep, alerter: AlerterDep, snapshots: SnapshotsDep) -> RuleJson:
    """Sends a test to each receiver now. The `problem` of one that took it is null."""
    rule = await _find(store, id)
    problems = await alerter.test(rule, await _any_picture(snapshots, rule.cameras or await store.cameras.names()))
    reply = await _rule_json(store, rule)
    for receiver, problem in zip(reply.receivers, problems, strict=True):
        receiver.problem = problem
    return reply


async def _find(store: Store, id: str) -> Rule:
    if (rule := await store.alerts.rules.get(id)) is None:
        raise HTTPException(404, f"there is no rule {id}")
    return rule


async def _receivers(alerter: Alerter, choices: list[ReceiverChoice], known: list[Receiver]) -> list[Receiver]:
    by_id, by_address = {each.id: each for each in known}, {each.address: each for each in known}
    chosen: dict[str, Receiver] = {}  # by address, so that none hears twice
    for index, choice in enumerate(choices):
        try:
            if choice.address is not None:
                address = choice.address.strip()
                receiver = by_address.get(address) or await alerter.new_receiver(address)
            elif choice.id in by_id:
                receiver = by_id[choice.id]
            else:
                raise SettingsError("the rule has no receiver with this id")
        except SettingsError as error:
            raise HTTPException(422, f"receiver {index + 1}: {error}") from None
        chosen.setdefault(receiver.address, receiver)
    return list(chosen.values())


async def _any_picture(snapshots: Snapshots, cameras: list[str]) -> bytes | None:
    for take in (snapshots.live, snapshots.last):
        for camera in cameras:
            if snapshot := await take(camera, "jpeg", THUMBNAIL_WIDTH):
                return snapshot[0]
    return None


async def _rule_json(store: Store, rule: Rule) -> RuleJson:
    receivers = []
    for receiver in rule.receivers:
        outbox = store.alerts.outbox(receiver)
        problem, waiting = await outbox.problem(), await outbox.waiting()
        receivers.append(ReceiverJson(id=receiver.id, service=receiver.service, problem=problem, waiting=waiting))
    return RuleJson(**rule.model_dump(include=_SETTINGS), id=rule.id, receivers=receivers)
