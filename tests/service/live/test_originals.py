"""Live view of a camera that sends its own packets."""

import io
import struct
import threading
from itertools import pairwise

import av
import numpy as np
import pytest

from stillwatch.live.timing import CameraTiming
from stillwatch_client.media.gop import GopBuffer
from stillwatch_client.media.original_decoder import OriginalDecoder
from tests.support.clips import Clip, beep_starts, decoded_frames, frame_number, is_flash
from tests.support.ip_camera import IpCamera
from tests.support.live import first_jpegs, socket_viewer, wait_unwatched
from tests.support.live_camera import BOX, live_camera
from tests.support.originals import original_frames
from tests.support.waiting import wait_for
from tests.support.whep import new_player

MAIN = Clip(size=(704, 400), b_frames=2, sound="mulaw", gop=30)
SUB = Clip(size=(352, 200), gop=30)
H265 = Clip("h265", b_frames=2, sound="aac")
SLOW = Clip(fps=5, gop=5)


@pytest.fixture(autouse=True)
def nothing_is_left_behind(service):
    yield
    wait_unwatched(service)
    wait_for(lambda: not any(thread.name == "live-stream" for thread in threading.enumerate()), 60)


def assert_own(pictures, clip):
    own = decoded_frames(clip.path)
    numbers = [frame_number(picture) for picture in pictures[: len(pictures) - clip.b_frames]]
    assert {(later - earlier) % clip.frames for earlier, later in pairwise(numbers)} == {1}
    assert all(np.array_equal(pictures[place].to_ndarray(), own[number]) for place, number in enumerate(numbers))


@pytest.mark.parametrize(("size", "clip", "track"), [("large", MAIN, "original"), ("small", SUB, "sub")])
def test_a_viewer_gets_the_cameras_own_frames_from_the_stream_that_suits(service, size, clip, track):
    with live_camera(service, f"own-{size}", original=MAIN, sub=SUB) as camera:
        with socket_viewer(service, f"own-{size}", f"size={size}") as viewer:
            viewer.read_frames(45)
            viewer.read_until(lambda: camera.demanded == [track] and viewer.notes[-1]["boxes"] == [BOX])
            assert service.state.publisher.streams[f"own-{size}"] == []
        wait_for(lambda: not camera.demanded)
    assert_own(viewer.pictures(), clip)


def test_each_joiner_starts_at_the_last_key_frame_and_is_at_the_present_at_once(service):
    slow_keys = Clip(gop=120)
    with live_camera(service, "joined", original=slow_keys, lead_s=2.0):
        wait_for(lambda: service.state.ingest.stats()["joined"].decoded_frames > 30)
        with socket_viewer(service, "joined") as first:
            first.read_frames(35)
            with socket_viewer(service, "joined") as second:
                second.read_frames(35)
            first.read_frames(10)
    for pictures in (first.pictures(), second.pictures()):
        assert_own(pictures, slow_keys)
        assert frame_number(pictures[0]) == 0 and pictures[30].time < 0.1


@pytest.mark.parametrize(
    ("clip", "query", "own"),
    [
        (H265, "codecs=h264,hevc", True),
        (H265, "codecs=h264", False),
        (MAIN, "codecs=h264&size=small", True),
        (SLOW, "codecs=h264&smooth=false", True),
        (SLOW, "codecs=h264", False),
    ],
)
def test_video_is_converted_only_where_it_cannot_be_played_or_is_to_be_smoothed(service, clip, query, own):
    with live_camera(service, "chosen", original=clip, lead_s=0.9):
        wait_for(lambda: service.state.ingest.stats()["chosen"].decoded_frames > 3)
        with socket_viewer(service, "chosen", query) as viewer:
            viewer.read_frames(12)
    service.wait_online("chosen", False)
    assert [stream["own"] for stream in viewer.streams] == [own]
    assert ("hvc1.1" in viewer.streams[0]["type"]) == ("hevc" in query)
    if own:
        assert_own(viewer.pictures(), clip)
    else:
        assert viewer.fragments[0].partition(b"avcC")[2][1] == 66 and len(viewer.pictures()) == 12


def test_a_viewer_that_names_no_codecs_never_gets_more_than_its_size(service):
    with live_camera(service, "sized", original=MAIN), socket_viewer(service, "sized", "size=small") as viewer:
        viewer.read_frames(3)
    assert {picture.width for picture in viewer.pictures()} == {640} and not viewer.streams


def test_the_stream_follows_the_camera_to_the_coded_track_and_back(service):
    with live_camera(service, "thin", original=MAIN) as camera, socket_viewer(service, "thin", "codecs=h264") as viewer:
        for count, clips in enumerate([{"original": MAIN}, {"coded": SUB}, {"original": MAIN}], 1):
            camera.clips = clips
            viewer.read_until(lambda count=count: len(viewer.streams) == count and len(viewer.fragments) > 5)
            assert viewer.pictures()[-1].width == next(iter(clips.values())).size[0]
    assert [stream["own"] for stream in viewer.streams] == [True, False, True]


@pytest.mark.parametrize(("clip", "drift"), [(MAIN, 0), (MAIN, 0.004), (H265, 0)])
def test_sound_is_in_step_with_own_and_converted_video(service, clip, drift):
    name = f"heard-{clip.codec}-{drift > 0}".lower()
    with (
        live_camera(service, name, original=clip, sound_drift=drift, lead_s=0.5),
        socket_viewer(service, name, "codecs=h264&sound=true") as viewer,
    ):
        viewer.read_frames(100)
    assert viewer.streams[0]["sound"] and viewer.streams[0]["type"].endswith('mp4a.40.2"')
    flashes = [now.time for before, now in pairwise(viewer.pictures()) if is_flash(now) > is_flash(before)]
    with av.open(io.BytesIO(b"".join(viewer.fragments))) as file:
        beeps = beep_starts(file.decode(audio=0))
    assert len(beeps) >= 2 and all(min(abs(beep - flash) for flash in flashes) < 0.1 for beep in beeps[1:])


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


@pytest.mark.parametrize("joined_at", range(1, 30, 4))
def test_a_joiner_s_key_frame_is_never_before_time_0_where_a_browser_would_drop_it(joined_at):
    frames = original_frames(SUB.path, 0)[: joined_at + 1]
    group = [frame._replace(time_us=66_667 * number) for number, frame in enumerate(frames)]
    movie = b"".join(CameraTiming(None).fragments(group))
    (shown_us,) = struct.unpack_from(">i", movie, movie.index(b"trun") + 28)  # FFmpeg would shift it, and hide that
    assert shown_us == 0


def test_live_view_never_finds_a_stream_empty_while_its_key_frame_is_being_taken(service, monkeypatch):
    advance, held = GopBuffer.advance, []

    def spying(group, packet):
        decoder = service.state.ingest.connections["keyed"].live["original"].decoder
        held.extend([len(decoder.current.packets)] if decoder.header else [])
        advance(group, packet)

    monkeypatch.setattr(GopBuffer, "advance", spying)
    with live_camera(service, "keyed", original=SLOW):
        wait_for(lambda: len(held) > 2 * SLOW.gop)
    assert min(held) > 0
