"""A real worker with both tracks, which notes each picture that it reconstructs and each packet that it spools."""

import asyncio
import hashlib
import signal
import sys
from pathlib import Path
from unittest.mock import patch

from stillwatch_client.common.tracks import Track
from stillwatch_client.sources import open_source
from stillwatch_client.uplinks import Endpoint
from stillwatch_client.worker.plan import Wishes
from stillwatch_client.worker.spool import Spool
from stillwatch_client.worker.worker import Worker
from stillwatch_codec import Encoder, Frame
from stillwatch_codec.settings import Settings

CAMERA = "witness"


def packet_digest(packet: bytes) -> str:
    return hashlib.sha256(packet).hexdigest()


def digest(frame: Frame) -> str:
    return hashlib.sha256(b"".join(plane.tobytes() for plane in frame.planes)).hexdigest()


async def _main(server: str, token: str, folder: Path, camera_url: str) -> None:
    encode, append = Encoder.encode, Spool.append

    def noting_encode(encoder: Encoder, frame: Frame) -> bytes:
        packet = encode(encoder, frame)
        print("encoded", frame.time_us, digest(encoder.picture), file=notes)
        return packet

    def noting_append(spool: Spool, time_us: int, packet: bytes, key: bool, track: Track, detected: bool) -> int:
        chain = append(spool, time_us, packet, key, track, detected)
        if track == "coded":
            print("spooled", time_us, file=notes)
        elif track == "original":
            print("original", time_us, packet_digest(packet), file=notes)
        return chain

    with (
        (folder / "notes").open("a", buffering=1) as notes,
        patch.object(Encoder, "encode", noting_encode),
        patch.object(Spool, "append", noting_append),
    ):
        endpoint, wishes = Endpoint(server, CAMERA, token, "websocket"), Wishes("send", sound=True)
        worker = Worker(open_source(camera_url), endpoint, Settings(mode="lean"), folder / "spool", wishes=wishes)
        asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, worker.stop)
        await worker.run()


if __name__ == "__main__":
    asyncio.run(_main(sys.argv[1], sys.argv[2], Path(sys.argv[3]), sys.argv[4]))
