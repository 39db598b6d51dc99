import numpy as np
import pytest

from stillwatch_client.linkmodel import Conditions, Delivery
from stillwatch_client.linktest.clip import Clip
from stillwatch_client.linktest.peers import VP8, X264, send_peer
from stillwatch_client.linktest.scores import score, ssim
from stillwatch_client.linktest.screen import Pacing, Screen
from stillwatch_client.linktest.sending import Received, TimedPacket
from tests.support.interpolation import panned, texture


@pytest.fixture(scope="module")
def clip():
    frames = (panned(0, index / 2, 777 + 50_000 * index, 96, 64) for index in range(999))
    with Clip(frames, seconds=6) as clip:
        yield clip


def figures(clip, delay_of, pacing=Pacing.ON_ARRIVAL):
    """The score of exact frames, each of which arrives after its own delay or never."""
    sent = [(frame, delay_of(index)) for index, frame in enumerate(clip) if delay_of(index) is not None]
    times_s = np.maximum.accumulate([frame.time_us / 1e6 + delay_s for frame, delay_s in sent])
    arrivals = [
        Delivery(time_s, TimedPacket(frame.time_us, frame)) for time_s, (frame, _) in zip(times_s, sent, strict=True)
    ]
    result = score(Screen(clip, Received(arrivals, iter, 6000), pacing))
    return result.figures, np.array(result.psnrs)


def test_a_steady_delay_is_reported_and_costs_no_quality(clip):
    got, _ = figures(clip, lambda _: 0.3)
    wanted = {"kbps": 8, "psnr": 99, "ssim": 1, "fps": 20, "freezes": 0, "latency_ms": 300}
    assert {name: got[name] for name in wanted} == wanted


@pytest.mark.parametrize(
    "delay_of",
    [
        lambda index: None if 40 <= index < 48 else 0.1,
        lambda index: 0.5 if index == 40 else 0.1,
        lambda index: 0.5 if index >= 40 else 0.1,
    ],
    ids=["skipped", "late", "late for good"],
)
def test_a_freeze_is_counted_and_scored(clip, delay_of):
    got, psnrs = figures(clip, delay_of)
    assert (got["freezes"], got["frozen_s"]) == (1, 0.45)
    assert psnrs[40:47].max() < 45 and psnrs[:40].min() == psnrs[60:].min() == 99


def test_a_link_that_dies_or_never_works_is_one_long_freeze(clip):
    assert figures(clip, lambda index: 0.1 if index <= 20 else None)[0]["frozen_s"] == 5
    got, _ = figures(clip, lambda _: None)
    assert (got["frozen_s"], got["fps"], got["latency_ms"]) == (6, 0, None) and got["psnr"] < 15


def test_interpolation_trades_delay_for_quality(clip):
    plain, smooth = (
        figures(clip, lambda index: None if index % 4 else 0.1, pacing)
        for pacing in (Pacing.ON_ARRIVAL, Pacing.INTERPOLATED)
    )
    assert (plain[0]["fps"], smooth[0]["fps"]) == (5, 19.5) and smooth[0]["latency_ms"] == plain[0]["latency_ms"] + 150
    assert np.median(smooth[1]) > np.median(plain[1]) + 5


@pytest.mark.parametrize("peer", [X264, VP8], ids=lambda peer: peer.decoder)
def test_a_peer_fills_the_link_and_follows_it_down(peer):
    noise = np.random.default_rng(0).uniform(0, 30, (120, 2))
    with Clip((panned(*noise[index], 50_000 * index, 96, 64, seed=index // 2) for index in range(120)), 6) as clip:
        received = send_peer(peer, clip, [(0, Conditions(200_000)), (3, Conditions(100_000))], 1, 0)
        assert 0.8 < 8 * received.wire_bytes / 900_000 <= 1
        assert sum(arrival.item.time_us >= 4_000_000 for arrival in received.arrivals) >= 36
        assert score(Screen(clip, received, Pacing.BUFFERED)).figures["latency_p95_ms"] < 700


def test_ssim_of_a_known_case():
    flat = np.full((32, 32), 100, np.uint8)
    assert ssim(flat, flat // 2) == pytest.approx((2 * 100 * 50 + 6.5025) / (100**2 + 50**2 + 6.5025), abs=1e-3)
    assert ssim(texture(32, 32), texture(32, 32, seed=1)) < 0.3
