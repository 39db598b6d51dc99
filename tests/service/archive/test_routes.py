import io
import shutil

import av
import pytest

from stillwatch.api import exports
from stillwatch_client.common.times import SECOND_US, from_rfc3339
from stillwatch_client.media.images import encode_image
from stillwatch_codec.container import Reader
from stillwatch_codec.container.records import PacketRecord
from tests.support.recording import START_US, Chain, Recorded, assert_same, at, chain
from tests.support.scenes import scene
from tests.support.service import Frames
from tests.support.waiting import wait_for


@pytest.fixture
def two_chains(camera):
    """Seconds 0 to 24, and at another size 100 to 114, of which the last five are still a draft."""
    camera.record(chain(25))
    camera.open(chain(15, 100, (32, 24))).send()
    return camera


def test_an_export_holds_the_packets_as_they_were_sent(two_chains):
    reader = Reader(io.BytesIO(two_chains.get("export.stw", start=at(3), end=at(112)).content))
    packets = [record.packet for record in reader.records() if isinstance(record, PacketRecord)]
    assert packets == chain(25).packets[3:] + chain(15, 100, (32, 24)).packets[:13]
    assert_same(list(reader.frames()), chain(25).pictures[3:] + chain(15, 100, (32, 24)).pictures[:13])
    assert [point.frame for point in reader.contents().points] == [0, 7, 17, 22, 32]


def test_mp4_keeps_the_spacing_and_passes_over_a_gap(two_chains):
    reply = two_chains.get("export.mp4", start=at(21.5), end=at(102))
    assert reply.headers["content-type"] == "video/mp4"
    with av.open(io.BytesIO(reply.content)) as movie:
        assert [(frame.time, frame.width) for frame in movie.decode(video=0)] == [(time, 48) for time in range(6)]
    with av.open(io.BytesIO(two_chains.get("export.mp4", start=at(0), end=at(20), width=24, fps=0.2).content)) as movie:
        assert [(frame.time, frame.width) for frame in movie.decode(video=0)] == [
            (time, 24) for time in range(0, 21, 5)
        ]


@pytest.mark.parametrize(
    ("seconds", "step", "found"),
    [(9.5, 0, 9), (10, 0, 10), (9, 1, 10), (10, -1, 9), (24, 1, 100), (100, -1, 24), (113, 1, 114)],
)
def test_a_frame_is_exact_and_steps_cross_segments_and_gaps(two_chains, seconds, step, found):
    reply = two_chains.get("frame.png", at=at(seconds), step=step)
    picture = chain(25).pictures[found] if found < 100 else chain(15, 100, (32, 24)).pictures[found - 100]
    assert reply.content == encode_image(picture, "png")
    facts = [reply.headers[f"x-{name}"] for name in ("frame-time", "mode", "tolerance", "moving-tolerance")]
    assert facts == [at(found), "bounded", "3", "1"]


def test_the_timeline_shows_spans_gaps_and_activity(two_chains):
    archive = two_chains.service.state.recorder
    for end_s in (40, 60, 60):
        two_chains.service.call(archive.gap(two_chains.lease, START_US + 25 * SECOND_US, START_US + end_s * SECOND_US))
    timeline = two_chains.timeline(0, 120, buckets=12)
    spans = [(span["start"], span["end"], span["width"], span["tolerance"]) for span in timeline["spans"]]
    assert spans == [(at(0), at(24), 48, 3), (at(100), at(114), 32, 3)]
    assert timeline["gaps"] == [{"start": at(25), "end": at(60), "reason": "spool"}]
    assert [level > 0 for level in timeline["activity"]] == [True] * 3 + [False] * 7 + [True] * 2
    between = two_chains.timeline(70, 80)
    assert (between["spans"], between["earlier"], between["later"]) == ([], at(24), at(100))


def test_what_cannot_be_given_is_explained(two_chains, monkeypatch):
    for route, query, status in [
        ("export.mp4", {"start": at(30), "end": at(90)}, 404),
        ("export.stw", {"start": at(5), "end": at(4)}, 400),
        ("export.stw", {"start": "yesterday", "end": at(4)}, 422),
        ("export.stw", {"start": "0001-01-01T00:00:00+14:00", "end": "9999-12-31T23:59:59-14:00"}, 200),
        ("timeline", {"start": at(0), "end": at(10**7)}, 400),
        ("frame.jpg", {"at": at(60)}, 404),
        ("frame.jpg", {"at": at(0), "step": -1}, 404),
        ("frame.jpg", {"at": at(114), "step": 1}, 404),
    ]:
        assert two_chains.get(route, **query).status_code == status, (route, query)
    monkeypatch.setattr(exports, "MAX_EXPORTS", 0)
    assert two_chains.get("export.stw", start=at(0), end=at(9)).status_code == 429
    assert two_chains.service.state.playback.exports == 0


def test_damage_is_reported_and_never_shown(two_chains):
    file = two_chains.files()[1]
    data = bytearray(file.read_bytes())
    data[data.index(chain(25).packets[15]) + 20] ^= 1
    file.write_bytes(data)
    assert_same(two_chains.frames(0, 14), chain(25).pictures[:15])
    assert f"damaged after {at(14)}" in two_chains.get("frame.png", at=at(16)).json()["detail"]
    assert_same(two_chains.frames(20, 24), chain(25).pictures[20:])


def test_both_of_autumns_repeated_hours_are_kept(camera):
    times = ["2025-10-26T02:30:00+02:00", "2025-10-26T02:30:00+01:00"]
    for time in times:
        camera.record(Chain(3, start_us=from_rfc3339(time)))
    assert [file.name.split("-")[1] for file in camera.files()] == ["20251026T003000Z", "20251026T013000Z"]
    assert [from_rfc3339(camera.get("frame.jpg", at=time).headers["x-frame-time"]) for time in times] == [
        from_rfc3339(time) for time in times
    ]


def test_the_index_is_rebuilt_from_the_files(two_chains):
    service, before = two_chains.service, two_chains.timeline()
    service.call(service.state.store.redis.flushall())
    assert Recorded(service, two_chains.name).timeline() == before
    file = two_chains.files()[0]
    backup = shutil.move(file, service.data / "backup")
    service.http.post(f"cameras/{two_chains.name}/reindex").raise_for_status()
    assert two_chains.timeline()["spans"][0]["start"] == at(10)
    shutil.move(backup, file)
    service.http.post(f"cameras/{two_chains.name}/reindex").raise_for_status()
    assert two_chains.timeline() == before


def test_a_workers_frames_come_back_exactly_through_a_change_of_size(continuous):
    source = Frames([*scene(5), *scene(5, 48, 32)], fps=20)
    with continuous.camera("gate", source, mode="lossless", entropy="positional"):
        span = {"start": at(0), "end": at(10**5)}
        wait_for(lambda: len(continuous.http.get("cameras/gate/timeline", params=span).json()["spans"]) > 3)
    reply = continuous.http.get("cameras/gate/export.stw", params=span)
    frames = list(Reader(io.BytesIO(reply.content)).frames())
    assert {frame.format.width for frame in frames} == {72, 48}
    assert_same(frames, [source.played[frame.time_us] for frame in frames])


def test_a_removed_cameras_recordings_still_play(camera):
    camera.record(chain(12))
    camera.service.http.delete(f"cameras/{camera.name}").raise_for_status()
    assert len(camera.timeline()["spans"]) == 1
    assert_same(camera.frames(), chain(12).pictures)
    assert camera.get("frame.jpg", at=at(3)).is_success
    assert camera.get("snapshot.jpg").status_code == 404
    for never in ("never", "%2E%2E", f"{camera.name}.head"):
        reply = camera.service.http.get(f"cameras/{never}/timeline", params={"start": at(0), "end": at(9)})
        assert reply.status_code == 404 and "no camera" in reply.json()["detail"]
