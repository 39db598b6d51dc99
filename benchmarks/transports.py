"""The most that each of a worker's transports carries on loopback, with the codec left out."""

import argparse
import asyncio
import multiprocessing
import os
import tempfile
import time
from multiprocessing.connection import Connection
from pathlib import Path

from benchmarks.support.scores import print_table
from stillwatch_client.protocol import MAX_MESSAGE_BYTES, Link
from stillwatch_client.uplinks import TRANSPORTS, Endpoint, connect
from tests.support.service import ADMIN_TOKEN, running_service

_LAST = b"end"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--seconds", type=float, default=5, help="how long each transport sends (default: 5)")


def run(args: argparse.Namespace) -> None:
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    service = context.Process(target=_serve, args=(theirs,))
    service.start()
    try:
        url = ours.recv()
        rows = [
            [name, *asyncio.run(_send(Endpoint(url, "flood", ADMIN_TOKEN, name), args.seconds))] for name in TRANSPORTS
        ]
    finally:
        ours.send(None)
        service.join()
    header = ["transport", "Mbit/s", "worker, % of a core per Mbit/s", "service, % of a core per Mbit/s"]
    print_table("Messages of 64 KiB, as fast as they are taken", header, rows)


async def _send(endpoint: Endpoint, seconds: float) -> tuple[float, float, float]:
    message, megabits = os.urandom(MAX_MESSAGE_BYTES), 0.0
    async with connect(endpoint) as link:
        began_s, began_cpu_s = time.monotonic(), time.process_time()
        while time.monotonic() - began_s < seconds:
            await link.send(message)
            megabits += len(message) * 8e-6
        await link.send(_LAST)
        service_cpu_s = float(await link.receive())
        took_s, cpu_s = time.monotonic() - began_s, time.process_time() - began_cpu_s
    return megabits / took_s, 100 * cpu_s / megabits, 100 * service_cpu_s / megabits


def _serve(pipe: Connection) -> None:
    """The real service, but for an ingest that throws messages away."""

    async def drain(camera: str, link: Link, transport: str, *_more: object) -> None:
        await link.receive()
        began_cpu_s = time.process_time()
        while await link.receive() != _LAST:
            pass
        await link.send(str(time.process_time() - began_cpu_s).encode())

    with tempfile.TemporaryDirectory() as folder, running_service(Path(folder)) as service:
        service.state.ingest.serve = drain
        pipe.send(service.url)
        pipe.recv()
