"""The tree coder's arithmetic on samples, written plainly from docs/format/lean.md."""

import math

import numpy as np

from stillwatch_codec.lean.state import trained

STILL, MOVED, AVERAGED, BLENDED, MATTED, UNCOVERED, INTRA, ABSENT = range(8)
TAPS = [
    [0, 0, 64, 0, 0, 0],
    [1, -5, 62, 8, -3, 1],
    [2, -9, 57, 18, -5, 1],
    [2, -10, 49, 28, -7, 2],
    [2, -9, 39, 39, -9, 2],
]
TAPS += [taps[::-1] for taps in TAPS[3:0:-1]]
ANGLES = [0, 3, 6, 10, 13, 17, 21, 26, 32]


def step_of(step_index, grade):
    return round(16 * 2 ** (max(step_index - 8 * grade, 0) / 12))


def scan(side):
    return sorted(np.ndindex(side, side), key=lambda place: (sum(place), place[1]))


def window(plane, top, left, height, width):
    rows, columns = np.arange(top, top + height), np.arange(left, left + width)
    return plane[np.ix_(rows.clip(0, len(plane) - 1), columns.clip(0, plane.shape[1] - 1))].astype(np.int64)


def displaced(plane, area, down, across):
    """The vector is in eighths of this plane's samples."""
    top, left, height, width = area
    samples = window(plane, top + (down >> 3) - 2, left + (across >> 3) - 2, height + 5, width + 5)
    rows = sum(tap * samples[:, at : at + width] for at, tap in enumerate(TAPS[across & 7])).clip(0, 16320)
    return sum((tap * rows[at : at + height] + 32) >> 6 for at, tap in enumerate(TAPS[down & 7])).clip(0, 16320)


def inter(kind, previous, older, background, area, down, across):
    fine, behind = displaced(previous, area, down, across), displaced(background, area, 0, 0)
    if kind == UNCOVERED:
        fine = behind
    elif kind in (AVERAGED, BLENDED):
        total = fine + (behind if kind == BLENDED else displaced(older, area, 2 * down, 2 * across))
        fine = (total >> 1) - (1 - (total >> 7 & 1))
    elif kind == MATTED:
        was_behind = displaced(background, area, down, across)
        likeness = (200 - (abs(fine - was_behind) >> 4)).clip(0, 127)
        fine = (fine + (((behind - was_behind) * likeness + 64) >> 7)).clip(0, 16320)
    return (fine + 32) >> 6


def intra(direction, above, beside, height, width):
    """Each edge starts with the corner."""
    y, x = np.mgrid[:height, :width]
    if direction >= 18:
        return slanted(above, beside, y, x, int(np.sign(direction - 26)) * ANGLES[abs(direction - 26)])
    if direction >= 2:
        return slanted(beside, above, x, y, int(np.sign(10 - direction)) * ANGLES[abs(direction - 10)])
    upper, side = above[1 + x], beside[1 + y]
    downwards = upper * (height - 1 - y) + beside[1 + height] * (y + 1)
    sideways = side * (width - 1 - x) + above[1 + width] * (x + 1)
    value = (downwards * (32 // height) + sideways * (32 // width) + 32) >> 6
    if direction == 1:
        value = (above[1 : 1 + width].sum() + beside[1 : 1 + width].sum() + width) // (2 * width)
    fade = (int(math.log2(height * width)) - 2) >> 2
    return value + (((upper - value) * (32 >> (2 * y >> fade)) + (side - value) * (32 >> (2 * x >> fade)) + 32) >> 6)


def slanted(main, other, away, along, slope):
    def line(at):
        back = ((-at * (8192 // max(-slope, 1)) + 128) >> 8).clip(0, away.max() + 1)
        return np.where(at >= 0, main[at.clip(0)], other[back])

    shift = (away + 1) * slope
    near, far = line(along + 1 + (shift >> 5)), line(along + 2 + (shift >> 5))
    return near + (((far - near) * (shift & 31) + 16) >> 5)


def residual(levels, step):
    side = len(levels)
    k, n = np.ogrid[:side, :side]
    waves = np.round(4096 * np.sqrt(np.where(k, 2, 1) / side) * np.cos(np.pi * k * (2 * n + 1) / (2 * side))).astype(
        int
    )
    rows = ((levels * step) @ waves + 2048).astype(np.int32) >> 12
    return (waves.T @ rows + 32768).astype(np.int32) >> 16


def edge_kind(cell, other, position):
    side = 32 >> cell.depth >> (cell.coded == 2)
    if position % side or other.kind == ABSENT:
        return 0
    if INTRA in (cell.kind, other.kind):
        return 5 + (side > 8)
    if cell.coded or other.coded:
        return 3 + (side > 8) if cell.coded else 2
    return int((cell.kind, cell.down, cell.across) != (other.kind, other.down, other.across))


def filtered(draft, previous, background, top, left, chroma, cell, step, edge_kinds):
    """An 8×8 block of the new previous picture, and of the shown one."""

    def at(down, across):
        return window(draft, top + down, left + across, 8, 8)

    own, limit = at(0, 0), min((step + 16) >> 5, 63) + 1
    a, b, c, d = (abs(2 * own - at(y, x) - at(-y, -x)).sum() for y, x in [(0, 1), (1, 0), (1, 1), (1, -1)])
    activity = int(2 * (a + b) > step) + int(2 * (a + b) > 3 * step) + int(a + b > 5 * step)
    first, second, orientation = (a, b, 1) if max(a, b) * min(c, d) >= max(c, d) * min(a, b) else (c, d, 3)
    orientation = orientation + (first > second) if 2 * max(first, second) > 3 * min(first, second) else 0
    family = 4 if cell.kind == INTRA else 2 * bool(cell.down or cell.across) + bool(cell.coded)
    line = (-3, -2, -1, 1, 2, 3)
    offsets = [(0, x) for x in line] + [(y, 0) for y in line] + [(1, 1), (-1, -1), (1, -1), (-1, 1)]
    taps = [(at(y, x) - own).clip(-limit, limit) for y, x in offsets]
    for picture in (previous, background):
        difference = window(picture, top, left, 8, 8) - own
        taps.append(np.sign(difference) * np.minimum(abs(difference), (2 * limit - abs(difference)).clip(0)))
    inner = np.tensordot(trained("block_weights")[((chroma * 5 + family) * 4 + activity) * 5 + orientation], taps, 1)
    edges = trained("edge_weights")[[(chroma * 4 + activity) * 7 + kind for kind in edge_kinds]]
    by_column, by_row = (np.hstack([edges[first], edges[first + 1][::-1, ::-1]]) for first in (0, 2))
    outer = sum(taps[tap] * by_column[tap] + taps[6 + tap] * by_row[tap][:, None] for tap in range(6))
    in_loop = ((inner + 8) >> 4) * (0, 4, 3, 8, 14)[family] + ((outer + 8) >> 4) * 12
    return [(own + ((total + 128).astype(np.int16) >> 8)).clip(0, 255) for total in (in_loop, inner + outer)]
