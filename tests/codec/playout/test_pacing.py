import functools
import weakref

import numpy as np
import pytest

from stillwatch_codec.errors import FrameError, SettingsError
from stillwatch_codec.playout import Playout
from tests.support.interpolation import panned

SECOND = 1_000_000
TRANSIT = 5_000 * SECOND  # the two clocks have nothing in common


@functools.cache
def picture(index, width=48):
    return panned(0, index % 2, width=width, height=32)


def stream(fps, seconds, start_us=0, transit_us=TRANSIT, jitter_us=0, width=48):
    """(arrival, frame), in order."""
    times = start_us + np.arange(fps * seconds) * SECOND // fps
    arrivals = np.maximum.accumulate(
        times + transit_us + np.random.default_rng(0).integers(0, jitter_us + 1, len(times))
    )
    return [(int(arrivals[index]), picture(index, width).at(int(time))) for index, time in enumerate(times)]


def play(playout, arrivals, busy_us=0):
    """(time, Shown) for each picture, from a caller that each one keeps busy for `busy_us`."""
    shown, now_us, arrivals = [], 0, list(arrivals)
    while arrivals or playout.next_us is not None:
        due_us = playout.next_us
        if arrivals and (due_us is None or arrivals[0][0] <= max(due_us, now_us)):
            arrival_us, frame = arrivals.pop(0)
            now_us = max(now_us, arrival_us)
            playout.push(frame, arrival_us)
        elif result := playout.pull(now_us := max(now_us, due_us)):
            shown.append((now_us, result))
            playout.spent(busy_us)
            now_us += busy_us
    return shown


def settled(shown, seconds=3):
    """The times of display and the delays, after the first seconds."""
    times, frame_times = np.array([(time, result.frame.time_us) for time, result in shown]).T
    kept = times > times[0] + seconds * SECOND
    return times[kept], (times - frame_times - TRANSIT)[kept]


def test_five_frames_a_second_become_thirty_for_one_interval_of_delay():
    arrivals = stream(5, 6)
    shown = play(Playout(), arrivals)
    times, delays = settled(shown, 0.1)
    assert abs(np.diff(times) - SECOND / 30).max() <= 1 and delays.max() <= SECOND / 5
    assert [result.frame for _, result in shown if not result.invented] == [frame for _, frame in arrivals]
    assert all(0 < result.frame.time_us - result.source.time_us < SECOND / 5 for _, result in shown if result.invented)


@pytest.mark.parametrize("fps", [25, 30, 60])
def test_nothing_is_invented_or_delayed_when_nothing_is_missing(fps):
    shown = play(Playout(), stream(fps, 4))
    assert len(shown) == 4 * fps and not any(result.invented for _, result in shown)
    assert settled(shown)[1].max() == 0


def test_dropped_frames_are_filled_in():
    arrivals = [arrival for index, arrival in enumerate(stream(30, 6)) if index % 10 not in (3, 4)]
    times, _ = settled(play(Playout(), arrivals))
    assert np.diff(times).max() < 1.05 * SECOND / 30


def test_the_buffer_grows_to_absorb_jitter_and_shrinks_when_it_ends():
    shown = play(Playout(), stream(30, 10, jitter_us=200_000) + stream(30, 14, start_us=10 * SECOND))
    times, delays = settled(shown)
    assert np.percentile(abs(np.diff(times[:200]) - SECOND / 30), 95) < 2000
    assert 150_000 < delays[100] <= 240_000 and delays[-1] <= 50_000


def test_with_smoothing_off_each_frame_is_shown_as_it_arrives():
    arrivals, playout = stream(5, 3, jitter_us=90_000), Playout(smooth=False)
    assert [(time, result.frame) for time, result in play(playout, arrivals)] == arrivals


def test_the_switch_acts_at_once():
    playout, arrivals = Playout(), stream(5, 4)
    play(playout, arrivals[:9])
    playout.push(arrivals[9][1], arrivals[9][0])
    assert playout._delay_us - playout._estimate.shortest_us > SECOND / 10
    playout.smooth = False
    assert playout.pull(playout.next_us).frame is arrivals[9][1] and playout.next_us is None
    playout.smooth = True
    assert len(play(playout, arrivals[10:])) == 60


@pytest.mark.parametrize(("busy_us", "fps"), [(35_000, 15), (150_000, 5)])
def test_a_busy_caller_gets_fewer_frames_and_never_falls_behind(busy_us, fps):
    times, delays = settled(play(Playout(), stream(5, 14), busy_us), 10)
    assert SECOND / np.diff(times).mean() == pytest.approx(fps, rel=0.1) and delays.max() <= SECOND / 4


def test_a_late_pull_skips_to_what_is_due():
    playout, arrivals = Playout(), stream(30, 1)
    for arrival_us, frame in arrivals:
        playout.push(frame, arrival_us)
    assert playout.pull(arrivals[-1][0]).frame is arrivals[-1][1] and playout.next_us is None


@pytest.mark.parametrize("step_us", [-3600 * SECOND, -SECOND // 5, SECOND, 3600 * SECOND])
def test_it_carries_on_when_the_cameras_clock_steps(step_us):
    later = stream(5, 8, start_us=4 * SECOND + step_us, transit_us=TRANSIT - step_us)
    shown = play(Playout(), stream(5, 4) + later)
    times, delays = settled(shown, 6)
    assert np.diff([time for time, _ in shown]).max() < SECOND / 2
    assert len(times) > 170 and (delays + step_us).max() <= SECOND / 4


def test_an_idle_gap_and_a_new_format_are_held_not_filled():
    arrivals = stream(5, 2) + stream(5, 2, start_us=600 * SECOND) + stream(5, 2, start_us=602 * SECOND, width=64)
    shown = play(Playout(), arrivals)
    assert len(shown) == 3 * (9 * 6 + 1) and settled(shown)[1].max() <= SECOND / 5


def test_it_returns_to_live_after_a_stall():
    arrivals = [
        (arrival if not 3 <= frame.time_us / SECOND < 9 else TRANSIT + 9 * SECOND, frame)
        for arrival, frame in stream(5, 18)
    ]
    times, delays = settled(play(Playout(), arrivals))
    assert delays.max() <= 1.5 * SECOND and delays[times > TRANSIT + 15 * SECOND].max() <= SECOND / 4


def test_frames_held_back_by_the_sender_do_not_grow_the_buffer():
    playout = Playout()
    for arrival_us, frame in stream(30, 2):
        held = frame.time_us > SECOND
        playout.push(frame, arrival_us + held * SECOND, prompt=not held)
        playout.pull(arrival_us + held * SECOND)
    assert playout._delay_us <= playout._estimate.shortest_us


def test_memory_is_bounded_when_nobody_pulls():
    playout, planes = Playout(), []
    for index in range(1000):
        frame = picture(0).copy().at(index * 1000)
        planes.append(weakref.ref(frame.planes[0]))
        playout.push(frame, 0)
    assert sum(plane() is not None for plane in planes) <= 130


def test_bad_input_is_named():
    with pytest.raises(FrameError, match="needs a time"):
        Playout().push(picture(0), 0)
    with pytest.raises(SettingsError, match="display rate"):
        Playout(fps=0)
