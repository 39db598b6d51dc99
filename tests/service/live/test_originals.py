"""Live view of a camera that sends its own packets."""

import io
import threading

import av
import pytest

from stillwatch_client.media.original_decoder import OriginalDecoder
from tests.support.clips import Clip, frame_number
from tests.support.ip_camera import IpCamera
from tests.support.live import first_jpegs, socket_viewer, wait_unwatched
from tests.support.live_camera import BOX, live_camera
from tests.support.waiting import wait_for
from tests.support.whep import new_player

MAIN = Clip(size=(704, 400), b_frames=2, sound="mulaw", gop=30)
SUB = Clip(size=(352, 200), gop=30)


@pytest.fixture(autouse=True)
def nothing_is_left_behind(service):
    yield
    wait_unwatched(service)
    wait_for(lambda: not any(thread.name == "live-stream" for thread in threading.enumerate()), 60)


@pytest.mark.parametrize(("size", "width", "track"), [("large", 704, "original"), ("small", 352, "sub")])
def test_a_caller_that_does_not_opt_in_gets_baseline_video_from_the_track_that_suits(service, size, width, track):
    with live_camera(service, f"plain-{size}", original=MAIN, sub=SUB) as camera:
        with socket_viewer(service, f"plain-{size}", f"smooth=false&size={size}") as viewer:
            viewer.read_frames(15)
            viewer.read_until(lambda: camera.demanded == [track] and viewer.notes[-1]["boxes"] == [BOX])
        wait_for(lambda: not camera.demanded)
    assert viewer.fragments[0].partition(b"avcC")[2][1] == 66
    assert viewer.pictures()[-1].width == width
    assert len({frame_number(picture) for picture in viewer.pictures()}) > 3


def test_every_route_shows_an_ip_camera(service):
    with IpCamera(MAIN) as camera, service.camera("ip", camera.url()):
        assert service.status("ip")["mode"] == "original"
        with av.open(io.BytesIO(service.http.get("cameras/ip/snapshot.png").content)) as file:
            assert next(file.decode()).width == 704
        with socket_viewer(service, "ip", "smooth=true") as viewer:
            viewer.read_frames(10)
        assert viewer.pictures()[-1].width == 704
        with service.http.stream("GET", "cameras/ip/live.mjpeg?size=small") as reply:
            assert [frame.width for frame in first_jpegs(reply, 2)] == [640, 640]
        with new_player() as player:
            player.play(service, camera="ip")
            assert player.frame().width == 704
            service.http.delete(player.session).raise_for_status()


def test_nothing_is_decoded_until_a_snapshot_is_asked_for(service, monkeypatch):
    decode, decoded = OriginalDecoder.decode, []
    monkeypatch.setattr(OriginalDecoder, "decode", lambda *arguments: decoded.append(1) or decode(*arguments))
    with live_camera(service, "unwatched", original=MAIN, lead_s=1.0) as camera:
        wait_for(lambda: service.state.ingest.stats()["unwatched"].decoded_frames > 20)
        assert not decoded
        with av.open(io.BytesIO(service.http.get("cameras/unwatched/snapshot.png").content)) as file:
            assert 15 <= frame_number(next(file.decode())) <= camera.number_now()
        assert decoded
