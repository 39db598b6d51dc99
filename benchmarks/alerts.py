"""From a person's first frame at a real RTSP camera to the alert, with its picture, at a receiver."""

import argparse
import statistics
import tempfile
import time
from pathlib import Path
from typing import Any

from benchmarks.detection import CLIPS, MODEL
from benchmarks.support.camera_streams import MAIN, SUB, file_of
from benchmarks.support.scores import print_table
from tests.support.alerts import add_rule
from tests.support.ip_camera import IpCamera
from tests.support.receivers import HookReceiver
from tests.support.service import ServiceProcess

_ENTRIES_S = [start_s for start_s, _ in CLIPS["room.mp4"].visits_s if start_s < MAIN.seconds]
_MISSED_S = 10


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--loops", type=int, default=4, help="of the clip, in which two people enter")


def run(args: argparse.Namespace) -> None:
    with (
        tempfile.TemporaryDirectory() as folder,
        IpCamera(file_of(MAIN), file_of(SUB)) as camera,
        ServiceProcess(Path(folder), "serve", "--objects-model", str(MODEL), "--recording-free", "0") as service,
        HookReceiver() as for_people,
        HookReceiver() as for_motion,
    ):
        add_rule(service, for_people.address)
        add_rule(service, for_motion.address, labels=[], kinds=["motion"])
        streams = {"source": camera.url(), "sub_source": camera.url("sub")}
        service.http.post("cameras", json={"name": "room"} | streams).raise_for_status()
        service.wait_online("room")
        # The first loop is left out, since the worker joins it midway.
        loops_s = [camera.started + MAIN.seconds * number for number in range(1, args.loops + 1)]
        entries_s = [loop_s + entry_s for loop_s in loops_s for entry_s in _ENTRIES_S]
        time.sleep(entries_s[-1] + _MISSED_S - time.monotonic())
    rows = [["any motion", *_delays(for_motion, entries_s)], ["a person", *_delays(for_people, entries_s)]]
    print_table("From the entry to the receiver", ["the rule is for", "alerts", "median, s", "worst"], rows)


def _delays(receiver: Any, entries_s: list[float]) -> list[object]:
    arrivals_s = [post.time_s for post in receiver.posts if post.json["attachments"]]
    firsts = (min((at - entry_s for at in arrivals_s if at >= entry_s), default=_MISSED_S) for entry_s in entries_s)
    delays = [delay for delay in firsts if delay < _MISSED_S]
    return [f"{len(delays)} of {len(entries_s)}", statistics.median(delays), max(delays)]
