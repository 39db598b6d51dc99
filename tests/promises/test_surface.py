"""No flag, key, route, field, metric or exported name of release 1 has gone, and nothing more is required."""

import json
import tomllib

import pytest
from websockets.exceptions import InvalidStatus

from tests.promises import surface
from tests.promises.outside import GOLDEN, stillwatch, worker
from tests.support.redis import RedisServer
from tests.support.service import ServiceProcess
from tests.support.waiting import wait_for

FOLDER = GOLDEN / "surface-1"
CONFIG_FILES = [FOLDER / "every-key.toml", FOLDER / "every-lean-key.toml"]


def assert_kept(name, today):
    assert list(surface.broken(json.loads((FOLDER / f"{name}.json").read_text()), today)) == []


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    folder = tmp_path_factory.mktemp("surface")
    with ServiceProcess(folder) as service, worker(folder, service.url, "gate", service.token, "--mode", "lossless"):
        service.wait_online("gate")
        yield service


@pytest.fixture(scope="module")
def read_config(tmp_path_factory):
    """`token list` reads every setting, and acts on none but `redis` and `data`."""
    with RedisServer(folder := tmp_path_factory.mktemp("config")) as redis:
        yield lambda *flags, **env: stillwatch("token", "list", "--redis", redis.url, "--data", folder, *flags, **env)


def test_commands_and_flags():
    assert_kept("commands", surface.commands())


def test_exported_names_and_signatures():
    assert_kept("exports", surface.exports())


def test_routes_and_their_fields(service):
    assert_kept("routes", surface.routes(service.http.get(f"{service.url}/openapi.json").json()))


def test_metrics(service):
    def scraped():
        return surface.metrics(service.http.get(f"{service.url}/metrics").raise_for_status().text)

    with service.socket("cameras/gate/live") as viewer:
        viewer.recv(120)
        wait_for(lambda: "stillwatch_camera_lag_seconds" in scraped(), 30)
        assert_kept("metrics", scraped())


def variables(table, prefix="STILLWATCH"):
    for key, value in table.items():
        name = f"{prefix}_{key.upper()}"
        if not isinstance(value, dict):
            yield name, ",".join(value) if isinstance(value, list) else str(value)
        elif key != "cameras":
            yield from variables(value, name)


@pytest.mark.parametrize("file", CONFIG_FILES, ids=lambda file: file.stem)
def test_config_keys_and_environment_variables(read_config, file):
    from_file = read_config("--config", file)
    assert (from_file.returncode, from_file.stderr) == (0, "")
    environment = dict(variables(tomllib.loads(file.read_text())))
    from_environment = read_config(**environment, STILLWATCH_TOKEN="a", STILLWATCH_CAMERA_PASSWORD="b")
    assert (from_environment.returncode, from_environment.stderr) == (0, "")


def test_a_key_or_variable_that_had_gone_would_be_named(read_config, tmp_path):
    (file := tmp_path / "config.toml").write_text("limits.unheard_of = 1")
    assert "limits.unheard_of" in read_config(STILLWATCH_CONFIG=str(file)).stderr
    assert "STILLWATCH_UNHEARD_OF" in read_config(STILLWATCH_UNHEARD_OF="1").stderr


@pytest.mark.parametrize(
    ("method", "path", "status"),
    [
        ("GET", "", 200),
        ("HEAD", "", 200),
        ("GET", "web/index.html", 200),
        ("GET", "api/v1/cameras/gate/whep", 200),
        ("HEAD", "api/v1/cameras/gate/whep", 200),
        ("OPTIONS", "api/v1/cameras/gate/whep", 200),
        ("OPTIONS", "api/v1/cameras/gate/whep/session", 200),
    ],
)
def test_routes_outside_the_specification(service, method, path, status):
    assert service.http.request(method, f"{service.url}/{path}").status_code == status


def test_a_whep_session_can_be_asked_for(service):
    with service.client() as stranger:
        assert stranger.get("cameras/gate/whep/session").status_code == 401


def test_a_guests_routes(service):
    path = f"calls/{service.http.post('calls').raise_for_status().json()['invitation']}"
    with service.client() as guest:
        assert guest.get(path).json().keys() >= {"invitation", "url", "expires", "ice_servers", "presets"}
        assert guest.post(f"{path}/seats", json={}).status_code == 415


@pytest.mark.parametrize("query", ["", "size=small&smooth=false", "size=large&smooth=true"])
def test_the_live_socket_sends_video_and_notes(service, query):
    with service.socket(f"cameras/gate/live?{query}") as viewer:
        video, notes = viewer.recv(120), viewer.recv(120)
        assert video[4:8] == b"ftyp" and json.loads(notes).keys() >= {"boxes", "received_fps", "made_fps"}
        viewer.send('{"video": false}')
        kinds = []
        while kinds[-2:] != [str, str]:
            viewer.send(json.dumps({"received": 2 + len(kinds)}))
            kinds.append(type(viewer.recv(120)))
            assert len(kinds) < 1000


@pytest.mark.parametrize(
    "path",
    [
        *(f"cameras/gate/live?{name}=!" for name in ("size", "smooth")),
        *(f"events/live?{name}=!" for name in ("after", "camera", "kind")),
    ],
)
def test_a_socket_still_reads_its_parameter(service, path):
    with service.socket(path.partition("?")[0]):
        pass
    with pytest.raises(InvalidStatus), service.socket(path):
        pass


def test_the_webrtc_uplink_starts_with_the_ice_servers(service):
    with service.socket("cameras/porch/uplink/webrtc") as signalling:
        assert signalling.recv(120) == b"[]"


@pytest.mark.parametrize(
    ("today", "is_broken"),
    [
        (["body", "body.a", "needs body.a", "body.b", "body.b.c", "needs body.b.c"], False),
        (["body", "body.a"], False),
        (["body"], True),
        (["body", "body.a", "needs body.a", "body.b", "needs body.b"], True),
        (["body", "body.a", "needs query q"], True),
    ],
)
def test_an_addition_is_no_break_unless_it_is_required(today, is_broken):
    assert any(surface.broken({"route": ["body", "body.a", "needs body.a"]}, {"route": today})) == is_broken
