"""The promises of `lossless` and `bounded`."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stillwatch_codec import Chroma, ConversionWarning, Decoder, Encoder, Format, Frame
from stillwatch_codec.mask import create_mask
from stillwatch_codec.stationary import fit
from stillwatch_codec.stationary.weights import TAPS, WEIGHT_BITS, initial_weights
from tests.support.scenes import scene, worst_error

both_coders = pytest.mark.parametrize("entropy", ["modelled", "positional"])


def hostile_frames(format, seed):
    """Noise, saturated patterns, repeats, shifts and lone outliers, in a random order."""
    random = np.random.default_rng(seed)
    planes = [np.zeros(shape, np.uint8) for shape in format.plane_shapes]
    changes = [
        lambda plane: random.integers(0, 256, plane.shape),
        lambda plane: random.integers(0, 2, plane.shape) * 255,
        lambda plane: plane,
        lambda plane: np.roll(plane, random.integers(-9, 10, 2), (0, 1)),
        lambda plane: np.where(random.random(plane.shape) < 0.01, 255 - plane, plane),
        lambda plane: (plane + random.normal(0, 3, plane.shape)).clip(0, 255),
    ]
    for change in random.choice(changes, 8):
        planes = [change(plane).astype(np.uint8) for plane in planes]
        yield Frame(planes, format)


@both_coders
@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(
    st.integers(1, 150),
    st.integers(1, 50),
    st.sampled_from(Chroma),
    st.sampled_from([0, 1, 4, 63]),
    st.integers(0, 999),
)
def test_no_sample_is_ever_further_off_than_the_tolerance(entropy, width, height, chroma, tolerance, seed):
    options = {"tolerance": tolerance, "moving_tolerance": tolerance} if tolerance else {"mode": "lossless"}
    encoder, decoder = Encoder(entropy=entropy, **options), Decoder()
    for frame in hostile_frames(Format(width, height, chroma), seed):
        assert worst_error(decoder.decode(encoder.encode(frame)), frame) <= tolerance


@both_coders
@pytest.mark.parametrize("chroma", Chroma)
@pytest.mark.parametrize("method", ["adaptive", "regenerate", "context"])
def test_moving_samples_are_exact_and_the_rest_within_the_recorded_bound(entropy, chroma, method):
    encoder, decoder, frames = Encoder(mask=method, entropy=entropy), Decoder(), list(scene(30, 131, 67, chroma))
    mask, moving_pixels, errors = create_mask(method, frames[0].format), 0, set()
    for frame in frames:
        decoded = decoder.decode(encoder.encode(frame))
        mask.update(frame)
        y, x = np.nonzero(mask.pixels())
        for index, (got, wanted) in enumerate(zip(decoded.planes, frame.planes, strict=True)):
            down, across = chroma.shifts if index else (0, 0)
            np.testing.assert_array_equal(got[y >> down, x >> across], wanted[y >> down, x >> across])
        errors.add(worst_error(decoded, frame))
        assert worst_error(decoded, frame) <= decoder.header.bounds.still <= 8
        moving_pixels += len(y)
    assert moving_pixels > 0
    assert max(errors) > 0 or method == "context"  # which takes all this noise for motion


@both_coders
def test_slow_change_does_not_drift_over_ten_thousand_frames(entropy):
    random = np.random.default_rng(1)
    start, slope = random.uniform(60, 190, (16, 24)), random.uniform(-0.006, 0.006, (16, 24))
    encoder, decoder = Encoder(tolerance=3, moving_tolerance=3, entropy=entropy), Decoder()
    for index in range(10_000):
        frame = Frame([(start + slope * index).astype(np.uint8)])
        assert worst_error(decoder.decode(encoder.encode(frame)), frame) <= 3


def test_a_moving_tolerance_above_the_tolerance_never_loosens_it():
    encoder, decoder = Encoder(tolerance=2, moving_tolerance=9, mask="adaptive"), Decoder()
    assert max(worst_error(decoder.decode(encoder.encode(frame)), frame) for frame in scene(20, noise=4)) == 2


@pytest.mark.parametrize(("width", "height"), [(8192, 4320), (4320, 8192), (8191, 3), (3, 8191)])
def test_the_largest_sizes_are_exact(width, height):
    ramp = (np.arange(height, dtype=np.uint8)[:, None] + np.arange(width, dtype=np.uint8)).copy()
    encoder, decoder = Encoder(mode="lossless"), Decoder()
    for _ in range(2):
        assert np.array_equal(decoder.decode(encoder.encode(Frame([ramp]))).planes[0], ramp)
        ramp[-50:, -50:] ^= 0x55


def test_a_panning_picture_costs_little_more_than_its_new_edge():
    texture = np.random.default_rng(0).normal(0, 1, (140, 400)).cumsum(0).cumsum(1)
    texture = np.interp(texture, (texture.min(), texture.max()), (0, 4000)).astype(int).astype(np.uint8)
    encoder = Encoder(mode="lossless")
    sizes = [len(encoder.encode(Frame([texture[:128, 2 * step : 2 * step + 256]]))) for step in range(8)]
    assert sizes[-1] < sizes[0] / 5


def test_a_converted_source_is_not_called_exact_in_silence():
    frame = Frame([np.zeros((8, 8), np.uint8)], converted_from="gray10le")
    with pytest.warns(ConversionWarning, match="gray10le"):
        Encoder(mode="lossless").encode(frame)


def test_refit_finds_the_plain_least_squares_weights():
    random = np.random.default_rng(0)
    taps = random.normal(0, 20, (500, TAPS))
    targets = taps @ random.uniform(-0.3, 0.3, TAPS) + random.normal(0, 1, 500)
    sums, old, new = fit.new_sums(1), np.zeros_like(initial_weights()), np.zeros_like(initial_weights())
    sums.products[1, 2] = np.c_[taps, targets].T @ taps
    sums.totals[1, 2] = 500, 500, 0, 500, 500, targets @ targets
    fit.refit(sums, old, new)
    exact = np.linalg.lstsq(taps, targets)[0] * 2**WEIGHT_BITS
    assert abs(new[1, :, 2] - exact).max() < 0.7
    assert np.count_nonzero(new) == np.count_nonzero(new[1, :, 2])
