"""The command, the route and the page, on a wire that has nothing but small cameras."""

import json

import pytest

from stillwatch.cli.main import main
from stillwatch.config.schema import Discovery
from tests.support.namespaces import INTERFACE
from tests.support.onvif import PASSWORD, USER, plug, wire  # noqa: F401
from tests.support.service import running_service

SEARCH = ["discover", "--discovery-interfaces", INTERFACE]


@pytest.fixture(scope="module")
def searching(tmp_path_factory):
    with running_service(tmp_path_factory.mktemp("searching"), discovery=Discovery((INTERFACE,))) as service:
        yield service


def test_the_command_finds_a_camera_and_says_how_to_get_its_streams(plug, capsys, monkeypatch):
    assert main(SEARCH) == 0
    assert "No camera was found" in capsys.readouterr().out
    camera = plug(auth="token", skew_s=7200)
    assert main(SEARCH) == 0
    hint = capsys.readouterr().out.partition("password: stillwatch ")[2].replace("NAME", USER).split()
    monkeypatch.setenv("STILLWATCH_CAMERA_PASSWORD", PASSWORD)
    assert main(hint) == 0
    assert (
        f"H264  1920x1080    25 fps  'rtsp://{camera.host}:554/main?a=1&b=2' --sub-source 'rtsp"
        in capsys.readouterr().out
    )
    monkeypatch.setenv("STILLWATCH_CAMERA_PASSWORD", "wrong")
    assert main([*hint, "--json"]) == 1
    assert json.loads(capsys.readouterr().out)[0]["needs_password"]


def test_a_password_is_not_sent_to_whoever_answers(plug, searching, capsys):
    camera = plug()
    assert main([*SEARCH, "--user", USER]) == 1
    assert "needs the cameras' addresses" in capsys.readouterr().err
    assert searching.http.post("discovery", json={"user": USER, "password": PASSWORD}).status_code == 400
    assert (camera.probes, camera.requests) == (0, [])


def test_the_service_and_the_command_of_other_tests_send_nothing(plug, service):
    camera = plug()
    assert main(["discover"]) == 0
    assert service.http.post("discovery", json={}).json() == {"items": []}
    assert service.http.post("discovery", json={"address": camera.address}).status_code == 409
    assert (camera.probes, camera.requests) == (0, [])


def test_the_route_searches_and_then_asks_with_a_password(plug, searching):
    camera = plug(auth="digest")
    (found,) = searching.http.post("discovery", json={}).json()["items"]
    login = {"address": found["address"], "user": USER, "password": PASSWORD}
    (asked,) = searching.http.post("discovery", json=login).json()["items"]
    assert asked["streams"][1]["source"] == f"rtsp://{camera.host}:554/sub?a=1&b=2"


def test_the_page_that_adds_a_camera_finds_it(plug, searching, page):
    camera, _ = plug(auth="digest", name="%3Cb%3EGate"), plug(version=3, name="Yard")
    page.goto(searching.sign_in_link())
    page.goto(f"{searching.url}/#/settings/new-camera")
    page.get_by_role("button", name="Find cameras").click()
    gate = page.get_by_role("listitem").filter(has_text="<b>Gate")
    for password, outcome in [("wrong", "password is wrong"), (PASSWORD, "1920×1080")]:
        page.get_by_label("User name").fill(USER)
        page.get_by_label("Password").fill(password)
        gate.get_by_role("button", name="Ask with the password").click()
        gate.get_by_text(outcome).wait_for()
    main, sub = (f"rtsp://{camera.host}:554/{name}?a=1&b=2" for name in ("main", "sub"))
    for choice, addresses in [(0, [main, sub]), (1, [sub, ""])]:
        gate.get_by_role("button", name="640×360").nth(choice).click()
        fields = page.get_by_label("Address", exact=True), page.get_by_label("Sub stream")
        assert [field.input_value() for field in fields] == addresses
