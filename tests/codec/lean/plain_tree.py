"""A slow decoder for pictures of one slice, after docs/format/lean.md: the reference for every decoding kernel."""

import bisect
import struct
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from stillwatch_codec.lean import contexts as at
from stillwatch_codec.lean.state import trained
from tests.codec.lean import plain_tree_samples as samples
from tests.codec.lean.plain_tree_samples import ABSENT, AVERAGED, BLENDED, INTRA, MATTED, MOVED, STILL, UNCOVERED


@dataclass
class Cell:
    kind: int = ABSENT
    depth: int = 0
    direction: int = 0
    coded: int = 0
    grade: int = 0
    down: int = 0
    across: int = 0

    @property
    def changed(self):
        return int(STILL < self.kind < ABSENT)


class Reader:
    def __init__(self, data, chances):
        self.bytes, self.chances = iter(data[4:]), chances
        self.value, self.range = int.from_bytes(data[:4].ljust(4, b"\0")), 0xFFFFFFFF

    def with_chance(self, chance):
        split = (self.range >> 16) * chance
        one = self.value < split
        self.value, self.range = (self.value, split) if one else (self.value - split, self.range - split)
        while self.range < 1 << 24:
            self.value, self.range = self.value << 8 & 0xFFFFFFFF | next(self.bytes, 0), self.range << 8
        return int(one)

    def flag(self, context):
        one = self.with_chance(sum(self.chances[context]) >> 1 | 1)
        pairs = zip(self.chances[context], (5, 8), strict=True)
        self.chances[context] = [p + ((65535 - p) >> rate) if one else p - (p >> rate) for p, rate in pairs]
        return one

    def even(self, count):
        return sum(self.with_chance(32768) << position for position in reversed(range(count)))

    def unary(self, first, contexts, largest):
        return next((n for n in range(largest) if not self.flag(first + min(n, contexts - 1))), largest)

    def golomb(self, first, contexts):
        length = self.unary(first, contexts, 14)
        return (1 << length) + self.even(length) - 1


class PlainDecoder:
    def __init__(self, format):
        self.shifts = [(0, 0), format.chroma.shifts, format.chroma.shifts][: len(format.plane_shapes)]
        self.tiles = list(np.ndindex(-(-format.height // 32), -(-format.width // 32)))
        self.previous, self.older, self.background, self.shown = (
            [np.full(shape, 128) for shape in format.plane_shapes] for _ in range(4)
        )
        self.chances = [[chance, chance] for chance in trained("chances").tolist()]
        self.earlier = defaultdict(
            Cell, {cell: Cell(STILL) for y, x in self.tiles for cell in cells_of(32 * y, 32 * x, 32)}
        )
        self.changed_earlier, self.first, self.kinds_seen = set(), True, set()

    def decode(self, payload):
        self.step_index, data = payload[0] & 127, payload[1:]
        for plane in range(len(self.shifts) if payload[0] & 128 else 0):
            (gain, offset), data = struct.unpack("<hh", data[:4]), data[4:]
            for picture in (self.previous, self.older, self.background, self.shown):
                picture[plane] = ((picture[plane] * gain + 64 * offset + 512) >> 10).clip(0, 255)
        self.read, self.cells, self.last_grade, changed = Reader(data, self.chances), defaultdict(Cell), 0, set()
        self.draft = [np.pad(plane, (0, 128), "edge") for plane in self.previous]
        for y, x in self.tiles:
            around = ((y, x - 1) in changed) + ((y - 1, x) in changed)
            before = 2 * ((y, x) in self.changed_earlier) + bool({(y + 1, x), (y, x + 1)} & self.changed_earlier)
            if self.read.flag(at.TILE_CHANGED + 4 * around + before):
                changed.add((y, x))
                self.node(32 * y, 32 * x, 0)
                self.draft = [np.pad(plane, (0, 128), "edge") for plane in self.cropped(self.draft)]
            else:
                self.cells.update(dict.fromkeys(cells_of(32 * y, 32 * x, 32), Cell(STILL)))
        self.publish()
        self.earlier, self.changed_earlier, self.first = self.cells, changed, False
        return self.shown

    def cropped(self, picture):
        return [plane[: len(like), : like.shape[1]] for plane, like in zip(picture, self.previous, strict=True)]

    def node(self, y, x, depth):
        side, row, column, flag = 32 >> depth, y // 8, x // 8, self.read.flag
        left, above = self.cells[row, column - 1], self.cells[row - 1, column]
        earlier, cell = self.earlier[row + side // 16, column + side // 16], Cell(STILL, depth)
        around = (depth - 1) * 3 + left.changed + above.changed
        if depth == 0 or flag(at.NODE_CHANGED + 3 * around + earlier.changed * (1 + bool(earlier.coded))):
            around = depth * 3 + (left.depth > depth) + (above.depth > depth)
            if depth < 2 and flag(at.NODE_DIVIDED + 3 * around + (2 if earlier.depth > depth else earlier.changed)):
                for down, across in np.ndindex(2, 2):
                    self.node(y + down * side // 2, x + across * side // 2, depth + 1)
                return
            self.prediction(cell, (left, above, earlier), row, column)
            self.coding(cell, left, above)
            self.reconstruct(cell, y, x, side)
        self.kinds_seen.add(cell.kind)
        self.cells.update(dict.fromkeys(cells_of(y, x, side), cell))

    def prediction(self, cell, neighbours, row, column):
        cell.kind = BLENDED
        for rank, kind in enumerate([INTRA, UNCOVERED, MOVED, MATTED, AVERAGED]):
            if self.read.flag(at.KIND + (rank * 3 + cell.depth) * 4 + sum(other.kind == kind for other in neighbours)):
                cell.kind = kind
                break
        if cell.kind == INTRA:
            cell.direction = self.direction(*(other.direction for other in neighbours[:2]))
        elif cell.kind != UNCOVERED:
            self.vector(cell, row, column, 4 >> cell.depth)

    def direction(self, first, second):
        second = second if second != first else int(first == 0)
        for offset, likely in ((0, first), (2, second)):
            if self.read.flag(at.SAME_DIRECTION + offset + (likely > 1)):
                return likely
        path = 1
        while path < 64:
            path = 2 * path + self.read.flag(at.DIRECTION + path)
        return min(path - 64, 34)

    def vector(self, cell, r, c, n):
        now, earlier, read = self.cells, self.earlier, self.read
        around = [now[r + n - 1, c - 1], now[r - 1, c + n - 1], earlier[r + n // 2, c + n // 2], now[r - 1, c + n]]
        around += [now[r - 1, c - 1], earlier[r + n, c + n - 1], earlier[r + n - 1, c + n], earlier[r, c]]
        vectors = list(dict.fromkeys((other.down, other.across) for other in around if MOVED <= other.kind <= MATTED))
        candidates = list(dict.fromkeys([*vectors[:3], (0, 0)]))
        base = candidates[read.unary(at.CANDIDATE + 3 * max(len(candidates) - 2, 0), 3, len(candidates) - 1)]

        def component(which):
            size = (which == 2) + read.golomb(at.VECTOR_SIZE + 8 * which, 8)
            return -size if size and read.even(1) else size

        down = across = 0
        if read.flag(at.VECTOR_DIFFERS + 2 * cell.depth + (base == (0, 0))):
            across = component(0)
            down = component(1 if across else 2)
        cell.down, cell.across = np.clip([base[0] + down, base[1] + across], -4095, 4095).tolist()

    def coding(self, cell, left, above):
        moves = bool(cell.down or cell.across)
        group = 0 if cell.kind == INTRA else 1 if moves else 2 if cell.kind == MOVED else 3
        if self.read.flag(at.LEAF_CODED + (group * 3 + cell.depth) * 3 + bool(left.coded) + bool(above.coded)):
            cell.coded = 1 + self.read.flag(at.QUARTERED + 2 * cell.depth + (group == 0))
            expected = left.grade if left.coded else above.grade if above.coded else self.last_grade
            self.last_grade = cell.grade = self.read.unary(at.GRADE + (moves * 6 + expected) * 5, 5, 5)

    def reconstruct(self, cell, y, x, side):
        any_levels = False  # in the block before
        for plane, (down, across) in enumerate(self.shifts):
            area = top, left, height, width = y >> down, x >> across, side >> down, side >> across
            if cell.kind == INTRA:
                block = samples.intra(
                    cell.direction, *self.edges(plane, area, y // 8, x // 8, side // 8), height, width
                )
            else:
                pictures = self.previous[plane], self.older[plane], self.background[plane]
                block = samples.inter(cell.kind, *pictures, area, 2 * cell.down >> down, 2 * cell.across >> across)
            n, after_first = width // 2 if plane == 0 and cell.coded == 2 else width, any_levels
            for index, (row, column) in enumerate(np.ndindex(height // n, width // n) if cell.coded else ()):
                luma_before = 0 if cell.coded == 1 else 2 + any_levels if index else 1
                before = (luma_before, int(cell.coded == 2 or after_first), 2 + after_first)[plane]
                levels = self.levels(cell, min(plane, 1), n, before)
                any_levels = any_levels if plane and index else bool(levels.any())
                part = block[row * n : (row + 1) * n, column * n : (column + 1) * n]
                part[:] = (part + samples.residual(levels, samples.step_of(self.step_index, cell.grade))).clip(0, 255)
            self.draft[plane][top : top + height, left : left + width] = block

    def edges(self, plane, area, r, c, n):
        (top, left, height, width), draft = area, self.draft[plane]
        known = [self.cells[cell].kind != ABSENT for cell in [(r - 1, c), (r - 1, c + n), (r, c - 1), (r + n, c - 1)]]
        above = draft[top - 1, left : left + width * known[0] * (1 + known[1])]
        beside = draft[top : top + height * known[2] * (1 + known[3]), left - 1]
        corner = draft[top - known[0], left - known[2]] if known[0] or known[2] else 128
        return [np.pad(np.array([corner, *edge]), (0, 128), "edge") for edge in (above, beside)]

    def levels(self, cell, chroma, side, before):
        read, size, levels = self.read, side.bit_length() - 3, np.zeros((side + 3, side + 3), int)
        block = 4 * chroma + size
        if not read.flag(at.BLOCK_CODED + (2 * block + (cell.kind == INTRA)) * 4 + before):
            return levels[:side, :side]
        purpose = 2 if cell.kind == INTRA else int(cell.grade > 0 and cell.down == cell.across == 0)
        length = read.unary(at.END + (purpose * 8 + block) * 11, 11, 2 * size + 4)
        end = 1 << length
        if 0 < length < 2 * size + 4:
            end += (read.flag(at.END_HALF + block * 11 + length) << length - 1) + read.even(length - 1)
        spread = np.array([[0, 4, 2, 1], [4, 2, 1, 0], [2, 1, 0, 0], [1, 0, 0, 0]])
        for back, (y, x) in enumerate(samples.scan(side)[:end][::-1]):
            total = (spread * np.minimum(abs(levels[y : y + 4, x : x + 4]), 8)).sum()
            nearby, band = bisect.bisect([1, 3, 5, 8, 12, 17, 24, 36, 60], total), bisect.bisect([1, 3, 6, 11], y + x)
            if back == 0 or read.flag(at.NONZERO + ((purpose * 8 + block) * 5 + band) * 10 + nearby):
                around, level = nearby if back else 10, 1
                if read.flag(at.ABOVE_ONE + ((2 * purpose + chroma) * 5 + band) * 11 + around):
                    level = min(2 + read.golomb(at.LEVEL_SIZE + (chroma * 11 + around) * 6, 6), 16383)
                levels[y, x] = -level if read.even(1) else level
        return levels[:side, :side]

    def publish(self):
        self.older, old_background = (
            [plane.copy() for plane in self.previous],
            [plane.copy() for plane in self.background],
        )
        for (row, column), cell in [item for item in self.cells.items() if item[1].kind != ABSENT]:
            for plane, (down, across) in enumerate(self.shifts):
                area = np.s_[8 * row >> down : 8 * row + 8 >> down, 8 * column >> across : 8 * column + 8 >> across]
                if cell.changed and self.previous[plane][area].size:
                    blocks = self.filtered(plane, row & ~down, column & ~across, old_background[plane])
                    for picture, block in zip((self.previous, self.shown), blocks, strict=True):
                        part = picture[plane][area]
                        part[:] = block[4 * (row & down) :, 4 * (column & across) :][: len(part), : part.shape[1]]
                if self.first or cell.grade >= 2:
                    self.background[plane][area] = self.previous[plane][area]

    def filtered(self, plane, top, left, background):
        cells, (down, across) = self.cells, self.shifts[plane]
        places = [(top + y, left + x) for y, x in np.ndindex(1 + down, 1 + across)]
        row, column = next(place for place in places if cells[place].changed)
        cell, right, bottom = cells[row, column], left + 1 + across, top + 1 + down
        sides = [((row, left - 1), left), ((row, right), right), ((top - 1, column), top), ((bottom, column), bottom)]
        kinds = [samples.edge_kind(cell, cells[place], 8 * position) for place, position in sides]
        pictures = self.cropped(self.draft)[plane], self.older[plane], background
        step = samples.step_of(self.step_index, cell.grade)
        return samples.filtered(*pictures, 8 * top >> down, 8 * left >> across, min(plane, 1), cell, step, kinds)


def cells_of(y, x, side):
    return [(y // 8 + row, x // 8 + column) for row, column in np.ndindex(side // 8, side // 8)]
