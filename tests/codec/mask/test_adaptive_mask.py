"""The adaptive mask on drawn scenes."""

from typing import NamedTuple

import numpy as np
import pytest

from stillwatch_codec.mask import create_mask
from tests.support.weather import Cloud, Rain, Shake, Snow, Sun
from tests.support.yard import FORMAT, HEIGHT, WIDTH, film


class Seen(NamedTuple):
    seconds: float
    marked: float  # the share of the picture
    overlap: float  # of the mask and the truth, over their union
    relit: bool


def watch(draw, seconds, after=0.0, fps=10, noise=2):
    mask, seen = create_mask("adaptive", FORMAT), []
    for frame, truth in film(draw, seconds, fps, noise):
        relit = mask.update(frame).relit
        if frame.time_us >= after * 1e6:
            marked = mask.pixels() > 0
            seen.append(
                Seen(frame.time_us / 1e6, marked.mean(), (marked & truth).sum() / max((marked | truth).sum(), 1), relit)
            )
    return seen


@pytest.mark.parametrize(("speed", "fps"), [(60, 4), (60, 30), (3, 10)])
@pytest.mark.parametrize("grain", [0, 8])
def test_a_thing_is_found_whole_however_slow_or_plain(speed, fps, grain):
    inside_s = 2 + 32 / speed
    level = 25  # darker than a shadow, which would be trimmed off its feet
    seen = watch(lambda view: view.walker(2, speed, level=level, grain=grain), inside_s + 3, inside_s, fps)
    assert min(each.overlap for each in seen) > 0.85


def test_a_faint_thing_on_a_blank_wall_is_found():
    def draw(view):
        view.luma.fill(100)
        view.walker(2, 45, level=116, grain=0)

    assert min(each.overlap for each in watch(draw, 6, after=3)) > 0.8


def test_a_thing_that_differs_only_in_colour_is_found():
    def draw(view):
        x = 2 * round(view.seconds * 20)
        if view.seconds > 1:
            view.chroma[1][40:70, x // 2 : x // 2 + 20] += 25
            view.truth[80:140, x : x + 40] = True

    assert min(each.overlap for each in watch(draw, 3, after=1.5)) > 0.85


@pytest.mark.parametrize("fps", [4, 30])
def test_swaying_leaves_are_not_marked_but_a_walker_before_them_is(fps):
    def draw(view):
        view.tree()
        view.walker(6, y=60, level=20)

    seen = watch(draw, 9, after=4, fps=fps)
    assert np.mean([each.marked for each in seen if each.seconds < 6]) < 0.002
    assert np.mean([each.overlap for each in seen if each.seconds > 6.5]) > 0.6


def test_a_thing_in_the_first_frame_leaves_no_lasting_ghost():
    assert min(each.overlap for each in watch(lambda view: view.thing(40 + 60 * view.seconds), 3, after=1.5)) > 0.85


def test_a_thing_that_stops_fades_and_leaves_no_ghost_when_it_goes_on():
    def draw(view):
        view.thing(80 * (min(view.seconds, 3) + max(view.seconds - 10, 0)) - 120)

    seen = watch(draw, 12.2)
    assert min(each.overlap for each in seen if 2 < each.seconds < 7) > 0.85
    assert max(each.marked for each in seen if 8.5 < each.seconds <= 10) == 0
    assert min(each.overlap for each in seen if each.seconds > 11.3) > 0.85


@pytest.mark.parametrize("gain", [0.1, 0.6, 1.5])
def test_a_jump_in_the_light_is_learnt_at_once(gain):
    seen = watch(lambda view: view.light(gain if view.seconds >= 3 else 1), 5)
    assert [each.seconds for each in seen if each.relit] == [3]
    assert max(each.marked for each in seen) < 0.002


def test_a_jump_in_the_light_is_known_on_a_blank_and_noisy_wall():
    seen = watch(lambda view: view.luma.fill(150 if view.seconds >= 3 else 90), 4, after=1, noise=7)
    assert [each.seconds for each in seen if each.relit] == [3]
    assert max(each.marked for each in seen) < 0.002


def test_a_walker_is_kept_through_a_jump_in_the_light():
    def draw(view):
        view.walker(1, 40)
        view.light(1.4 if view.seconds >= 3 else 1)

    seen = watch(draw, 6, after=2)
    assert min(each.overlap for each in seen) > 0.4 and seen[-1].overlap > 0.85


@pytest.mark.parametrize("seconds", [1, 4, 12])
def test_a_ramp_of_exposure_is_followed(seconds):
    seen = watch(lambda view: view.light(np.interp(view.seconds, [5, 5 + seconds], [1, 0.5])), 7 + seconds)
    assert max(each.marked for each in seen) < 0.002


@pytest.mark.parametrize("speed", [300, 10_000])
def test_someone_who_fills_the_picture_is_no_change_of_light(speed):
    def draw(view):
        x = min((view.seconds - 2) * speed - WIDTH - 40, -20 + 15 * np.sin(4 * view.seconds))
        view.thing(x, 0, WIDTH + 40, HEIGHT)

    seen = watch(draw, 5, after=2.1)
    assert not any(each.relit for each in seen)
    assert min(each.overlap for each in seen) > 0.9 and seen[-1].marked > 0.9


@pytest.mark.parametrize(("weather", "most"), [(Cloud, 0.03), (Sun, 0.01), (Shake, 0.01), (Rain, 0.01), (Snow, 0.01)])
def test_weather_is_hardly_marked_but_a_walker_in_it_is(weather, most):
    frames, truths = zip(*film(lambda view: view.walker(8, 50, level=25), 12), strict=True)
    mask, marked, found = create_mask("adaptive", FORMAT), [], []
    for frame, truth in zip(weather(seed=2).over(frames, start_s=3), truths, strict=True):
        mask.update(frame)
        marks = mask.pixels() > 0
        marked.append((marks & ~truth).mean())
        found += [marks[truth].mean()] if truth.any() else []
    assert np.mean(marked[30:]) < most
    assert np.mean(found) > 0.75


def test_a_shadow_at_a_walker_s_feet_is_left_out():
    def draw(view):
        x = round((view.seconds - 1) * 40)
        view.luma[180:200, max(x - 60, 0) : max(x, 0)] *= 0.6
        view.walker(1, 40, level=20)

    assert min(each.overlap for each in watch(draw, 6, after=3)) > 0.85
