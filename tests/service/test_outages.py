"""Nothing is lost or doubled when the link, the worker, the service or Redis goes away."""

import os
import signal

import pytest

from stillwatch.config.schema import Recording
from stillwatch_client.common.times import from_rfc3339
from stillwatch_client.worker import connection
from tests.support.relay import relay_to
from tests.support.scenes import scene, worst_error
from tests.support.service import ServiceProcess, running_service
from tests.support.subscribers import on_live_picture
from tests.support.waiting import wait_for
from tests.support.walks import (
    STEP_US,
    Yard,
    assert_one_event_for_each_walk,
    recorded,
    wait_until_recorded,
    window,
    worker,
)


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with running_service(tmp_path_factory.mktemp("service"), recording=Recording(mode="continuous", free=0)) as running:
        yield running


@pytest.mark.parametrize("transport", ["websocket", "webrtc"])
def test_what_happened_in_an_outage_appears_at_its_true_time(service, encoded, tmp_path, transport):
    """Over WebRTC the relay carries the signalling, whose end closes the data channel."""
    yard, name = Yard(encoded), f"cut-{transport}"
    with relay_to(service.url) as relay, worker(service, name, yard, tmp_path, relay.url, transport):
        service.wait_online(name)
        yard.pass_time(4)
        yard.send_someone_across()
        wait_for(lambda: service.events(camera=name, kind="motion"))
        relay.is_down = True
        relay.cut()
        yard.pass_time(7)
        yard.send_someone_across()
        yard.pass_time(6)
        relay.is_down = False
        frames = wait_until_recorded(service, name, encoded)
    assert not any(worst_error(frame, yard.played[frame.time_us]) for frame in frames)
    assert_one_event_for_each_walk(service, name, yard.walks_us)


def test_a_link_that_dies_in_silence_is_given_up_and_spooled_for(service, encoded, tmp_path, monkeypatch):
    yard = Yard(encoded)
    with relay_to(service.url) as relay, worker(service, "silent", yard, tmp_path, relay.url):
        service.wait_online("silent")
        monkeypatch.setattr(connection, "_STALL_S", 0.1)
        monkeypatch.setattr(connection, "SILENCE_S", 0.8)
        yard.pass_time(1)
        relay.is_down, before = True, len(encoded)
        wait_for(lambda: len(encoded) > before + 100)
        monkeypatch.setattr(connection, "SILENCE_S", 60)
        relay.is_down = False
        wait_until_recorded(service, "silent", encoded)


def test_a_worker_restarts_without_a_link_and_overflows_its_spool(service, encoded, tmp_path):
    with relay_to(service.url) as relay:
        with worker(service, "full", first := Yard(encoded), tmp_path, relay.url):
            service.wait_online("full")
            relay.is_down = True
            relay.cut()
            first.pass_time(1)
        second = Yard(encoded, max(first.played) + STEP_US)
        with worker(service, "full", second, tmp_path, relay.url, spool_bytes=40_000):
            wait_for(lambda: '"start_us"' in (tmp_path / "notes.json").read_text())
            second.pass_time(1)
        last_us = encoded[-1]
        with worker(service, "full", Yard(encoded, max(second.played) + STEP_US), tmp_path):
            wait_for(lambda: last_us in {frame.time_us for frame in recorded(service, "full")})
    (gap,) = service.http.get("cameras/full/timeline", params=window()).json()["gaps"]
    missing = set(encoded) - {frame.time_us for frame in recorded(service, "full")}
    assert missing and from_rfc3339(gap["start"]) <= min(missing) and max(missing) <= from_rfc3339(gap["end"])


def test_the_service_and_its_redis_are_killed(encoded, tmp_path):
    yard = Yard(encoded)
    with ServiceProcess(tmp_path, "serve", "--recording-mode", "continuous", "--recording-free", "0") as service:
        with worker(service, "gate", yard, tmp_path / "spool"):
            service.wait_online("gate")
            yard.pass_time(4)
            for kill in (service.kill, lambda: os.kill(int((service.data / "redis/pid").read_text()), signal.SIGKILL)):
                yard.send_someone_across()
                wait_for(lambda: len(service.events(camera="gate", kind="motion")) == len(yard.walks_us))
                kill()
                yard.pass_time(6)
                if service.process.poll() is not None:
                    service.start()
                wait_until_recorded(service, "gate", encoded)
        assert_one_event_for_each_walk(service, "gate", yard.walks_us)


def test_lossless_keeps_its_promise_on_a_thin_link_by_skipping_frames(service):
    arrived = []
    on_live_picture(service, lambda _, picture: arrived.append(picture))
    with relay_to(service.url, rate_bps=200_000) as relay:
        noisy = scene(10, noise=10)  # about 400 kbit/s
        with service.camera("thin", noisy, server=relay.url, mode="lossless", entropy="positional") as source:
            wait_for(lambda: len(arrived) >= 22)
            relay.rate_bps = None
    assert not any(worst_error(picture, source.played[picture.time_us]) for picture in arrived)
    assert sum(arrived[0].time_us <= time_us <= arrived[21].time_us for time_us in source.played) > 26
