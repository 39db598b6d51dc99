import shutil
from types import SimpleNamespace

from stillwatch.config.schema import Recording
from tests.support.recording import Recorded, assert_same, at, chain
from tests.support.service import running_service


def serving(folder, **limits):
    return running_service(folder, recording=Recording(**{"mode": "continuous", "free": 0} | limits))


def tidy(service):
    service.call(service.state.retention.tidy())


def size_of(folder):
    return sum(file.stat().st_size for file in folder.glob("recordings/*/*/*.stw"))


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
