from statistics import mean

import pytest

from stillwatch_client.protocol.congestion import LinkMonitor
from tests.support.simulated_link import HEADERS_BPS, between, rate, simulate, stale_until_s


@pytest.mark.parametrize("capacity", [32e3, 64e3, 250e3, 1.5e6])
@pytest.mark.parametrize(("delay_s", "jitter_s"), [(0.01, 0), (0.1, 0.05), (0.3, 0.02)])
def test_fills_most_of_a_link_and_keeps_its_queue_short(capacity, delay_s, jitter_s):
    shown = simulate(50, lambda _: capacity, lambda _: delay_s, jitter_s)
    payload_capacity = capacity - HEADERS_BPS
    assert rate(shown, 20, 45) > 0.7 * payload_capacity
    assert mean(frame.delay_s for frame in between(shown, 20, 45)) < delay_s + jitter_s + 0.2


@pytest.mark.parametrize(("fps", "jitter_s"), [(10, 0), (30, 0.02)])
@pytest.mark.parametrize("fall_s", [20, 21.3, 22.9])
def test_follows_a_link_down_and_up(fall_s, fps, jitter_s):
    shown = simulate(60, lambda now: 64e3 if fall_s <= now < 40 else 1e6, jitter_s=jitter_s, fps=fps)
    assert stale_until_s(shown) < fall_s + 5
    assert rate(shown, 48, 53) > 0.85 * rate(shown, 12, 20)


def test_a_longer_link_is_not_taken_for_a_thinner_one():
    shown = simulate(45, lambda _: 500e3, lambda now: 0.02 if now < 15 else 0.3)
    assert rate(shown, 30, 44) > 300e3


def test_frames_of_a_fixed_size_are_thinned_out():
    shown = simulate(60, lambda _: 200e3, frame_bytes=20_000)
    assert rate(shown, 10, 55) > 0.85 * 200e3
    assert max(frame.delay_s for frame in between(shown, 10, 55)) < 1.8  # one frame takes 0.85 s, behind 0.5 s


def test_skips_nothing_on_a_link_with_room():
    shown = simulate(20, lambda _: 20e6, lambda _: 0.1, jitter_s=0.04, frame_bytes=50_000)
    assert len(between(shown, 2, 18)) == 16 * 15


def test_lossy_frames_are_spaced_on_a_thin_link_only():
    monitor = LinkMonitor(0, 0.01)
    assert (monitor.is_spaced(1 / 30), monitor.is_spaced(1 / 15)) == (False, True)
    for count in range(1, 100):
        monitor.sent(count / 10, 5000)
        monitor.received(count / 10 + 0.02, count)
    assert monitor.is_spaced(1 / 60)
