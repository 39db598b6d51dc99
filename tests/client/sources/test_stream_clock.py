import random
from itertools import pairwise

import pytest

from stillwatch_client.sources.stream_clock import StreamClock

START_US, STEP_US, SECOND = 1_800_000_000_000_000, 100_000, 1_000_000


def times(packets):
    """Of (stamp, arrival) pairs."""
    clock = StreamClock(packets[:4])
    return [clock.video(*packet) for packet in packets]


def steps(times_us):
    return [later - earlier for earlier, later in pairwise(times_us)]


def arrivals(taken_us, seed, jitter_us):
    jitter, last_us = random.Random(seed), 0
    return [last_us := max(last_us, START_US + each + jitter.randrange(jitter_us)) for each in taken_us]


@pytest.mark.parametrize("seed", range(5))
def test_jitter_and_a_stall_leave_the_cameras_spacing(seed):
    stamps = range(0, 60 * SECOND, STEP_US)
    stalled = [33 * SECOND if 30 * SECOND < stamp < 33 * SECOND else stamp for stamp in stamps]
    got = times(list(zip(stamps, arrivals(stalled, seed, 80_000), strict=True)))
    assert all(abs(step_us - STEP_US) < 0.2 * STEP_US for step_us in steps(got))
    assert abs(got[-1] - START_US - stamps[-1]) < 200_000


def test_b_frames_keep_their_places():
    order = [0, *(first + each for first in range(0, 300, 3) for each in (3, 1, 2))]
    got = times([(number * STEP_US, START_US + place * STEP_US) for place, number in enumerate(order)])
    assert all(
        abs(step_us - STEP_US) < 2000 for step_us in steps([time for _, time in sorted(zip(order, got, strict=True))])
    )


@pytest.mark.parametrize("speed", [0.999, 1.001])
@pytest.mark.parametrize("sound_speed", [0.9995, 1.0005])
def test_after_an_hour_of_drifting_clocks_picture_and_sound_are_true(speed, sound_speed):
    taken_us = range(0, 3600 * SECOND, STEP_US)
    clock = StreamClock([(0, START_US)])
    for each, arrival_us in zip(taken_us, arrivals(taken_us, 1, 30_000), strict=True):
        seen_us = clock.video(round(each * speed), arrival_us)
        heard_us = clock.sound(round(each * speed * sound_speed), arrival_us + 10_000)
        assert abs(seen_us - START_US - each) < 60_000 and abs(heard_us - seen_us) < 60_000


@pytest.mark.parametrize(
    "stamp",
    [
        lambda taken_us: None,
        lambda taken_us: 5,
        lambda taken_us: taken_us % (7 * SECOND),
        lambda taken_us: taken_us + 3600 * SECOND * (taken_us > 5 * SECOND),
        lambda taken_us: taken_us * 10,
        lambda taken_us: taken_us // 10,
    ],
    ids=["missing", "repeated", "stepping back", "jumping", "fast", "slow"],
)
def test_useless_stamps_give_way_to_the_time_of_arrival(stamp):
    taken_us = range(0, 60 * SECOND, STEP_US)
    got = times([(stamp(each), START_US + each) for each in taken_us])
    errors_us = [abs(time_us - START_US - each) for time_us, each in zip(got, taken_us, strict=True)]
    assert min(steps(got)) > 0 and max(errors_us) < 3 * SECOND and max(errors_us[200:]) < 200_000
