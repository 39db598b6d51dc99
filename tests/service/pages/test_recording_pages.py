"""The gallery, clips and the timeline, in Chromium."""

import io
import re
from datetime import UTC, datetime
from urllib.parse import parse_qs, urlencode

import av
import pytest
from playwright.sync_api import expect

from stillwatch.config.schema import Recording
from stillwatch.store.events import Event
from stillwatch_client.common.times import SECOND_US, from_rfc3339, now_us, to_rfc3339
from stillwatch_codec import Encoder
from stillwatch_codec.container import Reader
from tests.support.browser import PHONE, new_page
from tests.support.live import CODEC
from tests.support.pages import button, fits_across, open_page
from tests.support.ports import free_port
from tests.support.proxy import manual_location, nginx
from tests.support.recording import START_US, Chain, Recorded, assert_same, at, chain
from tests.support.service import running_service
from tests.support.waiting import wait_for

MARKUP = "<img src=x onerror=alert(1)>"
BERLIN = {"timezone_id": "Europe/Berlin", "locale": "en-GB"}
# In Berlin the clock read 02:30 at this moment, and again an hour later.
FIRST_HALF_PAST_TWO_US = from_rfc3339("2025-10-26T00:30:00Z")
HOUR_US = 3600 * SECOND_US
ODD_US = 123_457


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    recording = Recording(mode="continuous", free=0, keep=100 * 365 * 86_400)
    with running_service(tmp_path_factory.mktemp("service"), recording=recording) as running:
        yield running


@pytest.fixture(scope="module", autouse=True)
def gate(service):
    """Recorded from 0 to 29 s and from 60 to 69 s; lost from 40 to 50 s."""
    camera = Recorded(service, "gate").record(chain(30)).record(chain(10, 60))
    service.call(service.state.recorder.gap(camera.lease, START_US + 40 * SECOND_US, START_US + 50 * SECOND_US))
    save(service, "gate", "motion", START_US + 10 * SECOND_US, zones=(MARKUP,))
    save(service, "gate", "lighting", START_US + 64 * SECOND_US)
    return camera


def save(service, camera, kind, start_us, **more):
    service.call(service.state.store.events.save(Event(camera, kind, start_us, start_us + SECOND_US, **more)))


def open_timeline(page, service, time, camera="gate"):
    open_page(page, service, f"timeline?{urlencode({'camera': camera, 'at': time, 'zoom': 120 * SECOND_US})}")
    expect(page.locator(".screen")).to_have_attribute("data-state", "still")


def position(page):
    """The playhead's time, from the address."""
    return parse_qs(page.evaluate("location.hash").partition("?")[2]).get("at", [None])[0]


def wait_at(page, time_us):
    wait_for(lambda: (time := position(page)) and from_rfc3339(time) == time_us, 60)


def wait_at_second(page, second):
    wait_at(page, START_US + second * SECOND_US)


def wait_for_video(scope):
    expect(scope.locator(".playback .screen")).to_have_attribute("data-state", "playing")


def download(page, name):
    with page.expect_download() as started:
        page.get_by_role("link", name=name).click()
    return io.BytesIO(started.value.path().read_bytes())


def test_a_removed_cameras_event_still_plays_and_leads_to_its_timeline(page, service):
    Recorded(service, "gone").record(chain(30))
    save(service, "gone", "motion", START_US + 10 * SECOND_US, zones=("drive",))
    service.http.delete("cameras/gone").raise_for_status()
    open_page(page, service, "events?camera=gone")
    page.get_by_role("link", name="drive").click()
    wait_for_video(page.get_by_role("dialog"))
    page.get_by_role("link", name="Open in timeline").click()
    expect(page.get_by_role("option", name="gone (removed)")).to_be_attached()
    expect(page.locator(".screen")).to_have_attribute("data-state", "still")
    page.goto(f"{service.url}/#/timeline?camera=never")
    expect(page.get_by_text("no camera named never")).to_be_visible()


def test_one_click_plays_a_clip_to_its_end_and_leads_to_the_timeline(page, service):
    open_page(page, service, "events?camera=gate")
    event = page.get_by_role("link", name=MARKUP)
    event.click()
    clip = page.get_by_role("dialog", name=f"Motion · gate · {MARKUP}")
    wait_for_video(clip)
    expect(clip.locator(".coding")).to_have_text("Boundedstill within ±3, moving within ±1")
    clip.get_by_label("Speed").select_option("4×")
    expect(button(clip, "Play")).to_be_visible()
    with av.open(download(page, "Save clip")) as file:
        assert len(list(file.decode())) == 6  # from 2 s before to 2 s after
    page.keyboard.press("Escape")
    expect(event).to_be_focused()
    page.keyboard.press("Enter")
    button(page, "Later event").click()
    wait_for_video(page.get_by_role("dialog", name="Lighting"))
    page.get_by_role("link", name="Open in timeline").click()
    expect(page.get_by_role("heading", name="Timeline")).to_be_visible()
    assert at(62) <= position(page) <= at(67)


def test_the_gallery_filters_pages_and_takes_in_new_events(page, service):
    for number in range(60):
        save(service, "busy", "tamper" if number == 0 else "motion", START_US - number * SECOND_US)
    open_page(page, service, "events?camera=busy")
    events = page.locator(".gallery .event")
    expect(events).to_have_count(48)
    events.last.scroll_into_view_if_needed()
    page.keyboard.press("End")
    expect(events).to_have_count(60)
    page.get_by_label("Kind").select_option("Tamper")
    expect(events).to_have_count(1)
    save(service, "busy", "motion", now_us())
    save(service, "busy", "tamper", now_us())
    expect(events).to_have_count(2)
    page.reload()
    expect(events).to_have_count(2)
    page.get_by_label("Kind").select_option("Offline")
    expect(page.get_by_text("No events match")).to_be_visible()


def test_the_gallery_says_what_failed_and_tries_again(page, service):
    save(service, None, "storage", START_US, detail="the disk is full")
    page.route("**/events?*", lambda route: route.fulfill(status=503, json={"detail": "the store is away"}), times=1)
    open_page(page, service, "events?kind=storage")
    expect(page.get_by_role("alert")).to_have_text("The store is away")
    button(page, "Try again").click()
    page.get_by_role("link", name="The service").click()
    expect(page.get_by_role("dialog")).to_contain_text("the disk is full")


def test_last_night_and_both_hours_of_an_autumn_clock_change(browser, service):
    first_us = FIRST_HALF_PAST_TWO_US + ODD_US
    Recorded(service, "autumn").record(Chain(3, start_us=first_us)).record(Chain(3, start_us=first_us + HOUR_US))
    for hours in (-12, 0, 1, 9):
        save(service, "autumn", "motion", first_us + hours * HOUR_US)
    with new_page(browser, **BERLIN) as page:
        page.clock.set_fixed_time(datetime(2025, 10, 26, 12, tzinfo=UTC))
        open_page(page, service, "events?camera=autumn")
        page.get_by_role("radio", name="Last night").check()
        expect(page.locator(".gallery time")).to_have_text([re.compile("2:30:00 CET"), re.compile("2:30:00 CEST")])
        open_timeline(page, service, to_rfc3339(first_us + 2 * SECOND_US), "autumn")
        page.get_by_label("Go to", exact=True).fill("2025-10-26T02:30:01")
        wait_at(page, first_us)
        expect(page.locator(".clock")).to_contain_text("2:30:00.123 CEST")
        page.get_by_label("before or after the clock change").first.select_option(index=1)
        wait_at(page, first_us + HOUR_US)
        expect(page.locator(".clock")).to_contain_text("2:30:00.123 CET")
        button(page, "Next frame").click()
        wait_at(page, first_us + HOUR_US + SECOND_US)


def test_the_timeline_scrubs_steps_and_plays_across_a_gap(page, service):
    open_timeline(page, service, at(20))
    expect(page.locator(".track .recorded")).to_have_count(2)
    expect(page.locator(".note")).to_have_text("38 s recorded · 10 s lost")
    assert page.locator(".track .motion path").get_attribute("d")
    span, lost = (page.locator(f".track .{look}").first.bounding_box() for look in ("recorded", "lost"))
    page.mouse.move(lost["x"] + lost["width"] / 2, span["y"] + 10)
    page.mouse.down()
    expect(page.get_by_text("Nothing is recorded at this time")).to_be_visible()
    page.mouse.move(span["x"] + span["width"] * 27.5 / 29, span["y"] + 10, steps=5)
    with page.expect_response("**/frame.png?*"):
        page.mouse.up()
    wait_at_second(page, 27)
    page.keyboard.type("...")
    wait_at_second(page, 60)
    page.keyboard.type(",,")
    wait_at_second(page, 28)
    page.get_by_label("Speed").select_option("8×")
    button(page, "Play").click()
    wait_at_second(page, 69)
    expect(button(page, "Play")).to_be_visible()
    page.get_by_role("slider").press("PageUp")
    wait_at_second(page, 60)


@pytest.mark.parametrize("speed", ["1×", "8×"])
def test_frames_at_uneven_times_play_to_the_end(page, service, speed):
    bursts_s = [0, 2.2, 3.3]
    times_us = [START_US + round((burst_s + number / 15) * SECOND_US) for burst_s in bursts_s for number in range(9)]
    encoder, uneven = Encoder(**CODEC), Chain(0)
    uneven.packets = [encoder.encode(chain(30).pictures[number].at(time)) for number, time in enumerate(times_us)]
    open_timeline(page, service, at(0), Recorded(service).record(uneven).name)
    page.get_by_label("Speed").select_option(speed)
    button(page, "Play").click()
    wait_at(page, times_us[-1])


def test_pausing_shows_the_frame_that_was_playing(page, service):
    open_timeline(page, service, at(0.5))
    page.get_by_role("slider").press(" ")
    page.wait_for_function("document.querySelector('video')?.currentTime > 1.2")
    played_s = page.evaluate(
        """() => {
            document.querySelector("video").pause();
            return new Promise(done => setTimeout(() => done(document.querySelector("video").currentTime), 200));
        }"""
    )
    page.keyboard.press(" ")
    wait_at_second(page, int(played_s))
    expect(page.locator("video")).to_have_count(0)


def test_a_chosen_span_is_exported_exactly(page, service):
    open_timeline(page, service, at(5))
    button(page, "Start here").click()
    page.get_by_role("slider").press("ArrowLeft")
    wait_at_second(page, 3)
    button(page, "End here").click()
    expect(page.get_by_text("The end is before the start.")).to_be_visible()
    page.get_by_role("slider").press("PageDown")
    wait_at_second(page, 60)
    button(page, "End here").click()
    expect(page.get_by_text("24 s of video in 55 s. Some was lost.")).to_be_visible()
    expected = chain(30).pictures[5:] + chain(10, 60).pictures[:1]
    assert_same(list(Reader(download(page, "Exact .stw")).frames()), expected)
    with av.open(download(page, "MP4")) as file:
        assert len(list(file.decode())) == len(expected)


def test_a_phone_plays_from_the_live_list_under_a_proxys_path(browser, service, tmp_path):
    port = free_port()
    with nginx(tmp_path, port, manual_location(f"{service.url}/")), new_page(browser, **PHONE) as page:
        page.goto(service.sign_in_link().replace(service.url, f"http://127.0.0.1:{port}/cams"))
        page.get_by_role("link", name=MARKUP).tap()
        wait_for_video(page)
        button(page, "Close").tap()
        for name, content in [
            ("Events", ".gallery .event"),
            ("Timeline", ".playback"),
            ("Settings", ".list-card strong"),
        ]:
            page.get_by_role("navigation").get_by_role("link", name=name).tap()
            expect(page.locator(content).first).to_be_visible()
            assert fits_across(page), name
