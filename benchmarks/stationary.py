"""`lossless` and `bounded` beside x264 and FFV1: bytes, and CPU time on one thread."""

import argparse
import statistics
from collections.abc import Callable, Sequence
from typing import NamedTuple

from benchmarks.support.clips import Clip, add_clip_arguments, chosen_clips
from benchmarks.support.codecs import FFV1, EncodedClip, Ours, PeerCodec, x264
from benchmarks.support.scores import Errors, errors, print_table

BOUND = 4
_COARSEST_QP = 16  # x264's worst error is far beyond the bound here

Row = dict[str, float]


class Timed(NamedTuple):
    coded: EncodedClip
    encode_seconds: float
    decode_seconds: float


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_clip_arguments(parser)
    parser.add_argument("--repeats", type=int, default=3, help="each time is the best of so many (default: 3)")
    parser.add_argument("--tables", nargs="+", choices=_TABLES, default=list(_TABLES))


def run(args: argparse.Namespace) -> None:
    results: dict[str, dict[str, Row]] = {name: {} for name in args.tables}
    for clip in chosen_clips(args):
        for name, rows in results.items():
            rows[clip.name] = _TABLES[name][1](clip, args.repeats)
    for name, rows in results.items():
        columns = list(next(iter(rows.values())))
        means = [statistics.geometric_mean(row[column] for row in rows.values()) for column in columns]
        lines = [[clip, *row.values()] for clip, row in rows.items()]
        print_table(
            _TABLES[name][0], ["clip", *columns], [*lines, ["**geometric mean**", *(f"**{m:.3f}**" for m in means)]]
        )


def _timed(codecs: Sequence[Ours | PeerCodec], clip: Clip, repeats: int) -> list[Timed]:
    """The codecs take turns, so that a busy spell of the machine does not fall on one alone."""
    rounds = [[codec.encode(clip) for codec in codecs] for _ in range(repeats)]
    decodes = [
        [codec.decode_seconds(clip, coded) for codec, coded in zip(codecs, each, strict=True)] for each in rounds
    ]
    return [
        Timed(
            rounds[0][index], min(each[index].encode_seconds for each in rounds), min(each[index] for each in decodes)
        )
        for index in range(len(codecs))
    ]


def _checked(codec: Ours, clip: Clip, coded: EncodedClip, bound: int) -> Errors:
    found = errors(clip.frames, codec.decode(clip, coded))
    if found.worst > bound:
        raise SystemExit(f"{clip.name}: an error of {found.worst} breaks the bound of {bound}")
    return found


def _lossless(clip: Clip, repeats: int) -> Row:
    codec = Ours({"mode": "lossless"})
    ours, ultrafast, ffv1 = _timed([codec, x264("ultrafast", qp=0), FFV1], clip, repeats)
    _checked(codec, clip, ours.coded, 0)
    size = ours.coded.size
    return {
        "bytes ÷ x264 ultrafast": size / ultrafast.coded.size,
        "÷ x264 medium": size / x264("medium", qp=0).encode(clip).size,
        "÷ FFV1": size / ffv1.coded.size,
        "÷ positional": size / Ours({"mode": "lossless", "entropy": "positional"}).encode(clip).size,
        "encode speed ÷ x264 ultrafast": ultrafast.encode_seconds / ours.encode_seconds,
        "decode speed ÷ FFV1": ffv1.decode_seconds / ours.decode_seconds,
    }


def _bounded(clip: Clip, repeats: int) -> Row:
    options = {"tolerance": BOUND, "moving_tolerance": BOUND}
    coded = Ours(options).encode(clip)
    peer_size, peer_errors = _smallest_x264_within_bound(clip)
    return {
        "bytes ÷ x264 veryfast": coded.size / peer_size,
        "÷ positional": coded.size / Ours(options | {"entropy": "positional"}).encode(clip).size,
        "our PSNR": _checked(Ours(options), clip, coded, BOUND).psnr,
        "x264's PSNR": peer_errors.psnr,
    }


def _smallest_x264_within_bound(clip: Clip) -> tuple[int, Errors]:
    """The worst error does not grow steadily with the quantiser, so every one is tried, from the coarsest down."""
    for qp in range(_COARSEST_QP, -1, -1):
        peer = x264("veryfast", qp=qp)
        coded = peer.encode(clip)
        pairs = zip(clip.frames, peer.decode(clip, coded), strict=True)
        if all(errors([source], [result]).worst <= BOUND for source, result in pairs):
            return coded.size, errors(clip.frames, peer.decode(clip, coded))
    raise SystemExit(f"{clip.name}: x264 breaks the bound even at qp 0")


def _default(clip: Clip, repeats: int) -> Row:
    ours, veryfast, ultrafast = _timed([Ours(), x264("veryfast", crf=23), x264("ultrafast", crf=23)], clip, repeats)
    return {
        "encode speed ÷ x264 veryfast": veryfast.encode_seconds / ours.encode_seconds,
        "decode speed ÷ that encoder": veryfast.encode_seconds / ours.decode_seconds,
        "encode speed ÷ x264 ultrafast": ultrafast.encode_seconds / ours.encode_seconds,
        "bytes ÷ x264 veryfast": ours.coded.size / veryfast.coded.size,
    }


_TABLES: dict[str, tuple[str, Callable[[Clip, int], Row]]] = {
    "lossless": ("lossless, beside x264 at qp 0 and FFV1", _lossless),
    "bounded": (f"bounded at ±{BOUND} everywhere, beside the smallest x264 stream within ±{BOUND}", _bounded),
    "default": ("The default mode with its mask, beside x264 at crf 23", _default),
}
