"""The call page and the webcam page in Chromium."""

import numpy as np
import pytest
from playwright.sync_api import expect

from stillwatch.calls import kernels
from stillwatch.store.keys import key
from stillwatch_codec.settings import Settings
from tests.support import calls
from tests.support.browser import PHONE, chromium, new_page
from tests.support.calls import ALLOWED, invitation_link, join, wait_for_pictures, wait_for_status
from tests.support.live import CODEC, screenshot
from tests.support.service import running_service
from tests.support.waiting import wait_for

SMALL = {"viewport": {"width": 420, "height": 600}}
# The fake webcams are alike and green, so one page's is swapped for a drawing.
_RED_WEBCAM = """navigator.mediaDevices.getUserMedia = async () => {
    const pen = Object.assign(document.createElement("canvas"), {width: 160, height: 120}).getContext("2d");
    setInterval(() => { pen.fillStyle = "#d02020"; pen.fillRect(0, 0, 160, 120); }, 100);
    return pen.canvas.captureStream();
}"""
_KEEP_PEER = """window.RTCPeerConnection = class extends RTCPeerConnection {
    constructor(options) { super(options); window.peer = this; }
}"""
_SOUND_ENERGY = """async () => [...(await peer.getStats()).values()]
    .find(({type, kind}) => type === "inbound-rtp" && kind === "audio")?.totalAudioEnergy"""


@pytest.fixture(scope="module")
def browser():
    with chromium(*calls.FAKE_DEVICES) as browser:
        yield browser


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with running_service(tmp_path_factory.mktemp("service"), codec=Settings(**CODEC)) as running:
        yield running


@pytest.fixture(autouse=True)
def nothing_is_left_behind(service):
    yield
    calls.wait_no_calls(service)


def wait_for_colour(page, video, channel):
    wait_for(lambda: np.median(screenshot(page.locator(video)), axis=(0, 1)).argmax() == channel, 60)


def slider_value(page, label):
    return page.locator(".slider", has_text=label).locator("strong")


def play_trace(page, text):
    page.locator("[type=file]").set_input_files({"name": "t.csv", "mimeType": "text/csv", "buffer": text})


def test_an_echo_becomes_a_call_whose_link_either_side_changes(service, browser):
    kernels.warm_up()
    with new_page(browser, **SMALL, **ALLOWED) as host:
        host.add_init_script(_KEEP_PEER)
        host.goto(service.sign_in_link())
        host.get_by_role("link", name="Call lab").click()
        host.get_by_role("button", name="Open a room").click()
        host.get_by_role("button", name="Join").click()
        wait_for_status(host, "your own echo")
        wait_for_pictures(host)
        wait_for(lambda: host.evaluate(_SOUND_ENERGY), 60)
        for chart, unit in {"Rate": "kbit/s", "Frame rate": "fps", "Delay": "ms", "PSNR": "dB"}.items():
            expect(host.get_by_role("region", name=chart, exact=True).locator("strong")).to_contain_text(unit)
        expect(host.locator(".leg.modelled")).to_contain_text("inside the service")

        with new_page(browser, **PHONE | {"device_scale_factor": 1}) as guest:
            guest.add_init_script(_RED_WEBCAM)
            join(guest, host.url)
            wait_for_status(guest, "You are both here")
            for video in ("video.result", "video.original"):
                wait_for_colour(host, video, 0)
            wait_for_colour(guest, "video.result", 1)
            expect(guest.get_by_text("No microphone")).to_be_visible()
            assert guest.evaluate("document.documentElement.scrollWidth <= innerWidth")
            guest.get_by_role("button", name="Satellite").click()
            expect(slider_value(host, "Delay")).to_have_text("300 ms")
            host.get_by_role("slider", name="Loss", exact=True).fill("3")
            expect(slider_value(guest, "Loss").first).to_have_text("2%")

        wait_for_status(host, "your own echo")
        (room,) = calls.rooms_of(service).values()
        for switch in ("Interpolation", "Microphone"):
            host.get_by_role("switch", name=switch).uncheck()
        wait_for(lambda: (room.participants[0].smooth, room.participants[0].muted) == (False, True), 60)
        play_trace(host, b"time,delay\n0,soon\n")
        expect(host.locator(".link-panel .problem")).to_contain_text("The trace, line 2")
        play_trace(host, b"time,bandwidth\n0,1M\n0.5,0\n")
        expect(slider_value(host, "Bandwidth")).to_have_text("Outage")
        expect(host.get_by_role("region", name="Rate", exact=True).locator("strong")).to_have_text("0 kbit/s")
        host.get_by_role("button", name="End for everyone").click()
        expect(host.get_by_role("button", name="Open a room")).to_be_visible()


def test_a_denied_camera_and_an_expired_invitation_are_explained(service, browser):
    with new_page(browser, **SMALL, permissions=[]) as page:
        join(page, link := invitation_link(service))
        expect(page.get_by_role("alert")).to_contain_text("The camera is not allowed")
        page.goto(link[:-1])
        expect(page.locator("main")).to_contain_text("this invitation has expired")


def test_the_webcam_becomes_an_ordinary_camera(service, browser):
    service.call(service.state.store.redis.set(key("lease", "taken"), "another worker"))
    with new_page(browser, **SMALL, **ALLOWED) as page:
        page.goto(service.sign_in_link())
        page.goto(f"{service.url}/#/webcam")
        for name, outcome in {"taken": "Another camera is named taken", "desk": "Sending"}.items():
            page.get_by_label("The camera's name").fill(name)
            page.get_by_role("button", name="Start").click()
            expect(page.locator("form")).to_contain_text(outcome)
        wait_for(lambda: service.status("desk").get("width") == 640)
        assert service.http.get("cameras/desk/snapshot.png").content.startswith(b"\x89PNG")
        page.get_by_role("button", name="Stop").click()
        service.wait_online("desk", False)
        calls.wait_no_calls(service)
        assert not service.http.get("tokens").json()["items"]

        page.get_by_role("button", name="Start").click()
        service.wait_online("desk")
        service.http.delete("cameras/desk").raise_for_status()
        expect(page.get_by_role("alert")).to_contain_text("no camera named desk")
