"""A camera's own packets, read back. Segments here end every ten frames, so most start between key frames."""

import io
import json
import random
from functools import cache
from itertools import pairwise

import av
import numpy as np
import pytest

from stillwatch.cli.main import main
from stillwatch_client.common.times import SECOND_US, from_rfc3339, to_rfc3339
from stillwatch_client.media.images import encode_image
from stillwatch_client.media.record_decoder import RecordDecoder, Window
from stillwatch_codec import Frame
from stillwatch_codec.container import Reader
from tests.support.clips import Clip, beep_starts, decoded_frames, frame_number, is_flash
from tests.support.originals import original_frames
from tests.support.recording import START_US, Recorded, at, chain

PLAIN = Clip(fps=10, sound="aac")
REORDERED = Clip(fps=10, b_frames=2, sound="mulaw")
H265 = Clip("h265", fps=10, b_frames=2, sound="opus")
SMALL = Clip(size=(160, 120), fps=10, sound="aac")
CLIPS = pytest.mark.parametrize("clip", [PLAIN, REORDERED, H265], ids=["plain", "reordered", "h265"])


def frames_of(clip, start_s=0):
    return original_frames(clip.path, START_US + round(start_s * SECOND_US))


@cache
def holding(service, clip):
    return Recorded(service).record_original(frames_of(clip))


def movie(camera, start_s, end_s, **query):
    return camera.get("export.mp4", start=at(start_s), end=at(end_s), **query).raise_for_status().content


def pictures(data):
    """Those that a player shows."""
    with av.open(io.BytesIO(data)) as file:
        return [frame for frame in file.decode(video=0) if frame.time >= 0]


def beeps(data):
    with av.open(io.BytesIO(data)) as file:
        return [start for start in beep_starts(file.decode(audio=0)) if start > 0.01]


def assert_cameras_own(found, clip, numbers):
    assert [frame_number(frame) for frame in found] == list(numbers)
    own = decoded_frames(clip.path)
    assert all(np.array_equal(frame.to_ndarray(), own[number]) for frame, number in zip(found, numbers, strict=True))


def assert_sound_in_step(data, flashes_s):
    shown = pictures(data)
    lit = [frame.time for before, frame in pairwise(shown) if is_flash(frame) > is_flash(before)]
    assert lit == pytest.approx(flashes_s, abs=0.03)
    assert beeps(data) == pytest.approx(lit, abs=0.05)


@CLIPS
def test_the_timeline_shows_an_original_span(continuous, clip):
    timeline = holding(continuous, clip).timeline()
    picture = {"width": 320, "height": 240, "mode": "original", "tolerance": 0, "moving_tolerance": 0}
    assert timeline["spans"] == [{"start": at(0), "end": at(7.9), "track": "original"} | picture]


@CLIPS
def test_a_frame_is_the_cameras_own_and_steps_go_in_the_order_of_showing(continuous, clip):
    camera, chance = holding(continuous, clip), random.Random(1)
    with av.open(str(clip.path)) as file:
        own = [Frame.from_av(frame) for frame in file.decode(video=0)]
    for number in [1, 14, 15, 16, 78, *chance.sample(range(1, 79), 5)]:
        for seconds, step, found in [(0, 0, 0), (0.05, 0, 0), (0, 1, 1), (0, -1, -1)]:
            reply = camera.get("frame.png", at=at(number / 10 + seconds), step=step)
            facts = [reply.headers[f"x-{name}"] for name in ("frame-time", "mode", "tolerance", "moving-tolerance")]
            assert facts == [at((number + found) / 10), "original", "0", "0"]
            assert reply.content == encode_image(own[number + found], "png")
    assert camera.get("frame.png", at=at(7.9), step=1).status_code == 404
    assert camera.get("frame.png", at=at(0), step=-1).status_code == 404


@CLIPS
def test_a_copy_and_a_stw_hold_every_frame_of_any_span(continuous, clip):
    camera, chance = holding(continuous, clip), random.Random(2)
    for first, last in [(0, 79), (15, 15), (14, 30), *(sorted(chance.sample(range(80), 2)) for _ in range(4))]:
        found = pictures(movie(camera, first / 10, last / 10, copy=True))
        assert 0 <= len(found) - (last + 1 - first) <= clip.b_frames  # B-frames need the frame after them
        assert_cameras_own(found, clip, range(first, first + len(found)))
        assert [frame.time for frame in found] == pytest.approx([place / 10 for place in range(len(found))], abs=1e-3)
        packets = camera.get("export.stw", start=at(first / 10), end=at(last / 10)).content
        found = [frame.to_av() for frame in RecordDecoder().pictures(Reader(io.BytesIO(packets)).records(), Window())]
        found = [frame for frame in found if first <= frame_number(frame) <= last]
        assert_cameras_own(found, clip, range(first, last + 1))


@CLIPS
def test_an_export_is_h264_with_sound_in_step(continuous, clip):
    data = movie(holding(continuous, clip), 0.5, 7.9)
    with av.open(io.BytesIO(data)) as file:
        assert [stream.codec_context.name for stream in file.streams] == ["h264", "aac"]
    assert_sound_in_step(data, [0.5, 2.5, 4.5, 6.5])
    if clip.codec == "h264":
        assert_cameras_own(pictures(data), clip, range(5, 80))


@CLIPS
def test_a_copy_has_the_cameras_own_sound(continuous, clip):
    data = movie(holding(continuous, clip), 0, 7.9, copy=True)
    assert_sound_in_step(data, [1, 3, 5, 7])

    def sound_in(source):
        with av.open(source) as file:
            if clip.sound == "mulaw":
                return b"".join(frame.to_ndarray().tobytes() for frame in file.decode(audio=0))
            return b"".join(map(bytes, file.demux(audio=0)))

    own = sound_in(str(clip.path))
    assert own[len(own) // 10 : -len(own) // 10] in sound_in(io.BytesIO(data))


def test_a_smaller_export_is_converted_and_keeps_its_sound(continuous):
    data = movie(holding(continuous, REORDERED), 0, 7.9, width=160, fps=5)
    assert {frame.width for frame in pictures(data)} == {160} and len(pictures(data)) == 40
    assert_sound_in_step(data, [1, 3, 5, 7])


def test_a_change_of_size(camera):
    camera.record_original(frames_of(SMALL)).record_original(frames_of(PLAIN, 8), finished=False)
    assert [(span["start"], span["width"]) for span in camera.timeline()["spans"]] == [(at(0), 160), (at(8), 320)]
    copied = pictures(movie(camera, 6, 9.9, copy=True))
    assert_cameras_own(copied[:20], SMALL, range(60, 80))
    assert_cameras_own(copied[20:], PLAIN, range(20))
    data = movie(camera, 6, 9.9)
    assert [(frame_number(frame), frame.width) for frame in pictures(data)] == [(n % 80, 320) for n in range(60, 100)]
    assert_sound_in_step(data, [1, 3])


def test_where_both_tracks_hold_a_time_the_original_is_taken(camera, tmp_path):
    camera.record(chain(25)).record_original(frames_of(REORDERED, 10))
    spans = [
        (span["mode"], round((from_rfc3339(span["start"]) - START_US) / 1e6)) for span in camera.timeline()["spans"]
    ]
    assert spans == [("bounded", 0), ("original", 10), ("bounded", 18)]
    modes = [camera.get("frame.jpg", at=at(seconds)).headers["x-mode"] for seconds in (9.5, 10, 17.9, 18.5)]
    assert modes == ["bounded", "original", "original", "bounded"]
    times_s = [*range(10), *(10 + number / 10 for number in range(80)), *range(18, 25)]
    assert [frame.time for frame in pictures(movie(camera, 0, 24))] == pytest.approx(times_s, abs=1e-3)
    assert_cameras_own(pictures(movie(camera, 0, 24, copy=True)), REORDERED, range(80))
    packets = camera.get("export.stw", start=at(0), end=at(24)).content
    found = RecordDecoder().pictures(Reader(io.BytesIO(packets)).records(), Window())
    assert [to_rfc3339(frame.time_us) for frame in found] == list(map(at, times_s))


def test_a_copy_that_cannot_be_made_is_explained(camera):
    camera.record(chain(5)).record_original(frames_of(PLAIN, 10)).record_original(frames_of(H265, 20))
    for query, status, reason in [
        ({"end": at(4)}, 404, "no H.264 or H.265 of its own"),
        ({"end": at(30)}, 400, "changes between H.264 and H.265"),
        ({"end": at(15), "width": 100}, 400, "another width"),
    ]:
        reply = camera.get("export.mp4", start=at(0), copy=True, **query)
        assert reply.status_code == status and reason in reply.json()["detail"]
    assert camera.get("export.mp4", start=at(10.01), end=at(10.02)).status_code == 404
    assert camera.service.state.playback.exports == 0


@CLIPS
def test_the_commands_read_an_export(continuous, clip, tmp_path, capsys):
    file = tmp_path / "gate.stw"
    file.write_bytes(holding(continuous, clip).get("export.stw", start=at(0), end=at(8)).content)
    assert main(["info", "--json", str(file)]) == 0
    facts = json.loads(capsys.readouterr().out)
    assert (facts["mode"], facts["frames"], facts["fps"], facts["tolerance"]) == ("original", 80, 10, 0)
    assert clip.sound in facts["sound"]
    assert main(["verify", str(file)]) == main(["verify", "--decode", str(continuous.data)]) == 0
    for name in ("exact.mkv", "played.mp4"):
        assert main(["decode", str(file), str(tmp_path / name), "--start", "2.2s", "--end", "5.6s"]) == 0
    assert_cameras_own(pictures((tmp_path / "exact.mkv").read_bytes()), clip, range(22, 56))
    assert_sound_in_step((tmp_path / "played.mp4").read_bytes(), [0.8, 2.8])
