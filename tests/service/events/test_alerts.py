"""Alert rules, from a real service through Apprise to real receivers on loopback."""

import base64
import io
import json
import logging
from datetime import UTC, datetime, timedelta
from pathlib import Path
from urllib.parse import parse_qs, urlsplit
from zoneinfo import ZoneInfo

import pytest

from stillwatch.alerts import apprise_client
from stillwatch.alerts.rules import is_scheduled
from stillwatch.config.schema import Alerts
from stillwatch.events.thumbnails import thumbnail_path
from stillwatch.store.alerts import RuleSettings
from stillwatch_client.common.times import SECOND_US, now_us
from stillwatch_client.media.images import encode_image, write_whole
from tests.support.alerts import add_rule, alerted, store_event
from tests.support.ports import free_port
from tests.support.receivers import HookReceiver, MailServer
from tests.support.scenes import scene
from tests.support.service import running_service
from tests.support.waiting import wait_for

GOLDEN = Path(__file__).parents[2] / "golden" / "redis-alerts-1.json"
EVERY_DAY = ["mon", "tue", "wed", "thu", "fri", "sat", "sun"]

pytestmark = pytest.mark.usefixtures("short_pauses")


@pytest.fixture
def receiver(service):
    """It starts with an armed service and no rules."""
    for rule in service.http.get("alerts").json()["items"]:
        service.http.delete(f"alerts/{rule['id']}").raise_for_status()
    service.http.put("armed", json={"armed": True}).raise_for_status()
    with HookReceiver() as running:
        yield running


@pytest.fixture
def whole_log(caplog):
    """What the service's log would hold at `debug`. `caplog` also hears the loggers that pass nothing on."""
    caplog.set_level(logging.DEBUG)
    logging.getLogger().addHandler(handler := logging.StreamHandler(io.StringIO()))
    yield handler.stream
    logging.getLogger().removeHandler(handler)


def receivers_of(service, rule):
    return service.http.get(f"alerts/{rule['id']}").json()["receivers"]


def hears_only(receiver, *events):
    """Alerts come in order, so when the last is here, any that should not have come is here too."""
    wait_for(lambda: events[-1].id in alerted(receiver))
    assert alerted(receiver) == [event.id for event in events]


def test_a_person_reaches_mail_ntfy_and_json_with_the_picture_and_the_link(service, receiver):
    jpeg, id = encode_image(next(iter(scene(1, 64, 48))), "jpeg"), "ab" * 8
    write_whole(thumbnail_path(service.data, id), jpeg)
    with MailServer() as mail, HookReceiver(lambda _: 200) as ntfy:
        ntfy_address = f"ntfy://{urlsplit(ntfy.url).netloc}/a-secret-topic?mode=private"
        add_rule(service, receiver.address, mail.address, ntfy_address, name="Tür <b>", time_zone="Asia/Tokyo")
        event = store_event(service, id=id, has_thumbnail=True, zones=("drive",))
        wait_for(lambda: receiver.posts and mail.mails and ntfy.posts)
    link = f"{service.url}/#/events?event={id}"
    time = datetime.fromtimestamp(event.start_us // SECOND_US, ZoneInfo("Asia/Tokyo"))

    posted = receiver.posts[0].json
    assert posted["title"] == "Person at gate"
    assert posted["message"].splitlines() == [f"{time:%a %d %b %Y, %H:%M:%S} JST", "drive", "Rule: Tür <b>", link]
    assert base64.b64decode(posted["attachments"][0]["base64"]) == jpeg

    (letter,), (pushed,) = mail.mails, ntfy.posts
    assert letter["subject"] == "Person at gate"
    assert letter.get_body(["plain"]).get_content().splitlines() == posted["message"].splitlines()
    assert [part.get_content() for part in letter.walk() if part.get_content_type() == "image/jpeg"] == [jpeg]

    assert (pushed.body, pushed.headers["X-Click"]) == (jpeg, link)
    assert parse_qs(urlsplit(pushed.path).query)["title"] == ["Person at gate"]


def test_an_event_alerts_once_when_it_has_the_camera_label_and_zone(service, receiver):
    add_rule(service, receiver.address, cameras=["gate"], zones=["drive"], kinds=["tamper"])
    add_rule(service, receiver.address, enabled=False)
    for other in ({"camera": "shed"}, {"labels": ("vehicle",)}, {"zones": ("lawn",)}):
        store_event(service, **{"zones": ("drive",)} | other)
    store_event(service, kind="lighting", labels=())
    walker = store_event(service, labels=())
    covered = store_event(service, kind="tamper", labels=())
    for change in ({"zones": ("drive",)}, {"labels": ("person",)}, {"detail": "more"}, {"end_us": now_us()}):
        walker = store_event(service, walker, **change)
    hears_only(receiver, covered, walker, store_event(service, zones=("lawn", "drive")))


def test_a_person_who_gets_out_of_a_car_is_told_of_within_the_car_s_cooldown(service, receiver):
    add_rule(service, receiver.address, labels=["person", "vehicle"], cooldown=60, site="https://cams.example/home/")
    car = store_event(service, labels=("vehicle",))
    store_event(service, labels=("vehicle",))
    store_event(service, car, labels=("person", "vehicle"))
    store_event(service)
    hears_only(receiver, car, car, store_event(service, camera="shed"))
    assert [post.json["title"] for post in receiver.posts[:2]] == ["Vehicle at gate", "Person, vehicle at gate"]
    assert receiver.posts[0].json["message"].endswith(f"\nhttps://cams.example/home/#/events?event={car.id}")


def test_the_cooldown_is_for_each_camera_and_goes_by_the_events_times(service, receiver):
    add_rule(service, receiver.address, cooldown=60)
    ago = [now_us() - seconds * SECOND_US for seconds in (600, 541, 540)]
    first, _, third = (store_event(service, start_us=start_us) for start_us in ago)
    hears_only(receiver, first, third, store_event(service, camera="shed", start_us=ago[1]))
    assert receiver.posts[0].json["title"].startswith("Earlier, ")


def test_the_schedule_is_in_the_rule_s_time_zone(service, receiver):
    there = datetime.now(ZoneInfo("Pacific/Kiritimati"))
    start, end = (f"{there + timedelta(hours=hours):%H:%M}" for hours in (-1, 1))
    schedule = [{"days": EVERY_DAY, "start": start, "end": end}]
    add_rule(service, receiver.address, schedule=schedule, time_zone="Pacific/Kiritimati")
    store_event(service, start_us=now_us() - 2 * 3600 * SECOND_US)
    hears_only(receiver, store_event(service))


@pytest.mark.parametrize(
    ("utc", "inside"),
    [
        ("2027-03-27T20:59", False),
        ("2027-03-27T21:00", True),  # Saturday, 22:00
        ("2027-03-28T03:59", True),  # summer time has begun, so it is 05:59
        ("2027-03-28T04:00", False),
        ("2027-03-28T21:00", False),  # Sunday night
        ("2027-03-27T02:00", False),  # the end of Friday night
        ("2027-10-31T04:59", True),  # summer time has ended
    ],
)
def test_a_night_runs_past_midnight_and_follows_the_wall_clock(utc, inside):
    schedule = [{"days": ["sat"], "start": "22:00", "end": "06:00"}]
    rule = RuleSettings(name="Night", schedule=schedule, time_zone="Europe/Berlin")
    assert is_scheduled(rule, int(datetime.fromisoformat(utc).replace(tzinfo=UTC).timestamp()) * SECOND_US) is inside


def test_what_happens_while_disarmed_is_stored_and_never_alerts(service, receiver):
    add_rule(service, receiver.address)
    service.http.put("armed", json={"armed": False}).raise_for_status()
    quiet, then_us = store_event(service), now_us()
    assert "stillwatch_armed 0.0" in service.http.get(f"{service.url}/metrics").text
    service.http.put("armed", json={"armed": True}).raise_for_status()
    store_event(service, start_us=then_us)  # from a worker's backlog
    hears_only(receiver, store_event(service))
    assert service.http.get(f"events/{quiet.id}").is_success


def test_dead_receivers_delay_no_other_and_one_that_returns_gets_all_in_order(service, receiver, whole_log):
    port = free_port()
    with HookReceiver(lambda _: None) as hanging:
        rule = add_rule(service, hanging.address, f"json://ann:a-secret@127.0.0.1:{port}/a-secret", receiver.address)
        events = [store_event(service) for _ in range(3)]
        hears_only(receiver, *events)
        away = wait_for(lambda: (now := receivers_of(service, rule)[1])["problem"] and now)
        assert (away["problem"], away["waiting"]) == ("nothing listens at that address", 3)
        shown = [service.http.get(path).text for path in ("alerts", f"{service.url}/metrics")]
        with HookReceiver(port=port) as returned:
            hears_only(returned, *events)
    assert "nothing listens" in whole_log.getvalue()
    assert "a-secret" not in "".join([whole_log.getvalue(), json.dumps(rule), *shown])


def test_a_busy_receiver_is_waited_for_and_a_refused_alert_is_given_up(service, receiver):
    answers = iter([503] * 8 + [204] + [400] * 6 + [204])
    receiver.answer = lambda _: next(answers)
    with MailServer() as mail:
        mail.answer = "552 Too large"
        rule = add_rule(service, receiver.address, mail.address)
        busy, _, following = (store_event(service) for _ in range(3))
        hears_only(receiver, busy, following)
        wait_for(lambda: not any(each["waiting"] for each in receivers_of(service, rule)))
    assert len(mail.mails) == 3 * 6


def test_a_restart_loses_and_repeats_nothing(tmp_path):
    with HookReceiver(lambda message: 204 if message["message"].endswith("=a") else 503) as receiver:
        with running_service(tmp_path, public_url="https://cams.example/home/") as service:
            add_rule(service, receiver.address)
            events = [store_event(service, id=id) for id in "abc"]
            wait_for(lambda: len(receiver.posts) > 1)
        assert receiver.posts[0].json["message"].endswith("\nhttps://cams.example/home/#/events?event=a")
        receiver.answer = lambda _: 204
        with running_service(tmp_path, alerts=Alerts(retry=3600)) as service:
            store_event(service, events[0], end_us=now_us())
            store_event(service, start_us=now_us() - 3601 * SECOND_US)
            hears_only(receiver, *events, store_event(service))


def test_the_test_button_names_each_receiver_s_trouble_even_while_disarmed(service, receiver, monkeypatch):
    service.http.put("armed", json={"armed": False}).raise_for_status()
    with HookReceiver(lambda _: 401) as strict, MailServer() as mail:
        mail.answer = "550 No such user"
        nobody = mail.address.replace(urlsplit(mail.address).netloc, f"127.0.0.1:{free_port()}")
        rule = add_rule(service, receiver.address, strict.address, mail.address, nobody)
        reply = service.http.post(f"alerts/{rule['id']}/test").json()
    problems = [None, "it answered 401", "it refused the mail, with 550", "nothing listens at that address"]
    assert [each["problem"] for each in reply["receivers"]] == problems
    assert receiver.posts[0].json["title"] == "Test from Stillwatch"

    monkeypatch.setattr(apprise_client, "PATIENCE_S", 0.2)
    with HookReceiver(lambda _: None) as hanging:
        reply = service.http.post(f"alerts/{add_rule(service, hanging.address)['id']}/test").json()
    assert reply["receivers"][0]["problem"] == "it did not answer in time"


def test_a_changed_rule_keeps_a_receiver_by_its_id(service, receiver):
    with HookReceiver() as dropped:
        rule = add_rule(service, receiver.address, dropped.address)
        body = {"name": "Cars", "labels": ["vehicle"], "receivers": [{"id": rule["receivers"][0]["id"]}]}
        service.http.put(f"alerts/{rule['id']}", json=body).raise_for_status()
        store_event(service)
        hears_only(receiver, store_event(service, labels=("vehicle",)))
    assert not dropped.posts


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"receivers": [{"address": "hush"}]}, "receiver 1: Apprise does not know"),
        ({"receivers": [{"address": "mailto://127.0.0.1:1/?from=hush"}]}, "missing or wrong"),
        ({"receivers": [{"address": "windows://hush"}]}, "the service's own machine"),
        ({"receivers": [{"address": "mailto://127.0.0.1:1/?from=a@example.org&pgppub=hush"}]}, "names a file"),
        ({"receivers": [{"address": "hush" * 600}]}, "at most 2048"),
        ({"receivers": [{"address": "hush", "id": "1"}]}, "either an address or an id"),
        ({"receivers": [{"id": "1"}]}, "no receiver with this id"),
        ({"site": "cams.example"}, "site"),
        ({"labels": []}, "at least one label or kind"),
        ({"time_zone": "Europe/Atlantis"}, "the name of a time zone"),
        ({"time_zone": "Europe"}, "the name of a time zone"),
        ({"schedule": [{"days": ["mon"], "start": "24:00", "end": "06:00"}]}, "start"),
    ],
)
def test_a_bad_rule_is_refused_without_its_secret(service, change, complaint):
    body = {"name": "Door", "labels": ["person"], "receivers": [{"address": "json://127.0.0.1:1/hush"}]}
    reply = service.http.post("alerts", json=body | change)
    assert reply.status_code == 422 and complaint in reply.text and "hush" not in reply.text


def test_rules_and_waiting_alerts_of_version_1_still_work(service, receiver):
    for command in json.loads(GOLDEN.read_text().replace("ADDRESS", receiver.address)):
        service.call(service.state.store.redis.execute_command(*command))
    wait_for(lambda: alerted(receiver) == ["00000000000000e1"])
    (rule,) = service.http.get("alerts").json()["items"]
    assert rule["schedule"] == [{"days": ["sat"], "start": "22:00", "end": "06:00"}]
    assert (rule["zones"], rule["time_zone"], rule["cooldown"]) == (["drive"], "Europe/Berlin", 30)
    assert service.http.get("armed").json() == {"armed": False}
    service.call(service.state.store.redis.delete("stillwatch:alerts:armed"))
