"""The envelope around one coded frame. docs/format.md specifies it."""

import zlib
from enum import IntEnum
from typing import Literal, NamedTuple, TypeAlias

from stillwatch_codec.bitstream.fields import FieldReader, section, signed_varint, varint
from stillwatch_codec.coder import Bounds
from stillwatch_codec.errors import DecodeError, FrameError
from stillwatch_codec.frame import Chroma, Format
from stillwatch_codec.settings import RANGES, Mode

VERSION = 1
MAX_PACKET_BYTES = 256 << 20
MAX_TIME_US = 1 << 62
EXACT = Bounds(0, 0)
ChainMode: TypeAlias = Literal[Mode, "original"]

_KEY, _CELLS, _RELIT, _REPEAT = 1, 2, 4, 8
_FULL_RANGE, _CARRIES_MOTION, _BOUNDED = 4, 8, 16
_CRC_BYTES = 4


class Method(IntEnum):
    """Which picture coder a chain uses."""

    MODELLED = 0
    POSITIONAL = 1
    TREE = 2
    HEX_DCT = 3
    HEX_WAVELET = 4
    SQUARE_DCT = 5
    SQUARE_WAVELET = 6
    REGIONS = 7
    # A camera's own packets travel in the same envelope. Decoder does not read them.
    H264 = 128
    H265 = 129

    @property
    def modes(self) -> tuple[ChainMode, ...]:
        if self >= Method.H264:
            return ("original",)
        if self <= Method.POSITIONAL:
            return ("lossless", "bounded")
        return ("regions",) if self is Method.REGIONS else ("lean",)


class Chain(NamedTuple):
    """What a key frame fixes for the packets that follow it."""

    format: Format
    mode: ChainMode
    method: Method
    carries_motion: bool

    @property
    def check_bytes(self) -> int:
        # A wrong picture stays wrong, so one byte soon finds it; only a chain that promises a bound must know at once.
        return 4 if self.method <= Method.POSITIONAL else 0 if self.mode == "original" else 1


class Header(NamedTuple):
    chain: Chain
    key: bool
    sequence: int  # counts from 0 at the key frame, modulo 256
    time_us: int
    step_us: int  # since the packet before; 0 in a key frame
    bounds: Bounds | None  # None in the modes that promise none
    repeat: bool = False  # the picture is the same as before
    relit: bool = False

    @property
    def format(self) -> Format:
        return self.chain.format

    @property
    def mode(self) -> ChainMode:
        return self.chain.mode


class Packet(NamedTuple):
    header: Header
    cells: bytes | None  # None if the motion cells are as before
    payload: bytes
    check: bytes  # of the reconstruction; empty in a repeat


def read_header(packet: bytes, previous: Header | None) -> Header:
    """Checks the CRC and decodes no pixels. `previous` is the header before it, which a key frame ignores."""
    return unpack(packet, previous).header


def pack(packet: Packet, previous: Header | None) -> bytes:
    header = packet.header
    flags = _KEY * header.key | _CELLS * (packet.cells is not None) | _RELIT * header.relit | _REPEAT * header.repeat
    if header.key or previous is None:
        parts = [bytes([flags]), pack_chain(header.chain), signed_varint(header.time_us)]
    else:
        parts = [bytes([flags, header.sequence]), signed_varint(header.step_us - previous.step_us)]
    if header.bounds is not None and header.mode == "bounded":
        parts.append(bytes(header.bounds))
    if packet.cells is not None:
        parts.append(section(packet.cells))
    return with_crc(b"".join([*parts, packet.check, packet.payload]))


def unpack(packet: bytes, previous: Header | None) -> Packet:
    if len(packet) > MAX_PACKET_BYTES:
        raise DecodeError(f"a packet of {len(packet)} bytes is over the limit of {MAX_PACKET_BYTES}")
    fields = without_crc(packet, "packet")
    flags = fields.byte()
    key, repeat = bool(flags & _KEY), bool(flags & _REPEAT)
    if flags > _KEY | _CELLS | _RELIT | _REPEAT:
        raise DecodeError(f"the packet has unknown flags {flags:#04x}; a newer Stillwatch may have written it")
    if key:
        chain, sequence, step_us = read_chain(fields), 0, 0
        time_us = checked_time(fields.signed_varint())
    elif previous is None:
        raise DecodeError("the packet is not a key frame, and no key frame or checkpoint came before it")
    else:
        chain, sequence, expected = previous.chain, fields.byte(), (previous.sequence + 1) % 256
        if sequence != expected:
            raise DecodeError(f"packet {sequence} came where {expected} was due: one is missing or out of order")
        step_us = previous.step_us + fields.signed_varint()
        time_us = checked_time(previous.time_us + step_us)
    header = Header(
        chain, key, sequence, time_us, step_us, read_bounds(fields, chain.mode), repeat, bool(flags & _RELIT)
    )
    cells = fields.section() if flags & _CELLS else None
    check = b"" if repeat else fields.take(chain.check_bytes)
    payload = fields.rest()
    if repeat == bool(payload) or (cells is not None and not chain.carries_motion):
        raise DecodeError("the packet's flags do not match its contents")
    return Packet(header, cells, payload, check)


def pack_chain(chain: Chain) -> bytes:
    format = chain.format
    traits = format.chroma | _FULL_RANGE * format.full_range | _CARRIES_MOTION * chain.carries_motion
    traits |= _BOUNDED * (chain.mode == "bounded")
    return bytes([VERSION, chain.method, traits, format.matrix]) + varint(format.width) + varint(format.height)


def read_chain(fields: FieldReader) -> Chain:
    version, method_number, traits, matrix = fields.take(4)
    if version != VERSION:
        raise DecodeError(f"the stream is in format version {version}, and this Stillwatch reads version {VERSION}")
    if method_number not in tuple(Method) or traits >= 2 * _BOUNDED:
        raise DecodeError(f"the stream uses an unknown coder ({method_number}, traits {traits:#04x})")
    method = Method(method_number)
    if traits & _BOUNDED and "bounded" not in method.modes:
        raise DecodeError(f"the stream claims a bound, which coder {method.name.lower()} cannot give")
    try:
        format = Format(fields.varint(), fields.varint(), Chroma(traits & 3), bool(traits & _FULL_RANGE), matrix)
    except FrameError as error:
        raise DecodeError(str(error)) from None
    return Chain(format, "bounded" if traits & _BOUNDED else method.modes[0], method, bool(traits & _CARRIES_MOTION))


def read_bounds(fields: FieldReader, mode: ChainMode) -> Bounds | None:
    if mode != "bounded":
        return EXACT if mode in ("lossless", "original") else None
    bounds = Bounds(*fields.take(2))
    if not bounds.moving <= bounds.still <= RANGES["tolerance"][1]:
        raise DecodeError(f"the bounds {bounds.still} (still) and {bounds.moving} (moving) are not valid")
    return bounds


def checked_time(time_us: int) -> int:
    if abs(time_us) >= MAX_TIME_US:
        raise DecodeError(f"the time {time_us} µs is out of range")
    return time_us


def with_crc(body: bytes) -> bytes:
    return body + zlib.crc32(body).to_bytes(_CRC_BYTES, "little")


def without_crc(data: bytes, what: str) -> FieldReader:
    if len(data) <= _CRC_BYTES:
        raise DecodeError(f"the {what} is cut short: it has {len(data)} bytes" if data else f"the {what} is empty")
    body = bytes(data[:-_CRC_BYTES])
    if zlib.crc32(body) != int.from_bytes(data[-_CRC_BYTES:], "little"):
        raise DecodeError(f"the {what} is damaged or cut short: its CRC does not match")
    return FieldReader(body, what)
