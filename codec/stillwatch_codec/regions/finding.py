"""Splitting a plane into regions: take the brightest point, grow a region, subtract its bump, and repeat."""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from stillwatch_codec.frame import Plane
from stillwatch_codec.jit import kernel, routine
from stillwatch_codec.regions.bumps import (
    AMPLITUDE,
    BREADTH,
    COSINES,
    FIELDS,
    LENGTH,
    MAX_SIZE,
    ORIENTATION,
    SINES,
    Bump,
    Bumps,
    X,
    Y,
    height,
    raised,
    shape_of,
    span,
)

_LUMA_EDGE, _CHROMA_EDGE = 0.25, 0.125  # the paper's ξ
_STOP = 0.25  # its ε
PROBES = 64
_TRIES_PER_REGION = 16  # noise is all single points, and must not take for ever
Heights: TypeAlias = NDArray[np.int16]
# For each row from RADIUS above the peak to RADIUS below: the first column inside and the first one past the
# region, both counted from the peak.
Spans: TypeAlias = NDArray[np.int64]
RADIUS = MAX_SIZE // 2
_FAR = 1 << 30


class Regions(NamedTuple):
    level: int  # of the background, on which the bumps stand
    bumps: Bumps
    probes: NDArray[np.int16]  # for each region, the (y, x) of PROBES samples spread evenly over it


def find_regions(plane: Plane, limit: int, edge: float = _LUMA_EDGE, stop: float = _STOP) -> Regions:
    """Up to `limit` regions, brightest first. Heights count from the plane's mean.

    A region reaches down to `edge` times its peak. The search ends at a peak of `stop` times the first.
    """
    mean = round(float(plane.mean()))
    heights = plane.astype(np.int16) - np.int16(mean)
    row_peaks = heights.max(axis=1)
    bumps, probes = np.zeros((limit, FIELDS), np.int32), np.zeros((limit, PROBES, 2), np.int16)
    spans = np.zeros((2 * RADIUS + 1, 2), np.int64)
    background = max(int(stop * row_peaks.max()), 2)
    count = _find(heights, row_peaks, round(256 * edge), background, spans, Regions(mean, bumps, probes))
    level = min(max(mean + round(float(heights.mean())), 0), 255)
    return Regions(level, bumps[:count], probes[:count])


def find_planes_regions(planes: Sequence[Plane], limits: Sequence[int], stop: float = _STOP) -> list[Regions]:
    edges = _LUMA_EDGE, _CHROMA_EDGE, _CHROMA_EDGE
    return [find_regions(plane, limit, edge, stop) for plane, limit, edge in zip(planes, limits, edges, strict=False)]


@kernel
def _find(heights: Heights, row_peaks: Heights, edge: int, background: int, spans: Spans, found: Regions) -> int:
    count = np.int64(0)
    for _ in range(_TRIES_PER_REGION * len(found.bumps)):
        y = _highest(row_peaks)
        if row_peaks[y] <= background or count == len(found.bumps):
            break
        x = _highest(heights[y])
        area = grow(heights, y, x, (heights[y, x] * edge + 255) >> 8, spans)
        bump = found.bumps[count]
        fit_box(spans, y, x, bump)
        bump[Y], bump[X] = min(max(bump[Y], 0), len(heights) - 1), min(max(bump[X], 0), heights.shape[1] - 1)
        bump[AMPLITUDE] = min(_best_amplitude(heights, bump), heights[y, x]) if area > 1 else 0
        if bump[AMPLITUDE] * 256 >= heights[y, x] * edge:
            _subtract(heights, row_peaks, bump)
            _spread_probes(spans, y, x, area, found.probes[count])
            count += 1
        else:
            _fill_from_neighbours(heights, y, x)
            row_peaks[y] = _peak(heights[y])
    return int(count)


@routine
def _peak(values: Heights) -> int:
    peak = values[0]
    for index in range(len(values)):
        peak = max(peak, values[index])
    return int(peak)


@routine
def _highest(values: Heights) -> int:
    peak, index = _peak(values), 0
    while values[index] != peak:
        index += 1
    return index


@routine
def _best_amplitude(heights: Heights, bump: Bump) -> int:
    """By least squares. The peak's own height would overshoot, and no later bump can take anything away."""
    shape, product, energy = shape_of(bump), 0, 0
    for y in span(bump[Y], shape.reach_y, 0, heights.shape[0]):
        for x in span(bump[X], shape.reach_x, 0, heights.shape[1]):
            weight = height(shape, y - bump[Y], x - bump[X])
            product += weight * heights[y, x]
            energy += weight * weight
    return (256 * product + energy // 2) // energy


@routine
def _subtract(heights: Heights, row_peaks: Heights, bump: Bump) -> None:
    shape = shape_of(bump)
    for y in span(bump[Y], shape.reach_y, 0, heights.shape[0]):
        for x in span(bump[X], shape.reach_x, 0, heights.shape[1]):
            heights[y, x] -= raised(shape, bump[AMPLITUDE], y - bump[Y], x - bump[X])
        row_peaks[y] = _peak(heights[y])


@routine
def _fill_from_neighbours(heights: Heights, y: int, x: int) -> None:
    """Drops a peak that makes no region. It at least halves, so that the search moves on."""
    above, below = heights[max(y - 1, 0), x], heights[min(y + 1, len(heights) - 1), x]
    left, right = heights[y, max(x - 1, 0)], heights[y, min(x + 1, heights.shape[1] - 1)]
    heights[y, x] = min((above + below + left + right) >> 2, heights[y, x] >> 1)


@routine
def _spread_probes(spans: Spans, y: int, x: int, area: int, probes: NDArray[np.int16]) -> None:
    row, passed = 0, 0
    for probe in range(PROBES):
        rank = (2 * probe + 1) * area // (2 * PROBES)
        while rank >= passed + spans[row, 1] - spans[row, 0]:
            passed += spans[row, 1] - spans[row, 0]
            row += 1
        width = spans[row, 1] - spans[row, 0]
        # In a large region evenly spaced ranks could all fall in one column; the golden ratio scatters them.
        column = rank - passed if area <= 4 * PROBES else (probe * 158 & 255) * width >> 8
        probes[probe, 0], probes[probe, 1] = y + row - RADIUS, x + spans[row, 0] + column


@routine
def grow(heights: Heights, y: int, x: int, lowest: int, spans: Spans) -> int:
    """Fills `spans` with a convex region round (y, x) that has no sample below `lowest`, and returns its area.

    It goes outwards ring by ring. A sample that is too low cuts off the half-plane behind it.
    """
    rows, columns = heights.shape
    for dy in range(-RADIUS, RADIUS + 1):
        spans[RADIUS + dy, 0] = max(-RADIUS, -x)
        spans[RADIUS + dy, 1] = min(RADIUS + 1, columns - x) if 0 <= y + dy < rows else -RADIUS
    reached = 0
    for ring in range(1, RADIUS + 1):
        for dy in range(-ring, ring + 1):
            for dx in range(-ring, ring + 1, 1 if abs(dy) == ring else 2 * ring):
                if spans[RADIUS + dy, 0] <= dx < spans[RADIUS + dy, 1]:
                    if heights[y + dy, x + dx] < lowest:
                        _cut(spans, dy, dx)
                    else:
                        reached = ring
        if reached < ring:
            break
    area = 0
    for dy in range(-RADIUS, RADIUS + 1):
        start = max(spans[RADIUS + dy, 0], -reached)
        end = max(min(spans[RADIUS + dy, 1], reached + 1), start) if abs(dy) <= reached else start
        spans[RADIUS + dy, 0], spans[RADIUS + dy, 1] = start, end
        area += end - start
    return area


@routine
def _cut(spans: Spans, down: int, across: int) -> None:
    """Keeps the (dy, dx) with dy·down + dx·across < down² + across²."""
    for dy in range(-RADIUS, RADIUS + 1):
        room = down * down + across * across - dy * down - 1
        if across > 0:
            spans[RADIUS + dy, 1] = min(spans[RADIUS + dy, 1], room // across + 1)
        elif across < 0:
            spans[RADIUS + dy, 0] = max(spans[RADIUS + dy, 0], -(room // -across))
        elif room < 0:
            spans[RADIUS + dy, 1] = -RADIUS


@routine
def fit_box(spans: Spans, y: int, x: int, bump: Bump) -> None:
    """Gives the bump the centre, sizes and orientation of the box that the region fills best."""
    smallest = _FAR
    for orientation in range(len(COSINES)):
        cosine, sine = COSINES[orientation], SINES[orientation]
        first, last, low, high = _extent(spans, cosine, sine)
        area = (last - first + 256) * (high - low + 256) >> 8
        if area < smallest:
            smallest = area
            bump[Y] = y + (((first + last) * sine + (low + high) * cosine + 65536) >> 17)
            bump[X] = x + (((first + last) * cosine - (low + high) * sine + 65536) >> 17)
            bump[LENGTH] = min((last - first + 384) >> 8, MAX_SIZE)
            bump[BREADTH] = min((high - low + 384) >> 8, MAX_SIZE)
            bump[ORIENTATION] = orientation


@routine
def _extent(spans: Spans, cosine: int, sine: int) -> tuple[int, int, int, int]:
    """The region's limits along and across a direction, in 256ths."""
    first, last, low, high = _FAR, -_FAR, _FAR, -_FAR
    for dy in range(-RADIUS, RADIUS + 1):
        left, right = spans[RADIUS + dy, 0], spans[RADIUS + dy, 1] - 1
        if left <= right:
            first, last = min(first, left * cosine + dy * sine), max(last, right * cosine + dy * sine)
            low, high = min(low, dy * cosine - right * sine), max(high, dy * cosine - left * sine)
    return first, last, low, high
