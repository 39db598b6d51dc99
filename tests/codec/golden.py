"""Stored chains that must decode the same for ever.

`python -m tests.codec.golden write VARIANT...` writes them, which is right only for a format that was never released.
`python -m tests.codec.golden check VARIANT...` checks them.
"""

import hashlib
import sys
from pathlib import Path
from typing import NamedTuple

from stillwatch_codec import Decoder, Encoder
from stillwatch_codec.bitstream.fields import FieldReader, section
from tests.codec.variants import VARIANTS
from tests.support.scenes import scene

FOLDER = Path(__file__).parents[1] / "golden" / "chains"
FRAMES, CHECKPOINT_AFTER = 8, 4


class Golden(NamedTuple):
    digests: list[bytes]
    checkpoint: bytes
    packets: list[bytes]


def digest(frame):
    return hashlib.sha256(b"".join(plane.tobytes() for plane in frame.planes)).digest()[:8]


def read_golden(name):
    fields = FieldReader((FOLDER / f"{name}.v1.bin").read_bytes(), "golden file")
    return Golden([fields.take(8) for _ in range(FRAMES)], fields.section(), [fields.section() for _ in range(FRAMES)])


def write(name):
    encoder, decoder, digests, packets = Encoder(**VARIANTS[name]), Decoder(), [], []
    for frame in scene(FRAMES, 52, 30):
        packets.append(encoder.encode(frame))
        digests.append(digest(decoder.decode(packets[-1])))
        if len(packets) == CHECKPOINT_AFTER:
            checkpoint = decoder.checkpoint()
    FOLDER.mkdir(parents=True, exist_ok=True)
    (FOLDER / f"{name}.v1.bin").write_bytes(b"".join([*digests, *map(section, [checkpoint, *packets])]))


def check(name):
    golden = read_golden(name)
    for decoder, first in [(Decoder(), 0), (Decoder.restore(golden.checkpoint), CHECKPOINT_AFTER)]:
        assert [digest(decoder.decode(packet)) for packet in golden.packets[first:]] == golden.digests[first:], name


if __name__ == "__main__":
    for variant in sys.argv[2:]:
        {"write": write, "check": check}[sys.argv[1]](variant)
