import shutil
from itertools import product
from types import SimpleNamespace

from stillwatch.config.schema import Recording, TrackRecording
from stillwatch_client.common.times import SECOND_US
from tests.support.recording import START_US, Recorded, assert_same, at, chain
from tests.support.service import running_service
from tests.support.tracks import stored_packets


def serving(folder, **limits):
    return running_service(folder, recording=Recording(**{"mode": "continuous", "free": 0} | limits))


def tidy(service):
    service.call(service.state.retention.tidy())


def size_of(folder):
    return sum(file.stat().st_size for file in folder.glob("recordings/*/*/*.stw"))


def seconds_kept(camera, track="coded"):
    assert camera.problems() == []
    records = stored_packets(camera.service, camera.name, track)
    return [(record.header.time_us - START_US) // SECOND_US for record in records]


def test_with_no_mode_quiet_video_stays_for_its_own_time(tmp_path):
    with serving(tmp_path, mode=None, quiet=86_400) as service:
        camera = Recorded(service)
        for start_s in (-200_000, 0):
            camera.event(start_s + 33, start_s + 47)
            camera.record(chain(100, start_s))
        assert len(seconds_kept(camera)) == 200
        tidy(service)
        around_events = [second - 200_000 for second in (*range(6), *range(28, 53), *range(94, 100))]
        assert seconds_kept(camera) == [*around_events, *range(100)]


def test_quiet_video_goes_before_older_events_when_room_is_short(tmp_path):
    with serving(tmp_path, mode=None) as service:
        camera = Recorded(service)
        camera.event(0, 99)
        camera.record(chain(100)).record(chain(100, 1000))
        size = size_of(tmp_path)
    with serving(tmp_path, mode=None, size=size - 1) as service:
        tidy(service)
        kept = seconds_kept(Recorded(service, camera.name))
    assert kept[:106] == [*range(100), *range(1000, 1006)] and 180 < len(kept) < 200


def test_an_event_that_comes_late_saves_video_that_was_quiet(tmp_path):
    with serving(tmp_path, mode=None, quiet=60) as service:
        camera = Recorded(service).record(chain(100))
        camera.event(44, 45)
        tidy(service)
        kept = set(seconds_kept(camera))
    assert set(range(39, 51)) <= kept and not {15, 75} & kept


def test_each_track_has_its_own_retention_and_a_camera_may_have_another(tmp_path):
    month, old = TrackRecording(mode="events", keep=30 * 86_400), -40 * 86_400
    with serving(tmp_path, keep=365 * 86_400, original=month) as service:
        usual, special = Recorded(service), Recorded(service)
        retention = {"original": {"mode": "continuous", "keep": 50 * 86_400}, "coded": {"keep": 86_400}}
        service.http.patch(f"cameras/{special.name}", json={"retention": retention}).raise_for_status()
        for camera, track, start_s in product((usual, special), ("coded", "original"), (old, 0)):
            camera.event(start_s + 20, start_s + 21)
            camera.record(chain(50, start_s), track=track)
        tidy(service)
        assert seconds_kept(usual) == [*range(old, old + 50), *range(50)]
        assert seconds_kept(usual, "original") == [*range(6), *range(15, 27), *range(44, 50)]
        assert seconds_kept(special) == list(range(50))
        assert {old + 20, 20} <= set(seconds_kept(special, "original"))


def test_age_goes_by_when_it_was_filmed_not_by_when_it_arrived(tmp_path):
    with serving(tmp_path, keep=86_400) as service:
        camera = Recorded(service)
        for start_s in (-300_000, 0, -200_000, 100):
            camera.record(chain(25, start_s))
        tidy(service)
        assert_same(camera.frames(-(10**6)), chain(25, 0).pictures + chain(25, 100).pictures)
        assert len(list(camera.store.folder.glob("*/*.gone"))) == 1 + 3
        assert camera.problems() == []
        assert service.events(kind="storage") == []


def test_size_takes_the_oldest_of_all_cameras(tmp_path):
    limit = sum(map(len, chain(25).packets)) * 2
    with serving(tmp_path, size=limit) as service:
        first, second = Recorded(service).record(chain(25, 100)), Recorded(service).record(chain(25))
        second.record(chain(25, 200))
        largest = max(file.stat().st_size for file in first.files() + second.files())
        tidy(service)
        assert limit - largest < size_of(tmp_path) <= limit
        assert_same(second.frames(), chain(25, 200).pictures)
        assert first.problems() == second.problems() == []


def test_a_filling_disk_costs_the_oldest_recordings_and_then_pauses_recording(tmp_path, monkeypatch):
    disk = SimpleNamespace(room=10**9)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=disk.room - size_of(tmp_path)))
    with serving(tmp_path, free=1000) as service:
        camera = Recorded(service).record(chain(25))
        disk.room = size_of(tmp_path) + 999
        tidy(service)
        assert_same(camera.frames(), chain(25).pictures[10:])
        assert "oldest recordings are removed" in service.events(kind="storage")[0]["detail"]
        disk.room = 0
        tidy(service)
        run = camera.open(chain(25, 100))
        assert run.send(12) == 12
        assert camera.frames() == []
        assert "recording waits" in service.events(kind="storage")[0]["detail"]
        disk.room = 10**9
        tidy(service)
        run.send()
        run.close()
        assert_same(camera.frames(), chain(25, 100).pictures[13:])
        assert camera.timeline()["gaps"] == [{"start": at(100), "end": at(112), "reason": "disk"}]
        assert camera.problems() == []
