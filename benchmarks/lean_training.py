"""Fits the lean coder's starting chances and loop filter to footage. New tables make a new format."""

import argparse
import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from benchmarks.support.clips import FIXED_SET, Clip, add_clip_arguments, chosen_clips
from stillwatch_codec import simd
from stillwatch_codec.coder import CELL, Target
from stillwatch_codec.frame import Format
from stillwatch_codec.jit import kernel
from stillwatch_codec.lean import state
from stillwatch_codec.lean.blocks import shifts
from stillwatch_codec.lean.encoder import TreeEncoder
from stillwatch_codec.lean.layout import (
    BACKGROUND,
    BLOCK_FILTERS,
    EDGE_FILTERS,
    FILTER_TAPS,
    LINE_TAPS,
    MARGIN,
    PREVIOUS,
    SPATIAL_TAPS,
    Pictures,
    Records,
)
from stillwatch_codec.lean.loop_filter import OFFSETS, examine_block, spatial_tap, staged, temporal_tap
from stillwatch_codec.lean.temporal_filter import MEAN_BITS, WEIGHT, Filtered
from stillwatch_codec.lean.tiles import NOW
from stillwatch_codec.lean.transform import STEPS

Floats = NDArray[np.floating[Any]]

_EXAMPLE = np.dtype(
    [("taps", "i2", (FILTER_TAPS, 64)), ("miss", "i2", 64), ("block", "i8"), ("edges", "i8", 4), ("weight", "f8")]
)
_EXAMPLES_A_RUN = 6000
_RIDGE = 0.01  # as a share of the mean class's evidence
_SURE_CHANCE = 200


class Run(NamedTuple):
    counts: Floats
    examples: Records


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_clip_arguments(parser, (*FIXED_SET, "foreman.264", "fall.mkv"))
    parser.add_argument("--qualities", nargs="+", type=int, default=[35, 60])
    parser.set_defaults(frames=80)


def run(args: argparse.Namespace) -> None:
    train([watch(clip, quality) for clip in chosen_clips(args) for quality in args.qualities])


def train(runs: list[Run]) -> None:
    """One round. The tables shape the choices that they are fitted to, so it takes two or three to settle."""
    block_weights, edge_weights = _fit_filter(np.concatenate([run.examples for run in runs]))
    tables = {
        "chances": _fit_chances(run.counts for run in runs),
        "block_weights": block_weights,
        "edge_weights": edge_weights,
    }
    text = json.dumps(
        {name: np.round(table).astype(int).tolist() for name, table in tables.items()}, separators=(",", ":")
    )
    Path(state.__file__).with_name("trained.json").write_text(text + "\n")


class _Sampler(TreeEncoder):
    """Takes examples from each draft before it is filtered."""

    def __init__(self, format: Format, examples_a_frame: int) -> None:
        super().__init__(format, map)
        self.examples: list[Records] = []
        self._wanted, self._chance = examples_a_frame, np.random.default_rng(0)

    def _publish(self) -> None:
        state = self._state
        changed = np.argwhere(state.cells["kind"][NOW, 1:-1, 1:-1])
        count = min(len(changed), self._wanted * (10 if state.key else 1))
        planes = self._chance.choice([0, 0, 0, 0, 1, 2], count) % len(state.planes)
        places = np.column_stack([planes, self._chance.permutation(changed)[:count] * CELL])
        examples = np.zeros(count, _EXAMPLE)
        _take_examples(
            state.slices[0], state.pictures, state.cells[NOW], self._temporal_filter.filtered, places, examples
        )
        self.examples.append(examples[examples["weight"] > 0])
        super()._publish()

    def counts(self) -> Floats:
        return np.asarray(self._state.works["counts"].sum(axis=0), float)


def watch(clip: Clip, quality: int) -> Run:
    sampler = _Sampler(clip.frames[0].format, _EXAMPLES_A_RUN // len(clip.frames))
    for frame in clip.frames:
        sampler.encode(frame, None, Target(quality))
    return Run(sampler.counts(), np.concatenate(sampler.examples))


@kernel
def _take_examples(
    works: Records, pictures: Pictures, cells: Records, filtered: Filtered, places: NDArray[np.int64], examples: Records
) -> None:
    work = works[0]
    for index in range(len(places)):
        example, plane = examples[index], places[index, 0]
        down, across = shifts(work, plane)
        y, x = places[index, 1] & -(CELL << down), places[index, 2] & -(CELL << across)
        if examine_block(work, pictures, cells, plane, y, x) != 15:
            continue
        top, left = y >> down, x >> across
        for tap in range(SPATIAL_TAPS):
            simd.store(example.taps, (tap, 0), spatial_tap(work, tap))
        for tap, picture in ((SPATIAL_TAPS, PREVIOUS), (SPATIAL_TAPS + 1, BACKGROUND)):
            simd.store(
                example.taps, (tap, 0), temporal_tap(work, pictures, picture + plane, MARGIN + top, MARGIN + left)
            )
        means = simd.load_block(filtered.means, (plane, top, left), 8, 8)
        simd.store(example.miss, 0, means - (staged(work, 0, 0) << MEAN_BITS))
        example.block = work.block_class
        for edge in range(4):
            example.edges[edge] = work.edge_classes[edge]
        example.weight = filtered.cells[WEIGHT, y // CELL, x // CELL] * (16 / STEPS[work.step_index]) ** 2


def _fit_chances(counts: Iterable[Floats]) -> Floats:
    # A busy clip counts for more than a quiet one, but far from in proportion.
    pooled = sum(count / (count.sum(axis=1, keepdims=True) + 100) ** 0.75 for count in counts) + np.full(2, 0.02)
    return np.asarray(np.clip(65536 * pooled[:, 1] / pooled.sum(axis=1), _SURE_CHANCE, 65536 - _SURE_CHANCE))


def _fit_filter(examples: Records) -> tuple[Floats, Floats]:
    """Least squares, by turns for the blocks' weights and the edges'. Both come in 256ths."""
    scale = np.sqrt(examples["weight"]).astype(np.float32)[:, None, None]
    taps = (examples["taps"] * scale).reshape(-1, FILTER_TAPS, 8, 8)
    miss = examples["miss"].reshape(-1, 8, 8) * scale / (1 << MEAN_BITS)
    before = np.square(miss).sum()
    # Opposite taps share a weight.
    pairs = [{tap, OFFSETS.tolist().index((-OFFSETS[tap]).tolist())} for tap in range(SPATIAL_TAPS)]
    groups = sorted({tuple(sorted(pair)) for pair in pairs} | {(tap,) for tap in range(SPATIAL_TAPS, FILTER_TAPS)})
    sharing = np.array([[tap in group for tap in range(FILTER_TAPS)] for group in groups], np.float32)
    blocks = _Regression(sharing @ taps.reshape(-1, FILTER_TAPS, 64), examples["block"], BLOCK_FILTERS)
    lines = np.concatenate(_from_each_edge(taps[:, :LINE_TAPS], taps[:, LINE_TAPS : 2 * LINE_TAPS]))
    classes = examples["edges"].T.ravel()
    edges = [_Regression(lines[..., away], classes, EDGE_FILTERS) for away in range(4)]
    for _ in range(5):
        miss -= blocks.improve(miss.reshape(-1, 64)).reshape(miss.shape)
        for away, regression in enumerate(edges):
            views = [view[:, 0, :, away] for view in _from_each_edge(miss[:, None], miss[:, None])]
            for view, change in zip(views, np.split(regression.improve(np.concatenate(views)), 4), strict=True):
                view -= change
    print(f"The filter leaves {np.square(miss).sum() / before:.4f} of the squared error in {len(examples)} blocks.")
    return 256 * blocks.weights @ sharing, 256 * np.stack([regression.weights for regression in edges], axis=2)


def _from_each_edge(along_rows: Floats, along_columns: Floats) -> list[Floats]:
    """Views of (block, tap, y, x) in which the last axis runs inwards from the left, right, top and bottom edge."""
    turned = along_columns.swapaxes(2, 3)
    return [along_rows, along_rows[:, ::-1, :, ::-1], turned, turned[:, ::-1, :, ::-1]]


class _Regression:
    """A ridge regression for each class, on features of shape (example, feature, sample)."""

    def __init__(self, features: Floats, classes: NDArray[np.int64], count: int) -> None:
        self._features, self._classes = np.ascontiguousarray(features), classes
        size = features.shape[1]
        self.weights = np.zeros((count, size))
        self._grams = np.zeros((count, size, size))
        for index in range(count):
            rows = self._features[classes == index].swapaxes(1, 2).reshape(-1, size)
            self._grams[index] = rows.T @ rows
        self._ridge = _RIDGE * np.trace(self._grams.mean(axis=0)) / size
        self._grams += self._ridge * np.eye(size)

    def improve(self, miss: Floats) -> Floats:
        """Fits what is still missed, and gives how much of it that takes away."""
        pulls = -self._ridge * self.weights
        np.add.at(pulls, self._classes, np.einsum("efs,es->ef", self._features, miss))
        change = np.linalg.solve(self._grams, pulls[..., None])[..., 0]
        self.weights += change
        return np.asarray(np.einsum("efs,ef->es", self._features, change[self._classes].astype(np.float32)))
