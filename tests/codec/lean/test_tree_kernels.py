"""Each fast kernel of the tree coder against a plain reference."""

import numpy as np
import pytest

from stillwatch_codec import Chroma, Format, Frame
from stillwatch_codec.coder import Target
from stillwatch_codec.jit import kernel
from stillwatch_codec.lean.decoder import TreeDecoder
from stillwatch_codec.lean.distortion import SEARCH, satd, weighted_error
from stillwatch_codec.lean.encoder import TreeEncoder
from stillwatch_codec.lean.forward_transform import analyse_plane
from stillwatch_codec.lean.state import CodingState
from stillwatch_codec.lean.temporal_filter import DIFFERENCE, ERROR, FRAMES, INNOVATION
from stillwatch_codec.lean.transform import STEPS, basis
from tests.codec.lean.plain_tree import PlainDecoder
from tests.support.scenes import scene


def assert_both_decoders_agree(format, payloads):
    fast, plain = TreeDecoder(format, map), PlainDecoder(format)
    for payload in filter(None, payloads):
        fast.decode(payload)
        for got, target in zip(fast.planes, plain.decode(payload), strict=True):
            np.testing.assert_array_equal(got, target)
    return plain.kinds_seen


@pytest.mark.parametrize("chroma", Chroma)
def test_the_plain_decoder_shows_the_same_pictures(chroma):
    frames = list(scene(4, 61, 35, chroma))
    encoder = TreeEncoder(frames[0].format, map)
    assert_both_decoders_agree(frames[0].format, [encoder.encode(frame, None, Target(55)) for frame in frames])


@pytest.mark.parametrize("chroma", Chroma)
def test_the_plain_decoder_agrees_on_random_payloads(chroma):
    chance = np.random.default_rng(chroma)
    # Low bytes make ones likely, and so busy tiles. Some frames are relit.
    lights = [b"", b"", b"\x30\x04\xd0\xff" * (1 if chroma is Chroma.GREY else 3)]
    payloads = [
        bytes([chance.integers(20, 128) | 128 * bool(light)]) + light + bytes([chance.integers(8)]) + chance.bytes(900)
        for light in lights * 3
    ]
    assert len(assert_both_decoders_agree(Format(70, 37, chroma), payloads)) >= 6


@kernel
def measure_trial(searches, works):
    analyse_plane(searches[0], works[0], 0)
    return satd(searches[0]), weighted_error(searches[0], works[0], 0)


@pytest.mark.parametrize(("side", "coded"), [(8, 2), (8, 1), (16, 1), (32, 1)])
@pytest.mark.parametrize("extreme", [False, True])
def test_the_encoder_measures_a_trial_as_plain_arithmetic_does(side, coded, extreme):
    chance, searches = np.random.default_rng(side), np.zeros(1, SEARCH)
    target, samples = (chance.integers(0, top + 1, (side, side)) for top in (4080, 255))
    if extreme:
        target[:], samples[:] = 4080, 0
    by_cell, trial = chance.integers(1, 9, (side // 8, side // 8)), searches["trial"]
    roots, by_pair = by_cell.repeat(8, 0).repeat(8, 1), np.tile(by_cell.repeat(4, 1), 32 // side)
    trial["side"], trial["mode"]["coded"] = side, coded
    searches["weights"][0, 0, : side // 8], searches["root_weights"][0, : side // 8] = (
        by_pair**2,
        16 * 0x10001 * by_pair,
    )
    for field, block in ((searches["target"], target), (trial["samples"], samples)):
        field[0, 0, : side * side] = block.ravel()
    rough, weighted = measure_trial(searches, CodingState(Format(32, 32, Chroma.GREY), map).slices[0])

    miss, n = target - 16 * samples, side // coded
    spectrum = basis(n) @ miss[:n, :n] @ basis(n).T / STEPS[0]
    got = searches["spectrum"][0, 512 * (coded - 1) :][: n * n]
    np.testing.assert_allclose(got, spectrum.ravel(), atol=0.3, rtol=1e-3)  # its waves are rounded to 12 bits
    assert weighted == pytest.approx((roots**2 * (miss / 16) ** 2).sum(), rel=1e-4)
    hadamard = np.array([[(-1) ** (i & j).bit_count() for j in range(32)] for i in range(32)])
    pieces = (roots * (miss >> 2) / 4).reshape(-1, 4, side // 8, 8).swapaxes(1, 2).reshape(-1, 32)
    assert rough == pytest.approx(2 * abs(pieces @ hadamard).sum() / 32**0.5, rel=1e-4)


@pytest.mark.parametrize("chroma", Chroma)
def test_the_outlook_follows_and_measures_as_plain_arithmetic_does(chroma):
    *earlier, last, frame = scene(5, 96, 64, chroma)
    encoder = TreeEncoder(frame.format, map)
    for each in (*earlier, last):
        encoder.encode(each, None, Target(30))

    def means():
        shapes = frame.format.plane_shapes
        return [
            encoder._temporal_filter.filtered.means[plane, :rows, :columns] / 128
            for plane, (rows, columns) in enumerate(shapes)
        ]

    def by_cell(first, second):
        squares = [(a.astype(float) - b) ** 2 for a, b in zip(first, second, strict=True)]
        return sum(square.reshape(8, len(square) // 8, 12, -1).sum(axis=(1, 3)) for square in squares)

    before, previous = means(), Frame(encoder._state.planes_of(0)).copy()
    encoder.encode(frame, None, Target(30))
    cells = encoder._temporal_filter.filtered.cells[:, :8, :12]
    np.testing.assert_allclose(cells[DIFFERENCE], by_cell(frame.planes, last.planes), rtol=1e-5)
    np.testing.assert_allclose(cells[INNOVATION], by_cell(frame.planes, before), rtol=0.02)
    np.testing.assert_allclose(cells[ERROR], by_cell(means(), previous.planes), rtol=0.02)
    frames = cells[FRAMES].repeat(8, 0).repeat(8, 1)
    assert frames.max() > 3
    np.testing.assert_allclose(means()[0], before[0] + (frame.planes[0] - before[0]) / frames, atol=0.02)
