"""What a page of events costs over HTTP, from a small store and from a large one."""

import argparse
import statistics
import tempfile
import time
from collections import defaultdict
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

from benchmarks.support.scores import print_table
from stillwatch.store import Store
from stillwatch.store.events import Event, insertion
from stillwatch_client.common.times import SECOND_US, now_us, to_rfc3339
from tests.support.service import running_service

SMALL = 10_000
CAMERAS = 10
BATCH = 5000
SPAN_US = 30 * 86_400 * SECOND_US
START_US = now_us() - SPAN_US


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--events", type=int, default=1_000_000, help="in the large store (default: %(default)s)")
    parser.add_argument("--repeats", type=int, default=200)


def run(args: argparse.Namespace) -> None:
    middle_us = START_US + SPAN_US // 2
    queries = {
        "newest": {},
        "one camera": {"camera": "cam3"},
        "one camera, a rare kind": {"camera": "cam3", "kind": "tamper"},
        "a label": {"label": "person"},
        "one camera, a label and a zone": {"camera": "cam3", "label": "person", "zone": "drive"},
        "overlapping an instant": {
            "since": to_rfc3339(middle_us),
            "until": to_rfc3339(middle_us),
            "overlapping": "true",
        },
        "a span in the middle": {"since": to_rfc3339(START_US), "until": to_rfc3339(middle_us)},
        "a cursor in the middle": {"cursor": Event(None, "motion", middle_us).cursor},
    }
    with ExitStack() as stack:
        folders = [Path(stack.enter_context(tempfile.TemporaryDirectory())) for _ in range(2)]
        services = [stack.enter_context(running_service(folder)) for folder in folders]
        for service, count in zip(services, (SMALL, args.events), strict=True):
            for first in range(0, count, BATCH):
                service.call(_fill(service.state.store, range(first, min(first + BATCH, count)), count))
        rows = []
        for label, query in queries.items():
            # In turns, so that both meet the same load on the machine.
            times_ms = [[_page_ms(service, query) for service in services] for _ in range(args.repeats)]
            small, large = map(statistics.median, zip(*times_ms, strict=True))
            rows.append([label, small, large, large / small])
        memory = services[1].call(services[1].state.store.redis.info("memory"))["used_memory"]
    print_table("A page of 50 events, median ms", ["query", f"{SMALL:,}", f"{args.events:,}", "ratio"], rows)
    print(f"\nRedis holds {memory / args.events:.0f} bytes for each event.")


async def _fill(store: Store, numbers: range, count: int) -> None:
    """The commands that saving each event would give, joined by key for speed."""
    strings: list[object] = []
    members: dict[object, list[object]] = defaultdict(list)
    for number in numbers:
        start_us = START_US + number * SPAN_US // count
        boxes, rare = ((0.41, 0.22, 0.08, 0.31),), number // CAMERAS % 17 == 0
        event = Event(f"cam{number % CAMERAS}", "tamper" if rare else "motion", start_us, start_us + 1, boxes=boxes)
        if not rare and number // CAMERAS % 7 == 0:
            event = replace(event, labels=("person",), zones=("drive",))
        if count // 3 <= number < count // 3 + 50:
            event = replace(event, kind="offline", end_us=start_us + SPAN_US // 3)
        for name, key, *words in insertion(event):
            if name == "SET":
                strings += [key, *words]
            else:
                members[key] += words
    commands = [["MSET", *strings], *(["ZADD", key, *words] for key, words in members.items())]
    async with store.redis.pipeline(transaction=False) as steps:
        for command in commands:
            steps.execute_command(*command)
        await steps.execute()


def _page_ms(service: Any, query: dict[str, str]) -> float:
    began_s = time.perf_counter()
    count = len(service.events(**query))
    assert count == 50, count
    return 1000 * (time.perf_counter() - began_s)
