import asyncio
import json
from dataclasses import replace

import pytest

from stillwatch.events.upkeep import expire_events
from stillwatch.store.events import Event
from stillwatch_client.common.times import SECOND_US, now_us, to_rfc3339
from tests.support.waiting import wait_for

START_US = now_us() - 3600 * SECOND_US


@pytest.fixture(scope="module")
def saved(service):
    """Newest first. Each start is shared by three, so that pages are cut between equal times."""
    events = []
    for index in range(30):
        start_us = START_US + index // 3 * SECOND_US
        events.append(Event("ab"[index % 2], "tamper" if index % 5 == 0 else "motion", start_us, start_us + 1))
        service.call(service.state.store.events.save(events[-1]))
    return sorted(events, key=lambda event: event.cursor, reverse=True)


@pytest.mark.parametrize("camera", [None, "a", "nowhere"])
@pytest.mark.parametrize("kind", [None, "tamper"])
def test_pages_give_each_match_once(service, saved, camera, kind):
    since, until = START_US + SECOND_US, START_US + 8 * SECOND_US
    query = {"camera": camera, "kind": kind, "since": to_rfc3339(since), "until": to_rfc3339(until), "limit": 4}
    found, cursor = [], ""
    while cursor is not None:
        page = service.http.get("events", params=query | {"cursor": cursor}).raise_for_status().json()
        found, cursor = found + [event["id"] for event in page["items"]], page["next"]
    matches = [event for event in saved if camera in (None, event.camera) and kind in (None, event.kind)]
    assert found == [event.id for event in matches if since <= event.start_us < until]


def test_an_offset_may_come_with_its_plus_unescaped(service, saved):
    two_hours_east = to_rfc3339(START_US + 7201 * SECOND_US).replace("Z", "+02:00")
    assert len(service.http.get(f"events?until={two_hours_east}").json()["items"]) == 3


@pytest.mark.parametrize(
    "query",
    [
        "since=yesterday",
        "until=2030-01-01T00:00:00",
        "limit=0",
        "cursor=x",
        "kind=ufo",
        "label=ufo",
        "overlapping=maybe",
        "camera=*",
    ],
)
def test_a_bad_parameter_is_named(service, query):
    reply = service.http.get(f"events?{query}")
    assert reply.status_code == 422 and reply.json()["detail"].startswith(query.partition("=")[0])


def test_the_feed_resumes_where_it_was_left(service):
    def save(event):
        service.call(service.state.store.events.save(event))

    event, position = Event("fed", "motion", now_us()), service.http.get("events").json()["feed"]
    save(Event("other", "motion", now_us()))
    save(event)
    with service.socket(f"events/live?camera=fed&after={position}") as feed:
        started = json.loads(feed.recv(60))
    save(event)
    save(replace(event, active_us=now_us()))
    save(replace(event, zones=("<gate>",)))
    with service.socket(f"events/live?camera=fed&after={started['position']}") as feed:
        save(replace(event, end_us=now_us()))
        updated, ended = json.loads(feed.recv(60)), json.loads(feed.recv(60))
    assert [news["change"] for news in (started, updated, ended)] == ["started", "updated", "ended"]
    assert updated["event"]["zones"] == ["<gate>"] and updated["event"]["end"] is None
    assert service.http.get(f"events/{event.id}").json() == ended["event"]


def test_old_events_expire_unless_they_go_on(service):
    long_ago_us = now_us() - 100 * 86_400 * SECOND_US
    over, ongoing = Event("old", "motion", long_ago_us, long_ago_us + 1), Event("old", "tamper", long_ago_us + 2)
    for event in (over, ongoing):
        service.call(service.state.store.events.save(event))

    async def start():
        service.state.background.spawn(
            lambda: expire_events(service.state.store, service.data, service.state.config.events.keep)
        )
        await asyncio.sleep(0)

    service.call(start())
    wait_for(lambda: [event["id"] for event in service.events(camera="old")] == [ongoing.id])
    assert service.http.get(f"events/{over.id}").status_code == 404
