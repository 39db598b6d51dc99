import asyncio
import json
from contextlib import suppress
from pathlib import Path

import pytest

from stillwatch.events.writer import DetectorState, EventWriter
from stillwatch.store import Store
from stillwatch.store.keys import key
from stillwatch.store.leases import LeaseLost
from stillwatch.store.live import LiveBus
from stillwatch_client.common.tasks import cancel
from stillwatch_client.common.times import SECOND_US, from_rfc3339, now_us
from stillwatch_client.detect.detection import Detection
from stillwatch_codec.errors import StillwatchError
from tests.support.scenes import scene
from tests.support.service import running_service

GOLDEN = Path(__file__).parents[1] / "golden" / "redis-1.json"
START_US = now_us() - 3600 * SECOND_US


@pytest.fixture
def redis_url(service):
    return (service.data / "redis" / "address").read_text()


def test_data_of_version_1_still_reads(service):
    for command in json.loads(GOLDEN.read_text()):
        service.call(service.state.store.redis.execute_command(*command))
    camera, (event,) = service.status("golden"), service.events(camera="golden", kind="motion")
    assert (camera["sensitivity"], camera["zones"][0]["name"], camera["codec"]) == (70, "drive", {"bitrate": 64000})
    assert (event["start"], event["boxes"]) == ("2100-01-01T00:00:00.000000Z", [[0.1, 0.2, 0.3, 0.4]])
    assert service.client("sw_golden").get("session").json() == {"name": "gate", "role": "worker"}
    assert service.client().post("session", json={"name": "golden", "password": "golden password"}).is_success


def test_data_of_a_later_version_is_refused(redis_url):
    async def check():
        store = Store(f"{redis_url}?db=1")
        try:
            await store.redis.set(key("version"), 2)
            await store.check_version()
        finally:
            await store.close()

    with pytest.raises(StillwatchError, match="has version 2"):
        asyncio.run(check())


def test_an_old_owner_cannot_write(service):
    leases, redis = service.state.store.leases, service.state.store.redis
    old = service.call(leases.take("fenced", "worker"))
    assert service.call(leases.take("fenced", "another")) is None
    new = service.call(leases.take("fenced", "worker"))
    service.call(leases.write(new, [("SET", "written", "new")]))
    for late in (leases.write(old, [("SET", "written", "old")]), leases.renew(old), leases.release(old)):
        with pytest.raises(LeaseLost):
            service.call(late)
    assert new.fence > old.fence and service.call(redis.get("written")) == b"new"


def test_another_replica_gives_the_owner_s_picture(service, redis_url, tmp_path):
    with (
        running_service(tmp_path, redis=redis_url) as other,
        service.camera("shared", scene(1), entropy="positional", mode="lossless", mask="context"),
    ):
        theirs, ours = (each.http.get("cameras/shared/snapshot.png").raise_for_status() for each in (other, service))
    assert theirs.content == ours.content


# Each step is a lane, a change, and a start and last activity in seconds.
STORIES = {
    "repeat": (["live started 0 0", "live ended 0 9", "old started 4 4", "old ended 4 9"], [(0, 9)]),
    "rest": (["live started 0 0", "live ended 0 3", "old started 2 2", "old ended 2 9"], [(0, 9)]),
    "beginning": (["live started 9 9", "old started 2 2", "old ended 2 8.9"], [(2, None)]),
    "bridge": (
        ["live ended 0 3", "live started 9 9", "old started 2 2", "old ended 2 9", "live ended 9 12"],
        [(0, 12)],
    ),
    "apart": (["live started 9 9", "old started 2 2", "old ended 2 5"], [(2, 5), (9, None)]),
}


@pytest.mark.parametrize("story", STORIES)
def test_detections_of_the_same_thing_become_one_event(service, story):
    writer = EventWriter(
        service.state.store, service.data, service.call(service.state.store.leases.take(story, "worker"))
    )
    lanes, (steps, expected) = {"live": DetectorState(), "old": DetectorState()}, STORIES[story]
    for lane, change, *seconds in map(str.split, steps):
        start_us, last_us = (START_US + round(float(each) * SECOND_US) for each in seconds)
        service.call(writer.write(lanes[lane], [Detection(change, "motion", start_us, last_us, start_us)]))

    def seconds_of(text):
        return text and (from_rfc3339(text) - START_US) / SECOND_US

    found = [(seconds_of(event["start"]), seconds_of(event["end"])) for event in service.events(camera=story)]
    assert found[::-1] == expected


def test_the_live_bus_stops_though_a_command_swallows_its_cancellation(service, monkeypatch):
    subscribing = asyncio.Event()

    async def subscribe(*_):
        subscribing.set()
        with suppress(asyncio.CancelledError):  # as Python 3.11's wait_for does inside redis-py, now and then
            await asyncio.Event().wait()

    async def stopped():
        bus = LiveBus(service.state.store.redis)
        with bus.listening("channel", print):
            running = asyncio.create_task(bus.run())
            await subscribing.wait()
            await asyncio.wait_for(cancel(running), 30)
        return running.cancelled()

    monkeypatch.setattr("redis.asyncio.client.PubSub.subscribe", subscribe)
    assert service.call(stopped())
