"""A real worker that films a known scene, and notes each picture that it reconstructs and each that it spools."""

import asyncio
import hashlib
import itertools
import signal
import sys
from collections.abc import Iterator
from pathlib import Path
from unittest.mock import patch

import numpy as np

from stillwatch_client.common.tracks import Track
from stillwatch_client.sources import Source
from stillwatch_client.sources.pace import paced
from stillwatch_client.uplinks import Endpoint
from stillwatch_client.worker.spool import Spool
from stillwatch_client.worker.worker import Worker
from stillwatch_codec import Encoder, Frame
from stillwatch_codec.settings import Settings

CAMERA = "witness"
PERIOD_US, CROSSING_US = 12_000_000, 2_000_000  # by the clock, so that the scene goes on while the worker is dead

_WIDTH, _HEIGHT, _STEP_US = 320, 240, 100_000


class _Crossings(Source):
    def _read(self) -> Iterator[Frame]:
        random = np.random.default_rng(0)
        wall = random.integers(70, 110, (_HEIGHT, _WIDTH), np.uint8)
        box = random.integers(180, 250, (80, 48), np.uint8)
        noisy = (wall + random.integers(0, 4, wall.shape, np.uint8) for _ in itertools.count())
        timed = (Frame([plane], time_us=number * _STEP_US) for number, plane in enumerate(noisy))
        for frame in paced(timed, self._stopped):
            if (phase_us := (frame.time_us or 0) % PERIOD_US) < CROSSING_US:
                left = phase_us * (_WIDTH - 48) // CROSSING_US
                frame.planes[0][80:160, left : left + 48] = box
            yield frame


def digest(frame: Frame) -> str:
    return hashlib.sha256(b"".join(plane.tobytes() for plane in frame.planes)).hexdigest()


async def _main(server: str, token: str, folder: Path) -> None:
    encode, append = Encoder.encode, Spool.append

    def noting_encode(encoder: Encoder, frame: Frame) -> bytes:
        packet = encode(encoder, frame)
        print("encoded", frame.time_us, digest(encoder.picture), file=notes)
        return packet

    def noting_append(spool: Spool, time_us: int, packet: bytes, key: bool, track: Track, detected: bool) -> int:
        chain = append(spool, time_us, packet, key, track, detected)
        if track == "coded":
            print("spooled", time_us, file=notes)
        return chain

    with (
        (folder / "notes").open("a", buffering=1) as notes,
        patch.object(Encoder, "encode", noting_encode),
        patch.object(Spool, "append", noting_append),
    ):
        worker = Worker(_Crossings(CAMERA), Endpoint(server, CAMERA, token, "websocket"), Settings(), folder / "spool")
        asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, worker.stop)
        await worker.run()


if __name__ == "__main__":
    asyncio.run(_main(sys.argv[1], sys.argv[2], Path(sys.argv[3])))
