"""The running check of the reconstruction, by which a decoder knows that it shows what the encoder saw."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from stillwatch_codec import simd
from stillwatch_codec.coder import Mapper
from stillwatch_codec.frame import Plane
from stillwatch_codec.jit import direct_kernel, kernel

_MULTIPLIER = 0x9E3779B1
_LANES, _CHUNK = 16, 64
_PART_PIXELS = 2_000_000  # less than this is done sooner than another thread wakes up


def picture_check(planes: Sequence[Plane], size: int, mapper: Mapper = map) -> bytes:
    parts = max(planes[0].size // _PART_PIXELS, 1)
    totals = np.empty((parts, len(planes), 2, _LANES), np.uint32)

    def add_part(part: int) -> None:
        for index, plane in enumerate(planes):
            _add_rows(plane, part, index, totals)

    for _ in (mapper if parts > 1 else map)(add_part, range(parts)):
        pass
    return _fold(totals).to_bytes(4)[:size]


@kernel
def _add_rows(plane: Plane, part: int, index: int, totals: NDArray[np.uint32]) -> None:
    """Fletcher's sums over the rows' 32-bit words in 16 lanes, so that a sample's place counts as well as its value."""
    rows, columns = plane.shape
    sums = weighted = simd.splat(0, np.uint32, _LANES)
    whole, stop = columns - columns % _CHUNK, rows * (part + 1) // len(totals)
    for y in range(rows * part // len(totals), stop):
        for x in range(0, whole, _CHUNK):
            sums += simd.bitcast(simd.load(plane, (y, x), _CHUNK), np.uint32)
            weighted += sums
        if whole < columns:
            sums += simd.bitcast(simd.load_part(plane, (y, whole), _CHUNK, columns - whole), np.uint32)
            weighted += sums
    later_chunks = (rows - stop) * ((columns + _CHUNK - 1) // _CHUNK)  # each would add these sums once more
    simd.store(totals, (part, index, 0, 0), sums)
    simd.store(totals, (part, index, 1, 0), weighted + sums * later_chunks)


@direct_kernel
def _fold(totals: NDArray[np.uint32]) -> int:
    value = 0
    for index in range(totals.shape[1]):
        of_plane = 0
        for lane in range(_LANES):
            for kind in range(2):
                word = 0
                for part in range(len(totals)):
                    word += totals[part, index, kind, lane]
                of_plane = (of_plane ^ of_plane >> 15 ^ word) * _MULTIPLIER & 0xFFFFFFFF
        value = (value + of_plane) * _MULTIPLIER & 0xFFFFFFFF
    return value
