"""Cameras, their areas, users and tokens, in Chromium."""

import json
import re
import subprocess
import sys
from dataclasses import replace

import numpy as np
from playwright.sync_api import expect

from stillwatch_client.sources import redact
from tests.support.browser import PHONE, new_page
from tests.support.ip_camera import MAIN, SUB, IpCamera
from tests.support.pages import button, fits_across, open_page
from tests.support.ports import free_port
from tests.support.rtsp import RtspServer
from tests.support.waiting import wait_for

HOSTILE = """<b>it's "$(echo x)" `echo y`; \\ & !! *</b>"""


def add_camera(service, name, **settings):
    service.http.post("cameras", json={"name": name} | settings).raise_for_status()


def stored(service, name):
    return service.call(service.state.store.cameras.get(name))


def test_a_camera_is_tried_added_changed_and_removed(page, service):
    with RtspServer(username="ann", password="a secret") as server:
        open_page(page, service, "settings", webrtc=False)
        page.get_by_role("link", name="Add camera").click()
        page.get_by_label("Name", exact=True).fill("gate")
        page.get_by_label("Address", exact=True).fill(server.url("h264"))
        button(page, "Test connection").click()
        expect(page.locator(".trial .problem")).to_contain_text("password")
        page.get_by_label("User name").fill("ann")
        page.get_by_label("Password").fill("a secret")
        button(page, "Test connection").click()
        expect(page.get_by_alt_text("What the camera sees")).to_have_js_property("naturalWidth", 320)
        page.get_by_role("radio", name="Custom").check()
        page.get_by_label(re.compile("^Mode")).select_option("Bounded")
        page.get_by_label("Bound where still").fill("4")
        page.get_by_label("Most frames a second").fill("1")
        button(page, "Add camera").click()
        page.get_by_role("link", name="Change this camera").click()
        assert (stored(service, "gate").codec.tolerance, stored(service, "gate").max_fps) == (4, 1)

        expect(page.get_by_label("Address", exact=True)).to_have_value(redact(server.url("h264")))
        button(page, "Test connection").click()
        expect(page.get_by_alt_text("What the camera sees")).to_be_visible()
        page.get_by_label(re.compile("^Mode")).select_option("Lossless")
        button(page, "Save").click()
        page.get_by_role("link", name="Change this camera").click()
        camera = stored(service, "gate")
        assert (camera.codec.mode, camera.codec.tolerance, camera.password) == ("lossless", None, "a secret")

        button(page, "Remove camera").click()
        button(page.get_by_role("dialog"), "Remove").click()
        expect(page.get_by_role("heading", name="Settings")).to_be_visible()
        assert stored(service, "gate") is None


def test_a_camera_with_two_streams_goes_through_each_preset(page, service):
    def save_and_return(preset):
        page.get_by_role("radio", name=preset).first.check()
        page.get_by_role("button", name=re.compile("^(Save|Add camera)$")).click()
        page.get_by_role("link", name="Change this camera").click()
        expect(page.get_by_role("radio", name=preset).first).to_be_checked()

    def works_with(**expected):
        wait_for(lambda: expected.items() <= service.status("drive").items())

    with IpCamera(replace(MAIN, sound="alaw"), SUB, username="ann", password="secret") as camera:
        open_page(page, service, "settings/new-camera", webrtc=False)
        page.get_by_label("Name", exact=True).fill("drive")
        page.get_by_label("Address", exact=True).fill(camera.url().replace("//", "//ann:secret@"))
        page.get_by_label("Sub stream").fill(camera.url("sub").replace("//", "//ann:secret@"))
        expect(page.get_by_label("Record sound")).not_to_be_checked()
        expect(page.get_by_text("Local law may forbid")).to_be_visible()
        expect(page.locator(".choice", has_text="GB a day")).to_have_count(4)
        expect(page.locator(".choice").get_by_text("22 GB a day", exact=True)).to_be_visible()  # 2 Mbit/s
        save_and_return("Home network")
        works_with(mode="original", width=640, sound_codec=None, tracks=["original", "sub"])
        button(page, "Test connection").click()  # with stars in both addresses
        expect(page.get_by_alt_text("Its sub stream")).to_have_js_property("naturalWidth", 320)

        page.get_by_label("Record sound").check()
        save_and_return("Long history")
        works_with(sound_codec="pcm_alaw", tracks=["coded", "original", "sub"])
        assert service.status("drive")["retention"] == {
            "coded": {"mode": "continuous", "keep": 365 * 86_400},
            "original": {"mode": "events", "keep": 30 * 86_400},
        }
        save_and_return("Thin link")
        works_with(mode="lean", width=320, originals_now="keep", retention={})
        save_and_return("Exact")
        works_with(mode="lossless", width=640, originals_now="off", sound=False)
        service.http.delete("cameras/drive").raise_for_status()


def test_a_changed_address_cannot_be_saved_with_stars_for_its_password(page, service):
    source = f"rtsp://ann:secret@127.0.0.1:{free_port()}/one"
    add_camera(service, "starred", source=source)
    open_page(page, service, "settings/cameras/starred")
    address = page.get_by_label("Address", exact=True)
    address.fill(redact(source).replace("one", "two"))
    assert "Type the secret again" in address.evaluate("input => input.validationMessage")
    address.fill(redact(source))
    button(page, "Save").click()
    expect(page.get_by_role("link", name="Recordings")).to_be_visible()
    assert stored(service, "starred").source == source
    service.http.delete("cameras/starred").raise_for_status()


def test_a_shell_reads_the_workers_command_back_as_it_was_typed(page, service, tmp_path):
    page.context.grant_permissions(["clipboard-read", "clipboard-write"])
    open_page(page, service, "settings/new-camera")
    page.get_by_role("radio", name="A remote worker").check()
    for label, text in {"Name": "far", "Address": f"-{HOSTILE}", "User name": HOSTILE, "Password": HOSTILE}.items():
        page.get_by_label(label, exact=True).fill(text)
    page.get_by_label("Sub stream").fill(HOSTILE)
    page.get_by_role("radio", name="Thin link").check()
    page.get_by_label("Fetch each event").check()
    page.get_by_label("Record sound").check()
    page.get_by_role("radio", name="Custom").check()
    page.get_by_label("Bit rate").fill("64")
    page.keyboard.press("Enter")
    button(page, "Copy command").click()
    expect(page.get_by_text("Copied")).to_be_visible()

    echo = tmp_path / "stillwatch"
    echo.write_text(f"#!{sys.executable}\nimport json, os, sys; print(json.dumps([sys.argv[1:], dict(os.environ)]))")
    echo.chmod(0o755)
    command = page.evaluate("navigator.clipboard.readText()")
    words, environment = json.loads(subprocess.check_output(["/bin/sh", "-c", command], env={"PATH": str(tmp_path)}))
    flags = [f"--server={service.url}/", "--name=far", f"--user={HOSTILE}", f"--sub-source={HOSTILE}"]
    flags += ["--originals=keep", "--sound", "--mode=lean", "--bitrate=64000"]
    assert words == ["camera", *flags, "--", f"-{HOSTILE}"]
    assert environment["STILLWATCH_CAMERA_PASSWORD"] == HOSTILE
    with service.client(environment["STILLWATCH_TOKEN"]) as worker:
        assert worker.get("cameras").status_code == 403  # known, but only as a worker
    far = stored(service, "far")
    assert (far.source, far.sub_source, far.password, far.fetch_events) == (None, None, None, True)


def test_areas_are_drawn_by_pointer_and_by_keyboard(page, service):
    def place(x, y):
        box = page.locator(".area-editor").bounding_box()
        return box["x"] + x * box["width"], box["y"] + y * box["height"]

    add_camera(service, "yard")
    open_page(page, service, "settings/areas/yard")
    button(page, "Add zone").click()
    for corner in [(0.1, 0.1), (0.25, 0.1), (0.1, 0.5), (0.1, 0.1)]:
        page.mouse.click(*place(*corner))
    page.mouse.move(*place(0.1, 0.5))
    page.mouse.down()
    page.mouse.move(*place(-0.01, 0.9), steps=3)
    page.mouse.up()
    page.get_by_label("Zone name").fill(HOSTILE)
    expect(page.locator(".area-editor .label")).to_have_text(HOSTILE)
    button(page, "Add ignored area").click()  # and left undrawn
    button(page, "Add privacy area").press("Enter")
    button(page, "Use a rectangle").press("Enter")
    for key in ["Shift+ArrowLeft", "+", "ArrowUp", "Tab", "Delete"]:
        page.keyboard.press(key)
    page.get_by_label("Sensitivity").fill("80")
    button(page, "Save").click()
    expect(page.get_by_text("Saved", exact=True)).to_be_visible()

    camera = service.status("yard")
    assert (camera["sensitivity"], camera["ignored"], camera["zones"][0]["name"]) == (80, [], HOSTILE)
    np.testing.assert_allclose(camera["zones"][0]["points"], [(0.1, 0.1), (0.25, 0.1), (0, 0.9)], atol=0.005)
    assert camera["privacy"] == [[[0.2, 0.3], [0.45, 0.29], [0.7, 0.7], [0.3, 0.7]]]
    page.reload()
    expect(page.locator(".area-editor polygon")).to_have_count(2)


def test_a_phone_draws_by_touch(browser, service):
    add_camera(service, "porch")
    with new_page(browser, **PHONE) as page:
        open_page(page, service, "settings/areas/porch")
        button(page, "Add ignored area").tap()
        for x, y in [(30, 30), (200, 30), (200, 120), (30, 30)]:
            page.locator(".area-editor").tap(position={"x": x, "y": y})
        button(page, "Save").tap()
        expect(page.get_by_text("Saved", exact=True)).to_be_visible()
        assert fits_across(page)
    assert [len(area) for area in service.status("porch")["ignored"]] == [3]


def test_a_token_is_shown_once_and_revoked(page, service):
    open_page(page, service, "settings")
    button(page, "Create token").click()
    page.get_by_label("Name", exact=True).fill(HOSTILE)
    page.keyboard.press("Enter")
    secret = page.locator(".copy-box code").inner_text()
    page.keyboard.press("Escape")
    expect(page.get_by_text(secret)).to_have_count(0)
    with service.client(secret) as script:
        assert script.get("session").json()["role"] == "viewer"
        button(page, f"Revoke {HOSTILE}").click()
        button(page.get_by_role("dialog"), "Revoke").click()
        expect(page.get_by_text(HOSTILE)).to_have_count(0)
        assert script.get("session").status_code == 401


def test_a_new_user_can_only_watch_until_promoted_and_is_removed(page, browser, service):
    add_camera(service, "hall")
    open_page(page, service, "settings")
    button(page, "Add user").click()
    page.get_by_label("Name", exact=True).fill("<b>")
    page.get_by_label("Password").fill("a long password")
    page.keyboard.press("Enter")
    expect(page.get_by_role("dialog").get_by_role("alert")).not_to_be_empty()
    page.get_by_label("Name", exact=True).fill("Zoë O'Neil")
    page.keyboard.press("Enter")
    expect(button(page, "Change Zoë O'Neil")).to_be_visible()

    with new_page(browser) as theirs:
        theirs.request.post(f"{service.url}/api/v1/session", data={"name": "Zoë O'Neil", "password": "a long password"})
        theirs.goto(f"{service.url}/#/cameras/hall")
        expect(theirs.get_by_role("link", name="Recordings")).to_be_visible()
        expect(theirs.locator('a[href^="#/settings"]')).to_have_count(0)
        theirs.goto(f"{service.url}/#/settings/areas/hall")
        expect(theirs.get_by_text("It is for administrators.")).to_be_visible()

    button(page, "Change Zoë O'Neil").click()
    page.get_by_label("Role").select_option("Administrator")
    button(page, "Save").click()
    expect(page.get_by_role("region", name="Users")).to_contain_text("Administrator")
    button(page, "Remove Zoë O'Neil").click()
    button(page.get_by_role("dialog"), "Remove").click()
    expect(page.get_by_role("dialog").get_by_role("alert")).to_contain_text("no administrator but Zoë")
    service.http.post("users", json={"name": "ann", "role": "admin", "password": "a long password"}).raise_for_status()
    button(page.get_by_role("dialog"), "Remove").click()
    expect(page.get_by_role("region", name="Users")).not_to_contain_text("Zoë")
