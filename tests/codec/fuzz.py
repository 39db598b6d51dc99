"""Feeds decoders damaged packets and checkpoints with correct CRCs: `python -m tests.codec.fuzz ROUNDS VARIANT...`."""

import contextlib
import random
import sys
import zlib

from stillwatch_codec import DecodeError, Decoder
from stillwatch_codec.bitstream.checkpoint import unpack_checkpoint
from stillwatch_codec.bitstream.packet import with_crc
from tests.codec.golden import read_golden

MAX_PIXELS = 1 << 16


def mutated(data, chance):
    data = bytearray(data)
    for _ in range(chance.choice([1, 1, 2, 8])):
        # Headers and side information come first, and decide the most.
        at = chance.randrange(min(len(data), chance.choice([16, 64, len(data)])) or 1)
        size = chance.choice([1, 1, 2, 16, len(data)])
        data[at : at + size] = chance.choice(
            [
                chance.randbytes(size),
                chance.randbytes(size),
                b"\xff" * size,
                bytes(size),
                b"",
                chance.randbytes(size + 3),
            ]
        )
    return bytes(data)


def with_damaged_state(checkpoint, chance):
    deflated = unpack_checkpoint(checkpoint).state
    state = bytearray(zlib.decompress(deflated, -15))
    for _ in range(chance.choice([1, 10, 1000])):
        state[chance.randrange(len(state))] = chance.randrange(256)
    return with_crc(checkpoint[: -4 - len(deflated)] + zlib.compress(state, 1, -15))


def fuzz(name, rounds):
    """Returns how many inputs were refused. Any other exception, a crash or a hang is a failure."""
    packets, decoder, checkpoints = read_golden(name).packets, Decoder(), []
    for packet in packets:
        decoder.advance(packet)
        checkpoints.append(decoder.checkpoint())
    chance, accepted = random.Random(name), 0
    for _ in range(rounds):
        at = chance.randrange(len(packets))
        checkpoint, following = checkpoints[at - 1], list(packets[at : at + 3])
        match chance.randrange(8):
            case 0:
                checkpoint = with_crc(mutated(checkpoint[:-4], chance))
            case 1 | 2:
                checkpoint = with_damaged_state(checkpoint, chance)
            case _:
                following[0] = with_crc(mutated(following[0][:-4], chance))
        with contextlib.suppress(DecodeError):
            decoder = Decoder.restore(checkpoint, max_pixels=MAX_PIXELS)
            for packet in following:
                decoder.decode(packet)
            accepted += 1
    return rounds - accepted


if __name__ == "__main__":
    for variant in sys.argv[2:]:
        print(variant, fuzz(variant, int(sys.argv[1])), flush=True)
