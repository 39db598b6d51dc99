"""A change of exposure or of light over the whole picture, sent as a gain and an offset for each plane."""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from stillwatch_codec import simd
from stillwatch_codec.frame import Plane
from stillwatch_codec.jit import direct_kernel
from stillwatch_codec.lean.blocks import plane_size, shifts
from stillwatch_codec.lean.layout import MARGIN, PICTURES, TILE, Pictures, Records

GAIN_BITS, OFFSET_BITS = 10, 4
_PROBES_A_SIDE, _LEAST_PROBES, _FITS = 24, 64, 3  # more of each give a surer fit, and take longer
_OUTLIER_MISSES = 3  # median misses, beyond which a probe shows a moving thing: fewer may leave out the light itself
# Rounding the pictures anew spoils them a little. Looser limits relight more often, and mend less each time.
_LEAST_SHIFT, _LEAST_SHIFT_STEPS = 1.0, 1 / 16  # in levels, and in steps
_LEAST_EXPLAINED = 0.25  # of the change
_LEAST_SLOPE, _MOST_SLOPE = -0.75, 3


class Relighting(NamedTuple):
    gain: int  # in 1024ths
    offset: int  # in 16ths of a level


UNCHANGED = Relighting(1 << GAIN_BITS, 0)
Lights: TypeAlias = NDArray[np.int64]  # a relighting for each plane, as kernels take it


def find_relighting(shown: Sequence[Plane], planes: Sequence[Plane], step: float) -> list[Relighting] | None:
    """What takes most of the way from the shown picture to the new one, if anything does."""
    luma = _fit(shown[0], planes[0], max(_LEAST_SHIFT, step * _LEAST_SHIFT_STEPS))
    if luma == UNCHANGED:
        return None
    return [luma, *(_fit(old, new, _LEAST_SHIFT) for old, new in zip(shown[1:], planes[1:], strict=True))]


@direct_kernel
def _mostly_one_way(shown: Plane, plane: Plane) -> bool:
    """Light moves nearly every sample the same way, and noise and moving things do not."""
    rows, columns = plane.shape
    down, across, probes, balance = rows // _PROBES_A_SIDE | 1, columns // _PROBES_A_SIDE | 1, 0, 0
    for y in range(down // 2, rows, down):
        for x in range(across // 2, columns, across):
            old = simd.lane(simd.load(shown, (y, x), 1), 0)  # by its strides, since it is a view
            probes, balance = probes + 1, balance + (plane[y, x] > old) - (plane[y, x] < old)
    return probes >= _LEAST_PROBES and 2 * abs(balance) >= probes


def _probes(plane: Plane) -> NDArray[np.float32]:
    down, across = (side // _PROBES_A_SIDE | 1 for side in plane.shape)
    return plane[down // 2 :: down, across // 2 :: across].astype(np.float32).ravel()


def _fit(shown: Plane, plane: Plane, least_shift: float) -> Relighting:
    if not _mostly_one_way(shown, plane):
        return UNCHANGED
    old = _probes(shown)
    change = _probes(plane) - old
    terms = np.stack([old - old.mean(), np.ones_like(old)], axis=1).astype(np.float64)
    fitted = np.full_like(old, np.median(change), np.float64)
    for _ in range(_FITS):
        misses = np.abs(change - fitted)
        near = misses <= _OUTLIER_MISSES * np.median(misses) + 1
        slope, shift = np.linalg.lstsq(terms[near], change[near])[0]
        fitted = terms @ (slope, shift)
    explained = 1 - np.abs(change - fitted).mean() / np.abs(change).mean()
    if np.abs(fitted).mean() < least_shift or explained < _LEAST_EXPLAINED or not _LEAST_SLOPE < slope < _MOST_SLOPE:
        return UNCHANGED
    return Relighting(round((1 + slope) * (1 << GAIN_BITS)), round((shift - slope * old.mean()) * (1 << OFFSET_BITS)))


@direct_kernel
def relight_slice(works: Records, pictures: Pictures, lights: Lights) -> None:
    """Relights the slice's rows of every picture, with the margins around them."""
    work = works[0]
    for plane in range(work.planes):
        gain, offset = lights[plane, 0], (lights[plane, 1] << GAIN_BITS - OFFSET_BITS) + (1 << GAIN_BITS - 1)
        if gain == 1 << GAIN_BITS and lights[plane, 1] == 0:
            continue
        down, (height, width) = shifts(work, plane)[0], plane_size(work, plane)
        top = MARGIN + (work.first_row * TILE >> down) if work.first_row else 0
        bottom = MARGIN + (work.end_row * TILE >> down if work.end_row * TILE < work.height else height + MARGIN)
        for picture in PICTURES:
            for y in range(top, bottom):
                for x in range(0, width + 2 * MARGIN, TILE):
                    samples = simd.cast(simd.load(pictures, (picture + plane, y, x), TILE), np.int32)
                    relit = simd.saturate((samples * gain + offset) >> GAIN_BITS, np.uint8)
                    simd.store(pictures, (picture + plane, y, x), relit)
