"""Originals that stay at the worker until they are asked for."""

import pytest

from stillwatch_client.common.times import SECOND_US, from_rfc3339, now_us, to_rfc3339
from stillwatch_client.uplinks import Endpoint
from stillwatch_client.worker.plan import Wishes
from stillwatch_codec.settings import Settings
from tests.support.clips import Clip
from tests.support.ip_camera import IpCamera
from tests.support.relay import relay_to
from tests.support.scenes import scene
from tests.support.service import Frames, running_worker
from tests.support.tracks import assert_the_cameras_own, stored_originals, stored_packets, worker_beside
from tests.support.waiting import wait_for

MAIN = Clip(size=(640, 480), bitrate=400_000, sound="aac", crossing=(1.0, 2.5))


@pytest.fixture(scope="module")
def camera():
    with IpCamera(MAIN, Clip(crossing=MAIN.crossing)) as camera:
        yield camera


def listed(service, name):
    return service.http.get(f"cameras/{name}/originals").raise_for_status().json()


def fetch(service, name, start_us, end_us):
    return service.http.post(
        f"cameras/{name}/originals", json={"start": to_rfc3339(start_us), "end": to_rfc3339(end_us)}
    )


def newest(service, name, state):
    return wait_for(lambda: [item for item in listed(service, name)["items"][:1] if item["state"] == state])[0]


def test_a_fetch_survives_a_cut_link_and_a_restart_of_the_worker(service, camera):
    options = {"sub": True, "originals": "keep", "sound": True, "settings": Settings(bitrate=32_000)}
    with relay_to(service.url, rate_bps=256_000) as link:
        with worker_beside(camera, service, "far", server=link.url, **options):
            start_us = from_rfc3339(wait_for(lambda: listed(service, "far")["held"])[0]["start"])
            assert service.status("far")["mode"] == "lean" and not stored_originals(service, "far")
            assert fetch(service, "far", start_us, end_us := start_us + 6 * SECOND_US).status_code == 202
            wait_for(lambda: stored_originals(service, "far"))
            assert 0 < wait_for(lambda: newest(service, "far", "fetching")["bytes_done"]) < 400_000
            link.cut()
        link.rate_bps = None
        with worker_beside(camera, service, "far", server=link.url, **options):
            assert newest(service, "far", "done")["detail"] is None
    frames = stored_originals(service, "far")
    assert_the_cameras_own(frames, MAIN)
    assert (
        frames[0].time_us <= start_us + 1000
        and frames[-1].time_us >= end_us
        and frames[-1].time_us < end_us + 6 * SECOND_US
    )
    assert any(frame.sound for frame in frames)


def test_a_span_that_is_gone_says_so_and_a_fetch_can_be_cancelled(service, camera):
    with worker_beside(camera, service, "gone", sub=True, originals="keep"):
        wait_for(lambda: listed(service, "gone")["held"])
        reply = fetch(service, "gone", now_us() - 600 * SECOND_US, now_us() - 590 * SECOND_US)
        assert reply.status_code == 410 and "no longer has" in reply.text
        assert fetch(service, "gone", now_us() - 3 * 3600 * SECOND_US, now_us()).status_code == 400
        waiting = fetch(service, "gone", now_us() + 40 * SECOND_US, now_us() + 50 * SECOND_US).json()
        assert service.http.delete(f"cameras/gone/originals/{waiting['id']}").status_code == 204
        assert listed(service, "gone")["items"] == []


def test_each_events_original_is_fetched_if_the_camera_is_set_so(service, camera):
    service.http.post("cameras", json={"name": "each", "fetch_events": True}).raise_for_status()
    with worker_beside(camera, service, "each", sub=True, originals="keep"):
        wait_for(lambda: any(item["state"] == "done" for item in listed(service, "each")["items"]))
    event, frames = service.events(camera="each", kind="motion")[-1], stored_originals(service, "each")
    assert frames[0].time_us < from_rfc3339(event["start"]) < from_rfc3339(event["end"]) < frames[-1].time_us


def test_the_original_of_a_raw_camera_is_a_bounded_coding(service, tmp_path):
    source, endpoint = Frames(list(scene(20, 64, 48))), Endpoint(service.url, "raw", service.token, "websocket")
    with running_worker(source, endpoint, tmp_path, wishes=Wishes("keep")):
        wait_for(lambda: len(source.played) > 10)
    with running_worker(Frames(list(scene(20, 64, 48))), endpoint, tmp_path, wishes=Wishes("keep")):
        service.wait_online("raw")
        assert fetch(service, "raw", min(source.played), max(source.played)).status_code == 202
        newest(service, "raw", "done")
    assert {record.header.mode for record in stored_packets(service, "raw", "original")} == {"bounded"}
    assert {record.header.mode for record in stored_packets(service, "raw", "coded")} == {"lean"}


def test_a_camera_that_keeps_nothing_says_so(service):
    with service.camera("plain", list(scene(20, 64, 48))):
        reply = fetch(service, "plain", now_us() - SECOND_US, now_us())
    assert reply.status_code == 410 and "is not keep" in reply.text
