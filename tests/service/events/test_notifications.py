"""Webhooks and MQTT, from a real service to real receivers."""

import base64
import itertools
import json
import re
from contextlib import ExitStack
from dataclasses import replace

import pytest
import standardwebhooks

from stillwatch.config import load_config
from stillwatch.config.schema import Mqtt, Webhook
from stillwatch.store import leases
from stillwatch.store.cameras import Camera
from stillwatch.store.events import Event
from stillwatch_client.common.times import now_us
from stillwatch_codec.errors import SettingsError
from tests.support.ports import free_port
from tests.support.receivers import HookReceiver, Mosquitto
from tests.support.service import ServiceProcess, running_service
from tests.support.waiting import wait_for
from tests.support.yard import film

KEY = b"the key that signs in these tests"

pytestmark = pytest.mark.usefixtures("short_pauses")


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path) as running:
        yield running


def hooks(*urls, **options):
    return Webhook(urls=urls, secret=KEY, **options)


def mqtt(broker, **options):
    return Mqtt(**{"url": broker.url, "user": broker.USER, "password": broker.PASSWORD} | options)


def happen(service, id, kind="motion", **fields):
    event = Event("gate", kind, now_us(), id=id, **fields)
    service.call(service.state.store.events.save(event))
    return event


def latest(messages):
    return {message.topic: message.payload for message in list(messages)}


def published(messages):
    return [json.loads(message.payload) for message in list(messages) if message.topic == "stillwatch/events"]


def test_a_walker_reaches_a_webhook_and_home_assistant(tmp_path, broker):
    frames = [frame for frame, _ in film(lambda view: view.walker(0.5, 200), 5, fps=15)]
    with HookReceiver() as receiver, broker.subscribed() as messages:
        config = {"webhook": hooks(receiver.url), "mqtt": mqtt(broker), "public_url": "https://cams.example"}
        with running_service(tmp_path / "data", **config) as service, service.camera("gate", frames):
            wait_for(lambda: len(receiver.posts) >= 2 and len(published(messages)) >= 2)
            wait_for(
                lambda: (
                    [each.payload for each in messages if each.topic.endswith("gate/motion")][-2:] == [b"ON", b"OFF"]
                )
            )
            topics = latest(messages)
        wait_for(lambda: latest(messages)["stillwatch/status"] == b"offline")

    verifier = standardwebhooks.Webhook("whsec_" + base64.b64encode(KEY).decode())
    started, ended = (verifier.verify(post.body, post.headers) for post in receiver.posts[:2])
    assert (started["change"], ended["change"], ended["event"]["kind"]) == ("started", "ended", "motion")
    assert started["event"]["thumbnail"] == f"https://cams.example/api/v1/events/{ended['event']['id']}/thumbnail.jpg"
    assert published(messages)[0] == started

    entities = {topic: json.loads(payload) for topic, payload in topics.items() if topic.startswith("homeassistant/")}
    assert len({entity["unique_id"] for entity in entities.values()}) == 10
    for topic, entity in entities.items():
        assert re.fullmatch(r"homeassistant/(binary_sensor|image|switch)/[\w-]+/[\w-]+/config", topic)
        assert topics[entity["availability_topic"]] == b"online"
        if "/image/" in topic:
            assert topics[entity["image_topic"]].startswith(b"\xff\xd8")
        else:
            assert topics[entity["state_topic"]] in (b"ON", b"OFF")
    assert topics["stillwatch/cameras/gate/online"] == b"ON"


def test_dead_receivers_delay_no_other_and_one_that_returns_gets_all_in_order(tmp_path, caplog):
    port, wanted = free_port(), [(str(index), "started") for index in range(5)]
    with HookReceiver(lambda _: None) as hanging, HookReceiver() as sound:
        config = hooks(hanging.url, f"http://127.0.0.1:{port}/a-secret-path", sound.url, kinds=("motion",))
        with running_service(tmp_path, webhook=config, mqtt=Mqtt(f"mqtt://127.0.0.1:{free_port()}")) as service:
            happen(service, "unwanted", "lighting")
            for id, _ in wanted:
                happen(service, id)
            wait_for(lambda: sound.taken == wanted and "webhook 2" in caplog.text and hanging.posts)
            assert {post.json["event"]["id"] for post in hanging.posts} == {"0"}
            with HookReceiver(port=port) as returned:
                wait_for(lambda: returned.taken == wanted)
    assert "a-secret-path" not in caplog.text


def test_a_busy_receiver_is_waited_for_and_a_refused_message_is_given_up(tmp_path, caplog):
    answers = {"busy": iter([503] * 8 + [204]), "refused": iter([400] * 99), "next": iter([204])}
    with (
        HookReceiver(lambda message: next(answers[message["event"]["id"]])) as receiver,
        running_service(tmp_path, webhook=hooks(receiver.url)) as service,
    ):
        for id in answers:
            happen(service, id)
        wait_for(lambda: receiver.taken == [("busy", "started"), ("next", "started")])
    assert [post.status for post in receiver.posts].count(400) == 6
    assert len({post.headers["webhook-id"] for post in receiver.posts}) == 3
    assert "gave up on message refused" in caplog.text


def test_a_message_that_has_waited_too_long_is_given_up(tmp_path, caplog):
    with (
        HookReceiver(lambda _: 503) as receiver,
        running_service(tmp_path, webhook=hooks(receiver.url, retry=0.2)) as service,
    ):
        happen(service, "stale")
        wait_for(lambda: "gave up on message stale" in caplog.text)


def test_a_restart_loses_and_repeats_nothing(tmp_path):
    with HookReceiver(lambda message: 204 if message["event"]["id"] == "a" else 503) as receiver:
        with running_service(tmp_path, webhook=hooks(receiver.url)) as service:
            for id in "abc":
                happen(service, id)
            wait_for(lambda: len(receiver.posts) > 1)
        receiver.answer = lambda _: 204
        with running_service(tmp_path, webhook=hooks(receiver.url)) as service:
            happen(service, "d")
            wait_for(lambda: ("d", "started") in receiver.taken)
    assert [id for id, _ in receiver.taken] == list("abcd")


def test_two_replicas_send_each_message_once_and_one_takes_over_from_the_other(tmp_path, broker, monkeypatch):
    monkeypatch.setattr(leases, "LEASE_MS", 3000)
    with HookReceiver() as receiver, broker.subscribed() as messages, running_service(tmp_path / "redis") as host:
        socket = host.state.store.redis.connection_pool.connection_kwargs["path"]
        config = {"redis": f"unix://{socket}", "webhook": hooks(receiver.url), "mqtt": mqtt(broker)}

        def heard(ids):
            by_mqtt = [message["event"]["id"] for message in published(messages)]
            return [id for id, _ in receiver.taken] == by_mqtt == list(ids)

        with ExitStack() as first:
            first.enter_context(running_service(tmp_path / "one", **config))
            happen(host, "a", "storage")
            wait_for(lambda: heard("a"))
            with running_service(tmp_path / "two", **config):
                happen(host, "b", "storage")
                wait_for(lambda: heard("ab") and not host.call(unfinished(host)))
                first.close()
                happen(host, "c", "storage")
                wait_for(lambda: heard("abc") and latest(messages)["stillwatch/status"] == b"online")


async def unfinished(service):
    return sum(group["pending"] for group in await service.state.store.redis.xinfo_groups(service.state.store.feed.key))


def test_a_broker_that_lost_everything_is_filled_again_and_a_removed_camera_is_cleared(tmp_path, broker):
    with running_service(tmp_path / "data", mqtt=mqtt(broker)) as service:
        service.call(service.state.store.cameras.add(Camera(name="gate"), 10))
        event = happen(service, "covered", "tamper")
        for _ in range(2):
            with broker.subscribed() as messages:
                wait_for(lambda: latest(messages).get("stillwatch/cameras/gate/tamper") == b"ON")
            broker.stop()
            broker.start()
        with broker.subscribed() as messages:
            service.call(service.state.store.events.save(replace(event, end_us=now_us())))
            wait_for(lambda: [message["change"] for message in published(messages)][-1:] == ["ended"])
            wait_for(lambda: latest(messages).get("stillwatch/cameras/gate/tamper") == b"OFF")
            assert latest(messages)["stillwatch/storage"] == b"OFF"
            happen(service, "full", "storage", end_us=now_us())
            wait_for(lambda: latest(messages)["stillwatch/storage"] == b"ON")
            service.http.delete("cameras/gate").raise_for_status()
            wait_for(lambda: not any(payload for topic, payload in latest(messages).items() if "gate" in topic))


def test_a_label_that_comes_later_switches_its_sensor_and_is_posted_if_updates_are_wanted(tmp_path, broker):
    with HookReceiver() as receiver, broker.subscribed() as messages:
        config = {"mqtt": mqtt(broker), "webhook": hooks(receiver.url, updates=True)}
        with running_service(tmp_path / "data", **config) as service:
            service.call(service.state.store.cameras.add(Camera(name="gate"), 10))
            event = replace(happen(service, "walker"), labels=("person",))
            service.call(service.state.store.events.save(event))
            wait_for(lambda: latest(messages).get("stillwatch/cameras/gate/person") == b"ON")
            assert latest(messages)["stillwatch/cameras/gate/vehicle"] == b"OFF"
            service.call(service.state.store.events.save(replace(event, end_us=now_us())))
            wait_for(lambda: latest(messages)["stillwatch/cameras/gate/person"] == b"OFF" and len(receiver.posts) == 3)
    assert [post.json["event"]["labels"] for post in receiver.posts] == [[], ["person"], ["person"]]


def test_home_assistant_s_switch_arms_and_disarms_and_a_retained_command_is_ignored(tmp_path, broker, caplog):
    broker.publish("stillwatch/armed/set", "OFF", retain=True)
    with broker.subscribed() as messages, running_service(tmp_path / "data", mqtt=mqtt(broker)) as service:
        wait_for(lambda: "must be ON or OFF, and not retained" in caplog.text)
        assert service.http.get("armed").json() == {"armed": True}
        switch = json.loads(wait_for(lambda: latest(messages).get("homeassistant/switch/stillwatch/armed/config")))
        broker.publish(switch["command_topic"], "OFF")
        wait_for(lambda: latest(messages).get(switch["state_topic"]) == b"OFF")
        assert service.http.get("armed").json() == {"armed": False}
        service.http.put("armed", json={"armed": True}).raise_for_status()
        wait_for(lambda: latest(messages)[switch["state_topic"]] == b"ON")


def test_a_killed_service_shows_as_offline(tmp_path, broker):
    variables = {"URL": broker.url, "USER": broker.USER, "PASSWORD": broker.PASSWORD, "TOPIC": "home/cams"}
    environment = {f"STILLWATCH_MQTT_{name}": value for name, value in variables.items()}
    with broker.subscribed() as messages, ServiceProcess(tmp_path, environment=environment) as service:
        wait_for(lambda: latest(messages).get("home/cams/status") == b"online")
        assert "homeassistant/binary_sensor/home_cams/storage/config" in latest(messages)
        service.kill()
        wait_for(lambda: latest(messages)["home/cams/status"] == b"offline")


def test_two_services_with_one_topic_are_told_so_once_and_back_off(tmp_path, broker, caplog, monkeypatch):
    pauses = []

    def counted():
        for number in itertools.count():
            pauses.append(number)
            yield 0.05

    monkeypatch.setattr("stillwatch.alerts.mqtt.backoff_s", counted)
    monkeypatch.setattr("stillwatch.alerts.mqtt._TIMEOUT_S", 2)
    with running_service(tmp_path / "one", mqtt=mqtt(broker)), running_service(tmp_path / "two", mqtt=mqtt(broker)):
        wait_for(lambda: 3 in pauses)
    assert 1 <= caplog.text.count("the same mqtt.topic") < len(pauses)


def test_a_wrong_password_is_named_and_not_shown(tmp_path, broker, caplog):
    with running_service(tmp_path / "data", mqtt=mqtt(broker, password="not-the-password")):
        wait_for(lambda: "Not authorized" in caplog.text)
    assert "not-the-password" not in caplog.text


@pytest.mark.parametrize(
    ("name", "value", "complaint"),
    [
        ("WEBHOOK_URLS", "http://127.0.0.1/hush", "needs webhook.secret"),
        ("WEBHOOK_URLS", "ftp://127.0.0.1/hush", "must start with http://"),
        ("WEBHOOK_URLS", "http://127.0.0.1:hush/", "must name a host"),
        ("WEBHOOK_SECRET", "hush", "at least 16 bytes"),
        ("WEBHOOK_SECRET", "whsec_hush!", "must be base64"),
        ("WEBHOOK_KINDS", "motion,moton", "must be one of motion"),
        ("MQTT_URL", "mqtt://me:hush@127.0.0.1", "mqtt.password"),
        ("MQTT_TOPIC", "cams/#", "must be up to 8 words"),
    ],
)
def test_a_bad_setting_is_named_without_its_secret(name, value, complaint):
    with pytest.raises(SettingsError, match=complaint) as error:
        load_config(environment={f"STILLWATCH_{name}": value})
    assert "hush" not in str(error.value)
