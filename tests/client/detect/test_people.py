"""People are caught and named, and weather and parked cars are not. The entries are model-labelled."""

from functools import cache

import pytest

from benchmarks.support.watching import watch
from stillwatch.cli.masking import masked
from stillwatch_client.detect.blobs import is_whole
from stillwatch_client.detect.labels import RUNS_FOR_AN_EVENT
from stillwatch_client.detect.objects import Crop, ObjectModel
from tests.support.footage import frames_of, model
from tests.support.weather import WEATHER
from tests.support.yard import film


@cache
def the_model():
    return ObjectModel(model())


def watched(frames):
    """Without the model, and with it."""
    return watch(((frame, motion) for frame, motion, _ in masked(frames, "adaptive")), the_model())


def test_the_man_at_the_gate_raises_an_event_within_three_seconds_and_the_specks_before_him_none():
    plain, labelled = watched(frames_of("gate.mp4", 25, 62))
    assert 51 <= plain.events[0].raised_s <= 54
    assert 51 <= labelled.events[0].raised_s <= 54
    assert labelled.events[0].last.labels == ("person",)


def test_a_person_is_shown_whole_for_a_few_runs_of_the_model():
    _, watcher = watched(frames_of("room.mp4", 0, 20))
    (event,) = watcher.events
    assert event.last.labels == ("person",)
    assert is_whole(event.views[-1][1])
    assert 2 <= watcher.runs <= RUNS_FOR_AN_EVENT


def test_a_parked_car_is_no_label_while_someone_walks_by():
    frames = frames_of("garage.mp4", 0, 15)
    assert "vehicle" in {found.label for found in the_model().find(Crop(frames[0], (0, 0, 1, 1)))}
    _, watcher = watched(frames)
    assert {label for event in watcher.events for label in event.last.labels} == {"person"}


def test_a_still_scene_costs_no_run_of_the_model():
    _, watcher = watched(frame for frame, _ in film(lambda view: view.clock(), 15, 10))
    assert (watcher.events, watcher.runs) == ([], 0)


@pytest.mark.parametrize("weather", WEATHER)
def test_weather_raises_nothing_and_hides_no_walker(weather):
    frames = (frame for frame, _ in film(lambda view: view.walker(14, speed=50), 18, 10))
    for watcher in watched(WEATHER[weather](seed=5).over(frames, start_s=4)):
        assert 14 <= watcher.events[0].raised_s <= 17


def test_someone_who_comes_just_after_another_has_left_gets_an_event_of_his_own():
    plain, _ = watched(frames_of("room.mp4", 0, 127))
    assert 123.4 < plain.events[-1].raised_s < 125
