"""The object model: from its publisher to the service, on to a worker, and into an alert."""

import base64
import threading
from contextlib import contextmanager
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest

from stillwatch.cli.main import main
from stillwatch.config.schema import Objects
from stillwatch.events import model_download
from stillwatch.events.model_download import PUBLISHED, downloaded_path
from stillwatch_client.detect.objects import ModelError, checksum
from tests.support.alerts import add_rule
from tests.support.footage import frames_of, model
from tests.support.ports import free_port
from tests.support.receivers import HookReceiver
from tests.support.scenes import scene
from tests.support.service import Frames, running_service
from tests.support.waiting import wait_for


def published():
    """The tests' model is another export than the publisher's, so it has another checksum."""
    return PUBLISHED._replace(size=model().stat().st_size, sha256=checksum(model()))


@contextmanager
def publisher(folder, monkeypatch, content):
    """Stands at the publisher's address, and gives the list of requests."""
    requests = []

    class Handler(SimpleHTTPRequestHandler):
        def log_request(self, *_):
            requests.append(self.path)

    (folder := folder / "published").mkdir()
    if content is not None:
        (folder / "model.onnx").write_bytes(content)
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=folder)) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}/model.onnx"
        monkeypatch.setattr(model_download, "PUBLISHED", published()._replace(url=url))
        try:
            yield requests
        finally:
            server.shutdown()


def download(service):
    return service.http.put("objects/model", json={"origin": "publisher"})


def test_it_is_downloaded_only_when_asked_and_a_worker_gets_it_and_lets_it_go(tmp_path, monkeypatch):
    content = model().read_bytes()
    with publisher(tmp_path, monkeypatch, content) as requests, running_service(tmp_path / "data") as service:
        folder = service.data / "test-spools" / "door" / "model"
        with service.camera("door", list(scene(5, 64, 48))):
            assert (service.http.get("objects/model").json()["sha256"], requests) == (None, [])
            assert download(service).json()["sha256"] == published().sha256
            wait_for((copy := folder / f"{published().sha256}.onnx").exists)
            assert (copy.read_bytes(), len(requests)) == (content, 1)
            service.http.delete("objects/model").raise_for_status()
            wait_for(lambda: not copy.exists())


def test_a_running_service_takes_up_what_the_command_downloads(tmp_path, monkeypatch):
    with publisher(tmp_path, monkeypatch, model().read_bytes()), running_service(tmp_path / "data") as service:
        assert main(["model", "download", "--data", str(service.data)]) == 0
        wait_for(lambda: service.http.get("objects/model").json()["sha256"] == published().sha256)


@pytest.mark.parametrize(
    ("content", "cause"),
    [(None, "answered 404"), (b"<html>", "not the expected file"), (bytes(2 * PUBLISHED.size), "larger than")],
    ids=["missing", "another file", "too large"],
)
def test_a_wrong_download_is_named_and_not_kept(service, tmp_path, monkeypatch, content, cause):
    with publisher(tmp_path, monkeypatch, content):
        reply = download(service)
    assert reply.status_code == 424 and cause in reply.json()["detail"]
    assert not downloaded_path(service.data).exists()


def test_a_publisher_that_is_away_is_named(service, monkeypatch):
    monkeypatch.setattr(model_download, "PUBLISHED", PUBLISHED._replace(url=f"http://127.0.0.1:{free_port()}/m"))
    assert "cannot download the model from 127.0.0.1" in download(service).json()["detail"]


@pytest.mark.parametrize(("length", "cause"), [(None, "No such file"), (0, "not an ONNX"), (100_000, "cut short")])
def test_a_wrong_file_of_the_user_s_stops_the_start(tmp_path, length, cause):
    path = tmp_path / "mine.onnx"
    if length is not None:
        path.write_bytes(model().read_bytes()[:length])
    with (
        pytest.raises(ModelError, match=f"objects.model: .*{cause}"),
        running_service(tmp_path / "data", objects=Objects(path)),
    ):
        pass


def test_a_person_before_a_worker_s_camera_is_labelled_and_alerts_with_the_picture(tmp_path):
    frames = frames_of("room.mp4", 2, 10)
    with running_service(tmp_path, objects=Objects(model())) as service, HookReceiver() as receiver:
        assert download(service).status_code == 409
        add_rule(service, receiver.address)
        with service.camera("room", Frames(frames, fps=10), mode="lean"):
            alert = wait_for(lambda: receiver.posts)[0].json
        event = service.events(camera="room", label="person")[-1]
    assert alert["title"] == "Person at room" and alert["message"].endswith(event["id"])
    assert base64.b64decode(alert["attachments"][0]["base64"]).startswith(b"\xff\xd8")
    assert event["labels"] == ["person"]
