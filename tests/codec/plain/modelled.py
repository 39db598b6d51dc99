"""Coder 0 of docs/format/stationary.md, a sample at a time. Arrays are dictionaries by (row, column)."""

import itertools
from collections import Counter, defaultdict

from tests.codec.plain.range_coder import Reader
from tests.codec.plain.rans import Stack, Tables

SMALL = [0, 1, 2, 3, 4, 5, 5, 6, 6, 7, 7, 7, 8]
MEDIUM = [0, 0, 0, 0, 1, 2, 3, 3, 4, 4, 5, 5, 5, 6]
LARGE = [0, 0, 0, 0, 1, 2, 2, 3, 3, 4, 4, 4, 5, 5, 5, 6]
CLASS = [0, 0, 0, 3, 3, 3, 6, 6, 6, 9, 9, 9, 9, 12]
PHASE = [0, 1, 2, 2, 3, 3, 4, 4, 5, 5, 6, 6, 7, 7, 8]


def clamp(value, low, high):
    return min(max(value, low), high)


def entry(table, index):
    return table[min(index, len(table) - 1)]


def samples_of(row, column):
    return itertools.product(range(8 * row, 8 * row + 8), range(8 * column, 8 * column + 8))


class Model:
    def __init__(self):
        self.weights = [
            [[*first, *[0] * 16][:16] for _ in range(16)] for first in ([32, 16, 16], [32, -16, -16, 32, 32])
        ]
        self.contexts, self.tables = {}, Tables()


class Band:
    def __init__(self, shapes):
        luma, chroma = Model(), Model()
        self.models, self.weight_contexts = [luma, chroma][: len(shapes)], {}
        self.planes = [Plane(*shape, chroma if index else luma) for index, shape in enumerate(shapes)]

    def pictures(self):
        return [[[p.picture[y, x] for x in range(p.shape[1])] for y in range(p.shape[0])] for p in self.planes]

    def decode(self, side, escapes, words, bound_at):
        reader, stack, escapes = Reader(side, self.weight_contexts), Stack(words), list(escapes)
        for model in self.models:
            for weights in itertools.chain(*model.weights) if reader.bit(0) else ():
                if reader.bit(1):
                    weights[:] = [clamp(weight + reader.signed(2, 9), -127, 127) for weight in weights]
        for plane in self.planes:
            reader.contexts = plane.model.contexts
            plane.read_blocks(reader)
        for index, plane in enumerate(self.planes):
            tolerances = {block: min(bound_at(index, *at) for at in samples_of(*block)) for block in plane.actions}
            plane.finish(plane.read_samples(stack, escapes, tolerances))
        for model in self.models:
            model.tables.learn()
        assert (stack.words, set(stack.states), escapes) == ([], {1 << 16}, [])


class Plane:
    def __init__(self, rows, columns, model):
        self.shape, self.rows, self.columns, self.model = (rows, columns), -(-rows // 8), -(-columns // 8), model
        self.picture, self.background = defaultdict(lambda: 128), defaultdict(lambda: 8192)
        self.former = defaultdict(lambda: 128)
        self.idle, self.history, self.strips, self.actions, self.vectors = (
            Counter(),
            Counter(),
            Counter(),
            Counter(),
            {},
        )
        self.first = True

    def read_blocks(self, reader):
        old_strips, old, old_vectors = self.strips, self.actions, self.vectors
        self.strips, self.actions, self.vectors = strips, now, vectors = Counter(), Counter(), {}

        def flag(base, mask, *neighbours):
            return reader.bit(base + sum(any(a & mask for a in actions) << i for i, actions in enumerate(neighbours)))

        for y in range(self.rows):
            strips[y] = reader.bit(strips[y - 1] + 2 * old_strips[y])
            for first in range(0, self.columns if strips[y] else 0, 4):
                tile = range(first, min(first + 4, self.columns))
                near = [now[y, first - 1]], [now[y - 1, x] for x in tile], [old[y, x] for x in tile]
                if not flag(4, 15, *near):
                    continue
                any_displaced = flag(12, 14, *near)
                for x in tile:
                    near, action = ([now[y, x - 1]], [now[y - 1, x]], [now[y - 1, x + 1]], [old[y, x]]), 0
                    if any_displaced and flag(20, 14, *near):
                        action = 8 if flag(36, 8, *near) else 4 if flag(52, 4, *near) else 2
                    if action == 2:
                        vector = vectors.get((y, x - 1)) or vectors.get((y - 1, x)) or old_vectors.get((y, x), (0, 0))
                        if reader.bit(68 + (vector == (0, 0))):
                            vector = [part + reader.signed(70, 75) for part in vector]
                        vectors[y, x] = tuple(clamp(part, -255, 255) for part in vector)
                    now[y, x] = action + flag(76 + 16 * min(action >> 1, 3), 1, *near)

    def inside(self, y, x):
        return clamp(y, 0, 8 * self.rows - 1), clamp(x, 0, 8 * self.columns - 1)

    def reference(self, row, column, y, x):
        if self.actions[row, column] & 8 and y // 8 == row:
            return self.former[y, x]
        if self.actions[row, column] & 4:
            return (self.background[self.inside(y, x)] + 32) >> 6
        (down, across), bottom, right = self.vectors.get((row, column), (0, 0)), 8 * self.rows - 8, 8 * self.columns - 8
        qy, qx = clamp(32 * row + down, 0, 4 * bottom), clamp(32 * column + across, 0, 4 * right)
        if not (4 <= qy >> 2 <= bottom - 4 and 4 <= qx >> 2 <= right - 4):
            qy, qx = qy & ~3, qx & ~3
        return self.interpolated(qy + 4 * (y - 8 * row), qx + 4 * (x - 8 * column))

    def interpolated(self, qy, qx):
        if qy % 2 or qx % 2:
            dy, dx = qy % 2, qx % 2 * (-1 if qy % 2 and qy % 4 == qx % 4 else 1)
            return (self.interpolated(qy - dy, qx - dx) + self.interpolated(qy + dy, qx + dx) + 1) >> 1
        down, across = (list(enumerate([1, -5, 20, 20, -5, 1], -2)) if q % 4 else [(0, 32)] for q in (qy, qx))
        total = sum(a * b * self.picture[self.inside((qy >> 2) + y, (qx >> 2) + x)] for y, a in down for x, b in across)
        return clamp((total + 512) >> 10, 0, 255)

    def read_samples(self, stack, escapes, tolerances):
        new = {
            at: self.reference(*block, *at)
            for block, action in self.actions.items()
            if action
            for at in samples_of(*block)
        }
        change, magnitude = Counter(), Counter()
        for row in range(self.rows):
            coded, lanes = [column for column in range(self.columns) if self.actions[row, column] & 1], []
            for column in coded:
                lanes += [None] * (bool(lanes) and column - 1 not in coded) + list(range(8 * column, 8 * column + 8, 2))
            lanes += [None] * (-len(lanes) % 16)
            for y, odd in itertools.product(range(8 * row, 8 * row + 8 if lanes else 0), (0, 1)):
                known = (row, coded, change, magnitude)
                guesses = [x is not None and self.predict(y, x + odd, tolerances[row, x // 8], *known) for x in lanes]
                tokens = stack.read_run(self.model.tables, [guess and guess[0] for guess in guesses])
                for x, guess, token in zip(lanes, guesses, tokens, strict=True):
                    if guess:
                        size, at = (token + 1) >> 1, (y, x + odd)
                        t = tolerances[row, x // 8]
                        residual = max(size * (2 * t + 1) - t, 0) * (-1) ** (token % 2 + (guess[2] < 0))
                        sample = escapes.pop(0) if token == 63 else clamp(guess[1] + residual, 0, 255)
                        change[at], magnitude[at], new[at] = sample - new[at], size, sample
            for x in set(lanes) - {None}:
                self.history[row, x // 2] = (sum(magnitude[8 * row + i // 2, x + i % 2] for i in range(16)) + 2) >> 2
        return new

    def predict(self, y, x, tolerance, row, coded, changes, magnitudes):
        """The context, the guess and the drift."""

        def r(dy, dx):
            column = (x + dx) // 8
            return (
                self.reference(row, column, y + dy, x + dx)
                if column in coded
                else self.picture[self.inside(y + dy, x + dx)]
            )

        def b(dy, dx):
            return self.background[self.inside(y + dy, x + dx)]

        odd, c, history = x % 2, r(0, 0), self.history[row, x // 2]
        near = [(-1, 0), (-1, -1), (-1, 1), *([(0, -1), (0, 1)] if odd else [(-1, -2), (-1, 2)]), (-2, 0)]
        d, s = (
            [layer[y + dy, x + dx] * ((x + dx) // 8 in coded) for dy, dx in near] for layer in (changes, magnitudes)
        )
        taps = [*d, *(r(*at) - c for at in [*near[:3], (0, -1), (0, 1), (1, 0)]), r(1, -1) + r(1, 1) - 2 * c]
        taps = [*(64 * tap for tap in taps), b(0, 0) - 64 * c, b(-1, 0) - 64 * c, b(0, -1) + b(0, 1) - 128 * c]
        magnitude = 2 * s[0] + s[1] + s[2] + s[5] + ((s[3] + s[4]) << odd)
        change = 2 * abs(d[0]) + abs(d[1]) + abs(d[2]) + ((abs(d[3]) + abs(d[4])) << odd)
        texture = min(sum(abs(taps[tap]) for tap in (6, 9, 10, 11)) >> 8, 3 if tolerance else 15)
        v = magnitude + texture + (history >> 1 if y % 8 else history)
        activity = entry(SMALL, v) + entry(MEDIUM, v >> 2) + entry(LARGE, v >> 4)
        kind = 1 + entry(CLASS, activity) + (change > magnitude + 1) + (change > 3 * magnitude + 4) if change else 0
        energy = 3 + activity if change else min(history, 2)
        drift = sum((tap * weight + 64) >> 7 for tap, weight in zip(taps, self.model.weights[odd][kind], strict=True))
        drift = clamp((drift + 32768) % 65536 - 32768, -32000, 32000)
        steps, eighths = (abs(drift) + 16) >> 5, abs(drift) >> 2
        phase = entry(PHASE, min(eighths, 8 + eighths % 8)) if energy <= 15 else 0
        context = 1 + 432 * odd + 216 * (tolerance > 0) + 9 * energy + phase
        return context, clamp(c - steps if drift < 0 else c + steps, 0, 255), drift

    def finish(self, new):
        self.former.update({at: self.picture[at] for at in new})
        self.picture.update(new)
        for row, first in itertools.product(range(self.rows), range(0, self.columns, 4)):
            tile = [(row, column) for column in range(first, first + 4)]
            for block in tile:
                self.idle[block] = 0 if self.actions[block] else min(self.idle[block], 12) + 1
            for block in tile if any(self.idle[block] in (0, 12) for block in tile) else ():
                for at in samples_of(*block):
                    fine, old = 64 * self.picture[at], self.background[at]
                    settled = self.idle[block] == (0 if self.first else 12)
                    self.background[at] = fine if settled else old + 8 * clamp((fine - old + 32) >> 6, -12, 12)
                    self.former[at] = self.picture[at] if settled else self.former[at]
        self.first = False
