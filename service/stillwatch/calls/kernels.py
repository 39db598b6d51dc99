"""Compiles or loads the kernels that a call needs."""

import numpy as np

from stillwatch_codec import Decoder, Encoder, Frame, playout


def warm_up() -> None:
    encoder, decoder, random = Encoder(mode="lean", bitrate=64_000), Decoder(), np.random.default_rng(0)
    for index in range(3):
        planes = [random.integers(0, 256, (side, side), np.uint8) for side in (64, 32, 32)]
        decoder.decode(encoder.encode(Frame(planes, time_us=index * 100_000)))
    playout.warm_up()
