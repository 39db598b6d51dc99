import pytest

from stillwatch.config.schema import Recording
from stillwatch_client.common.times import SECOND_US
from tests.support.recording import START_US, Recorded, assert_same, at, chain
from tests.support.service import running_service


@pytest.fixture(scope="module")
def by_events(tmp_path_factory):
    recording = Recording(mode="events", always=("till",), free=0)
    with running_service(tmp_path_factory.mktemp("data"), recording=recording) as service:
        yield service


@pytest.fixture
def camera(by_events):
    return Recorded(by_events)


def seconds_kept(camera):
    frames = camera.frames()
    seconds = [(frame.time_us - START_US) // SECOND_US for frame in frames]
    assert_same(frames, [chain(100).pictures[second] for second in seconds])
    assert camera.problems() == []
    return seconds


def test_five_seconds_around_each_event_and_each_end_of_a_chain_are_kept(camera):
    camera.event(33, 47)
    camera.event(71, 72, "tamper")
    camera.record(chain(100))
    assert seconds_kept(camera) == [*range(6), *range(28, 53), *range(66, 78), *range(94, 100)]
    assert [(span["start"], span["end"]) for span in camera.timeline(20, 80)["spans"]] == [
        (at(28), at(52)),
        (at(66), at(77)),
    ]
    assert camera.store.drafts() == []


def test_an_event_reaches_back_for_frames_that_were_already_acknowledged(camera):
    run = camera.open(chain(100))
    assert [run.send(end) for end in (20, 32, 38)] == [20, 32, 38]
    camera.event(33, None)
    run.send()
    run.close()
    assert seconds_kept(camera) == [*range(6), *range(28, 100)]


def test_an_outage_alone_does_not_keep_its_whole_backlog(camera):
    camera.event(40, 90, "offline")
    camera.record(chain(100))
    assert seconds_kept(camera) == [*range(6), *range(35, 46), *range(94, 100)]


@pytest.mark.parametrize("resent_from", [15, 48, 50])
def test_a_chain_goes_on_after_an_outage_wherever_the_worker_resumes(camera, resent_from):
    run = camera.open(chain(100))
    for end in range(2, 52, 2):
        run.send(end)
    run.close(finished=False)
    camera.reconnect()
    camera.event(70, 71)
    camera.record(chain(100), resent_from)
    kept = seconds_kept(camera)
    assert kept == sorted(set(kept))
    assert {49, *range(65, 77)} <= set(kept)
    assert not {20, 60} & set(kept)


def test_a_camera_can_be_recorded_all_the_time(by_events):
    camera = Recorded(by_events, "till").record(chain(100))
    assert seconds_kept(camera) == list(range(100))
    assert camera.timeline()["recording"] == "continuous"
