import asyncio

import pytest

from stillwatch.workers import supervisor
from tests.support.cameras import MjpegCamera, jpegs
from tests.support.service import running_service
from tests.support.waiting import wait_for

SQUARE = [[0.1, 0.1], [0.5, 0.1], [0.5, 0.5], [0.1, 0.5]]


def test_settings_are_changed_one_at_a_time(service):
    assert service.http.post("cameras", json={"name": "yard", "sensitivity": 70}).status_code == 201
    assert service.http.post("cameras", json={"name": "yard"}).status_code == 409
    service.http.patch("cameras/yard", json={"zones": [{"name": "<b>é", "points": SQUARE}]})
    camera = service.http.patch("cameras/yard", json={"ignored": [SQUARE], "codec": {"bitrate": "64k"}}).json()
    assert (camera["sensitivity"], camera["zones"][0]["name"], camera["ignored"]) == (70, "<b>é", [SQUARE])
    assert (camera["online"], camera["origin"], camera["codec"]) == (False, "worker", {"bitrate": 64000})


@pytest.mark.parametrize(
    ("body", "named"),
    [
        ({"name": "../x"}, "name"),
        ({"sensitivity": 0}, "sensitivity"),
        ({"privacy": [SQUARE[:2]]}, "privacy"),
        ({"ignored": [[[0, 0], [2, 0], [1, 1]]]}, "ignored"),
        ({"codec": {"mode": "lossless", "quality": 5}}, "quality belongs to mode"),
        ({"codec": {"bitrate": "fast"}}, "not a bit rate"),
        ({"codec": {"bitrat": 1}}, "bitrat"),
        ({"source": "x" * 300}, "xxx"),
        ({"source": "rtsp://127.0.0.1:port/"}, "not a URL"),
        ({"sorce": "x"}, "sorce"),
        ({"source": "/no/such/file"}, "/no/such/file"),
    ],
)
def test_a_bad_camera_is_refused_by_name(service, body, named):
    reply = service.http.post("cameras", json={"name": "bad"} | body)
    assert reply.status_code in (400, 422) and named in reply.json()["detail"]
    assert not service.status("bad")


@pytest.mark.parametrize(
    "body", [b"", b"[", b"\xff", b'{"name": "\\ud800"}', b'{"name": "a", "max_fps": NaN}', b"[" * 9999], ids=range(6)
)
def test_a_body_that_is_no_camera_is_refused(service, body):
    reply = service.http.post("cameras", content=body, headers={"Content-Type": "application/json"})
    assert reply.status_code in (400, 422) and reply.json()["detail"]


def test_removing_a_camera_revokes_its_tokens(service):
    service.http.post("cameras", json={"name": "gone"})
    worker = service.client(service.new_token("worker", "gone"))
    assert service.http.delete("cameras/gone").status_code == 204
    assert (service.http.get("cameras/gone").status_code, worker.get("session").status_code) == (404, 401)


def test_a_camera_is_tried_added_run_remembered_and_removed(tmp_path, monkeypatch):
    monkeypatch.setattr(supervisor, "_LOOK_S", 0.05)
    with MjpegCamera(jpegs(10), login="user:p@ss") as camera:
        source = f"http://user:p%40ss@127.0.0.1:{camera.server_address[1]}/video"
        with running_service(tmp_path) as service:
            wrong = service.http.post("previews", json={"source": source.replace("p%40ss", "hunter2")})
            assert wrong.status_code == 400 and "password" in wrong.text and "hunter2" not in wrong.text
            assert service.http.post("previews", json={"source": source}).content.startswith(b"\xff\xd8")
            codec = {"entropy": "positional", "mask": "context"}
            shown = service.http.post("cameras", json={"name": "gate", "source": source, "codec": codec}).json()
            assert "p%40ss" not in shown["source"]
            service.http.patch("cameras/gate", json={"source": shown["source"]}).raise_for_status()
            assert service.client(service.new_token("viewer")).get("cameras/gate").json()["source"] is None
        with running_service(tmp_path) as service:
            assert service.wait_online("gate")["width"] == 160
            service.http.delete("cameras/gate").raise_for_status()
            wait_for(lambda: not service.state.ingest.cameras and not service.state.auth._own_workers)
            assert service.http.get("cameras").json() == {"items": []}


def test_a_worker_that_outlives_its_camera_does_not_bring_it_back(tmp_path, monkeypatch, caplog):
    with running_service(tmp_path) as service:
        service.http.post("cameras", json={"name": "gone", "source": "demo"}).raise_for_status()
        service.wait_online("gone")
        monkeypatch.setattr(supervisor.Supervisor, "_match", lambda *_: asyncio.sleep(0))
        service.http.delete("cameras/gone").raise_for_status()
        wait_for(lambda: caplog.text.count("camera gone has been removed") >= 2, 60)  # the second is a new connection
        assert service.http.get("cameras/gone").status_code == 404
