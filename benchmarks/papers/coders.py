"""The papers' coders as the product runs them, beside the default lean coder and x264."""

import statistics

from benchmarks.support.chart import Chart
from benchmarks.support.clips import load
from benchmarks.support.codecs import Ours, PeerCodec, x264
from benchmarks.support.curves import bd_rate
from benchmarks.support.scores import errors, print_table

CLIPS = ("hall.mkv", "mire.mkv", "highway.mkv")
QUALITIES = (10, 30, 50, 70)
ANCHOR, TIMED = "x264 veryfast", 2  # speeds are taken at the third point: quality 50, and crf 25
OPTIONS = {
    "default": {"mode": "lean"},
    **{f"{b}, {r}": {"blocks": b, "residual": r} for r in ("dct", "wavelet") for b in ("hex", "square")},
    "regions": {"mode": "regions"},
}
CODECS: dict[str, list[Ours | PeerCodec]] = {
    ANCHOR: [x264("veryfast", "zerolatency,psnr", crf=crf) for crf in (39, 32, 25, 18)],
    **{name: [Ours({**options, "quality": quality}) for quality in QUALITIES] for name, options in OPTIONS.items()},
}


def run(frames: int) -> Chart:
    chart, speeds = Chart("kbit/s", "PSNR, dB"), {}
    for clip in (load(name, frames) for name in CLIPS):
        curves = chart.panels[clip.name] = {}
        for name, codecs in CODECS.items():
            coded = [codec.encode(clip) for codec in codecs]
            psnrs = [
                errors(clip.frames, codec.decode(clip, each)).psnr for codec, each in zip(codecs, coded, strict=True)
            ]
            curves[name] = [(each.size / 125 / clip.seconds, psnr) for each, psnr in zip(coded, psnrs, strict=True)]
            if clip.name == "hall":
                seconds = coded[TIMED].encode_seconds, codecs[TIMED].decode_seconds(clip, coded[TIMED])
                speeds[name] = [round(len(clip.frames) / each) for each in seconds]
    rows = []
    for name in CODECS:
        rates = [bd_rate(curves[ANCHOR], curves[name]) for curves in chart.panels.values()]
        rows.append([name, *rates, statistics.geometric_mean(rates), *speeds[name]])
    header = ["coder", *chart.panels, "geometric mean", "hall: encode, fps", "decode, fps"]
    print_table(f"Bits at equal PSNR ÷ {ANCHOR}", header, rows)
    return chart
