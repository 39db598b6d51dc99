"""Live view's delay over a link of 256 kbit/s, before and while a 1080p camera's originals are fetched."""

import argparse
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.support.camera_streams import MAIN, SUB, file_of
from benchmarks.support.scores import print_table
from stillwatch_client.common.times import now_us, to_rfc3339
from stillwatch_client.common.units import parse_bitrate
from stillwatch_client.terminal.codec_flags import flag_type
from stillwatch_codec.settings import Settings
from tests.support.ip_camera import IpCamera
from tests.support.relay import relay_to
from tests.support.service import running_service
from tests.support.subscribers import on_live_picture
from tests.support.tracks import worker_beside

LINK_BPS, ONE_WAY_S = 256_000, 0.03


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--bitrate", type=flag_type(parse_bitrate), default="64k", help="of live video")


def run(args: argparse.Namespace) -> None:
    delays_ms: list[float] = []
    options = {"sub": True, "originals": "keep", "sound": True, "settings": Settings(bitrate=args.bitrate)}
    with (
        tempfile.TemporaryDirectory() as folder,
        IpCamera(file_of(MAIN), file_of(SUB)) as camera,
        running_service(Path(folder)) as service,
        relay_to(service.url, LINK_BPS, ONE_WAY_S) as link,
    ):
        on_live_picture(service, lambda _, picture: delays_ms.append((now_us() - picture.time_us) / 1000))
        with worker_beside(camera, service, "barn", server=link.url, **options):
            time.sleep(10)
            start_us = now_us()
            rows = [["no fetch", *_watch(link, delays_ms)]]
            span = {"start": to_rfc3339(start_us), "end": to_rfc3339(now_us() - 10**7)}
            service.http.post("cameras/barn/originals", json=span).raise_for_status()
            rows.append(["during a fetch", *_watch(link, delays_ms)])
            (fetch,) = service.http.get("cameras/barn/originals").json()["items"]
    header = ["", "frames a second", "median delay, ms", "p95", "kbit/s on the link"]
    print_table("From the worker's capture to the service's decoder", header, rows)
    print(f"The fetch got {8 * fetch['bytes_done'] / MAIN.seconds / 1000:.0f} kbit/s.")


def _watch(link: Any, delays_ms: list[float]) -> list[object]:
    """For one whole loop of the clip."""
    delays_ms.clear()
    before = link.wire_bytes()
    time.sleep(MAIN.seconds)
    figures = np.median(delays_ms), np.percentile(delays_ms, 95), (link.wire_bytes() - before) / MAIN.seconds / 125
    return [len(delays_ms) / MAIN.seconds, *(round(float(figure)) for figure in figures)]
