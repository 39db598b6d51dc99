"""Lean mode beside x264 and VP8: bits at equal quality, and speed."""

import argparse
import dataclasses
import math
import statistics
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.support.chart import Chart
from benchmarks.support.clips import FIXED_SET, Clip, add_clip_arguments, chosen_clips, load
from benchmarks.support.codecs import EncodedClip, Ours, PeerCodec, x264
from benchmarks.support.curves import bd_rate, ssim
from benchmarks.support.scores import errors, print_table
from stillwatch_codec import Chroma, Frame

_QUALITIES, _RATE_FACTORS = (25, 40, 55, 70), (22, 27, 32, 37)
_OURS, _ANCHOR = "lean", "x264 veryfast"
_SSIM_EVERY = 10  # frames
_FIRST_TRUE_FRAME = 469  # of highway
_CALLS = ("signer.mkv", "webcam.264")


class _Vp8(PeerCodec):
    def encode(self, clip: Clip) -> EncodedClip:
        if clip.frames[0].format.chroma is Chroma.GREY:  # which VP8 does not have
            rows, columns = clip.frames[0].planes[0].shape
            neutral = np.full(((rows + 1) // 2, (columns + 1) // 2), 128, np.uint8)
            clip = dataclasses.replace(clip, frames=[Frame([f.planes[0], neutral, neutral]) for f in clip.frames])
        return super().encode(clip)


def _vp8(quantiser: int) -> PeerCodec:
    options = {"deadline": "realtime", "cpu-used": -6, "lag-in-frames": 0, "qmin": quantiser, "qmax": quantiser}
    return _Vp8("libvpx", "vp8", {name: str(value) for name, value in options.items()} | {"b": "100M"})


_CODECS: dict[str, Sequence[Ours | PeerCodec]] = {
    _OURS: [Ours({"quality": quality}) for quality in _QUALITIES],
    _ANCHOR: [x264("veryfast", "zerolatency,psnr", crf=factor) for factor in _RATE_FACTORS],
    "lean with its mask": [Ours({"quality": quality, "mask": "adaptive"}) for quality in _QUALITIES],
    "x264 veryfast, fixed QP": [x264("veryfast", "zerolatency,psnr", qp=factor) for factor in _RATE_FACTORS],
    "x264 medium, look-ahead": [x264("medium", "psnr", crf=factor) for factor in _RATE_FACTORS],
    "VP8 real-time": [_vp8(quantiser) for quantiser in (8, 18, 34, 56)],
}


class Point(NamedTuple):
    kbps: float
    psnr: float
    ssim_db: float
    foreground_psnr: float
    encode_seconds: float
    decode_seconds: float


Curves = dict[str, list[Point]]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_clip_arguments(parser, (*FIXED_SET, *_CALLS))
    parser.add_argument("--peers", action="store_true", help="also with the mask, and against three more peers")
    parser.add_argument("--plot", type=Path, metavar="SVG", help="where to draw the rate curves")


def run(args: argparse.Namespace) -> None:
    names = list(_CODECS) if args.peers else [_OURS, _ANCHOR]
    results = {clip.name: _curves(clip, names) for clip in chosen_clips(args)}
    columns: dict[str, Callable[[Curves], float]] = {
        "bits": lambda curves: _ratio(curves, "kbps", "psnr"),
        "bits at equal SSIM": lambda curves: _ratio(curves, "kbps", "ssim_db"),
        "encode speed": lambda curves: 1 / _ratio(curves, "encode_seconds", "psnr"),
        "decode speed": lambda curves: (
            1 / bd_rate(_curve(curves[_ANCHOR], "encode_seconds"), _curve(curves[_OURS], "decode_seconds"))
        ),
    }
    _print("Lean ÷ x264 veryfast, at equal PSNR; both speeds are against its encoder", results, columns)
    if args.peers:
        masked = "lean with its mask"
        columns = {
            "with the mask: bits": lambda curves: _ratio(curves, "kbps", "psnr", masked),
            "with the mask: encode speed": lambda curves: 1 / _ratio(curves, "encode_seconds", "psnr", masked),
        } | {f"bits ÷ {peer}": _against(peer) for peer in names[3:]}
        _print("With the motion cells, and against other peers", results, columns)
    if "highway" in results and not math.isnan(results["highway"][_OURS][0].foreground_psnr):
        ratio = _ratio(results["highway"], "kbps", "foreground_psnr")
        print(f"\nBits at equal PSNR inside highway's true foreground, lean ÷ x264 veryfast: {ratio:.2f}")
    rows = [
        [name, *(f"{p.psnr:.1f} dB, {p.kbps:.0f} kbit/s" for p in curves[_OURS])] for name, curves in results.items()
    ]
    print_table("What each quality gives", ["clip", *map(str, _QUALITIES)], rows)
    if args.plot:
        shown = [name for name in names if "mask" not in name and "QP" not in name]
        chart = Chart("kbit/s", "PSNR, dB")
        for clip, curves in results.items():
            chart.panels[clip] = {name: _curve(curves[name], "kbps") for name in shown}
        chart.save(args.plot)


def _curve(points: list[Point], cost: str, quality: str = "psnr") -> list[tuple[float, float]]:
    return [(getattr(point, cost), getattr(point, quality)) for point in points]


def _ratio(curves: Curves, cost: str, quality: str, ours: str = _OURS, peer: str = _ANCHOR) -> float:
    return bd_rate(_curve(curves[peer], cost, quality), _curve(curves[ours], cost, quality))


def _against(peer: str) -> Callable[[Curves], float]:
    return lambda curves: _ratio(curves, "kbps", "psnr", peer=peer)


def _print(title: str, results: dict[str, Curves], columns: dict[str, Callable[[Curves], float]]) -> None:
    rows = {name: [figure(curves) for figure in columns.values()] for name, curves in results.items()}
    fixed = [rows[name] for file in FIXED_SET if (name := Path(file).stem) in rows]
    if len(fixed) == len(FIXED_SET):
        rows["**fixed set**"] = [statistics.geometric_mean(column) for column in zip(*fixed, strict=True)]
    print_table(title, ["clip", *columns], [[name, *row] for name, row in rows.items()])


def _curves(clip: Clip, names: Sequence[str]) -> Curves:
    truth = load("highway.truth.mkv", len(clip.frames)).frames if clip.name == "highway" else []
    curves = {
        name: [
            _measure(codec, clip, truth) if name in (_OURS, _ANCHOR) else _glance(codec, clip)
            for codec in _CODECS[name]
        ]
        for name in names
    }
    print(f"{clip.name}: {_ratio(curves, 'kbps', 'psnr'):.2f} of x264's bits", file=sys.stderr, flush=True)
    return curves


def _glance(codec: Ours | PeerCodec, clip: Clip) -> Point:
    """Only what the second table shows."""
    coded = codec.encode(clip)
    psnr = errors(clip.frames, codec.decode(clip, coded)).psnr
    return Point(coded.size / clip.seconds / 125, psnr, math.nan, math.nan, coded.encode_seconds, math.nan)


def _measure(codec: Ours | PeerCodec, clip: Clip, truth: list[Frame]) -> Point:
    coded = codec.encode(clip)
    similarities, decode_seconds, squared, samples = [], 0.0, 0, 0

    def watched() -> Iterator[Frame]:
        nonlocal decode_seconds, squared, samples
        results = codec.decode(clip, coded)
        for index, source in enumerate(clip.frames):
            start = time.process_time()
            result = next(results)
            decode_seconds += time.process_time() - start
            if index % _SSIM_EVERY == _SSIM_EVERY // 2:
                similarities.append(ssim(source.planes[0], result.planes[0]))
            if truth and index >= _FIRST_TRUE_FRAME:
                moving = truth[index].planes[0] == 255
                misses = source.planes[0][moving].astype(int) - result.planes[0][moving]
                squared, samples = squared + misses @ misses, samples + len(misses)
            yield result

    psnr = errors(clip.frames, watched()).psnr
    foreground_psnr = 10 * math.log10(255**2 * samples / squared) if squared else math.nan
    ssim_db = -10 * math.log10(1 - statistics.mean(similarities))
    return Point(coded.size / clip.seconds / 125, psnr, ssim_db, foreground_psnr, coded.encode_seconds, decode_seconds)
