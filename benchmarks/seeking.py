"""Records a looped clip into a real service's archive, and asks it for pictures at random times."""

import argparse
import itertools
import random
import statistics
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from benchmarks.support.clips import find
from benchmarks.support.scores import print_table
from stillwatch.config.schema import Recording
from stillwatch_client.common.times import SECOND_US, now_us, to_rfc3339
from stillwatch_client.common.units import format_bitrate, format_size, parse_duration
from stillwatch_client.media import VideoReader
from stillwatch_client.terminal.codec_flags import add_codec_flags, flag_type, settings_from
from stillwatch_codec import Decoder, Encoder, Frame
from stillwatch_codec.container import Reader
from stillwatch_codec.container.records import PacketRecord, State
from tests.support.recording import Recorded
from tests.support.service import running_service

_FRAMES_PER_SYNC = 20


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--clip", default="campus.avi")
    parser.add_argument("--length", type=flag_type(parse_duration), default="1h")
    parser.add_argument("--seeks", type=int, default=100)
    add_codec_flags(parser)
    parser.set_defaults(mask="adaptive")  # as a worker has it


def run(args: argparse.Namespace) -> None:
    length_us = round(args.length * SECOND_US)
    start_us, chance = now_us() - length_us, random.Random(1)
    settings = Recording(mode="continuous", size=10**15, free=0)
    with tempfile.TemporaryDirectory() as folder, running_service(Path(folder), recording=settings) as service:
        camera = Recorded(service)
        frames = itertools.takewhile(
            lambda frame: (frame.time_us or 0) < start_us + length_us, _looped(args.clip, start_us)
        )
        share = _record(camera, frames, Encoder.from_settings(settings_from(args)), start_us)
        files = camera.files()
        size_bytes = sum(file.stat().st_size for file in files)
        checkpoint_bytes, ends_us = zip(*map(_survey, files), strict=True)
        # The last frame of a segment is the slowest to reach. Going backwards keeps the service's cache out of it.
        anywhere = [start_us + chance.randrange(length_us) for _ in range(args.seeks)]
        hardest = chance.sample(ends_us, min(args.seeks, len(ends_us)))
        seeks = {
            name: [_seek(camera, at) for at in sorted(times, reverse=True)]
            for name, times in [("anywhere", anywhere), ("a segment's last frame", hardest)]
        }
    rows: list[tuple[str, object]] = [
        (
            "archive",
            f"{format_size(size_bytes)} in {len(files)} segments, {format_bitrate(8 * size_bytes / args.length)}",
        ),
        ("checkpoints' share of it", f"{sum(checkpoint_bytes) / size_bytes:.1%}"),
        ("CPU for drafts and checkpoints ÷ CPU for decoding", f"{share:.1%}"),
    ]
    for name, timings in seeks.items():
        for clock, seconds in zip(("wall", "CPU"), zip(*timings, strict=True), strict=True):
            rows.append(
                (f"PNG of {name}, {clock}", f"median {statistics.median(seconds):.2f} s, most {max(seconds):.2f} s")
            )
    print_table(f"{args.clip}, looped for {args.length:g} s", ["", "measured"], rows)


def _looped(clip: str, time_us: int) -> Iterator[Frame]:
    while True:
        with VideoReader(find(clip)) as reader:
            for frame in reader:
                yield frame.at(time_us)
                time_us += round(SECOND_US / reader.rate)


def _record(camera: Any, frames: Iterator[Frame], encoder: Encoder, chain: int) -> float:
    """Returns the CPU time of recording, as a share of that of decoding."""
    service, decoder = camera.service, Decoder()
    first = encoder.encode(next(frames))
    Decoder().advance(first)  # compiles
    camera.reconnect()
    writer = service.call(service.state.recorder.open(camera.lease, chain, 0))
    decoding_s = recording_s = 0.0
    for index, packet in enumerate(itertools.chain([first], map(encoder.encode, frames))):
        began_s = time.thread_time()
        decoder.advance(packet)
        decoded_s = time.thread_time()
        writer.append(index, packet, decoder, decoded_s - began_s)
        decoding_s, recording_s = decoding_s + decoded_s - began_s, recording_s + time.thread_time() - decoded_s
        if index % _FRAMES_PER_SYNC == 0:
            service.call(service.state.store.leases.renew(camera.lease))
            service.call(writer.sync())
    service.call(writer.close(finished=True))
    return recording_s / decoding_s


def _survey(path: Path) -> tuple[int, int]:
    """The bytes of a segment's checkpoint, and the time of its last frame."""
    with path.open("rb") as file:
        records = list(Reader(file).records())
    times = [record.header.time_us for record in records if isinstance(record, PacketRecord)]
    return sum(len(record.checkpoint) for record in records if isinstance(record, State)), times[-1]


def _seek(camera: Any, time_us: int) -> tuple[float, float]:
    wall_s, cpu_s = time.perf_counter(), time.process_time()
    camera.get("frame.png", at=to_rfc3339(time_us)).raise_for_status()
    return time.perf_counter() - wall_s, time.process_time() - cpu_s
