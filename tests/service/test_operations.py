"""Metrics, the last picture of an offline camera, and the pages' policy."""

import io

import av
import numpy as np
from playwright.sync_api import expect

from stillwatch.live import snapshots
from stillwatch.store.events import Event
from stillwatch_client.common.times import from_rfc3339
from stillwatch_codec import Chroma
from tests.support.browser import new_page
from tests.support.live import CODEC, wait_playing
from tests.support.metrics import scrape
from tests.support.scenes import scene
from tests.support.waiting import wait_for


def test_metrics_follow_a_camera(service):
    def of_gate():
        return {name.removeprefix("stillwatch_camera_"): each.get("gate") for name, each in scrape(service).items()}

    with service.camera("gate", scene(10), **CODEC) as source:
        first = of_gate()
        later = wait_for(lambda: (now := of_gate())["frames_total"] > first["frames_total"] + 5 and now)
        assert later["frames_total"] <= len(source.played)
    assert later["received_bytes_total"] > first["received_bytes_total"] > 0
    assert later["online"] == 1 and 0 <= later["lag_seconds"] < 180
    assert min(later["dropped_frames_total"], later["spool_bytes"]) >= 0
    gone = wait_for(lambda: "frames_total" not in (now := of_gate()) and now["recorded_bytes"] and now)
    assert gone["online"] == 0 and gone["last_seen_timestamp_seconds"] >= min(source.played) / 1e6
    assert scrape(service)["stillwatch_disk_free_bytes"][""] > 0


def test_an_offline_camera_gives_its_last_picture_until_it_is_removed(service):
    service.http.post("cameras", json={"name": "left"})
    assert service.http.get("cameras/left/snapshot.png").status_code == 404
    with service.camera("left", scene(10, chroma=Chroma.GREY), **CODEC) as source:
        assert service.http.get("cameras/left/snapshot.png").headers["x-live"] == "true"
    wait_for(lambda: "left" not in service.state.ingest.cameras)
    reply = service.http.get("cameras/left/snapshot.png")
    shown = source.played[from_rfc3339(reply.headers["x-frame-time"])]
    with av.open(io.BytesIO(reply.content)) as png:
        assert np.array_equal(next(png.decode()).to_ndarray(), shown.planes[0]) and reply.headers["x-live"] == "false"
    service.http.delete("cameras/left").raise_for_status()
    service.http.post("cameras", json={"name": "left"})
    assert service.http.get("cameras/left/snapshot.png").status_code == 404


def test_a_last_picture_of_version_1_still_reads_and_a_damaged_one_is_none(request, tmp_path):
    golden = request.config.rootpath / "tests" / "golden" / "last-picture-1"
    assert snapshots.read(golden, "gate", "jpeg", 16).time_us == 1_735_689_600_000_000
    (tmp_path / "pictures").mkdir()
    for length in (0, 7, 13, 40):
        (tmp_path / "pictures/gate.last").write_bytes((golden / "pictures/gate.last").read_bytes()[:length])
        assert snapshots.read(tmp_path, "gate", "jpeg", None) is None


def test_an_event_that_an_outage_cut_ends_once(service):
    store = service.state.store
    position = service.call(store.feed.position())
    for end_us in (None, 5, None, None, 9):
        service.call(store.events.save(Event("cut", "motion", 1, end_us, id="c" * 16)))
    changes = [each for each in service.call(store.feed.read(position)) if each.event.camera == "cut"]
    assert [(each.change, each.event.end_us) for each in changes] == [
        ("started", None),
        ("ended", 5),
        ("updated", None),
        ("updated", 9),
    ]


def test_the_app_works_under_its_policy_which_lets_no_text_run(service, browser):
    with service.camera("shown", scene(10), **CODEC), new_page(browser, bypass_csp=False) as page:
        complaints = []
        page.on("console", lambda message: "Content Security Policy" in message.text and complaints.append(message))
        page.goto(service.sign_in_link())
        page.locator("nav a").first.wait_for()
        for route in page.locator("nav a").all():
            route.click()
            expect(page.locator("h1").first).to_be_visible()
        page.goto(f"{service.url}/#/cameras/shown")
        wait_playing(page)
        assert not complaints
        page.evaluate("setTimeout('window.ran = true')")
        wait_for(lambda: page.evaluate("window.ran") or complaints)
        assert not page.evaluate("window.ran")
