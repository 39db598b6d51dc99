"""A real worker and service, on sockets through a shaping relay: an idle camera, and a link that collapses."""

import argparse
import itertools
import statistics
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.support import clips
from benchmarks.support.scores import errors, print_table
from stillwatch_client.common.times import now_us
from stillwatch_client.terminal.codec_flags import add_codec_flags, settings_from
from stillwatch_codec import Decoder, Encoder, Frame
from tests.support.relay import relay_to
from tests.support.service import Frames, running_service
from tests.support.simulated_link import HEADERS_BPS, rate, simulate, stale_until_s
from tests.support.subscribers import on_live_picture

FAST_BPS, SLOW_BPS, DELAY_S = 1_000_000, 64_000, 0.05
PROMPT_S = 1.5
LOOP_S = 10  # the clip repeats, so that each second's quality has an equal from before the fall
SAME_DB = 0.5
NOISE = 2.5


class ScoredPicture(NamedTuple):
    at_s: float
    captured_s: float
    psnr: float


class PictureScorer:
    """Scores each picture as it reaches live view."""

    def __init__(self, source: Any) -> None:
        self.arrivals: list[ScoredPicture] = []
        self._source = source

    def heard(self, camera: str, picture: Frame) -> None:
        at_s, time_us = now_us() / 1e6, picture.time_us or 0
        psnr = errors([self._source.played.pop(time_us)], [picture]).psnr
        self.arrivals.append(ScoredPicture(at_s, time_us / 1e6, psnr))

    def between(self, start_s: float, end_s: float) -> list[ScoredPicture]:
        return [each for each in self.arrivals if start_s <= each.captured_s < end_s]

    def psnr(self, start_s: float, end_s: float) -> float:
        return statistics.fmean([each.psnr for each in self.between(start_s, end_s)] or [0])


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--only", choices=("idle", "collapse", "model"))
    parser.add_argument("--seconds", type=int, default=30, help="of each phase (default: %(default)s)")
    parser.add_argument("--clip", default="campus.avi", help="for the collapse (default: %(default)s)")
    add_codec_flags(parser)


def run(args: argparse.Namespace) -> None:
    given = settings_from(args)
    codec = {name: value for name in given.__slots__ if (value := getattr(given, name)) is not None}
    if args.only in (None, "model"):
        _model()
    if args.only in (None, "idle"):
        rows = [
            _idle(name, fps, args.seconds, codec or {"mode": "lean"})
            for name, fps in (("room.mp4", 10), ("hall.mkv", 30))
        ]
        print_table("An empty, noisy scene", ["scene", "fps", "packets, kbit/s", "on the wire, kbit/s", "PSNR"], rows)
    if args.only in (None, "collapse"):
        # More than the link can carry, so that the worker has to find the limit by itself.
        _collapse(clips.load(args.clip, 150), args.seconds, codec or {"bitrate": 2 * FAST_BPS})


def _model() -> None:
    """The rate control alone, in simulated time, which no load on the machine disturbs."""

    def recovery_s(fall_s: float, fps: int, jitter_s: float) -> float:
        shown = simulate(fall_s + 9, lambda now_s: SLOW_BPS if now_s > fall_s else FAST_BPS, jitter_s=jitter_s, fps=fps)
        return float(stale_until_s(shown) - fall_s)

    def share_used(capacity_bps: float, delay_s: float, jitter_s: float) -> float:
        shown = simulate(45, lambda _: capacity_bps, lambda _: delay_s, jitter_s)
        return float(rate(shown, 20, 40) / (capacity_bps - HEADERS_BPS))

    cases = [(10, 0), (10, 0.01), (10, 0.04), (30, 0)]
    times_s = {case: [recovery_s(12 + 0.713 * step, *case) for step in range(10)] for case in cases}
    rows = [[*case, statistics.fmean(times), max(times)] for case, times in times_s.items()]
    print_table("Recovery on a simulated link", ["fps", "jitter, s", "mean, s", "worst, s"], rows)
    links = [(0.01, 0), (0.1, 0.05), (0.3, 0.02), (0.1, 0.2)]
    rows = [[*link, *(share_used(capacity, *link) for capacity in (32e3, 64e3, 1.5e6))] for link in links]
    print_table("Share of a simulated link that is used", ["delay, s", "jitter, s", "32k", "64k", "1.5M"], rows)


def _with_fresh_noise(still: Frame) -> Iterator[Frame]:
    random = np.random.default_rng(0)
    noise = np.round(random.normal(0, NOISE, 4 * still.planes[0].size)).astype(np.int16)
    while True:
        offsets = random.integers(0, 3 * still.planes[0].size, len(still.planes))
        noisy = (
            plane + noise[at : at + plane.size].reshape(plane.shape)
            for plane, at in zip(still.planes, offsets, strict=True)
        )
        yield Frame([plane.clip(0, 255).astype(np.uint8) for plane in noisy], still.format)


def _compile(frames: list[Frame], codec: dict[str, Any]) -> None:
    codec = {"mask": "adaptive"} | codec
    encoder, decoder = Encoder(**codec), Decoder()
    for frame in frames[:5]:
        decoder.advance(encoder.encode(frame))


def _idle(name: str, fps: int, seconds: int, codec: dict[str, Any]) -> list[object]:
    clip = clips.load(name, 5)
    _compile(clip.frames, codec)
    source = Frames(_with_fresh_noise(clip.frames[0]), fps, loop=False)
    with tempfile.TemporaryDirectory() as data, running_service(Path(data)) as service, relay_to(service.url) as relay:
        on_live_picture(service, (screen := PictureScorer(source)).heard)
        with service.camera("idle", source, server=relay.url, **codec):
            time.sleep(seconds)
            start_s, before, packet_rates = time.time(), relay.wire_bytes(), []
            for _ in range(seconds):
                time.sleep(1)
                packet_rates.append(service.status("idle")["kbps"])
            wire_bytes, end_s = relay.wire_bytes() - before, time.time()
        assert relay.connections == 1, "the link broke, so the count is short"
    shown_fps = len(screen.between(start_s, end_s)) / (end_s - start_s)
    wire_kbps = 8 * wire_bytes / (end_s - start_s) / 1000
    return [
        f"{clip.name}'s first frame",
        shown_fps,
        statistics.fmean(packet_rates),
        wire_kbps,
        screen.psnr(start_s, end_s),
    ]


def _collapse(clip: clips.Clip, seconds: int, codec: dict[str, Any]) -> None:
    half = clip.frames[: round(LOOP_S * clip.rate / 2)]
    _compile(half, codec)
    source, changes_s = Frames(half + half[::-1], float(clip.rate)), []
    with (
        tempfile.TemporaryDirectory() as data,
        running_service(Path(data)) as service,
        relay_to(service.url, FAST_BPS, DELAY_S) as relay,
    ):
        on_live_picture(service, (screen := PictureScorer(source)).heard)
        with service.camera("thin", source, server=relay.url, **codec):
            for rate_bps in (FAST_BPS, SLOW_BPS, FAST_BPS):
                relay.rate_bps = rate_bps
                changes_s.append(time.time())
                time.sleep(seconds)
            changes_s.append(time.time())
    _print_collapse(screen, changes_s)


def _print_collapse(screen: PictureScorer, changes_s: list[float]) -> None:
    _, fall_s, return_s, end_s = changes_s
    rows = []
    for label, until_s in (("1 Mbit/s", fall_s), ("64 kbit/s", return_s), ("1 Mbit/s again", end_s)):
        shown = screen.between(until_s - LOOP_S, until_s)
        delays_s = [each.at_s - each.captured_s for each in shown]
        rows.append(
            [
                label,
                len(shown) / LOOP_S,
                statistics.median(delays_s),
                max(delays_s),
                screen.psnr(until_s - LOOP_S, until_s),
            ]
        )
    print_table(
        f"The last {LOOP_S} s of each phase", ["link", "fps", "median delay, s", "worst delay, s", "PSNR"], rows
    )

    # A picture's delay goes on growing for as long as it stays on screen.
    stale_s = [
        later.at_s for shown, later in itertools.pairwise(screen.arrivals) if later.at_s - shown.captured_s >= PROMPT_S
    ]
    prompt_s = max((at_s - fall_s for at_s in stale_s if fall_s < at_s < return_s), default=0.0)

    def is_back(second: int) -> bool:
        before_s = fall_s - LOOP_S - 1 + (return_s + second - fall_s + 1) % LOOP_S
        return screen.psnr(return_s + second, return_s + second + 1) >= screen.psnr(before_s, before_s + 1) - SAME_DB

    back = (second + 1 for second in range(int(end_s - return_s) - 3) if all(map(is_back, range(second, second + 3))))
    results = [[f"the picture on screen is under {PROMPT_S} s old for good", prompt_s]]
    results.append([f"quality is within {SAME_DB} dB of what it was", next(back, "never")])
    print_table("Recovery", ["after the change", "seconds"], results)
