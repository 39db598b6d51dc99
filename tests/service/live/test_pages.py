"""The browser app, in Chromium."""

import re
from contextlib import ExitStack

import numpy as np
import pytest
from playwright.sync_api import expect

from stillwatch.store.cameras import Camera
from stillwatch_client.common.tasks import cancel
from stillwatch_client.sources.demo import DemoScene
from tests.support.browser import PHONE, new_page, set_preferences
from tests.support.colours import FORMATS, bars, expected_colours, sampled
from tests.support.live import CODEC, SHOWN_VIDEO, screenshot, wait_playing, wait_playing_all, wait_unwatched
from tests.support.pages import open_page
from tests.support.ports import free_port, free_udp_port
from tests.support.proxy import manual_location, nginx
from tests.support.rtsp import RtspServer
from tests.support.scenes import scene
from tests.support.service import Frames
from tests.support.waiting import wait_for

CLIP = list(scene(40, 120, 80))
TRANSPORTS = pytest.mark.parametrize("transport", ["WebSocket", "WebRTC"])


@pytest.fixture(scope="module", autouse=True)
def gate(service):
    with service.camera("gate", CLIP, **CODEC):
        yield


@pytest.fixture(autouse=True)
def no_earlier_sessions(service):
    """A page that was torn down could not say goodbye, and its sessions would last another half minute."""
    service.call(cancel(*service.state.sessions.tasks))


def tile(page, camera):
    return page.locator(f'[data-camera="{camera}"]')


def figure(page, label):
    return page.locator(".figures div", has_text=label).locator("dd")


def test_the_printed_link_signs_in_once_and_signing_out_ends_the_streams(page, service):
    link = service.sign_in_link()
    page.goto(link)
    wait_playing(tile(page, "gate"))
    page.get_by_role("button", name="Sign out").click()
    expect(page.get_by_role("heading", name="Sign in")).to_be_visible()
    wait_unwatched(service)
    page.goto(link)
    expect(page.get_by_role("alert")).to_contain_text("expired")


def test_a_stranger_signs_in_and_arrives_where_they_were_going(page, service):
    service.http.post("users", json={"name": "ann", "role": "viewer", "password": "a long password"}).raise_for_status()
    page.goto(f"{service.url}/#/cameras/gate")
    page.get_by_label("Name").fill("ann")
    page.get_by_label("Password").fill("a wrong password")
    page.keyboard.press("Enter")
    expect(page.get_by_role("alert")).to_contain_text("Wrong name or password")
    page.get_by_role("button", name="Use a token").click()
    page.get_by_label("Token").fill(service.token)
    page.keyboard.press("Enter")
    expect(page.get_by_role("heading", name="gate")).to_be_visible()
    page.goto(f"{service.url}/#/cameras/%3Cimg%20src=x%3E")
    expect(page.get_by_role("heading", level=1)).to_have_text("<img src=x>")
    expect(page.get_by_text("There is no camera of this name.")).to_be_visible()


def test_an_rtsp_camera_plays_with_its_rates_goes_offline_and_returns(page, service):
    open_page(page, service, webrtc=False)
    with RtspServer() as server:
        with service.camera("yard", server.url("h264"), **CODEC):
            yard = tile(page, "yard")
            wait_playing(yard, "WebSocket")
            expect(yard.locator(".rates")).to_have_text(re.compile(r"[1-9]\d* fps · [\d.,]+ kbit/s"))
            expect(yard.locator(".overlay rect").first).to_be_visible()
            page.get_by_role("switch", name="Motion overlay").uncheck()
            expect(page.locator(".overlay rect")).to_have_count(0)
        expect(yard.get_by_text("Offline")).to_be_visible()
        with service.camera("yard", server.url("h264"), **CODEC):
            wait_playing(yard)
            yard.click()
            expect(page.get_by_role("heading", name="yard", level=1)).to_be_visible()
            wait_playing(page)
            assert page.locator(SHOWN_VIDEO).evaluate("video => [video.videoWidth, video.videoHeight]") == [320, 240]


def test_a_camera_with_no_picture_yet_says_why(page, service):
    cameras, address = service.state.store.cameras, f"rtsp://127.0.0.1:{free_port()}/stream"
    service.call(cameras.add(Camera(name="new", origin="config", source="demo"), 100))  # its worker has yet to send
    service.http.post("cameras", json={"name": "bad", "source": address}).raise_for_status()
    try:
        open_page(page, service, webrtc=False)
        expect(tile(page, "new")).to_contain_text("Starting…")
        expect(tile(page, "bad")).to_contain_text(address)
    finally:
        for name in ("new", "bad"):
            service.call(cameras.remove(name))


def test_an_event_appears_with_its_thumbnail_and_then_ends(page, service):
    demo = DemoScene(384, 216)
    with service.camera("street", Frames((demo.frame(index / 10) for index in range(10_000)), 10, False), **CODEC):
        open_page(page, service, "cameras/street", webrtc=False)
        event = page.locator('.events [data-kind="motion"]').last
        expect(event).to_contain_text("Now")
        expect(event.locator("img")).not_to_have_js_property("naturalWidth", 0)
    expect(event.locator(".length")).to_be_visible()


@TRANSPORTS
def test_colours_levels_and_sizes_hold_as_the_format_changes_mid_stream(page, service, transport):
    showing = [bars(FORMATS[0])]
    with service.camera("bars", Frames(iter(lambda: showing[0], None), loop=False), **CODEC):
        open_page(page, service, "cameras/bars", webrtc=transport == "WebRTC", overlay=False)
        wait_playing(page, transport)
        page.add_style_tag(content=".screen { aspect-ratio: 2 !important } .screen video { object-fit: fill }")
        video = page.locator(SHOWN_VIDEO)
        for format in FORMATS:
            showing[0] = bars(format)
            size = [side + side % 2 for side in (format.width, format.height)]
            wait_for(lambda: video.evaluate("video => [video.videoWidth, video.videoHeight]") == size, 60)  # noqa: B023
            wait_playing(page, transport)
            shown = sampled(screenshot(page.locator(".screen")))
            # Chromium's own conversion is up to 7 off in a strong BT.709 blue; a wrong matrix or range is 15 or more.
            assert np.abs(shown - expected_colours(format)).max() <= 8, format


def test_an_idle_camera_shows_its_picture_over_either_transport(page, service):
    with service.camera("idle", Frames(CLIP[:1], fps=2), **CODEC):
        open_page(page, service, "cameras/idle", webrtc=False)
        wait_playing(page, "WebSocket")
        page.get_by_role("switch", name="WebRTC").check()
        wait_playing(page, "WebRTC")


def test_a_player_whose_clock_sticks_under_a_live_picture_does_not_start_anew(page, service):
    stick_until_set = """video => Object.defineProperty(video, "currentTime", {
        configurable: true,
        get: () => 0,
        set(time) {
            delete video.currentTime;
            video.currentTime = video.dataset.setTo = time;
        },
    }) && null"""
    with service.camera("still", Frames(CLIP[:1]), **CODEC):
        open_page(page, service, "cameras/still", webrtc=False)
        video = page.locator(SHOWN_VIDEO)
        video.evaluate(stick_until_set)
        expect(video).to_have_attribute("data-set-to", re.compile(r"\d"))
        wait_playing(page, "WebSocket")


def test_the_switch_turns_smoothing_on_and_the_rates_show_it(page, service):
    def rate(label):
        return float(next(iter(re.findall(r"[\d.]+", figure(page, label).inner_text())), 0))

    with service.camera("slow", Frames(CLIP[::2], fps=4), **CODEC):
        open_page(page, service, "cameras/slow")
        wait_for(lambda: 3 <= rate("Displayed") <= 5 and 3 <= rate("Received") <= 5, 60)
        page.get_by_role("switch", name="Smooth").check()
        wait_for(lambda: rate("Displayed") > 10 and rate("Received") <= 5)


def test_more_than_six_tiles_all_play_over_either_transport(page, service):
    names = [f"many{number}" for number in range(7)]
    with ExitStack() as cameras:
        for name in names:
            cameras.enter_context(service.camera(name, Frames(CLIP, fps=5), wait=False, **CODEC))
        open_page(page, service, webrtc=False)
        wait_playing_all([tile(page, name) for name in names], "WebSocket")
        page.evaluate("import('./web/preferences.js').then(({prefer}) => prefer('webrtc', true))")
        wait_playing_all([tile(page, name) for name in names], "WebRTC")
    for name in names:
        service.http.delete(f"cameras/{name}").raise_for_status()
    expect(page.locator('[data-camera^="many"]')).to_have_count(0)


def test_a_hidden_tab_costs_nothing_and_returns_to_live(page, service):
    def hide(hidden):
        page.evaluate(
            """hidden => {
                Object.defineProperty(document, "hidden", {value: hidden, configurable: true});
                document.dispatchEvent(new Event("visibilitychange"));
            }""",
            hidden,
        )

    open_page(page, service, "cameras/gate")
    wait_playing(page, "WebRTC")
    hide(True)
    wait_unwatched(service)
    hide(False)
    wait_playing(page, "WebRTC")


def test_an_unreachable_webrtc_address_falls_back_and_says_so(page, service):
    def misdirect(route):
        reply = route.fetch()
        route.fulfill(response=reply, body=re.sub(r" \d+ typ host", f" {free_udp_port()} typ host", reply.text()))

    page.route("**/whep?*", misdirect)
    page.clock.install()
    open_page(page, service, "cameras/gate")
    wait_playing(page, "WebSocket")
    wait_for(lambda: page.clock.run_for(1000) or "did not get through" in figure(page, "Transport").inner_text(), 60)
    wait_playing(page, "WebSocket")


def test_webrtc_that_breaks_gives_way_to_the_websocket(page, service):
    open_page(page, service, "cameras/gate")
    wait_playing(page, "WebRTC")
    service.call(cancel(*service.state.sessions.tasks))
    wait_playing(page, "WebSocket")
    expect(figure(page, "Transport")).to_contain_text("did not get through")


def test_a_phone_needs_no_sideways_scrolling_and_follows_its_dark_mode(browser, service):
    with new_page(browser, **PHONE, color_scheme="dark") as page:
        for route in ("", "cameras/gate"):
            open_page(page, service, route, webrtc=False)
            expect(page.locator(SHOWN_VIDEO).first).to_be_visible()
            assert page.evaluate("document.documentElement.scrollWidth") == PHONE["viewport"]["width"]
        assert np.median(screenshot(page.locator(".masthead"))) < 50
        page.get_by_role("button", name="light and dark").click()
        assert np.median(screenshot(page.locator(".masthead"))) > 220


def test_pages_sockets_and_signalling_work_under_a_proxys_path(page, service, tmp_path):
    port = free_port()
    replies = []
    page.on("response", lambda reply: replies.append(reply))
    with nginx(tmp_path, port, manual_location(f"{service.url}/")):
        set_preferences(page, smooth=False)
        page.goto(service.sign_in_link().replace(service.url, f"http://127.0.0.1:{port}/cams"))
        tile(page, "gate").click()
        wait_playing(page.locator(".single"), "WebRTC")
        with page.expect_response(lambda reply: reply.request.method == "DELETE" and reply.ok):
            page.get_by_role("switch", name="WebRTC").uncheck()
        wait_playing(page, "WebSocket")
    assert [reply.url for reply in replies if "/cams/" not in reply.url and reply.url.startswith("http")] == []


def test_only_the_apps_own_files_are_served(service):
    with service.client() as stranger:
        script = stranger.get(f"{service.url}/web/main.js")
        assert script.headers["content-type"].startswith("text/javascript")
        assert stranger.get(script.url, headers={"If-None-Match": script.headers["ETag"]}).status_code == 304
        assert stranger.get(f"{service.url}/web/..%2F__init__.py").status_code == 404
