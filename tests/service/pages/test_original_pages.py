"""A camera's own video and sound, live and recorded, in Chromium."""

import re
from urllib.parse import urlencode

import pytest
from playwright.sync_api import expect

from stillwatch.config.schema import Recording
from stillwatch.live import socket
from stillwatch_client.common.times import SECOND_US, from_rfc3339, to_rfc3339
from tests.support.clips import Clip
from tests.support.ip_camera import IpCamera
from tests.support.live import SHOWN_VIDEO, wait_playing
from tests.support.live_camera import live_camera
from tests.support.originals import original_frames
from tests.support.pages import button, open_page
from tests.support.recording import START_US, Recorded, at
from tests.support.relay import relay_to
from tests.support.service import running_service
from tests.support.tracks import worker_beside
from tests.support.waiting import wait_for

MAIN = Clip(size=(960, 540), b_frames=2, sound="mulaw", gop=30)
SUB = Clip(size=(480, 270), gop=30)


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    recording = Recording(mode="continuous", free=0, keep=100 * 365 * 86_400)
    with running_service(tmp_path_factory.mktemp("service"), recording=recording) as running:
        yield running


def shown(page, expression):
    return page.locator(SHOWN_VIDEO).evaluate(f"video => video.{expression}")


def test_the_page_plays_own_packets_and_then_their_sound(page, service):
    service.http.post("cameras", json={"name": "other"}).raise_for_status()  # a lone camera's tile is a large one
    with live_camera(service, "door", original=MAIN, sub=SUB, lead_s=1.0):
        open_page(page, service, smooth=True)
        wait_playing(page.locator('[data-camera="door"]'), "WebSocket")
        wait_for(lambda: shown(page, "videoWidth") == 480)
        page.locator('[data-camera="door"] .screen').click()
        expect(page.locator(".figures")).to_contain_text("the camera's own video")
        wait_playing(page)
        assert shown(page, "videoWidth") == 960 and shown(page, "muted")
        button(page, "Sound").click()
        wait_for(lambda: not shown(page, "muted") and shown(page, "webkitAudioDecodedByteCount") > 5000)
        wait_playing(page)
        assert service.state.publisher.streams["door"] == []


def test_a_viewer_steps_down_on_a_thin_link_and_back_up(page, service, monkeypatch):
    monkeypatch.setattr(socket, "FIRST_PROBE_S", 1.0)
    heavy = Clip(size=(960, 540), gop=30, bitrate=1_000_000, noisy=True)
    with live_camera(service, "yard", original=heavy, sub=SUB), relay_to(service.url) as link:
        open_page(page, service)
        page.goto(f"{link.url}/#/cameras/yard")
        wait_playing(page)
        link.reply_rate_bps = 300_000
        wait_playing(page, "Slow link")
        wait_for(lambda: shown(page, "videoWidth") <= 480)
        link.reply_rate_bps = None
        wait_for(lambda: shown(page, "videoWidth") == 960)
        wait_playing(page, "WebSocket")


@pytest.mark.parametrize("clip", [MAIN, Clip("h265", size=(960, 540), gop=30, sound="aac")], ids=["own", "converted"])
def test_playback_starts_between_key_frames_and_has_sound(page, service, clip):
    camera = Recorded(service).record_original(original_frames(clip.path, START_US))
    open_page(page, service, "timeline?" + urlencode({"camera": camera.name, "at": at(3.4)}))
    expect(page.locator(".coding")).to_contain_text("as the camera sent it")
    page.evaluate("document.addEventListener('loadeddata', ({ target }) => { target.playbackRate = 0; }, true)")
    with page.expect_response(re.compile("play.mp4")) as reply:
        button(page, "Play").click()
    lead_in_s = (from_rfc3339(at(3.4)) - from_rfc3339(reply.value.headers["x-start"])) / SECOND_US
    assert lead_in_s == pytest.approx(1.4 if clip is MAIN else 0, abs=0.07)
    assert shown(page, "muted") and shown(page, "currentTime") == pytest.approx(lead_in_s, abs=0.2)
    button(page, "Sound").click()
    assert not shown(page, "muted")
    shown(page, "playbackRate = 1")
    wait_for(lambda: shown(page, "webkitAudioDecodedByteCount") > 0)
    expect(button(page, "Play")).to_be_visible()
    expect(page.locator(".clock")).to_contain_text(re.compile(r"\.933"))


def test_get_original_fetches_what_the_timeline_shows_as_held(page, service):
    with IpCamera(MAIN, SUB) as camera, worker_beside(camera, service, "far", sub=True, originals="keep"):
        held = wait_for(lambda: service.http.get("cameras/far/originals").json()["held"])
        moment = to_rfc3339(from_rfc3339(held[0]["start"]) + SECOND_US)
        open_page(page, service, "timeline?" + urlencode({"camera": "far", "at": moment}))
        expect(page.locator(".track .held")).to_be_visible()
        button(page, "Get original").click()
        expect(page.locator(".fetches li")).to_contain_text("Fetched")
        expect(page.locator(".track .original")).to_be_visible()
        expect(page.locator(".coding")).to_contain_text("as the camera sent it")
