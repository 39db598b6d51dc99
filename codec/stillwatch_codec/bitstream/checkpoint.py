"""A decoder's state as bytes, from which decoding can go on in the middle of a chain."""

import zlib
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from stillwatch_codec.bitstream.fields import signed_varint
from stillwatch_codec.bitstream.packet import (
    Header,
    checked_time,
    pack_chain,
    read_bounds,
    read_chain,
    with_crc,
    without_crc,
)
from stillwatch_codec.errors import DecodeError

_MAGIC = b"STWC"
_FASTEST = 1
_AXES = (1, 0)  # an array may be differenced along its rows, and then down its columns too
_ORDERS = 3
_SAMPLED_ROWS = 8


class Checkpoint(NamedTuple):
    header: Header  # of the last packet before it
    state: bytes


def pack_checkpoint(header: Header, state: bytes) -> bytes:
    parts = [_MAGIC, pack_chain(header.chain), bytes([header.sequence])]
    parts += [signed_varint(header.time_us), signed_varint(header.step_us)]
    if header.bounds is not None and header.mode == "bounded":
        parts.append(bytes(header.bounds))
    return with_crc(b"".join([*parts, state]))


def deflate_state(state: Sequence[NDArray[Any]]) -> bytes:
    # Differences of neighbouring samples have no long matches to find, and runs alone are found several times faster.
    deflater = zlib.compressobj(_FASTEST, wbits=-zlib.MAX_WBITS, strategy=zlib.Z_RLE)
    return b"".join([*(deflater.compress(_filtered(array)) for array in state), deflater.flush()])


def unpack_checkpoint(data: bytes) -> Checkpoint:
    fields = without_crc(data, "checkpoint")
    if fields.take(len(_MAGIC)) != _MAGIC:
        raise DecodeError("this is not a Stillwatch checkpoint")
    chain, sequence = read_chain(fields), fields.byte()
    time_us, step_us = checked_time(fields.signed_varint()), fields.signed_varint()
    return Checkpoint(Header(chain, False, sequence, time_us, step_us, read_bounds(fields, chain.mode)), fields.rest())


def fill_state(checkpoint: Checkpoint, state: Sequence[NDArray[Any]]) -> None:
    expected = sum(1 + array.nbytes for array in state)
    inflater = zlib.decompressobj(wbits=-zlib.MAX_WBITS)
    try:
        data = memoryview(inflater.decompress(checkpoint.state, expected + 1))
    except zlib.error as error:
        raise DecodeError(f"the checkpoint's state is damaged: {error}") from None
    if len(data) != expected or not inflater.eof or inflater.unused_data:
        raise DecodeError("the checkpoint's state does not have the size that its format needs")
    for array in state:
        array[...] = _unfiltered(data[: 1 + array.nbytes], array)
        data = data[1 + array.nbytes :]


def _filtered(array: NDArray[Any]) -> bytes:
    """How many times it was differenced, then the differences in zigzag form, with all the lowest bytes first."""
    values = _as_rows(np.ascontiguousarray(array))
    sample = values[len(values) // 2 :][:_SAMPLED_ROWS]
    order = min(range(_ORDERS), key=lambda order: np.log2(1.0 + _zigzag(_differenced(sample, order))).sum())
    return bytes([order]) + _zigzag(_differenced(values, order)).view(np.uint8).reshape(-1, array.itemsize).T.tobytes()


def _unfiltered(data: memoryview, like: NDArray[Any]) -> NDArray[Any]:
    if data[0] >= _ORDERS:
        raise DecodeError("the checkpoint's state is filtered in an unknown way")
    zigzag = np.frombuffer(data[1:], np.uint8).reshape(like.itemsize, -1).T.copy().view(f"<u{like.itemsize}")
    values = _as_rows((zigzag >> 1 ^ -(zigzag & 1)).reshape(like.shape))
    for axis in _AXES[: data[0]]:
        values = np.cumsum(values, axis, values.dtype)
    return values.view(like.dtype).reshape(like.shape)


def _as_rows(array: NDArray[Any]) -> NDArray[Any]:
    return array.reshape(-1, array.shape[-1]).view(f"<i{array.itemsize}")


def _differenced(values: NDArray[Any], order: int) -> NDArray[Any]:
    for axis in _AXES[:order]:
        values = np.diff(values, axis=axis, prepend=values.dtype.type(0))
    return values


def _zigzag(values: NDArray[Any]) -> NDArray[Any]:
    return np.ascontiguousarray(values + values ^ values >> 8 * values.itemsize - 1).view(f"<u{values.itemsize}")
