"""Lays patches over each other on the accumulator, each sample weighted by how well its two sources agree."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from stillwatch_codec import simd
from stillwatch_codec.jit import inline, kernel, routine
from stillwatch_codec.motion.costs import WINDOW
from stillwatch_codec.motion.padding import MARGIN
from stillwatch_codec.motion.sampling import FRACTION_BITS, SUBPIXELS, sample_window
from stillwatch_codec.playout.accumulator import (
    STRIP,
    STRIP_LANES,
    Accumulator,
    Floats,
    Scratch,
    chroma_position,
    confidence,
    for_chroma,
    spread_errors,
    window_row,
)
from stillwatch_codec.playout.patches import Patches
from stillwatch_codec.playout.picture import PaddedPlanes

_RISE = np.sin(np.pi * (np.arange(WINDOW) + 0.5) / WINDOW)
TAPER = np.outer(_RISE, _RISE).astype(np.float32)


@inline
def _in_picture(size: tuple[int, int], y: int, x: int) -> simd.Vector:
    """Which of a window's samples lie in the picture, in the row that starts at these subpixels."""
    row = ((y + SUBPIXELS // 2) >> FRACTION_BITS) - MARGIN
    columns = simd.ramp(np.int32, WINDOW) + (((x + SUBPIXELS // 2) >> FRACTION_BITS) - MARGIN)
    return (columns >= 0) & (columns < (size[1] if 0 <= row < size[0] else 0))


@inline
def _near_edge(size: tuple[int, int], y: int, x: int) -> bool:
    row, column = (y >> FRACTION_BITS) - MARGIN, (x >> FRACTION_BITS) - MARGIN
    return not (0 <= row < size[0] - WINDOW and 0 <= column < size[1] - WINDOW)


@routine
def _fill_shares(
    shares: Floats, size: tuple[int, int], own: tuple[int, int], other: tuple[int, int], share: float
) -> None:
    """Where only one source is in the picture, as at the edge of a pan, it is used alone."""
    one_sided = share > 0 and (_near_edge(size, own[0], own[1]) or _near_edge(size, other[0], other[1]))
    for row in range(WINDOW):
        mix = simd.splat(share, np.float32, WINDOW)
        if one_sided:
            has_own = _in_picture(size, own[0] + row * SUBPIXELS, own[1])
            has_other = _in_picture(size, other[0] + row * SUBPIXELS, other[1])
            mix = simd.select(has_own ^ has_other, simd.cast(has_other, np.float32), mix)
        simd.store(shares, (row, 0), mix)


@inline
def _add_luma(accumulator: Accumulator, scratch: Scratch, y: int, x: int, weight: float, uncertainty: float) -> None:
    for row in range(WINDOW):
        weights = confidence(scratch.errors, row, uncertainty) * simd.load(TAPER, (row, 0), WINDOW) * weight
        first, second = window_row(scratch.first, row), window_row(scratch.second, row)
        values = first + (second - first) * simd.load(scratch.shares, (row, 0), WINDOW)
        at = y + row, x
        simd.store(scratch.weights, (row, 0), weights)
        simd.store(accumulator.weights, at, simd.load(accumulator.weights, at, WINDOW) + weights)
        simd.store(accumulator.luma, at, simd.load(accumulator.luma, at, WINDOW) + weights * values)


@inline
def _chroma_corner(chroma: NDArray[np.uint8], corner: tuple[int, int], shifts: tuple[int, int]) -> tuple[int, int]:
    """From luma subpixels to chroma's, drawn in if that is beyond the margin."""
    edge = MARGIN * SUBPIXELS
    y, x = ((corner[0] - edge) >> shifts[0]) + edge, ((corner[1] - edge) >> shifts[1]) + edge
    last_y, last_x = (chroma.shape[0] - WINDOW - 1) * SUBPIXELS, (chroma.shape[2] - WINDOW - 1) * SUBPIXELS
    return min(max(y, 0), last_y), min(max(x, 0), last_x)


@inline
def _chroma_row(chroma: NDArray[np.uint8], y: int, x: int) -> simd.Vector:
    """A strip's row at these subpixels, bilinear."""
    top, left, down, across = y >> FRACTION_BITS, x >> FRACTION_BITS, y & (SUBPIXELS - 1), x & (SUBPIXELS - 1)
    total = simd.splat(0, np.uint16, STRIP_LANES)
    for corner in range(4):
        below, right = corner >> 1, corner & 1
        weight = (down if below else SUBPIXELS - down) * (across if right else SUBPIXELS - across)
        total += simd.cast(simd.load_block(chroma, (top + below, 0, left + right), 2, STRIP), np.uint16) * weight
    return simd.cast(total, np.float32) * (1 / SUBPIXELS**2)


@inline
def _add_chroma(accumulator: Accumulator, scratch: Scratch, own: PaddedPlanes, other: PaddedPlanes, patch: Any) -> None:
    down, across = accumulator.shifts
    own_y, own_x = _chroma_corner(own.chroma, (patch.own_y, patch.own_x), accumulator.shifts)
    other_y, other_x = _chroma_corner(other.chroma, (patch.other_y, patch.other_x), accumulator.shifts)
    for left in range(0, WINDOW >> across, STRIP):
        for row in range(WINDOW >> down):
            first = _chroma_row(own.chroma, own_y + row * SUBPIXELS, own_x + left * SUBPIXELS)
            second = _chroma_row(other.chroma, other_y + row * SUBPIXELS, other_x + left * SUBPIXELS)
            values = first + (second - first) * for_chroma(scratch.shares, row << down, left, across)
            weighted = values * for_chroma(scratch.weights, row << down, left, across)
            at = chroma_position(patch.y, down) + row, 0, chroma_position(patch.x, across) + left
            simd.store_block(
                accumulator.chroma, at, simd.load_block(accumulator.chroma, at, 2, STRIP) + weighted, STRIP
            )


@kernel
def paint(
    accumulator: Accumulator, scratch: Scratch, own: PaddedPlanes, other: PaddedPlanes, patches: Patches, share: float
) -> None:
    """Adds each patch, as `share` of its source in `other` and the rest of its source in `own`."""
    for index in range(len(patches)):
        patch: Any = patches[index]
        y, x = patch.y, patch.x
        if not (-WINDOW < y - MARGIN < accumulator.size[0] and -WINDOW < x - MARGIN < accumulator.size[1]):
            continue
        sample_window(own.luma, patch.own_y, patch.own_x, scratch.first)
        sample_window(other.luma, patch.other_y, patch.other_x, scratch.second)
        _fill_shares(
            scratch.shares, accumulator.size, (patch.own_y, patch.own_x), (patch.other_y, patch.other_x), share
        )
        spread_errors(scratch.first, scratch.second, scratch.errors)
        _add_luma(accumulator, scratch, y, x, patch.weight, patch.uncertainty)
        if len(accumulator.chroma):
            _add_chroma(accumulator, scratch, own, other, patch)
        for row in (y, y + WINDOW - 1):
            accumulator.painted[row // WINDOW, x // WINDOW] = accumulator.painted[
                row // WINDOW, (x - 1) // WINDOW + 1
            ] = True
