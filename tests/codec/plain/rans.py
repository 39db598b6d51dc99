"""The rANS decoder and its learning tables, from docs/format/stationary.md."""

import bisect
import itertools
import struct
from collections import Counter, defaultdict

DECAY = [
    16, 30, 50, 30, 60, 85, 105, 125, 142, 158, 172, 184, 195, 204, 213, 221, 227, 232, 236, 240, 243, 245, 247, 250,
]  # fmt: skip


class Tables:
    def __init__(self):
        self.learnt, self.fresh, self.runs, self.counted, self.next_update = {}, defaultdict(Counter), 0, 0, 0
        self.edges = {}

    def edges_of(self, context):
        if context not in self.learnt:
            decay = DECAY[(context - 1) % 216 // 9]
            shares = itertools.accumulate(range(63), lambda share, _: share * decay >> 8, initial=256 * (256 - decay))
            self.build(context, [(share + 512) >> 10 for share in shares])
        return self.edges[context]

    def build(self, context, counts):
        scale = (32704 << 16) // max(sum(counts), 1)
        ends = [(counted * scale >> 16) + token + 1 for token, counted in enumerate(itertools.accumulate(counts))]
        self.learnt[context], self.edges[context] = counts, [0, *ends[:-1], 1 << 15]

    def count(self, contexts, tokens):
        self.runs += 1
        if self.counted >= 1 << 15 and self.runs % 7:
            return
        for context, token in zip(contexts, tokens, strict=True):
            if context:
                self.fresh[context][token] += 1
        self.counted += len(contexts) // 16

    def learn(self):
        if self.counted >= self.next_update:
            self.next_update = self.counted + min(16 + (self.counted >> 2), 2048)
            for context, fresh in self.fresh.items():
                if fresh.total() >= (sum(self.learnt[context]) >> 4) + 8:
                    counts = [count + fresh.pop(token, 0) for token, count in enumerate(self.learnt[context])]
                    while sum(counts) > 1 << 15:
                        counts = [count - (count >> 1) for count in counts]
                    self.build(context, counts)


class Stack:
    def __init__(self, data):
        self.states = list(struct.unpack("<16I", data[-64:])) if data else [1 << 16] * 16
        self.words = [word for (word,) in struct.iter_unpack("<H", data[:-64])]

    def read_run(self, tables, contexts):
        """A token for each lane. An idle lane's context is None."""
        tokens = [0] * len(contexts)
        for first in range(0, len(contexts), 16):
            for lane, state in enumerate(self.states):
                if context := contexts[first + lane]:
                    edges, slot = tables.edges_of(context), state % (1 << 15)
                    tokens[first + lane] = token = bisect.bisect(edges, slot) - 1
                    self.states[lane] = (edges[token + 1] - edges[token]) * (state >> 15) + slot - edges[token]
            for lane in reversed(range(16)):
                if self.states[lane] < 1 << 16:
                    self.states[lane] = self.states[lane] << 16 | self.words.pop()
        tables.count(contexts, tokens)
        return tokens
