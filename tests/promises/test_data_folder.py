"""Today's service opens a data folder that release 1 wrote, and answers as release 1 did."""

import base64
import hashlib
import io
import json
import shutil
import tarfile
from contextlib import ExitStack, suppress
from urllib.parse import urlsplit

import av
import cv2
import numpy as np
import pytest
from standardwebhooks import Webhook
from websockets.exceptions import InvalidStatus

from tests.promises.outside import GOLDEN, KEEP_ALL, as_far_as, exported_frames, output_of, worker
from tests.support.receivers import HookReceiver
from tests.support.service import ServiceProcess
from tests.support.waiting import wait_for

OLD = json.loads((GOLDEN / "data-1" / "expected.json").read_text())
SETTINGS = ("name", "origin", "source", "max_fps", "codec", "sensitivity", "zones", "ignored", "privacy", "last_seen")


def unpacked(folder):
    with tarfile.open(GOLDEN / "data-1" / "data.tar.xz") as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)  # from Python 3.11.4 on
        archive.extractall(folder)
    return folder


def serving(folder, **environment):
    return ServiceProcess(folder, "serve", "--recording-always", "yard", *KEEP_ALL, environment=environment)


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with serving(unpacked(tmp_path_factory.mktemp("old"))) as service:
        yield service


def assert_as_before(old, new):
    assert as_far_as(old, new) == old


def test_users_sign_in_and_a_browser_stays_signed_in(service):
    for user in OLD["users"]:
        with service.client() as browser:
            assert browser.post("session", json={"name": user["name"], "password": "not this one"}).status_code == 401
            browser.post("session", json={"name": user["name"], "password": user["password"]}).raise_for_status()
            assert_as_before({"name": user["name"], "role": user["role"]}, browser.get("session").json())
    with service.client() as browser:
        browser.cookies.update(OLD["cookies"])
        assert_as_before({"name": "bo", "role": "viewer"}, browser.get("session").json())


@pytest.mark.parametrize(
    ("name", "statuses"), {"scripts": [200, 200], "wall": [200, 403], "gate": [403, 403], "revoked": [401, 401]}.items()
)
def test_a_token_has_the_rights_that_it_had(service, name, statuses):
    with service.client(OLD["tokens"][name]) as client:
        assert [client.get(path).status_code for path in ("cameras/gate", "users")] == statuses


def test_cameras_keep_their_settings(service):
    old = [{name: camera[name] for name in SETTINGS} for camera in OLD["cameras"]]
    assert_as_before(old, service.http.get("cameras").json()["items"])


@pytest.mark.parametrize("path", OLD["replies"])
def test_accounts_events_and_timelines_read_the_same(service, path):
    assert_as_before(OLD["replies"][path], service.http.get(path).raise_for_status().json())


def test_thumbnails_are_the_same(service):
    found = {path: service.http.get(f"{service.url}/{path}").content for path in OLD["thumbnails"]}
    assert found and {path: hashlib.sha256(jpeg).hexdigest() for path, jpeg in found.items()} == OLD["thumbnails"]


@pytest.mark.parametrize("path", OLD["pictures"])
def test_frames_and_last_pictures_are_the_same(service, path):
    old, reply = OLD["pictures"][path], service.http.get(path).raise_for_status()
    assert_as_before(old["headers"], dict(reply.headers))
    before, now = (
        cv2.imdecode(np.frombuffer(png, np.uint8), cv2.IMREAD_COLOR)
        for png in (base64.b64decode(old["png"]), reply.content)
    )
    assert cv2.absdiff(before, now).max() <= 1  # libraries round differently on the way to RGB


def assert_exports_as_before(service, camera, folder):
    frames = exported_frames(service, camera, OLD["span"], folder)
    assert {"count": len(frames), "sha256": hashlib.sha256("".join(frames).encode()).hexdigest()} == OLD["frames"][
        camera
    ]


@pytest.mark.parametrize("camera", OLD["frames"])
def test_every_frame_is_exported(service, camera, tmp_path):
    assert_exports_as_before(service, camera, tmp_path)
    mp4 = service.http.get(f"cameras/{camera}/export.mp4", params=OLD["span"]).raise_for_status().content
    with av.open(io.BytesIO(mp4)) as file:
        assert sum(1 for _ in file.decode(video=0)) == OLD["frames"][camera]["count"]


@pytest.mark.parametrize(("start", "query"), [(0, {}), (5, {}), (0, {"camera": "yard"}), (0, {"kind": "offline"})])
def test_the_feed_goes_on_from_an_old_position(service, start, query):
    after = OLD["feed"][start - 1]["position"] if start else "0-0"
    old = [change for change in OLD["feed"][start:] if query.items() <= change["event"].items()]
    with service.socket(f"events/live?after={after}" + "".join(f"&{k}={v}" for k, v in query.items())) as feed:
        assert old
        assert_as_before(old, [json.loads(feed.recv(60)) for _ in old])


def test_the_archive_verifies_before_and_after_the_service_has_opened_it(service, tmp_path):
    for data in (unpacked(tmp_path) / "data", service.data):
        assert set(output_of("verify", data, "--decode").splitlines()) >= set(OLD["verify"])


def test_the_segment_index_is_rebuilt_from_the_files(tmp_path):
    shutil.rmtree(unpacked(tmp_path) / "data" / "redis")
    with serving(tmp_path) as service:
        assert_exports_as_before(service, "gate", tmp_path)


def receiver_at(url):
    """A receiver is known by its address, so the port is fixed. Another run of this test may be holding it."""

    def listening():
        with suppress(OSError):
            return HookReceiver(port=urlsplit(url).port)

    return wait_for(listening)


def test_webhooks_resume_where_they_were_and_recording_goes_on(tmp_path):
    hooks, token = OLD["webhook"], OLD["tokens"]["gate"]
    urls = [hooks["up_to_date"], hooks["behind"]]
    environment = {"STILLWATCH_WEBHOOK_URLS": ",".join(urls), "STILLWATCH_WEBHOOK_SECRET": hooks["secret"]}
    with ExitStack() as stack:
        up_to_date, behind = (stack.enter_context(receiver_at(url)) for url in urls)
        service = stack.enter_context(serving(unpacked(tmp_path), STILLWATCH_WEBHOOK_RETRY="36500d", **environment))
        with pytest.raises(InvalidStatus, match="403"), service.socket("cameras/yard/uplink", token):
            pass
        with worker(tmp_path, service.url, "gate", token, "--mode", "lossless") as process:
            wait_for(lambda: any(post.json["event"]["kind"] == "motion" for post in up_to_date.posts))
            process.terminate()
            assert process.wait(60) == 0
        wait_for(lambda: len(behind.posts) > len(hooks["owed"]))

    # Messages come in order, so a repeat of an old one would have come before the first new one.
    signature = Webhook(hooks["secret"].encode())
    assert_as_before(
        [*hooks["owed"], up_to_date.posts[0].json],
        [signature.verify(post.body, post.headers) for post in behind.posts[: len(hooks["owed"]) + 1]],
    )
    (before,), (now,) = (
        [line for line in lines if line.startswith("gate: whole")]
        for lines in (OLD["verify"], output_of("verify", service.data).splitlines())
    )
    assert now != before
