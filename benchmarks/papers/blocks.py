"""Hexagons against squares at equal bits, and the sine mapping against a signed residual, in the paper's set-up."""

import time
from typing import Any, NamedTuple

import numpy as np

from benchmarks.support.chart import Chart
from benchmarks.support.clips import load
from benchmarks.support.scores import errors, print_table
from stillwatch_codec import Frame
from stillwatch_codec.entropy.binary import finish_encoding, start_encoding
from stillwatch_codec.lean.paper.bit_allocation import subtract
from stillwatch_codec.lean.paper.lattice import create_lattice
from stillwatch_codec.lean.paper.layout import grey_planes
from stillwatch_codec.lean.paper.overlap import Compensator
from stillwatch_codec.lean.paper.search import VectorSearch
from stillwatch_codec.lean.paper.vectors import code_field, create_field
from stillwatch_codec.lean.paper.wavelet_coder import WaveletCoder

CLIPS = ("mobile.264", "tennis.mkv", "foreman.264")
BITS_PER_PIXEL = (0.15, 0.3, 0.6, 1.2)
VARIANTS = {"square": ("square", False), "hex": ("hex", False), "hex, sine mapping": ("hex", True)}
KEY_BITS_PER_PIXEL = 1
RATE_WEIGHT = 100
_FINE_SCALE = 16  # finer than any of these budgets reaches, so that the cut alone decides


class SearchResult(NamedTuple):
    psnr: float
    vector_bits_per_pixel: float
    search_seconds: float


def run(frames: int) -> Chart:
    chart = Chart("bits a pixel", "luma PSNR, dB")
    rows: list[list[Any]] = []
    for clip in (load(name, frames) for name in CLIPS):
        lumas = [Frame(frame.planes[:1]) for frame in clip.frames]
        _code(lumas[:3], 1, "hex", False)  # loads the kernels
        results = {
            name: [_code(lumas, rate, *variant) for rate in BITS_PER_PIXEL] for name, variant in VARIANTS.items()
        }
        chart.panels[clip.name] = {
            name: [(rate, each.psnr) for rate, each in zip(BITS_PER_PIXEL, series, strict=True)]
            for name, series in results.items()
        }
        for rate, square, hexagon, sine in zip(BITS_PER_PIXEL, *results.values(), strict=True):
            gains = hexagon.psnr - square.psnr, sine.psnr - hexagon.psnr
            ratios = np.divide(hexagon[1:], square[1:]).tolist()
            rows.append([clip.name, rate, square.psnr, gains[0], *ratios, gains[1]])
    rows.append(["mean", "", *np.mean([row[2:] for row in rows], axis=0).tolist()])
    header = ["clip", "bits a pixel", "square, dB", "hex − square, dB", "vector bits, ×", "search time, ×"]
    print_table("Hexagons against squares", [*header, "sine − signed, dB"], rows)
    return chart


def _code(frames: list[Frame], bits_per_pixel: float, blocks: str, sine: bool) -> SearchResult:
    """Searches every block, and gives the residual what the vectors leave of each frame's budget."""
    format = frames[0].format
    lattice, residual, (picture,) = create_lattice(blocks, format), WaveletCoder(format), grey_planes(format)
    field, compensator = create_field(lattice), Compensator(lattice, format)
    search, everywhere = VectorSearch(lattice, field), np.ones_like(picture[::8, ::8])
    pictures, vector_bytes, seconds = [], 0, 0.0

    def mend(frame: Frame, max_bytes: float, mapped: bool) -> None:
        (differences,) = residual.differences
        subtract(frame.planes[0], picture, differences)
        if mapped:  # the paper's Y = 255/2 · (1 + sin(π/2 · X/255)), about its middle
            differences[:] = np.rint(127.5 * (1 + np.sin(np.pi / 510 * differences))) - 128
        if residual.encode(_FINE_SCALE, int(max_bytes))[0]:
            if mapped:
                differences[:] = np.rint(510 / np.pi * np.arcsin((differences / 127.5).clip(-1, 1)))
            residual.add_to([picture])

    mend(frames[0], KEY_BITS_PER_PIXEL * picture.size / 8, False)
    for frame in frames[1:]:
        start = time.process_time()
        search.run(frame.planes[0], picture, everywhere, RATE_WEIGHT)
        seconds += time.process_time() - start
        search.learn()
        coder = start_encoding(np.empty(picture.size, np.uint8))
        code_field(coder, lattice, field)
        size = len(finish_encoding(coder))
        vector_bytes += size
        compensator.move([picture], field.vectors)
        mend(frame, bits_per_pixel * picture.size / 8 - size, sine)
        pictures.append(Frame([picture.copy()]))
    return SearchResult(errors(frames[1:], pictures).psnr, 8 * vector_bytes / picture.size / len(pictures), seconds)
