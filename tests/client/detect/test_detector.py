"""The detector, behind the adaptive mask, on drawn scenes and on real clips."""

from itertools import islice

import numpy as np
import pytest

from stillwatch.cli.masking import masked
from stillwatch_client.detect.detector import Detector
from stillwatch_client.detect.rules import Rules, Zone
from stillwatch_client.media import VideoReader
from stillwatch_codec import Decoder, Encoder, Frame
from stillwatch_codec.coder import Motion
from stillwatch_codec.errors import SettingsError
from tests.support.footage import clip
from tests.support.yard import HEIGHT, WIDTH, View, film

LEFT, RIGHT = (((x, 0), (x + 0.5, 0), (x + 0.5, 1), (x, 1)) for x in (0, 0.5))
BOTTOM = ((0, 0.9), (1, 0.9), (1, 1), (0, 1))


def steps_of(frames, rules=None, refresh_us=0):
    """Each detection, with the second in which it was given."""
    detector, steps, refreshed_us = Detector(rules or Rules()), [], None
    for frame, motion, _ in masked(frames, "adaptive"):
        if refreshed_us is None or frame.time_us - refreshed_us >= refresh_us:
            cells, refreshed_us = motion.cells, frame.time_us
        found = detector.update(frame.time_us, motion._replace(cells=cells), frame.copy)
        steps += [(frame.time_us / 1e6, step) for step in found]
    return steps + [(frame.time_us / 1e6, step) for step in detector.finish()]


def drawn(draw, seconds, fps=10):
    return (frame for frame, _ in film(draw, seconds, fps))


def events(draw, seconds, rules=None, fps=10):
    return [step for _, step in steps_of(drawn(draw, seconds, fps), rules) if step.change == "ended"]


def kinds(draw, seconds, rules=None, fps=10):
    return [event.kind for event in events(draw, seconds, rules, fps)]


@pytest.mark.parametrize(("fps", "refresh_us"), [(4, 0), (30, 0), (15, 200_000)])
def test_a_walker_raises_one_event_within_a_second(fps, refresh_us):
    steps = steps_of(drawn(lambda view: view.walker(2), 9, fps), refresh_us=refresh_us)
    (told_s, first), (ended_s, last) = steps[0], steps[-1]
    assert [step.change for _, step in steps] == ["started", *["updated"] * (len(steps) - 2), "ended"]
    assert {(step.kind, step.start_us) for _, step in steps} == {("motion", first.start_us)}
    assert 2 <= first.start_us / 1e6 <= told_s <= 3
    assert last.last_us / 1e6 == pytest.approx(6.3, abs=0.4) and ended_s < 8.8


def test_the_thumbnail_shows_the_walker_whole_inside_its_box():
    best = [step for _, step in steps_of(drawn(lambda view: view.walker(2), 8)) if step.picture][-1]
    x = (best.moment_us / 1e6 - 2) * 80 - 32
    assert best.picture.time_us == best.moment_us and 0 < x < WIDTH - 32
    assert best.boxes == (pytest.approx((x / WIDTH, 100 / HEIGHT, 32 / WIDTH, 80 / HEIGHT), abs=0.05),)


@pytest.mark.parametrize(("speed", "fps"), [(6, 10), (300, 5)])
def test_very_slow_and_very_fast_things_raise_events(speed, fps):
    assert kinds(lambda view: view.walker(2, speed, width=48, height=32), 11, fps=fps) == ["motion"]


def test_two_walkers_on_one_path_are_two_events():
    found = events(lambda view: view.walker(1 if view.seconds < 6 else 6, 160), 9)
    assert [event.start_us / 1e6 for event in found] == pytest.approx([1.1, 6.1], abs=0.15)


def test_zones_name_where_it_went_and_ignored_areas_hide_it():
    def draw(view):
        view.walker(1)

    zones = (Zone("right", RIGHT), Zone("floor", BOTTOM), Zone("left", LEFT))
    assert [event.zones for event in events(draw, 6, Rules(zones=zones))] == [("left", "right")]
    (event,) = events(draw, 6, Rules(zones=zones, ignored=(LEFT,)))
    assert event.start_us > 3e6 and event.zones == ("right",)
    assert not events(draw, 6, Rules(ignored=(LEFT, RIGHT)))


@pytest.mark.parametrize(("sensitivity", "wanted"), [(1, []), (50, ["motion"])])
def test_sensitivity_decides_on_small_things(sensitivity, wanted):
    found = events(lambda view: view.walker(1, width=14, height=14), 4, Rules(sensitivity))
    assert [event.kind for event in found if event.last_us > 3.5e6] == wanted and len(found) == len(wanted)


@pytest.mark.parametrize(
    "bad", [{"sensitivity": 0}, {"ignored": (LEFT[:2],)}, {"zones": (Zone("a", ((0, 0), (2, 0), (1, 1))),)}]
)
def test_bad_rules_are_refused(bad):
    with pytest.raises(SettingsError):
        Rules(**bad)


@pytest.mark.parametrize(
    "light",
    [
        lambda view: view.infrared() if view.seconds >= 4 else None,
        lambda view: view.infrared() if view.seconds < 4 else None,
        lambda view: view.light(0.15 if view.seconds >= 4 else 1),
        lambda view: view.light(np.interp(view.seconds, [3.5, 6], [1, 1.6])),
        lambda view: view.cloud((view.seconds - 4) * 150),
    ],
    ids=["infrared on", "infrared off", "lights out", "exposure ramp", "cloud"],
)
def test_a_change_of_light_is_that_and_no_motion_and_the_next_walker_is_caught(light):
    def draw(view):
        view.walker(9, level=20)
        light(view)

    lighting, motion = sorted(events(draw, 11), key=lambda event: event.start_us)
    assert (lighting.kind, motion.kind) == ("lighting", "motion")
    assert 3.5e6 < lighting.start_us < 6e6 and 9e6 < motion.start_us < 9.5e6


def test_a_slow_cloud_raises_no_motion():
    assert "motion" not in kinds(lambda view: view.cloud((view.seconds - 5) * 40), 14)


@pytest.mark.parametrize("speed", [300, 10_000])
def test_a_person_who_fills_the_picture_is_motion(speed):
    def draw(view):
        x = min((view.seconds - 2) * speed - WIDTH - 40, -20 + 15 * np.sin(4 * view.seconds))
        view.thing(x, 0, WIDTH + 40, HEIGHT)

    assert kinds(draw, 7) == ["motion"]


@pytest.mark.parametrize("fps", [4, 15])
def test_swaying_trees_raise_nothing(fps):
    assert not events(View.tree, 15, fps=fps)


def test_a_burnt_in_clock_raises_nothing_and_is_still_recorded():
    encoder, decoder, detector = Encoder(mask="adaptive"), Decoder(), Detector(Rules())
    for frame in drawn(View.clock, 25, fps=5):
        shown = decoder.decode(encoder.encode(frame))
        assert abs(shown.planes[0].astype(int) - frame.planes[0]).max() <= 8
        assert not detector.update(frame.time_us, decoder.motion, frame.copy)


@pytest.mark.parametrize("lasts_s", [0.1, 2])
@pytest.mark.parametrize("damage", ["smear", "grey", "blocks"])
def test_a_damaged_frame_raises_no_motion_even_if_it_stays_until_a_key_frame(damage, lasts_s):
    def draw(view):
        if 3 <= view.seconds < 3 + lasts_s - 0.01:
            blocks = np.random.default_rng(0).integers(0, 256, (9, 20)).repeat(16, 0).repeat(16, 1)
            view.luma[96:] = {"smear": view.luma[95], "grey": 128, "blocks": blocks}[damage]

    assert "motion" not in kinds(draw, 7)


@pytest.mark.parametrize("level", [10, 120])
def test_a_covered_camera_is_tamper_until_it_is_uncovered(level):
    def draw(view):
        if 3 <= view.seconds < 8:
            view.luma[:], view.chroma = level, [np.full_like(plane, 128) for plane in view.chroma]

    (event,) = events(draw, 11)
    assert event.kind == "tamper" and "covered" in event.detail
    assert (event.start_us / 1e6, event.last_us / 1e6) == pytest.approx((3, 8), abs=0.6)


def test_a_turned_camera_is_tamper_and_in_time_its_new_view_is_its_own():
    (event,) = events(lambda view: View(view.seconds, place=20) if view.seconds >= 3 else None, 70, fps=2)
    assert event.kind == "tamper" and "view has changed" in event.detail
    assert (event.start_us / 1e6, event.last_us / 1e6) == pytest.approx((3, 63), abs=0.6)


def test_dusk_is_no_tamper():
    assert set(kinds(lambda view: view.light(np.exp(-view.seconds / 60)), 300, fps=0.5)) <= {"lighting"}


def test_pictures_are_asked_for_twice_a_second():
    detector, asked, frame = Detector(Rules()), [], next(drawn(lambda view: None, 1))
    for index in range(300):
        detector.update(index * 33_333, Motion(np.zeros((30, 40), np.uint8)), lambda: asked.append(1) or frame)
    assert len(asked) == 20


def test_it_carries_on_through_any_size_missing_cells_and_time_that_steps_back():
    random, detector, steps, time_us = np.random.default_rng(0), Detector(Rules(100, (Zone("a", LEFT),))), [], 0
    for height, width in [(1, 1), (240, 320), (9, 4000), (2160, 3840), (240, 320)]:
        frame = Frame([random.integers(0, 256, (height, width), np.uint8)])
        for index in range(30):
            cells = np.zeros((-(-height // 8), -(-width // 8)), np.uint8)
            cells[:9, 3 * index : 3 * index + 9] = 1
            time_us += -5_000_000 if index == 8 else 100_000
            steps += detector.update(time_us, Motion(cells) if index % 7 else None, frame.copy)
    steps += detector.finish()
    started, ended = (
        [(step.kind, step.start_us) for step in steps if step.change == change] for change in ("started", "ended")
    )
    assert started and sorted(started) == sorted(ended)
    assert all(step.start_us <= step.last_us for step in steps)


@pytest.mark.parametrize(
    ("name", "frames", "entries_s"),
    [("night.hevc", 110, []), ("waving_trees.mkv", 287, [60.5]), ("room.mp4", 520, [6.0, 22.7, 50.2])],
)
def test_real_clips_raise_motion_within_a_second_of_each_entry_and_not_before(name, frames, entries_s):
    """The entries are model-labelled. The detection benchmark has the whole clips."""
    with VideoReader(clip(name)) as reader:
        started = [(told_s, step) for told_s, step in steps_of(islice(reader, frames)) if step.change == "started"]
    motions = [(step.start_us / 1e6, told_s) for told_s, step in started if step.kind == "motion"]
    assert all(any(entry <= start <= told <= entry + 1 for start, told in motions) for entry in entries_s)
    assert all(start >= min(entries_s, default=np.inf) for start, _ in motions)
    assert [step.kind for _, step in started if step.kind != "motion"] == ([] if entries_s else ["lighting"])


def test_a_light_that_wanders_in_the_dark_is_motion_and_not_a_changed_view():
    y, x = np.ogrid[:240, :320]
    discs = (np.hypot(x - 160 - 130 * np.sin(n / 23), y - 120 - 90 * np.sin(n / 17)) < 20 for n in range(200))
    frames = (Frame([(16 + 219 * disc).astype(np.uint8)], None, n * 100_000) for n, disc in enumerate(discs))
    assert {step.kind for _, step in steps_of(frames)} == {"motion"}
