"""The format pages are enough to write a decoder from. It is also the plain reference for the fast kernels."""

import cv2
import numpy as np
import pytest

from stillwatch_codec import Chroma, Encoder, Format, Frame, simd
from stillwatch_codec.bitstream.check import picture_check
from stillwatch_codec.entropy import rans
from stillwatch_codec.jit import kernel
from stillwatch_codec.stationary.displace import interpolated_block
from stillwatch_codec.stationary.predict import prior_counts
from tests.codec.golden import read_golden
from tests.codec.plain.modelled import Plane
from tests.codec.plain.packets import PlainDecoder
from tests.codec.plain.packets import picture_check as plain_check
from tests.codec.plain.rans import Stack, Tables
from tests.codec.test_stationary import hostile_frames
from tests.support.scenes import scene


def assert_decodes(frames, **options):
    encoder, decoder, actions = Encoder(**options), PlainDecoder(), set()
    for frame in frames:
        assert decoder.decode(encoder.encode(frame)) == [plane.tolist() for plane in encoder.picture.planes]
        assert decoder.time == encoder.picture.time_us
        actions.update(decoder.bands[0].planes[0].actions.values())
    return actions


@pytest.mark.parametrize("entropy", ["modelled", "positional"])
@pytest.mark.parametrize("chroma", Chroma)
def test_a_scene_with_two_bounds(entropy, chroma):
    assert_decodes(scene(5, 45, 19, chroma), tolerance=4, moving_tolerance=1, mask="regenerate", entropy=entropy)


@pytest.mark.parametrize("options", [{"mode": "lossless"}, {"tolerance": 9, "moving_tolerance": 9}])
@pytest.mark.parametrize(("width", "height"), [(1, 1), (67, 19)])
def test_extreme_pictures(options, width, height):
    assert_decodes(hostile_frames(Format(width, height, Chroma.GREY), seed=width), **options)


def test_every_action_with_a_sprite_over_a_settled_background():
    random = np.random.default_rng(3)
    background, texture = (cv2.GaussianBlur(random.uniform(0, 255, (32, 72)), (0, 0), 1.2) for _ in range(2))
    frames = [background]
    for step in range(14):  # in a corner, until the rest has settled
        frames.append(background.copy())
        frames[-1][:2, :2] = 255 * (step % 2)
    for left, shift in [(40, 0), (8, 0), (8, 1), (8, 1.3), (8, 2.9), (8, 1.1), (40, 3), (42, 9), (8, 0)]:
        moved = cv2.warpAffine(texture, np.array([[1, 0, shift], [0, 1, shift / 2 * (shift > 1)]]), (72, 32))
        frames.append(background.copy())
        frames[-1][6:26, left : left + 21] = moved[6:26, left : left + 21]
    frames = [Frame([picture.astype(np.uint8)]) for picture in frames]
    assert assert_decodes(frames, tolerance=5, moving_tolerance=5) == {0, 1, 2, 3, 4, 5, 8, 9}


def test_a_picture_of_two_bands():
    picture = np.full((1030, 1024), 128, np.uint8)
    picture[520:540, 1000:] = np.arange(24)
    assert_decodes([Frame([picture])], mode="lossless")


def test_a_large_picture_is_checked_in_parts_to_the_same_value():
    random = np.random.default_rng(0)
    planes = [random.integers(0, 256, shape, np.uint8) for shape in [(2001, 2010), (1001, 70)]]
    assert picture_check(planes, 4) == plain_check([plane.tolist() for plane in planes])


@pytest.mark.parametrize("name", ["lossless", "bounded", "positional"])
def test_golden_chains(name):
    decoder = PlainDecoder()
    assert [len(decoder.decode(packet)) for packet in read_golden(name).packets] == [3] * 8  # it verifies each check


@kernel
def interpolate(picture, y, x, out):
    simd.store_block(out, (0, 0), interpolated_block(picture, y, x), 8)


@pytest.mark.parametrize("levels", [2, 256])
def test_all_sixteen_fractions(levels):
    picture = (np.random.default_rng(levels).integers(0, levels, (16, 16)) * (255 // (levels - 1))).astype(np.uint8)
    plane, out = Plane(16, 16, None), np.empty((8, 8), np.uint8)
    plane.picture.update({at: int(value) for at, value in np.ndenumerate(picture)})
    for y, x in np.ndindex(4, 4):
        interpolate(picture, 16 + y, 16 + x, out)
        assert out.tolist() == [[plane.interpolated(y + 4 * i, x + 4 * j) for j in range(4, 12)] for i in range(4, 12)]


@kernel
def code_frame(tables, symbols, words, states):
    """Of one run."""
    height = rans.encode(tables, symbols, words, states, 0)
    rans.observe(tables, symbols)
    rans.learn(tables)
    return height


def test_tables_learn_and_forget_alike_over_a_long_stream():
    random, tables = np.random.default_rng(0), rans.new_tables(prior_counts())
    contexts = random.choice([0, 1, 500], (90, 8000))
    tokens = np.minimum(random.geometric(np.linspace(0.999, 0.05, 90)[:, None], contexts.shape) - 1, 63) * (
        contexts > 0
    )
    words, plain = np.empty(contexts.size, np.uint16), Tables()
    for run, wanted in zip(contexts, tokens, strict=True):
        states = np.full(16, 1 << 16, np.uint32)
        height = code_frame(tables, (run * 64 + wanted).astype(np.uint16), words, states)
        assert Stack(words[:height].tobytes() + states.tobytes()).read_run(plain, run.tolist()) == wanted.tolist()
        plain.learn()
