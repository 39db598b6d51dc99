import itertools

import numpy as np
import pytest

from stillwatch_codec import Chroma, DecodeError, Format
from stillwatch_codec.lean.paper import dct, wavelet
from stillwatch_codec.lean.paper.bit_allocation import subtract
from stillwatch_codec.lean.paper.coder import RESIDUAL_CODERS
from stillwatch_codec.lean.paper.wavelet_coder import WaveletCoder
from tests.codec.lean.paper.plain_syntax import Spiht, read_levels
from tests.codec.plain.range_coder import Reader
from tests.support.scenes import scene

both_coders = pytest.mark.parametrize("coder_class", RESIDUAL_CODERS.values(), ids=RESIDUAL_CODERS)


def plain_inverse_dct(coefficients):
    return (((dct.BASIS.T @ coefficients + 2048) >> 12) @ dct.BASIS + 32768) >> 16


def plain_split(samples, half):
    """Down the columns, as docs/format/paper-tools.md has it."""
    samples, rows = samples.astype(int), len(samples)
    for step, factor in enumerate(wavelet.LIFTS if rows > 1 else []):
        mirrored = np.pad(samples, [(1, 1), (0, 0)], "reflect")
        samples[1 - step % 2 :: 2] += ((mirrored[:-2] + mirrored[2:])[1 - step % 2 :: 2] * factor + 2048) >> 12
    bands = [(samples[parity::2] * gain + 2048) >> 12 for parity, gain in enumerate(wavelet.GAINS)]
    return np.vstack([np.pad(band, [(0, half - len(band)), (0, 0)]) for band in bands])


def plain_merge(bands, rows):
    samples = np.zeros((rows, bands.shape[1]), int)
    for parity, band in enumerate(np.split(bands, 2)):
        samples[parity::2] = (band[: len(samples[parity::2])] * wavelet.GAINS[1 - parity] + 2048) >> 12
    for step in range(3, -1, -1) if rows > 1 else []:
        mirrored = np.pad(samples, [(1, 1), (0, 0)], "reflect")
        sums = (mirrored[:-2] + mirrored[2:])[1 - step % 2 :: 2]
        samples[1 - step % 2 :: 2] -= (sums * wavelet.LIFTS[step] + 2048) >> 12
    return samples


@pytest.mark.parametrize(("largest", "step"), [(3, 16), (200, 100), (4095, 126_976)])
def test_the_inverse_dct_equals_the_plain_product(largest, step):
    differences = np.zeros((8, 160), np.int16)
    blocks, random = dct.create_blocks(differences), np.random.default_rng(step)
    blocks.levels[:] = random.integers(-largest, largest + 1, blocks.levels.shape)
    blocks.levels[0, 0], blocks.counts[:] = largest, [64, 0, *random.integers(1, 65, 18)]
    dct.reconstruct(blocks, step, differences)
    for levels, count, block in zip(blocks.levels[0], blocks.counts[0], np.hsplit(differences, 20), strict=True):
        coefficients = np.zeros(64, int)
        coefficients[dct.ZIGZAG[:count]] = (levels[:count].astype(int) * step).clip(-32767, 32767)
        assert np.array_equal(block, plain_inverse_dct(coefficients.reshape(8, 8)))


def test_the_forward_dct_equals_the_plain_product():
    block = np.random.default_rng(0).choice(np.array([-255, 0, 3, 255], np.int16), (8, 8))
    blocks = dct.create_blocks(block)
    dct.quantise(block, 1, blocks)
    expected = (((dct.BASIS @ block + 128) >> 8) @ dct.BASIS.T + 2048) >> 12
    assert np.array_equal(blocks.levels[0, 0], expected.ravel()[dct.ZIGZAG])
    assert dct.ZIGZAG[:10].tolist() == [0, 1, 8, 16, 9, 2, 3, 10, 17, 24]
    assert abs(dct.BASIS @ dct.BASIS.T / 4096**2 - np.eye(8)).max() < 1e-3


@pytest.mark.parametrize("shape", [(1, 1), (2, 33), (45, 70), (64, 32)])
def test_the_wavelet_equals_plain_lifting_and_nearly_inverts(shape):
    samples = np.random.default_rng(1).choice([-4080, 0, 17, 4080], shape)
    coefficients = np.zeros(np.array(wavelet.root_shape(shape)) * 32, np.int32)
    coefficients[: shape[0], : shape[1]] = samples
    expected, work = coefficients.astype(int), coefficients.T.copy()
    levels = [(*-(-np.array(shape) >> level), *np.array(coefficients.shape) >> level) for level in range(5)]
    for rows, columns, height, width in levels:
        expected[:height, :width] = plain_split(plain_split(expected[:rows, :columns], height // 2).T, width // 2).T
    wavelet.analyse(coefficients, shape, work)
    assert np.array_equal(coefficients, expected)

    for rows, columns, height, width in reversed(levels):
        expected[:rows, :columns] = plain_merge(plain_merge(expected[:height, :width].T, columns).T, rows)
    wavelet.synthesise(coefficients, shape, work)
    assert np.array_equal(coefficients[: shape[0], : shape[1]], expected[: shape[0], : shape[1]])
    assert abs(coefficients[: shape[0], : shape[1]] - samples).max() <= 12


def coded(coder_class, scale, max_bytes):
    """The size and the mean squared error, after a check that both ends agree."""
    frame = next(scene(1, 96, 64))
    encoder, decoder = coder_class(frame.format), coder_class(frame.format)
    wanted = [plane.astype(int) - 128 for plane in frame.planes]
    for differences, plane in zip(encoder.differences, wanted, strict=True):
        differences[:] = plane
    data, _ = encoder.encode(scale, max_bytes)
    if data:
        decoder.decode(data)
        assert all(map(np.array_equal, encoder.differences, decoder.differences))
    assert np.array_equal(encoder.contexts, decoder.contexts)
    return len(data), np.mean([((a - b) ** 2).mean() for a, b in zip(wanted, decoder.differences, strict=True)])


@both_coders
def test_every_budget_is_kept_and_more_bytes_give_less_error(coder_class):
    assert all(coded(coder_class, 0, budget)[0] <= budget for budget in range(60))
    results = {budget: coded(coder_class, 0, budget) for budget in (20, 80, 320, 1280, 5000)}
    assert all(0.6 * budget <= size <= budget for budget, (size, _) in results.items())
    assert all(worse > better for (_, worse), (_, better) in itertools.pairwise(results.values()))
    assert coded(coder_class, 0, 1 << 30)[1] < 0.4


def residual_of_a_scene(name, max_bytes):
    frame = next(scene(1, 72, 40))
    coder = RESIDUAL_CODERS[name](frame.format)
    for plane, differences in zip(frame.planes, coder.differences, strict=True):
        subtract(plane, np.full_like(plane, 128), differences)
    data, _ = coder.encode(50, max_bytes)
    steps = [(16 + scale % 16) << scale // 16 for scale in (data[0], data[0] - 10, data[0] - 10)]
    return data, steps, frame.format.plane_shapes, coder.differences


@pytest.mark.parametrize("max_bytes", [150, 9999])
def test_a_dct_residual_decodes_as_specified(max_bytes):
    data, steps, _, planes = residual_of_a_scene("dct", max_bytes)
    reader = Reader(data[1:])
    for first, step, plane in zip((0, 274, 274), steps, planes, strict=True):
        levels = read_levels(reader, (len(plane) // 8, plane.shape[1] // 8), first)
        blocks = plain_inverse_dct(step * levels[..., np.argsort(dct.ZIGZAG)].reshape(*levels.shape[:2], 8, 8))
        assert np.array_equal(blocks.swapaxes(1, 2).reshape(plane.shape), plane)


@pytest.mark.parametrize("max_bytes", [5, 150, 151, 9999])
def test_a_wavelet_residual_decodes_as_specified(max_bytes):
    data, steps, shapes, planes = residual_of_a_scene("wavelet", max_bytes)
    roots = [wavelet.root_shape(shape) for shape in shapes]
    padded = [np.zeros((32 * h, 32 * w), np.int32) for h, w in roots]
    for (plane, y, x), value in Spiht(data[2:], roots, data[1]).values.items():
        padded[plane][y, x] = np.sign(value) * (abs(value) * steps[plane] >> 3)
    for coefficients, (rows, columns), plane in zip(padded, shapes, planes, strict=True):
        wavelet.synthesise(coefficients, (rows, columns), coefficients.T.copy())
        assert np.array_equal((coefficients[:rows, :columns] + 8 >> 4).clip(-255, 255), plane[:rows, :columns])


def test_spiht_fills_its_budget_to_the_byte():
    assert all(coded(WaveletCoder, 0, budget)[0] == budget for budget in range(5, 2000, 97))


@pytest.mark.parametrize(
    ("name", "data", "cause"),
    [
        ("dct", b"\xff\xff\xff\xff", "scale is 255"),
        ("dct", b"\x10\x00", "out of range"),
        ("wavelet", b"\xff\x00abc", "scale is 255"),
        ("wavelet", b"\x10\x10abc", "starts at bit 16"),
        ("wavelet", b"\x10\x01", "cut short"),
    ],
)
def test_a_bad_residual_is_named(name, data, cause):
    with pytest.raises(DecodeError, match=cause):
        RESIDUAL_CODERS[name](Format(16, 16, Chroma.GREY)).decode(data)
