"""The unit of a camera's stream."""

from typing import NamedTuple

from stillwatch_codec.bitstream.packet import Header


class Packet(NamedTuple):
    """One frame. The header gives its codec, its time and whether it is a key frame."""

    number: int  # in its chain, from 0
    header: Header
    data: bytes
