"""The Cohen–Daubechies–Feauveau 9/7 wavelet by lifting, in integers and scaled to be nearly orthonormal.

The array has room for a plane rounded up to whole trees. Each band starts where it would for that rounded size, and
what the true size does not fill is zero.
"""

from collections.abc import Iterator
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from stillwatch_codec.jit import inline, kernel, routine

Coefficients: TypeAlias = NDArray[np.int32]

LEVELS = 5
# In 4096ths: the lifting steps, which change the odd and the even samples in turn, and the two bands' gains.
LIFTS = np.array([-6497, -217, 3616, 1817])
GAINS = np.array([4709, 3563])
_STRIP = 16  # columns that are transposed together, to stay within the cache


def root_shape(shape: tuple[int, int]) -> tuple[int, int]:
    return -(-shape[0] >> LEVELS), -(-shape[1] >> LEVELS)


def analyse(coefficients: Coefficients, shape: tuple[int, int], work: Coefficients) -> None:
    """`work` has the coefficients' shape, transposed."""
    for rows, columns, half_rows, half_columns in _levels(shape):
        _split(coefficients, work, rows, columns, half_rows)
        _split(work, coefficients, columns, 2 * half_rows, half_columns)


def synthesise(coefficients: Coefficients, shape: tuple[int, int], work: Coefficients) -> None:
    for rows, columns, half_rows, half_columns in reversed(list(_levels(shape))):
        _merge(coefficients, work, columns, 2 * half_rows, half_columns)
        _merge(work, coefficients, rows, columns, half_rows)


def _levels(shape: tuple[int, int]) -> Iterator[tuple[int, int, int, int]]:
    """From the finest: the true size, and where the high bands start."""
    root_rows, root_columns = root_shape(shape)
    for level in range(LEVELS):
        above = LEVELS - 1 - level
        yield -(-shape[0] >> level), -(-shape[1] >> level), root_rows << above, root_columns << above


@inline
def _times(value: int, factor: int) -> int:
    return (value * factor + 2048) >> 12


@routine
def _lift(samples: Coefficients, rows: int, columns: int, step: int, sign: int) -> None:
    for y in range(1 - step % 2, rows if rows > 1 else 0, 2):
        above, row, below = samples[abs(y - 1)], samples[y], samples[y + 1 if y + 1 < rows else y - 1]
        for x in range(columns):
            row[x] += sign * _times(above[x] + below[x], LIFTS[step])


@kernel
def _split(samples: Coefficients, bands: Coefficients, rows: int, columns: int, half: int) -> None:
    """Filters down the columns, and writes each as a row: its low band, and from `half` on its high band."""
    for step in range(len(LIFTS)):
        _lift(samples, rows, columns, step, int(np.int64(1)))
    for strip in range(0, columns, _STRIP):
        for y in range(2 * half):
            place, gain = (y >> 1) + (y & 1) * half, GAINS[y & 1] if y < rows else 0
            for x in range(strip, min(strip + _STRIP, columns)):
                bands[x, place] = _times(samples[y, x], gain)


@kernel
def _merge(bands: Coefficients, samples: Coefficients, rows: int, columns: int, half: int) -> None:
    for strip in range(0, columns, _STRIP):
        for y in range(rows):
            place, gain = (y >> 1) + (y & 1) * half, GAINS[1 - (y & 1)]
            for x in range(strip, min(strip + _STRIP, columns)):
                samples[y, x] = _times(bands[x, place], gain)
    for step in range(len(LIFTS) - 1, -1, -1):
        _lift(samples, rows, columns, step, int(np.int64(-1)))
