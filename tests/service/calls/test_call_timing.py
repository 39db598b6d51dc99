"""The parts of a call that have no clock."""

import random

import av
import numpy as np
import pytest

from stillwatch.calls import commands, schedule
from stillwatch.calls.display import Arrival, Display
from stillwatch.calls.figures import Figures
from stillwatch.calls.sound import STEP_US, WIRE_BITRATE, Bundle, SoundCoder, SoundPlayout
from stillwatch_client.linkmodel import Conditions
from stillwatch_client.protocol.congestion import MESSAGE_OVERHEAD_BYTES
from stillwatch_codec import Encoder, Frame
from stillwatch_codec.errors import StillwatchError

LINK = Conditions(64_000, delay_s=0.1)


def grey(level, time_us):
    return Frame([np.full((16, 16), level, np.uint8)], time_us=time_us)


def test_a_tone_survives_and_costs_the_stated_rate():
    tone = (8000 * np.sin(2 * np.pi * 440 * np.arange(96_000) / 48_000)).astype(np.int16).repeat(2)
    coder, bundles = SoundCoder(), []
    for step, samples in enumerate(tone.reshape(100, 1, -1)):
        sound = av.AudioFrame.from_ndarray(samples, layout="stereo")
        sound.sample_rate = 48_000
        bundles += coder.encode(sound, step * STEP_US)
    assert set(np.diff([bundle.time_us for bundle in bundles])) == {100_000}
    assert {80 * (bundle.size + MESSAGE_OVERHEAD_BYTES) // 1000 for bundle in bundles} == {WIRE_BITRATE // 1000}
    opus = av.CodecContext.create("opus", "r")
    packets = [av.Packet(packet) for bundle in bundles for packet in bundle.packets]
    heard = np.concatenate([sound.to_ndarray()[0] for packet in packets for sound in opus.decode(packet)])
    assert np.abs(np.fft.rfft(heard[-48_000:])).argmax() == 440


@pytest.mark.parametrize("seed", range(5))
def test_sound_follows_the_picture_s_delay_and_never_overlaps(seed):
    dice, playout, played = random.Random(seed), SoundPlayout(), []
    arrivals = {step * 100_000 + dice.randrange(200, 300, 5) * 1000: step * 100_000 for step in range(100)}
    for now_us in range(0, 11_000_000, 5000):
        if now_us % 1_000_000 == 0:
            playout.picture_delay_us = dice.randrange(350_000, 600_000)
        if now_us in arrivals:
            playout.push(Bundle(arrivals[now_us], [arrivals[now_us] + step * STEP_US for step in range(5)]), now_us)
        for taken_us, time_us in playout.pull(now_us):
            assert abs(time_us - taken_us - playout.picture_delay_us) <= 30_000
            played.append(time_us)
    gaps_us = np.diff(played)
    assert len(played) > 450
    assert gaps_us.min() == STEP_US
    assert (gaps_us != STEP_US).sum() <= 10  # only where the delay changed


def test_pictures_wait_for_slower_sound_and_only_while_there_is_sound():
    sound, screen = SoundPlayout(), Display(30)
    screen.playout.smooth = False
    sound.push(Bundle(1_000_000, [b""]), 1_400_000)
    encoder = Encoder(mode="lossless", entropy="positional")
    screen.arrivals.append(Arrival(1_450_000, encoder.encode(grey(7, 1_300_000))))
    assert screen.show(1_450_000, sound.needed_us(1_450_000)) is None
    assert screen.next_us == 1_700_000
    assert screen.show(1_700_000, 0).planes[0][0, 0] == 7
    assert (screen.delay_us, screen.next_us, sound.needed_us(9_000_000)) == (400_000, None, 0)


def test_psnr_is_against_the_original_of_the_same_instant():
    figures = Figures()
    figures.originals.extend(grey(10 * step, step * 33_000) for step in range(1, 9))
    figures.shown(grey(31, 100_000), 500_000)
    assert figures.take(1, 0).items() >= {"psnr": 48.1, "delay_ms": 400}.items()
    figures.shown(grey(10, 0), 5_000_000)
    assert figures.take(2, 8000).items() >= {"psnr": None, "kbps": 64, "shown_fps": 1}.items()


def test_a_leg_that_starts_late_gets_the_rest_of_the_trace(monkeypatch):
    plan = schedule.Schedule()
    plan.follow(commands.trace_from("time;bandwidth\r\n0;1M\r\n10;32k\r\n30;0".encode("utf-16"), LINK))
    monkeypatch.setattr(plan, "_elapsed_s", lambda: 12)
    assert plan.remainder() == [(0, Conditions(32_000, 0.1)), (18, Conditions(0, 0.1))]
    assert plan.report()["trace_left_s"] == 18


@pytest.mark.parametrize(
    ("message", "cause"),
    [
        ("[", "not understood"),
        ('{"smooth": "yes"}', "not understood"),
        ('{"link": {"loss": 0.9}}', "loss must be from"),
        ('{"link": {"delay_s": NaN}}', "delay must be from"),
        ('{"link": {"colour": 1}}', "'colour' is not a setting"),
        (b"time,delay\n0,soon", "^the trace, line 2: delay"),
        (b"\xff\xff", "^the trace is not UTF-8"),
        (bytes(60_001), "at most 60 kB"),
    ],
    ids=range(8),
)
def test_a_bad_order_is_named(message, cause):
    with pytest.raises(StillwatchError, match=cause):
        if isinstance(message, bytes):
            commands.trace_from(message, LINK)
        else:
            commands.changed(LINK, commands.command_from(message).link)
