"""A real RTSP camera's own packets, from the camera to the archive."""

import time
from dataclasses import replace
from itertools import pairwise

import av
import pytest

from stillwatch_client.common.times import now_us
from stillwatch_client.recording.store import SegmentStore
from stillwatch_client.recording.verify import StoreCheck
from stillwatch_codec.pyav import MICROSECOND
from stillwatch_codec.settings import Settings
from tests.support.clips import Clip, beep_starts, is_flash
from tests.support.ip_camera import IpCamera
from tests.support.relay import relay_to
from tests.support.tracks import (
    assert_the_cameras_own,
    stored_originals,
    stored_packets,
    wait_for_originals,
    worker_beside,
)
from tests.support.waiting import wait_for

MAIN, SUB = Clip(size=(640, 480), sound="mulaw"), Clip()


@pytest.fixture(scope="module")
def camera():
    with IpCamera(MAIN, SUB) as camera:
        yield camera


def heard(frames):
    format = frames[0].description.sound
    decoder = av.CodecContext.create(format.codec, "r")
    decoder.sample_rate, decoder.layout, decoder.extradata = format.rate, "mono", format.extradata
    for sound in (sound for frame in frames for sound in frame.sound):
        for piece in decoder.decode(av.Packet(sound.data)):
            piece.pts, piece.time_base = sound.time_us, MICROSECOND
            yield piece


@pytest.mark.parametrize(
    "clip",
    [Clip(b_frames=2, sound="aac"), Clip(codec="h265", b_frames=2, sound="opus"), Clip(sound="alaw")],
    ids=lambda clip: f"{clip.codec}-{clip.sound}",
)
def test_video_and_sound_are_stored_as_they_came_through_a_change_of_size(service, clip):
    name, larger = clip.sound, replace(clip, size=(480, 360))
    with IpCamera(clip) as camera, worker_beside(camera, service, name, sound=True):
        camera.switch("main", larger)
        wait_for_originals(service, name, 3)
        status = service.status(name)
    assert (status["mode"], status["tolerance"], status["width"], status["originals_now"]) == (
        "original",
        0,
        480,
        "send",
    )
    frames = stored_originals(service, name)
    pictures = assert_the_cameras_own(frames, clip, larger)
    assert {picture.format.width for picture in pictures} == {320, 480}
    assert not stored_packets(service, name, "coded")
    assert not list(StoreCheck(SegmentStore(service.data / "recordings", name, "original"), decode=True).problems())

    lit = [is_flash(picture.to_av()) for picture in pictures]
    flashes = [
        picture.time_us / 1e6
        for picture, (before, now) in zip(pictures[1:], pairwise(lit), strict=True)
        if now > before
    ]
    beeps = beep_starts(heard(frames))
    assert min(abs(beep - flashes[-1]) for beep in beeps) < 0.1


def test_sound_is_left_out_unless_it_is_asked_for(service, camera):
    with worker_beside(camera, service, "silent"):
        wait_for_originals(service, "silent")
    frames = stored_originals(service, "silent")
    assert frames[0].description.sound is None and not any(frame.sound for frame in frames)


def test_a_codec_flag_means_no_originals_unless_both_are_asked_for(service, camera):
    lean = Settings(quality=30)
    with (
        worker_beside(camera, service, "flag", settings=lean),
        worker_beside(camera, service, "both", settings=lean, originals="send", sub=True),
    ):
        wait_for(lambda: all(stored_packets(service, name, "coded") for name in ("flag", "both")))
        wait_for_originals(service, "both")
        assert "a codec option is set" in wait_for(lambda: service.status("flag")["originals_note"])
    assert not stored_originals(service, "flag")
    assert {record.header.format.width for record in stored_packets(service, "both", "coded")} == {320}
    assert stored_originals(service, "both")[0].description.format.width == 640


def test_a_privacy_area_stops_the_originals_and_says_why(service, camera):
    with worker_beside(camera, service, "private", sub=True, sound=True):
        wait_for_originals(service, "private")
        service.http.patch(
            "cameras/private", json={"privacy": [[[0, 0], [0.5, 0], [0.5, 1], [0, 1]]]}
        ).raise_for_status()
        wait_for(lambda: "privacy area" in (service.status("private")["originals_note"] or ""))
        hidden_us = now_us()
        wait_for(lambda: len(stored_packets(service, "private", "coded")) > 15)
        assert service.status("private")["tracks"] == ["coded"]
    assert max(frame.time_us for frame in stored_originals(service, "private")) < hidden_us


def test_either_stream_may_fail_alone(service):
    def note():
        return service.status("pair")["originals_note"] or ""

    def next_event():
        known = len(service.events(camera="pair", kind="motion"))
        return wait_for(lambda: service.events(camera="pair", kind="motion")[: -known or None])[0]

    main, sub = (Clip(size=size, crossing=(1.0, 2.5)) for size in ((640, 480), (320, 240)))
    with IpCamera(main, sub) as camera, worker_beside(camera, service, "pair", sub=True):
        camera.cut("sub")
        wait_for(lambda: "the sub stream does not work" in note())
        assert next_event()["boxes"]
        camera.restore("sub")
        wait_for(lambda: not note())
        wait_for_originals(service, "pair")
        assert_the_cameras_own(stored_originals(service, "pair"), main)

        camera.cut("main")
        wait_for(lambda: "only the sub stream works" in note() and stored_packets(service, "pair", "coded"))
        camera.restore("main")
        wait_for(lambda: service.status("pair")["mode"] == "original")
        wait_for_originals(service, "pair")
    assert not service.events(camera="pair", kind="offline")


def test_an_outage_loses_neither_frames_nor_sound_nor_events(service, camera):
    with relay_to(service.url) as link, worker_beside(camera, service, "cut", sub=True, server=link.url, sound=True):
        wait_for_originals(service, "cut")
        link.is_down = True
        link.cut()
        down_s, spool = time.time(), service.data / "test-spools" / "cut"
        wait_for(lambda: any(path.stat().st_mtime > down_s + 1 for path in spool.glob("*.events")))
        link.is_down = False
        wait_for_originals(service, "cut")
    frames = stored_originals(service, "cut")
    assert_the_cameras_own(frames, MAIN)
    sounds = [sound for frame in frames for sound in frame.sound]
    assert sum(len(sound.data) for sound in sounds[:-1]) / 8000 == pytest.approx(
        (sounds[-1].time_us - sounds[0].time_us) / 1e6, abs=0.1
    )
    events = service.events(camera="cut", kind="motion")
    assert events and all(event["thumbnail"] for event in events)


def test_on_a_link_too_thin_for_them_originals_wait_and_lean_goes_live(service):
    main = Clip(size=(640, 480), bitrate=1_000_000)
    with (
        IpCamera(main, SUB) as camera,
        relay_to(service.url) as link,
        worker_beside(camera, service, "thin", sub=True, server=link.url),
    ):
        link.rate_bps = 150_000
        wait_for(lambda: service.status("thin")["mode"] == "lean")
        assert "too thin" in wait_for(lambda: service.status("thin")["originals_note"])
        link.rate_bps = None
        wait_for(lambda: service.status("thin")["mode"] == "original")
        wait_for_originals(service, "thin")
    assert_the_cameras_own(stored_originals(service, "thin"), main)
