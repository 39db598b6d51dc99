"""A camera's own video and sound in our packets, one frame to each. docs/format/original.md specifies it."""

import zlib
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from stillwatch_codec.bitstream import packet as envelope
from stillwatch_codec.bitstream.fields import FieldReader, section, signed_varint, varint
from stillwatch_codec.bitstream.packet import Chain, Header, Method
from stillwatch_codec.errors import DecodeError
from stillwatch_codec.format import Format
from stillwatch_codec.frame import Plane

# By FFmpeg's names. A sound codec's number is its place here, counted from 1.
VIDEO_CODECS = {"h264": Method.H264, "hevc": Method.H265}
SOUND_CODECS = ("pcm_mulaw", "pcm_alaw", "aac", "opus")
MOST_CELLS = 80  # along either side of the motion grid

_SOUND_RATES, _MOST_CHANNELS = range(1000, 192_001), 8
_MOST_OFFSET_US = 60_000_000


class SoundFormat(NamedTuple):
    codec: str
    rate: int
    channels: int
    extradata: bytes = b""


class Description(NamedTuple):
    """What a player needs besides the packets. Each key frame has it."""

    codec: str
    format: Format
    parameter_sets: bytes  # with start codes
    sound: SoundFormat | None = None


class Sound(NamedTuple):
    time_us: int
    data: bytes


class OriginalFrame(NamedTuple):
    """One access unit with start codes, and the sound that came since the one before. They go in decoding order."""

    time_us: int  # when it is shown, which steps back at a B-frame
    video: bytes
    description: Description | None = None  # only at a key frame
    sound: tuple[Sound, ...] = ()
    cells: Plane | None = None  # a coarse grid over the picture, 1 where something moves; a few frames a second have it


def pack_original(frame: OriginalFrame, previous: Header | None) -> tuple[bytes, Header]:
    """A header's time is the latest at which any frame so far is shown, so it never steps back."""
    time_us = max(frame.time_us, previous.time_us) if previous else frame.time_us
    if described := frame.description:
        chain = Chain(described.format, "original", VIDEO_CODECS[described.codec], carries_motion=True)
        header = Header(chain, True, 0, time_us, 0, envelope.EXACT)
        parts = [section(described.parameter_sets), _pack_sound_format(described.sound)]
    else:
        assert previous
        sequence, step_us = (previous.sequence + 1) % 256, time_us - previous.time_us
        header, parts = Header(previous.chain, False, sequence, time_us, step_us, envelope.EXACT), []
    parts += [varint(time_us - frame.time_us), varint(len(frame.sound))]
    parts += [signed_varint(sound.time_us - time_us) + section(sound.data) for sound in frame.sound]
    cells = (
        None
        if frame.cells is None
        else bytes(frame.cells.shape) + zlib.compress(np.packbits(frame.cells).tobytes(), wbits=-15)
    )
    return envelope.pack(envelope.Packet(header, cells, b"".join([*parts, frame.video]), b""), previous), header


def unpack_original(packet: bytes, header: Header) -> OriginalFrame:
    """`header` is the packet's own."""
    # A header gives only its difference from the one before, which is not needed again here.
    parts = envelope.unpack(packet, header._replace(sequence=header.sequence - 1))
    fields, description = FieldReader(parts.payload, "camera's packet"), None
    if header.key:
        codec = next(name for name, method in VIDEO_CODECS.items() if method == header.chain.method)
        description = Description(codec, header.format, fields.section(), _read_sound_format(fields))
    time_us = header.time_us - _offset(fields.varint())
    sound = tuple(
        Sound(header.time_us + _offset(fields.signed_varint()), fields.section()) for _ in range(fields.varint())
    )
    return OriginalFrame(time_us, fields.rest(), description, sound, _read_cells(parts.cells) if parts.cells else None)


def _offset(offset_us: int) -> int:
    if abs(offset_us) > _MOST_OFFSET_US:
        raise DecodeError("a camera's packet holds a time that is over a minute from its own")
    return offset_us


def _pack_sound_format(sound: SoundFormat | None) -> bytes:
    if sound is None:
        return bytes([0])
    return bytes([SOUND_CODECS.index(sound.codec) + 1, sound.channels]) + varint(sound.rate) + section(sound.extradata)


def _read_sound_format(fields: FieldReader) -> SoundFormat | None:
    if not (number := fields.byte()):
        return None
    channels, rate = fields.byte(), fields.varint()
    if number > len(SOUND_CODECS) or rate not in _SOUND_RATES or not 0 < channels <= _MOST_CHANNELS:
        raise DecodeError(f"the sound is of an unknown kind (codec {number}, {rate} Hz, {channels} channels)")
    return SoundFormat(SOUND_CODECS[number - 1], rate, channels, fields.section())


def _read_cells(data: bytes) -> Plane:
    with suppress(zlib.error, ValueError):
        rows, columns = data[:2]
        if 0 < rows <= MOST_CELLS and 0 < columns <= MOST_CELLS:
            bits = zlib.decompressobj(wbits=-15).decompress(data[2:], MOST_CELLS**2)
            return np.unpackbits(np.frombuffer(bits, np.uint8))[: rows * columns].reshape(rows, columns)
    raise DecodeError("the motion cells of a camera's packet cannot be read")
