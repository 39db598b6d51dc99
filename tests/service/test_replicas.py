"""Two replicas, each a real process, on the system's redis-server."""

import json
from contextlib import ExitStack
from fractions import Fraction

import pytest

from stillwatch.store.keys import key
from stillwatch_client.common.times import from_rfc3339
from stillwatch_client.media import VideoWriter
from stillwatch_client.recording.store import FOLDER, SegmentStore
from stillwatch_client.recording.verify import StoreCheck
from stillwatch_client.worker import connection
from tests.support.live import CODEC, socket_viewer
from tests.support.metrics import scrape
from tests.support.receivers import HookReceiver
from tests.support.relay import relay_to
from tests.support.replicas import Replicas, frozen, killed, owns
from tests.support.scenes import scene, worst_error
from tests.support.waiting import wait_for
from tests.support.walks import Yard, assert_one_event_for_each_walk, wait_until_recorded, worker


@pytest.fixture(scope="module")
def hook():
    with HookReceiver() as receiver:
        yield receiver


@pytest.fixture(scope="module")
def replicas(tmp_path_factory, hook):
    environment = {
        "STILLWATCH_WEBHOOK_URLS": hook.url,
        "STILLWATCH_WEBHOOK_SECRET": "the key that signs the posts",
        "STILLWATCH_EVENTS_OFFLINE_AFTER": "1h",
    }
    with Replicas(tmp_path_factory.mktemp("replicas"), environment) as pair:
        yield pair
    assert [replica.process.returncode for replica in pair.both] == [0, 0]  # after SIGTERM
    assert not [replica.output for replica in pair.both if "Traceback" in replica.output]


def walk_until_seen(yard, replica, name):
    yard.pass_time(4)
    yard.send_someone_across()
    wait_for(lambda: len(replica.events(camera=name, kind="motion")) == len(yard.walks_us))


def assert_archive_is_sound(replicas, name):
    assert not list(StoreCheck(SegmentStore(replicas.data / FOLDER, name), decode=True).problems())


def test_a_replica_serves_a_camera_that_the_other_owns(replicas, encoded, tmp_path):
    (owner, other), yard = replicas.both, Yard(encoded)
    with worker(owner, "far", yard, tmp_path), other.socket("events/live?camera=far") as feed:
        other.wait_online("far")
        walk_until_seen(yard, other, "far")
        assert json.loads(feed.recv(60))["change"] == "started"
        with socket_viewer(other, "far") as viewer:
            viewer.read_frames(3)
            assert scrape(other)["stillwatch_camera_viewers"]["far"] == 1
        assert (viewer.pictures()[0].width, viewer.pictures()[0].height) == (128, 72)
        snapshot = wait_for(lambda: (got := other.http.get("cameras/far/snapshot.png")).is_success and got)
        assert from_rfc3339(snapshot.headers["x-frame-time"]) in yard.played
        yard.pass_time(6)
        wait_until_recorded(other, "far", encoded)
        assert owns(owner, "far") and not owns(other, "far")
    assert_one_event_for_each_walk(other, "far", yard.walks_us)


def test_a_killed_owner_s_camera_viewers_and_notifications_go_on(replicas, hook, encoded, tmp_path):
    (owner, heir), yard = replicas.holder_first("notify"), Yard(encoded)
    with relay_to(owner.url) as balancer, worker(owner, "moved", yard, tmp_path, balancer.url):
        heir.wait_online("moved")
        with socket_viewer(heir, "moved") as viewer:
            viewer.read_frames(1)
            walk_until_seen(yard, heir, "moved")
            with killed(owner):
                yard.pass_time(7)
                yard.send_someone_across()  # while no replica has the camera
                yard.pass_time(6)
                balancer.lead_to(heir.url)
                wait_for(lambda: owns(heir, "moved"))
                viewer.read_until(lambda: scrape(heir)["stillwatch_camera_live_frames_total"]["moved"] > 2)
                frames = wait_until_recorded(heir, "moved", encoded)
                ids = [event["id"] for event in heir.events(camera="moved", kind="motion")]
                wait_for(lambda: set(hook.taken) >= {(id, change) for id in ids for change in ("started", "ended")})
    assert not any(worst_error(frame, yard.played[frame.time_us]) for frame in frames)
    assert_one_event_for_each_walk(heir, "moved", yard.walks_us)
    # A message may be posted twice, under one id. An end must not be two messages.
    messages = {post.json["id"]: (post.json["event"]["id"], post.json["change"]) for post in hook.posts}
    assert [list(messages.values()).count((id, "ended")) for id in ids] == [1, 1]
    assert_archive_is_sound(replicas, "moved")


def test_an_old_owner_that_wakes_up_writes_nothing(replicas, encoded, tmp_path, monkeypatch):
    (sleeper, heir), yard = replicas.both, Yard(encoded)

    def everything_stored():
        files = {path: path.read_bytes() for path in replicas.data.rglob("*") if path.is_file()}
        keys = [key("status", "woken"), key("lease", "woken"), key("lease", "fence", "woken")]
        return files, replicas.redis.client.mget(keys), heir.events(camera="woken")

    with relay_to(sleeper.url) as balancer, ExitStack() as running:
        running.enter_context(worker(sleeper, "woken", yard, tmp_path, balancer.url))
        heir.wait_online("woken")
        walk_until_seen(yard, heir, "woken")
        with frozen(sleeper):  # with an event open, a draft unfinished, and packets piling up in its socket
            balancer.lead_to(heir.url)
            with monkeypatch.context() as patch:
                patch.setattr(connection, "SILENCE_S", 1.5)
                wait_for(lambda: balancer.connections > 1)
            yard.pass_time(6)
            wait_until_recorded(heir, "woken", encoded)
            running.close()
            wait_for(lambda: not replicas.redis.client.exists(key("lease", "woken")))
            wait_for(lambda: not list(replicas.data.glob(f"{FOLDER}/*/staging-*/*.open")))
            before = everything_stored()
        wait_for(lambda: not owns(sleeper, "woken"))
    assert everything_stored() == before
    wait_until_recorded(sleeper, "woken", encoded)
    assert_one_event_for_each_walk(sleeper, "woken", yard.walks_us)
    assert_archive_is_sound(replicas, "woken")


def test_a_camera_that_the_service_runs_moves_when_its_replica_is_killed(replicas, tmp_path):
    with VideoWriter(tmp_path / "clip.y4m", Fraction(10)) as clip:
        for frame in scene(10):
            clip.write(frame)
    camera = {"name": "added", "source": str(tmp_path / "clip.y4m"), "codec": CODEC}
    replicas.both[0].http.post("cameras", json=camera).raise_for_status()
    runner, heir = replicas.holder_first("runner")
    wait_for(lambda: owns(runner, "added"))
    with killed(runner):
        wait_for(lambda: owns(heir, "added"))
        assert heir.stop() == 0
        assert not replicas.redis.client.exists(key("runner", "added"), key("lease", "added"))  # none need wait
    runner.http.delete("cameras/added").raise_for_status()
    heir.start()
