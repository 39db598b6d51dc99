"""One HTML page that holds its own styles, plots and video."""

import base64
import tempfile
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from html import escape
from importlib import resources
from pathlib import Path
from string import Template

import numpy as np

from stillwatch_client.linktest.clip import Clip, fitted, scaled
from stillwatch_client.linktest.plots import Points, plot
from stillwatch_client.linktest.scores import FREEZE_S
from stillwatch_client.linktest.screen import Screen
from stillwatch_client.linktest.trial import NAMES, Trial
from stillwatch_client.media import VideoWriter
from stillwatch_codec.frame import Frame

_TILE_WIDTH = 480
_TILES = (("original", "stillwatch", "stillwatch_no_interpolation"), ("original", "x264", "vp8"))
_CURVES = {
    "psnr": "PSNR on screen, dB",
    "ssim": "SSIM on screen",
    "fps": "Frames shown a second",
    "latency_ms": "Median delay, ms",
}
_LEGEND = '<p class="legend">' + "".join(f'<span class="{key}">{name}</span>' for key, name in NAMES.items()) + "</p>"


def report(title: str, summary: str, trials: Sequence[Trial]) -> str:
    sections = [_sweep(trials)] if len(trials) > 1 else []
    sections += [_section(trial.clip, trial) for trial in trials]
    page = Template(resources.files(__package__).joinpath("report.html").read_text(encoding="utf-8"))
    texts = {"title": escape(title), "summary": escape(summary), "freeze_ms": f"{1000 * FREEZE_S:g}"}
    return page.substitute(texts, sections="\n".join(sections))


def _sweep(trials: Sequence[Trial]) -> str:
    def curve(key: str, figure: str) -> Points:
        points = [(trial.bandwidth_kbps, trial.scores[key].figures[figure]) for trial in trials]
        return sorted((kbps, value) for kbps, value in points if value is not None)

    plots = "".join(
        plot(title, "link, kbit/s", {key: curve(key, figure) for key in NAMES}, sweep=True)
        for figure, title in _CURVES.items()
    )
    return f'<section><h2>Across bandwidths</h2>{_LEGEND}<div class="plots">{plots}</div></section>'


def _section(clip: Clip, trial: Trial) -> str:
    headings, *rows = trial.table()
    table = "<tr>" + "".join(f'<th scope="col">{heading}</th>' for heading in headings) + "</tr>"
    for name, *cells in rows:
        table += f'<tr><th scope="row">{name}</th>' + "".join(f"<td>{cell}</td>" for cell in cells) + "</tr>"
    labels = "".join(f"<span>{NAMES.get(key, 'Original')}</span>" for row in _TILES for key in row)
    video = base64.b64encode(_side_by_side(clip, trial)).decode()
    return (
        f'<section><h2>{escape(trial.link)}</h2><div class="table"><table>{table}</table></div>'
        f'<div class="stage"><video controls muted loop playsinline src="data:video/mp4;base64,{video}"></video>'
        f'<div class="labels">{labels}</div></div>{_LEGEND}<div class="plots">{_over_time(clip, trial)}</div></section>'
    )


def _over_time(clip: Clip, trial: Trial) -> str:
    seconds = [time_us / 1e6 for time_us in clip.times_us]
    screens = {key: each.screen for key, each in trial.scores.items()}
    psnrs = {key: list(zip(seconds, each.psnrs, strict=True)) for key, each in trial.scores.items()}
    delays = {
        key: [(at / 1e6, (shown - at) / 1000) for shown, at in zip(screen.shown_us, screen.depicted_us, strict=True)]
        for key, screen in screens.items()
    }
    rates = {key: _rates(screen) for key, screen in screens.items()}
    rates["link"] = [(time_s, kbps) for start_s, end_s, kbps in trial.spells() for time_s in (start_s, end_s)]
    shown = {key: _each_second(clip, screen.depicted_us, None) for key, screen in screens.items()}
    return (
        plot(_CURVES["psnr"], "seconds", psnrs)
        + plot("Delay from camera to screen, ms", "seconds", delays, from_zero=True)
        + plot("Video sent, and the link's bandwidth (dotted), kbit/s", "seconds", rates, from_zero=True)
        + plot(_CURVES["fps"], "seconds", shown, from_zero=True)
    )


def _rates(screen: Screen) -> Points:
    sent = [arrival.item for arrival in screen.received.arrivals]
    return _each_second(screen.clip, [each.time_us for each in sent], [len(each.packet) / 125 for each in sent])


def _each_second(clip: Clip, times_us: list[int], amounts: list[float] | None) -> Points:
    totals, edges_us = np.histogram(times_us, max(round(clip.seconds), 2), (0, clip.seconds * 1e6), weights=amounts)
    width_s = edges_us[1] / 1e6
    return [((index + 0.5) * width_s, total / width_s) for index, total in enumerate(totals)]


def _side_by_side(clip: Clip, trial: Trial) -> bytes:
    tile = scaled(clip.format, min(_TILE_WIDTH / clip.format.width, 1))
    whole = replace(tile, width=len(_TILES[0]) * tile.width, height=len(_TILES) * tile.height)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "video.mp4"
        with VideoWriter(path, Fraction(clip.fps).limit_denominator(1001)) as writer:
            for frames in zip(clip, *(each.screen for each in trial.scores.values()), strict=True):
                tiles = {
                    key: fitted(frame, tile) for key, frame in zip(("original", *trial.scores), frames, strict=True)
                }
                planes = [np.block([[tiles[key].planes[index] for key in row] for row in _TILES]) for index in range(3)]
                writer.write(Frame(planes, whole, frames[0].time_us))
        return path.read_bytes()
