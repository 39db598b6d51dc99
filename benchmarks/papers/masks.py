"""`regenerate` against `context` in the paper's test codec, which searches and codes only the marked blocks."""

import time
from typing import Any, NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

from benchmarks.support.chart import Chart
from benchmarks.support.clips import FIXED_SET, load
from benchmarks.support.scores import print_table
from stillwatch_codec import Frame, simd
from stillwatch_codec.entropy.binary import finish_encoding, start_encoding
from stillwatch_codec.frame import Plane
from stillwatch_codec.jit import kernel
from stillwatch_codec.lean.paper.bit_allocation import subtract
from stillwatch_codec.lean.paper.dct_coder import DctCoder
from stillwatch_codec.lean.paper.lattice import create_lattice
from stillwatch_codec.lean.paper.layout import grey_planes
from stillwatch_codec.lean.paper.residual import OCTAVE
from stillwatch_codec.lean.paper.vectors import code_field, create_field
from stillwatch_codec.mask import create_mask
from stillwatch_codec.settings import MaskMethod

SIZE = 256, 192
METHODS: tuple[MaskMethod, ...] = ("context", "regenerate", "adaptive")
STEPS = (4, 8, 16)  # the paper's first
_REACH, _SPACING = 8, 2  # a search area of 24 round a block of 8


class MaskResult(NamedTuple):
    """Each for a mean frame after the first."""

    bits: float
    error: float
    milliseconds: float
    marked_share: float


def run(frames: int) -> Chart:
    chart = Chart("kbit a frame", "mean absolute error")
    rows: list[list[Any]] = []
    for clip in (load(name, frames) for name in FIXED_SET):
        greys = [cv2.resize(frame.planes[0], SIZE, interpolation=cv2.INTER_AREA) for frame in clip.frames]
        small = [
            Frame([grey.astype(np.uint8)], None, frame.time_us) for grey, frame in zip(greys, clip.frames, strict=True)
        ]
        for method in METHODS:
            _code(small[:3], method, STEPS[0])  # loads the kernels
        results = {method: [_code(small, method, step) for step in STEPS] for method in METHODS}
        chart.panels[clip.name] = {name: [(r.bits / 1000, r.error) for r in series] for name, series in results.items()}
        context, regenerate = results["context"][0], results["regenerate"][0]
        shares = f"{context.marked_share:.0%}, {regenerate.marked_share:.0%}"
        rows.append(
            [clip.name, shares, round(context.bits), context.error, *np.divide(regenerate, context)[:3].tolist()]
        )
    means = np.exp(np.log([row[4:] for row in rows]).mean(axis=0)).tolist()
    header = ["clip", "blocks marked", "context, bits", "context, error", "bits, ×", "error, ×", "time, ×"]
    print_table("regenerate against context", header, [*rows, ["geometric mean", "", "", "", *means]])
    return chart


def _code(frames: list[Frame], method: MaskMethod, step: int) -> MaskResult:
    format = frames[0].format
    mask, residual, lattice = create_mask(method, format), DctCoder(format), create_lattice("square", format)
    field, (picture,), (differences,) = create_field(lattice), grey_planes(format), residual.differences
    results = []
    for index, frame in enumerate(frames):
        start, (source,) = time.process_time(), frame.planes
        marked = mask.update(frame).cells | np.uint8(index == 0)
        _match_blocks(source, picture.copy(), marked, field.vectors, picture)
        coder = start_encoding(np.empty(picture.size, np.uint8))
        code_field(coder, lattice, field)
        subtract(source, picture, differences)
        differences *= marked.repeat(8, axis=0).repeat(8, axis=1)
        data, _ = residual.encode(OCTAVE * (step.bit_length() - 1), 1 << 30)
        if data:
            residual.add_to([picture])
        bits, seconds = 8 * (len(finish_encoding(coder)) + len(data)), time.process_time() - start
        results.append((bits, cv2.absdiff(source, picture).mean(), 1000 * seconds, marked.mean()))
    return MaskResult(*np.mean(results[1:], axis=0).tolist())


@kernel
def _match_blocks(source: Plane, before: Plane, marked: Plane, vectors: NDArray[np.int16], picture: Plane) -> None:
    """A full search by absolute differences, and compensation without overlap."""
    for row in range(marked.shape[0]):
        for column in range(marked.shape[1]):
            y, x, down, across = 8 * row, 8 * column, 0, 0
            if marked[row, column]:
                block = simd.load_block(source, (y, x), 8, 8)
                best = simd.sad(block, simd.load_block(before, (y, x), 8, 8))
                for top in range(max(y - _REACH, 0), min(y + _REACH, len(source) - 8) + 1, _SPACING):
                    for left in range(max(x - _REACH, 0), min(x + _REACH, source.shape[1] - 8) + 1, _SPACING):
                        error = simd.sad(block, simd.load_block(before, (top, left), 8, 8))
                        if error < best:
                            best, down, across = error, top - y, left - x
                simd.store_block(picture, (y, x), simd.load_block(before, (y + down, x + across), 8, 8), 8)
            vectors[row, column, 0], vectors[row, column, 1] = down, across
