"""Each motion kernel against a plain reference."""

import itertools

import numba
import numpy as np
import pytest

from stillwatch_codec.motion import refine, search
from stillwatch_codec.motion.field import Pyramid, differences, estimate
from stillwatch_codec.motion.padding import MARGIN, halve, pad, unpad
from stillwatch_codec.motion.sampling import LEVEL, SAMPLES_LENGTH, SUBPIXELS, sample_window
from stillwatch_codec.motion.search import wide_search
from tests.support.interpolation import plain_window, texture

SIZES = [(1, 1), (7, 33), (48, 64), (50, 131)]


def planes(shape):
    random = np.random.default_rng(shape)
    return random.integers(0, 256, shape, np.uint8), random.integers(0, 2, shape, np.uint8) * 255


@numba.njit
def sample_and_step(source, target, y, x, match):
    sample_window(target, y, x, match)
    return refine.gradient_step(source, np.int64(MARGIN), np.int64(MARGIN), match)


@pytest.mark.parametrize("shape", SIZES)
def test_padding_and_halving(shape):
    for plane in planes(shape):
        padded = pad(plane)
        assert np.array_equal(padded, np.pad(plane, [(MARGIN, MARGIN + -side % 16) for side in shape], "edge"))
        rows, columns = ((side + 1) // 2 for side in shape)
        wide, taps = np.pad(plane, (1, 2), "edge").astype(int), enumerate((1, 3, 3, 1))
        total = sum(a * b * wide[i::2, j::2][:rows, :columns] for (i, a), (j, b) in itertools.product(taps, repeat=2))
        assert np.array_equal(halve(padded, rows, columns), pad(((total + 32) >> 6).astype(np.uint8)))


@pytest.mark.parametrize("shape", SIZES)
def test_block_differences(shape):
    first, second = (Pyramid(pad(plane), *shape) for plane in planes(shape))
    means = differences(first, second)
    apart = unpad(abs(first.padded.astype(int) - second.padded), 8 * means.shape[0], 8 * means.shape[1])
    assert np.array_equal(means, apart.reshape(means.shape[0], 8, -1, 8).mean(axis=(1, 3)))


def test_sampling_and_the_gradient_step():
    source, target = map(pad, planes((40, 40)))
    window = unpad(source, 16, 16).astype(float)
    slopes = np.stack([unpad(slope, 16, 16).ravel() for slope in np.gradient(source.astype(float))])
    taper, match = refine.TAPER.ravel(), np.zeros(SAMPLES_LENGTH, np.int16)
    for y, x in np.random.default_rng(1).integers(-300, 2300, (200, 2)):
        *step, error = sample_and_step(source, target, y, x, match)
        assert np.array_equal(match[:256].reshape(16, 16), plain_window(target, y, x))
        errors = window.ravel() - match[:256] / LEVEL
        normal = (slopes * taper) @ slopes.T + refine.DAMPING * np.eye(2)
        assert step == pytest.approx(np.linalg.solve(normal, slopes @ (taper * errors)), abs=1e-3)
        assert error == pytest.approx(taper @ abs(errors), rel=1e-4)


def plain_search(source, target, vectors, row, column):
    corner = np.array([row, column]) * 8 + MARGIN - 4
    steps = [(0, -1), (-1, 0), (-1, 1), (0, 1), (1, 0), (2, 2), (2, -2), (-2, -2), (-2, 2), (0, 0)]
    near = [
        vectors[tuple(np.clip(np.add(step, (row, column)), 0, np.subtract(vectors.shape[:2], 1)))] for step in steps
    ]

    def cost(vector):
        (y, x), (v, u) = corner, corner + vector
        if min(v, u) < 0 or target[v : v + 16, u : u + 16].shape != (16, 16):
            return np.inf
        apart = abs(source[y : y + 16, x : x + 16].astype(int) - target[v : v + 16, u : u + 16])
        incoherence = sum(min(abs(vector - other).sum(), search.MOST_APART) for other in near[:5])
        return apart.sum() + 4 * apart[4:12, 4:12].sum() + search.STIFFNESS * incoherence

    best = min([*near, np.median(near[:3], axis=0).astype(int), np.zeros(2, int)], key=cost)
    window = np.array([(0, 0), (0, -1), (0, 1), (-1, 0), (1, 0), (-1, -1), (-1, 1), (1, -1), (1, 1)])
    for _ in range(15):
        best = min(best + window, key=cost)
    return best


def test_search():
    source, target = pad(texture(32, 48)), pad(texture(32, 48, down=3, across=-6))
    vectors = np.random.default_rng(2).integers(-40, 40, (4, 6, 2), np.int32)
    expected, hints = vectors.copy(), np.zeros_like(vectors)
    for row, column in np.ndindex(4, 6):
        expected[row, column] = plain_search(source, target, expected, row, column)
    direction, moving = search.Direction(source, target, vectors, hints), np.ones((4, 6), bool)
    search.search(direction, moving, False, hints.copy(), np.zeros(search.CANDIDATES_SHAPE, np.int32))
    assert np.array_equal(vectors, expected)


def test_wide_search():
    random = np.random.default_rng(3)
    source, target = pad(texture(64, 96)), pad(texture(64, 96, down=14, across=-22))
    moving, vectors = random.random((8, 12)) < 0.7, random.integers(-3, 4, (8, 12, 2), np.int32)
    blocks, hints = np.argwhere(moving), np.zeros_like(vectors)
    expected, windows = hints.copy(), np.lib.stride_tricks.sliding_window_view(target.astype(int), (8, 8))
    for block in blocks:
        y, x = corner = MARGIN + 8 * block
        costs = abs(windows - source[y : y + 8, x : x + 8]).sum((2, 3))
        near = blocks[abs(blocks - block).max(1) <= 4]
        places = [tuple(MARGIN + 8 * far + 2 * np.array(step) - 4) for far in near for step in np.ndindex(4, 4)]
        best, cost = min(places, key=costs.__getitem__), costs[tuple(corner + vectors[tuple(block)])]
        if cost >= 20 * 64 and 3 * costs[best] < cost:
            expected[tuple(block)] = best - corner
    wide_search(search.Direction(source, target, vectors, hints), moving)
    assert expected.any() and np.array_equal(hints, expected)


@pytest.mark.parametrize("shift", [(0.25, -0.5), (-2.75, 1.25), (13, -37.5)])
def test_a_shift_is_found_both_ways_to_better_than_a_quarter_pixel(shift):
    first, second = (Pyramid(pad(texture(160, 240, *offset)), 160, 240) for offset in ((0, 0), shift))
    forward, backward = estimate(first, second, np.ones((20, 30), bool), np.zeros((20, 30, 2), np.int32))
    for field, way in ((forward, 1), (backward, -1)):
        misses = abs(field.vectors[4:-4, 6:-6] / SUBPIXELS - np.multiply(shift, way))
        assert np.mean(misses <= 0.125) > 0.97
