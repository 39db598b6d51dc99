"""Crashes, failing disks and old owners. Real kills are in test_kills.py."""

import errno
import itertools
import os
import threading
from contextlib import contextmanager

import pytest

from stillwatch.archive import recorder
from stillwatch.store.leases import LeaseLost
from stillwatch_client.recording.reader import SegmentReader
from tests.support.recording import Recorded, assert_same, at, chain
from tests.support.waiting import wait_for


@contextmanager
def failing_disk(fails, number=errno.EIO):
    """Counts the steps that change the disk, and fails those that `fails` picks."""
    steps, failed = itertools.count(), []

    def faulty(name, real):
        def step(*args, **options):
            if not fails(next(steps)):
                return real(*args, **options)
            failed.append(name)
            raise OSError(number, os.strerror(number))

        return step

    with pytest.MonkeyPatch.context() as patch:
        for name in ("fsync", "rename", "replace", "unlink", "mkdir"):
            patch.setattr(os, name, faulty(name, getattr(os, name)))
        yield failed


def assert_once_each(camera, pictures):
    assert camera.problems() == []
    assert_same(camera.frames(), pictures)
    assert sum(len(SegmentReader(file).frames) for file in camera.files()) == len(pictures)


@pytest.mark.parametrize("lasting", [True, False], ids=["crash", "one error"])
def test_a_failure_at_any_step_loses_and_doubles_nothing(continuous, lasting):
    sent = chain(14)
    for step in itertools.count():
        camera = Recorded(continuous)
        # An earlier crash has left a draft that is torn in the middle of a packet.
        acknowledged = camera.open(sent).send(3) - 1
        (draft,) = camera.store.drafts()
        os.truncate(draft, draft.read_bytes().index(sent.packets[2]) + 5)
        camera.reconnect()
        with failing_disk(step.__le__ if lasting else step.__eq__) as failed:
            run = camera.open(sent, acknowledged)
            acknowledged = max(run.send(8), run.send())
            run.close()
        assert camera.problems() == []
        assert_same(camera.frames()[:acknowledged], sent.pictures[:acknowledged])
        camera.reconnect()
        assert_once_each(camera.record(sent, min(acknowledged, 12)), sent.pictures)
        if not failed:
            break
    assert step > 15


def test_nothing_is_acknowledged_before_it_is_synced_and_live_view_does_not_wait(camera, monkeypatch):
    run, disk_is_done, fsync = camera.open(chain(14)), threading.Event(), os.fsync
    assert run.send(3) == 3
    monkeypatch.setattr(os, "fsync", lambda file: (disk_is_done.wait(), fsync(file)))
    monkeypatch.setattr(run.writer, "sync", lambda sync=run.writer.sync: sync(hurry=True))
    assert [run.send(6), run.send()] == [3, 3]
    disk_is_done.set()
    wait_for(lambda: run.send() == 14)
    run.close()
    assert_once_each(camera, chain(14).pictures)


def test_a_broken_disk_leaves_the_packets_with_the_worker(camera, monkeypatch):
    monkeypatch.setattr(recorder, "PATIENCE_S", 0)
    run = camera.open(chain(25))
    assert run.send(4) == 4
    with failing_disk(lambda _: True, errno.EROFS):
        assert [run.send(8), run.send(20)] == [4, 4]
    assert "Read-only file system" in camera.service.events(kind="storage")[0]["detail"]
    with pytest.raises(OSError, match="works again"):
        run.send()
    run.close(finished=False)
    camera.reconnect()
    assert_once_each(camera.record(chain(25), 4), chain(25).pictures)


def test_a_full_disk_leaves_a_gap_and_recording_resumes(camera, monkeypatch):
    monkeypatch.setattr(recorder, "PATIENCE_S", 0)
    run = camera.open(chain(25))
    assert run.send(4) == 4
    with failing_disk(lambda _: True, errno.ENOSPC):
        assert [run.send(8), run.send(12)] == [8, 12]
    camera.service.call(camera.service.state.retention.tidy())
    assert run.send() == 25
    run.close()
    assert camera.timeline()["gaps"] == [{"start": at(3.000001), "end": at(12), "reason": "disk"}]
    assert_same(camera.frames(0, 3) + camera.frames(13, 24), chain(25).pictures[:4] + chain(25).pictures[13:])
    assert camera.problems() == []


def test_an_old_owner_cannot_write(camera):
    old, old_lease = camera.open(chain(25)), camera.lease
    assert old.send(8) == 8
    still_open = camera.store.drafts()[0].open("ab")
    camera.reconnect()
    camera.record(chain(25), 6)
    before = {file: file.read_bytes() for file in camera.store.folder.rglob("*") if file.is_file()}
    with still_open:
        still_open.write(b"a write that was under way")
    with pytest.raises(LeaseLost):
        old.send()
    old.close()
    with pytest.raises(LeaseLost):
        camera.service.call(camera.service.state.recorder.open(old_lease, chain(25).id, 0))
    assert {file: file.read_bytes() for file in camera.store.folder.rglob("*") if file.is_file()} == before
    assert_once_each(camera, chain(25).pictures)


def test_live_and_backlog_arrive_side_by_side_and_a_resend_is_harmless(camera):
    live, backlog = camera.open(chain(25, 100)), camera.open(chain(25))
    for end in range(5, 30, 5):
        assert [live.send(end), backlog.send(end)] == [end, end]
    live.close()
    backlog.close()
    camera.record(chain(25)).record(chain(25), 17)
    assert_once_each(camera, chain(25).pictures + chain(25, 100).pictures)


def test_a_chain_whose_start_was_never_stored_cannot_go_on(camera):
    assert camera.open(chain(25), 5).position is None


def test_the_drafts_of_a_camera_that_never_returns_are_sealed(camera):
    camera.open(chain(14)).send(8)
    state = camera.service.state
    camera.service.call(state.retention.tidy())
    assert camera.files() == []
    camera.service.call(state.store.leases.release(camera.lease))
    camera.service.call(state.retention.tidy())
    assert camera.store.drafts() == []
    assert_once_each(camera, chain(14).pictures[:8])
