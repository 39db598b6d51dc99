"""Kills the service, Redis and a worker at random, and then compares the archive with what the worker spooled."""

import argparse
import io
import random
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import closing
from itertools import pairwise
from pathlib import Path
from typing import Any

from benchmarks.support.scores import print_table
from benchmarks.support.witness import CAMERA, digest, packet_digest
from stillwatch.cli.main import main
from stillwatch_client.common.times import SECOND_US, from_rfc3339, now_us, to_rfc3339
from stillwatch_client.common.units import parse_duration
from stillwatch_client.media.original import unpack_original
from stillwatch_client.terminal.codec_flags import flag_type
from stillwatch_codec.container import Reader
from tests.support.clips import Clip
from tests.support.ip_camera import IpCamera
from tests.support.service import ServiceProcess
from tests.support.tracks import stored_packets
from tests.support.waiting import wait_for

VICTIMS = ("service", "redis", "worker")
FAULTS = (
    *("frames lost", "frames doubled", "frames that differ"),
    *("originals lost or changed", "originals doubled", "sound packets doubled"),
    *("events lost", "events doubled", "verify's status"),
)
CROSSING_S, PERIOD_S = 2, 16
SCENE = Clip(fps=10, gop=10, seconds=PERIOD_S, sound="aac", crossing=(0, CROSSING_S), flash_every=None)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--kills", type=int, default=50)
    parser.add_argument("--outage", type=flag_type(parse_duration), default="5min")
    parser.add_argument("--seed", type=int, default=1)


def run(args: argparse.Namespace) -> None:
    chance = random.Random(args.seed)
    with tempfile.TemporaryDirectory() as folder:
        results = ordeal(Path(folder), chance.choices(VICTIMS, k=args.kills), args.outage, chance)
    print_table(f"{args.kills} kills and an outage of {args.outage:g} s", ["", "count"], results.items())
    if any(results[fault] for fault in FAULTS):
        raise SystemExit(1)


class _Process:
    def __init__(self, *command: object) -> None:
        self._command = [*map(str, command)]
        self.start()

    def start(self) -> None:
        self._process = subprocess.Popen(self._command, cwd=Path(__file__).parents[1], stdout=subprocess.DEVNULL)

    def kill(self) -> None:
        self._process.kill()
        self._process.wait()

    close = kill


def ordeal(
    folder: Path, victims: list[str], outage_s: float, chance: random.Random, longest_pause_s: float = 8
) -> dict[str, int]:
    """The service is away for `outage_s` halfway through. Each frame that reached the spool counts as acknowledged."""
    with tempfile.TemporaryDirectory() as short, IpCamera(SCENE) as camera:  # a socket's path must be short
        first_crossing_us = now_us() - round((time.monotonic() - camera.started) * SECOND_US)
        socket = Path(short) / "redis"
        redis = _Process("redis-server", "--port", 0, "--unixsocket", socket, "--dir", folder, "--appendonly", "yes")
        flags = ("--redis", f"unix://{socket}", "--recording-mode", "continuous", "--recording-free", "0")
        with closing(redis), wait_for(socket.exists) and ServiceProcess(folder, "serve", *flags) as service:
            witness = ("benchmarks.support.witness", service.url, service.token, folder, camera.url())
            worker = _Process(sys.executable, "-m", *witness)
            with closing(worker):
                announced = _torment(
                    service, {"redis": redis, "worker": worker}, victims, outage_s, chance, longest_pause_s
                )
                end_us = now_us()
                wait_for(lambda: _caught_up(service, end_us))
            span = {"start": to_rfc3339(0), "end": to_rfc3339(end_us), "track": "coded"}
            export = service.http.get(f"cameras/{CAMERA}/export.stw", params=span).raise_for_status().content
            events, originals = _motion(service), stored_packets(service, CAMERA, "original")
    notes = [line.split() for line in (folder / "notes").read_text().splitlines()]
    spooled = [int(note[1]) for note in notes if note[0] == "spooled" and int(note[1]) <= end_us]
    results = _judge_frames(export, spooled, {int(note[1]): note[2] for note in notes if note[0] == "encoded"})
    results |= _judge_originals(
        originals, {(int(note[1]), note[2]) for note in notes if note[0] == "original" and int(note[1]) <= end_us}
    )
    results |= _judge_events(events, announced, spooled, first_crossing_us)
    return results | {"verify's status": main(["verify", str(service.data)])}


def _torment(
    service: Any, others: dict[str, Any], victims: list[str], outage_s: float, chance: random.Random, pause_s: float
) -> set[tuple[int, int]]:
    """Returns the events that the service told of along the way."""
    announced: set[tuple[int, int]] = set()
    service.wait_online(CAMERA)
    for number, name in enumerate(victims):
        if chance.random() < 0.7:  # the other blows fall while it is still recovering
            service.wait_online(CAMERA)
        time.sleep(chance.uniform(0, pause_s))
        announced |= set(_motion(service))
        victim = others.get(name, service)
        victim.kill()
        victim.start()
        wait_for(lambda: service.http.get("events").is_success)
        if number == len(victims) // 2 and outage_s:
            service.kill()
            time.sleep(outage_s)
            service.start()
    return announced


def _caught_up(service: Any, time_us: int) -> bool:
    """Both tracks are recorded past that time, and the spool holds only their running chains."""
    for track in ("coded", "original"):
        chains = {path.name.partition("-")[0] for path in (service.data.parent / "spool").glob(f"*.{track}")}
        after = {"start": to_rfc3339(time_us), "end": to_rfc3339(now_us()), "track": track}
        if len(chains) > 1 or not service.http.get(f"cameras/{CAMERA}/export.stw", params=after).is_success:
            return False
    return not any((service.data.parent / "spool").glob("*.packets"))


def _motion(service: Any) -> list[tuple[int, int]]:
    events = service.events(camera=CAMERA, kind="motion", limit=1000)
    return sorted((from_rfc3339(event["start"]), from_rfc3339(event["end"] or event["start"])) for event in events)


def _judge_frames(export: bytes, spooled: list[int], encoded: dict[int, str]) -> dict[str, int]:
    archived = [(frame.time_us or 0, digest(frame)) for frame in Reader(io.BytesIO(export)).frames()]
    times = Counter(time_us for time_us, _ in archived)
    return {
        "frames spooled": len(spooled),
        "frames lost": len(set(spooled) - set(times)),
        "frames doubled": times.total() - len(times),
        "frames that differ": sum(encoded.get(time_us) != picture for time_us, picture in archived),
    }


def _judge_originals(stored: list[Any], spooled: set[tuple[int, str]]) -> dict[str, int]:
    """A packet holds one of the camera's frames, and the sound that came with it. The clip loops, so bytes recur."""
    packets = Counter((record.header.time_us, packet_digest(record.packet)) for record in stored)
    sound = Counter(each.time_us for record in stored for each in unpack_original(record.packet, record.header).sound)
    return {
        "originals spooled": len(spooled),
        "originals lost or changed": len(spooled - set(packets)),
        "originals doubled": packets.total() - len(packets),
        "sound packets": len(sound),
        "sound packets doubled": sound.total() - len(sound),
    }


def _judge_events(
    events: list[tuple[int, int]], announced: set[tuple[int, int]], spooled: list[int], first_crossing_us: int
) -> dict[str, int]:
    def matches(start_us: int, end_us: int) -> int:
        return sum(start <= end_us and start_us <= end for start, end in events)

    # Crossings that one worker filmed from 4 s before to 1 s after.
    lead_us, crossing_us, filmed = 4 * SECOND_US, CROSSING_S * SECOND_US, []
    for start_us in range(first_crossing_us, spooled[-1], PERIOD_S * SECOND_US):
        edges = start_us - lead_us, start_us + crossing_us + SECOND_US
        times = [edges[0], *(time_us for time_us in spooled if edges[0] < time_us < edges[1]), edges[1]]
        if all(later - earlier < SECOND_US // 3 for earlier, later in pairwise(times)):
            filmed.append(matches(start_us, start_us + crossing_us))
    overlapping = sum(later[0] <= earlier[1] for earlier, later in pairwise(events))
    return {
        "crossings filmed": len(filmed),
        "motion events": len(events),
        "events lost": filmed.count(0) + sum(not matches(*event) for event in announced),
        "events doubled": sum(count > 1 for count in filmed) + overlapping,
    }
