import random
from fractions import Fraction

import pytest

from stillwatch_client.media.original import Sound
from stillwatch_client.media.sound import SoundConverter, SoundDecoder
from tests.support.clips import SOUNDS, Clip, beep_starts
from tests.support.originals import original_frames

START_US = 1_700_000_000_000_000


def camera_sound(kind):
    frames = original_frames(Clip(size=(96, 64), sound=kind).path, START_US)
    return frames[0].description.sound, [sound for frame in frames for sound in frame.sound]


def converted(source, sounds, codec):
    converter = SoundConverter(source, codec)
    return converter.format, converter.convert(sounds) + converter.flush()


def beeps(format, sounds, count_samples=True):
    """As a player finds them that counts samples, or one that goes by each packet's time."""
    decoder, frames, position = SoundDecoder(format), [], None
    for sound in sounds:
        for frame in decoder.decode(sound):
            if position is None or not count_samples:
                position = (sound.time_us - START_US) * frame.sample_rate // 1_000_000
            frame.pts, frame.time_base = position, Fraction(1, frame.sample_rate)
            frames.append(frame)
            position += frame.samples
    return beep_starts(frames)


@pytest.mark.parametrize("codec", ["aac", "opus", "flac"])
@pytest.mark.parametrize("kind", SOUNDS)
def test_beeps_keep_their_times(kind, codec):
    assert beeps(*converted(*camera_sound(kind), codec)) == pytest.approx([1, 3, 5, 7], abs=0.015)


@pytest.mark.parametrize("speed", [0.997, 1.003])
def test_a_drifting_clock_is_followed(speed):
    source, sounds = camera_sound("mulaw")
    sounds = [Sound(one.time_us + turn * 8_000_000, one.data) for turn in range(8) for one in sounds]
    drifting = [Sound(START_US + round((one.time_us - START_US) * speed), one.data) for one in sounds]
    expected = [second * speed for second in range(1, 64, 2)]
    assert beeps(*converted(source, drifting, "aac")) == pytest.approx(expected, abs=0.03)


@pytest.mark.parametrize("seed", range(4))
def test_holes_overlaps_and_damage_do_not_move_the_beeps(seed):
    source, sounds = camera_sound("aac")
    rng, troubled = random.Random(seed), []
    for sound in sounds:
        quiet = 0.1 < (sound.time_us - START_US) / 1e6 % 2 < 0.7
        troubled += rng.choice([[], [sound] * 3, [sound._replace(data=b"\xff\xff")], [sound]]) if quiet else [sound]
    assert beeps(*converted(source, troubled, "opus")) == pytest.approx([1, 3, 5, 7], abs=0.07)


def test_a_long_hole_is_jumped():
    source, sounds = camera_sound("alaw")
    format, packets = converted(source, sounds + [Sound(one.time_us + 3600_000_000, one.data) for one in sounds], "aac")
    assert len(packets) < 300
    assert beeps(format, packets, False) == pytest.approx([1, 3, 5, 7, 3601, 3603, 3605, 3607], abs=0.015)
