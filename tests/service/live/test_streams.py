import threading
import time
from contextlib import ExitStack

import numpy as np
import pytest
from websockets.exceptions import ConnectionClosed, InvalidStatus

from stillwatch.live import socket, transcoder
from stillwatch.live.tracks import LiveTrack
from tests.support.live import CODEC, first_jpegs, live_of, redis_url, socket_viewer, wait_unwatched
from tests.support.scenes import scene
from tests.support.service import Frames, running_service
from tests.support.waiting import wait_for

CLIP = list(scene(40, 120, 80, noise=0))


@pytest.fixture(scope="module", autouse=True)
def gate(service):
    with service.camera("gate", Frames(CLIP, fps=30), **CODEC):
        yield


@pytest.fixture(autouse=True)
def nothing_is_left_behind(service):
    yield
    wait_unwatched(service)
    wait_for(lambda: not any(thread.name == "live-stream" for thread in threading.enumerate()), 60)


def distance_from_clip(picture):
    luma = picture.to_ndarray()[:80].astype(int)
    return min(np.abs(luma - frame.planes[0]).mean() for frame in CLIP)


def test_viewers_share_one_encode_and_a_late_one_starts_at_a_key_frame(service):
    with socket_viewer(service, "gate") as first:
        first.read_frames(5)
        with socket_viewer(service, "gate") as late:
            late.read_frames(10)
            assert len(service.state.publisher.streams["gate"]) == 1
        coded = late.fragments[-1].partition(b"mdat")[2]
        first.read_until(lambda: first.fragments[-1].endswith(coded))
    assert len(late.pictures()) == 10
    assert max(map(distance_from_clip, late.pictures())) < 4


def test_nothing_is_copied_or_encoded_while_nobody_watches(service, monkeypatch):
    live, stats, looks = live_of(service), service.state.ingest.stats()["gate"], []
    encoded = live.counters["gate"].encoded

    monkeypatch.setattr(LiveTrack, "_push_decoded", lambda *arguments: looks.append(arguments))
    frames = stats.decoded_frames
    wait_for(lambda: stats.decoded_frames > frames + 5, 30)
    assert (live.counters["gate"].encoded, looks) == (encoded, [])


def test_a_camera_that_sends_nothing_more_still_gives_pictures(service):
    frames = CLIP[:1] * 10_000
    with service.camera("idle", Frames(frames, loop=False), **CODEC):
        frames.clear()
        with socket_viewer(service, "idle") as viewer:
            viewer.read_frames(3)
    assert max(map(distance_from_clip, viewer.pictures())) < 4


def test_a_viewer_gets_boxes_and_rates_and_may_do_without_video(service):
    with socket_viewer(service, "gate") as viewer:
        viewer.socket.send('{"video": false}')
        viewer.read_until(lambda: viewer.notes and viewer.notes[-1]["boxes"] and viewer.notes[-1]["received_fps"] > 1)
        notes, fragments = len(viewer.notes), len(viewer.fragments)
        viewer.read_until(lambda: len(viewer.notes) > notes + 3)
    assert len(viewer.fragments) == fragments
    _, top, _, height = viewer.notes[notes - 1]["boxes"][0]
    assert 0.15 < top < 0.5 < top + height < 0.85  # the clip's box covers the middle third


def test_smoothing_fills_a_slow_camera_and_only_for_those_who_ask(service):
    with (
        service.camera("slow", Frames(CLIP[::2], fps=5), **CODEC),
        socket_viewer(service, "slow", "smooth=true") as smooth,
    ):
        smooth.read_until(
            lambda: smooth.notes and smooth.notes[-1]["made_fps"] > 2 * smooth.notes[-1]["received_fps"] > 4
        )
        with socket_viewer(service, "slow") as direct:
            direct.read_frames(20)  # a rate over the first few frames says little
            told = len(direct.notes)
            direct.read_until(lambda: len(direct.notes) > told)
    assert direct.notes[-1]["made_fps"] < 9


@pytest.mark.parametrize("smooth", ["true", "false"])
def test_a_slow_encoder_makes_fewer_frames_and_does_not_fall_behind(service, monkeypatch, smooth):
    encode, ages_s = transcoder.H264Encoder.encode, []

    def slowly(self, picture, key):
        time.sleep(0.2)  # six frames of the camera's, so a queue would grow by 0.17 s each time
        ages_s.append(time.time() - picture.time_us / 1e6)
        return encode(self, picture, key)

    monkeypatch.setattr(transcoder.H264Encoder, "encode", slowly)
    with socket_viewer(service, "gate", f"smooth={smooth}") as viewer:
        viewer.read_frames(10)
        viewer.read_until(lambda: ages_s[-1] < 1.2)


def test_a_stalled_viewer_slows_no_one_and_returns_at_the_present(service, monkeypatch):
    monkeypatch.setattr(socket, "MAX_BEHIND_S", 0.2)
    counters = live_of(service).counters["gate"]
    with socket_viewer(service, "gate") as stalled, socket_viewer(service, "gate") as steady:
        stalled.read_frames(1)
        dropped = counters.dropped_for_viewers
        steady.read_until(lambda: counters.dropped_for_viewers > dropped + 30)
        stalled.read_frames(20)
    assert sum(picture.key_frame for picture in stalled.pictures()) >= 2
    assert max(map(distance_from_clip, stalled.pictures())) < 4


def test_a_viewer_that_never_acknowledges_is_closed(service, monkeypatch):
    monkeypatch.setattr(socket, "MAX_BEHIND_S", 0.1)
    monkeypatch.setattr(socket, "STALL_S", 0.1)
    with socket_viewer(service, "gate") as viewer, pytest.raises(ConnectionClosed, match="stopped acknowledging"):
        for _ in range(1000):
            viewer.read(acknowledge=False)


@pytest.mark.parametrize("message", [b"\0", "[" * 5000, '{"received": 99999}', '{"received": -1}', '{"video": 3}'])
def test_a_bad_message_is_named(service, message):
    with socket_viewer(service, "gate") as viewer, pytest.raises(ConnectionClosed, match="expected"):
        viewer.socket.send(message)
        viewer.read_frames(300)


def test_sockets_are_refused_to_strangers_other_sites_and_unknown_cameras(service):
    for camera, options, status in [
        ("gate", {"token": None}, 401),
        ("gate", {"token": service.new_token("worker", "gate")}, 403),
        ("gate", {"origin": "http://elsewhere.test"}, 403),
        ("nowhere", {}, 404),
    ]:
        with pytest.raises(InvalidStatus, match=str(status)), socket_viewer(service, camera, **options):
            pass


def test_another_replica_serves_the_camera_and_outlasts_its_move(service, tmp_path):
    with running_service(tmp_path, redis=redis_url(service)) as other, ExitStack() as watching:
        with service.camera("roaming", CLIP, **CODEC):
            viewer = watching.enter_context(socket_viewer(other, "roaming"))
            viewer.read_frames(3)
            assert "roaming" in service.state.publisher.streams and not other.state.publisher.streams
        with other.camera("roaming", CLIP, **CODEC):
            viewer.read_until(lambda: live_of(other).counters["roaming"].encoded > 3)
            viewer.read_frames(3)
    assert max(map(distance_from_clip, viewer.pictures())) < 4


def test_a_stream_resumes_when_the_subscription_was_cut(service):
    with socket_viewer(service, "gate") as viewer:
        viewer.read_frames(3)
        assert service.call(service.state.store.redis.client_kill_filter(_type="pubsub"))
        viewer.read_frames(30)
    assert max(map(distance_from_clip, viewer.pictures())) < 4


def test_dashboards_get_mjpeg_by_header_password_or_address(service):
    token = service.new_token("viewer")
    with service.client() as stranger:
        for login in (
            {"headers": {"Authorization": f"Bearer {token}"}},
            {"auth": ("any", token)},
            {"params": {"token": token}},
        ):
            with stranger.stream("GET", "cameras/gate/live.mjpeg", **login) as reply:
                assert [(frame.width, frame.height) for frame in first_jpegs(reply, 2)] == [(120, 80)] * 2
        assert stranger.get("cameras/gate/live.mjpeg").status_code == 401
        assert stranger.get("cameras/gate/live.mjpeg", params={"token": service.token}).status_code == 403
    assert service.http.get("cameras/nowhere/live.mjpeg").status_code == 404


def test_mjpeg_ends_when_its_token_is_revoked(service, monkeypatch):
    monkeypatch.setattr("stillwatch.api.sockets.RECHECK_S", 0.1)
    made = service.http.post("tokens", json={"name": "wall", "role": "viewer"}).json()
    with service.client(made["token"]) as wall, wall.stream("GET", "cameras/gate/live.mjpeg") as reply:
        service.http.delete(f"tokens/{made['id']}").raise_for_status()
        with pytest.raises(AssertionError, match="the stream ended"):
            first_jpegs(reply, 600)
