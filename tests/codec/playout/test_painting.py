"""The drawing kernels against plain references. They work in floats, so equal means to within rounding."""

import numpy as np
import pytest

from stillwatch_codec import Chroma
from stillwatch_codec.motion.field import MotionField
from stillwatch_codec.motion.padding import MARGIN
from stillwatch_codec.motion.sampling import SUBPIXELS
from stillwatch_codec.playout.accumulator import LEAST_UNCERTAINTY, new_accumulator, new_scratch
from stillwatch_codec.playout.finishing import BACKGROUND_UNCERTAINTY, Stillness, blend, finish
from stillwatch_codec.playout.painting import TAPER, paint
from stillwatch_codec.playout.patches import PATCH, Paths, project
from stillwatch_codec.playout.picture import Picture, empty_planes
from tests.support.interpolation import panned, plain_window

SHARE = 0.3


def confidence(first, second, uncertainty):
    errors = abs(first.astype(float) - second)
    for _ in range(3):
        wide = np.pad(errors, 1, "edge")
        errors = sum(wide[y : y + 16, x : x + 16] for y, x in np.ndindex(3, 3)) / 9
    return 1 / (errors + uncertainty) ** 2


def bilinear(chroma, corner, shifts):
    (top, down), (left, across) = (
        divmod(((at - 512) >> shift) + 512, 16) for at, shift in zip(corner, shifts, strict=True)
    )
    area = chroma[top : top + (16 >> shifts[0]) + 1, :, left : left + (16 >> shifts[1]) + 1] / 256
    rows = area[:-1] * (16 - down) + area[1:] * down
    return rows[..., :-1] * (16 - across) + rows[..., 1:] * across


def places(y, x, shifts):
    """A window in luma and in chroma, and the luma samples in it whose weights chroma takes."""
    down, across = shifts
    top, left = MARGIN + ((y - MARGIN) >> down), MARGIN + ((x - MARGIN) >> across)
    chroma = np.s_[top : top + (16 >> down), :, left : left + (16 >> across)]
    return np.s_[y : y + 16, x : x + 16], chroma, np.s_[:: 1 << down, None, :: 1 << across]


def pair(chroma):
    first, second = (Picture(panned(0, shift, chroma=chroma)) for shift in (0, 2))
    return first.planes, second.planes, new_accumulator(first.frame.format, first.planes)


def test_blend_is_the_rounded_weighted_average():
    first, second = (grid.astype(np.uint8).ravel() for grid in np.mgrid[:256, :256])
    out = np.empty_like(first)
    for eighths in range(9):
        blend(first, second, eighths / 8, out)
        assert np.array_equal(out, (first.astype(int) * (8 - eighths) + second.astype(int) * eighths + 4) // 8)


def plain_patch(block, travel, vector, weight, uncertainty):
    corner = MARGIN - 4 + 8 * block + 2 * np.round(travel / (2 * SUBPIXELS))
    own = corner * SUBPIXELS - np.round(travel)
    return (*corner, *own, *own + vector, weight, uncertainty)


@pytest.mark.parametrize("pace", [0.0, 0.5])
def test_project(pace):
    random = np.random.default_rng(0)
    going, returning, onward = random.integers(-300, 300, (3, 6, 9, 2), np.int32)
    errors, onward_errors = random.uniform(0, 9, (2, 6, 9)).astype(np.float32)
    moving, matched, extrapolated = random.random((6, 9)) < 0.7, [], []
    for block in np.argwhere(moving):
        at = tuple(block)
        length, turn = abs(going[at]).sum(), -pace * onward[at] - going[at]
        belief = 1.3 / (1 + (abs(turn).sum() / (4 * SUBPIXELS + 0.7 * length)) ** 2)
        travel = SHARE * going[at] + belief * SHARE * (1 - SHARE) * pace / (1 + pace) * turn
        far = (block + np.round(going[at] / (8 * SUBPIXELS)).astype(int)).clip(0, (5, 8))
        miss = abs(returning[tuple(far)] + going[at]).sum() / SUBPIXELS
        weight = (1 + 0.2 * min(length / SUBPIXELS, 32)) / (1 + 0.3 * miss)
        matched.append(plain_patch(block, travel, going[at], weight, LEAST_UNCERTAINTY + 1.5 * errors[at]))
        if pace and errors[at] > 1.5 * onward_errors[at] + 0.5:
            uncertainty = LEAST_UNCERTAINTY + 2 + 2 * onward_errors[at]
            extrapolated.append(
                plain_patch(block, -SHARE * pace * onward[at], onward[at], 0.8 * (1 - SHARE), uncertainty)
            )
    lists = np.zeros((2, moving.size), PATCH)
    lengths = project(
        Paths(moving, MotionField(going, errors), returning, MotionField(onward, onward_errors), pace), SHARE, *lists
    )
    for patches, length, expected in zip(lists, lengths, (matched, extrapolated), strict=True):
        np.testing.assert_allclose(patches[:length].tolist(), expected, rtol=1e-5)


@pytest.mark.parametrize("chroma", Chroma)
def test_paint(chroma):
    first, second, accumulator = pair(chroma)
    random = np.random.default_rng(0)
    patches = np.array(
        [(*2 * random.integers(10, 60, 2), *random.integers(520, 1700, 4), 2, 5) for _ in range(30)], PATCH
    )
    luma, colour, weights = (np.zeros(sums.shape) for sums in accumulator[:3])
    for y, x, *corners, weight, uncertainty in patches.tolist():
        window, chroma_window, thinned = places(y, x, chroma.shifts)
        own, other = plain_window(first.luma, *corners[:2]) / 32, plain_window(second.luma, *corners[2:]) / 32
        trusted = weight * TAPER * confidence(own, other, uncertainty)
        weights[window] += trusted
        luma[window] += trusted * (own + SHARE * (other - own))
        if chroma is not Chroma.GREY:
            own, other = (
                bilinear(first.chroma, corners[:2], chroma.shifts),
                bilinear(second.chroma, corners[2:], chroma.shifts),
            )
            colour[chroma_window] += trusted[thinned] * (own + SHARE * (other - own))
    paint(accumulator, new_scratch(), first, second, patches, SHARE)
    for got, expected in zip(accumulator, (luma, colour, weights), strict=False):
        np.testing.assert_allclose(got, expected, rtol=0.02)
    assert np.array_equal(accumulator.painted, weights.reshape(len(accumulator.painted), 16, -1, 16).any(axis=(1, 3)))


@pytest.mark.parametrize("chroma", Chroma)
def test_finish(chroma):
    first, second, accumulator = pair(chroma)
    background, out = Picture(panned(0, 0.5)).planes.luma, empty_planes(panned(0, 0, chroma=chroma).format)
    priors = np.random.default_rng(0).uniform(0.1, 1, (2, 20, 28)).astype(np.float32)
    window, chroma_window, thinned = places(48, 64, chroma.shifts)
    (
        accumulator.painted[3, 4],
        accumulator.weights[window],
        accumulator.luma[window],
        accumulator.chroma[chroma_window],
    ) = True, 0.01, 2, 1
    finish(accumulator, new_scratch(), Stillness(first, second, background, *priors), SHARE, out)

    blends, backgrounds = (prior.repeat(8, 0).repeat(8, 1)[window] for prior in priors)
    both = blends * confidence(first.luma[window], second.luma[window], LEAST_UNCERTAINTY)
    early, late = (
        both * share + backgrounds * confidence(planes.luma[window], background[window], BACKGROUND_UNCERTAINTY)
        for planes, share in ((first, 1 - SHARE), (second, SHARE))
    )
    total = early + late + 0.01
    assert abs(out.luma[window] - (2 + early * first.luma[window] + late * second.luma[window]) / total).max() < 0.8
    if chroma is not Chroma.GREY:
        sums = 1 + early[thinned] * first.chroma[chroma_window] + late[thinned] * second.chroma[chroma_window]
        assert abs(out.chroma[chroma_window] - sums / total[thinned]).max() < 0.8
    assert not any(array.any() for array in accumulator[:4])
