"""Packets to frames."""

from typing import Any, Self

from numpy.typing import NDArray

from stillwatch_codec.bitstream.cells import CellCoder
from stillwatch_codec.bitstream.check import picture_check
from stillwatch_codec.bitstream.checkpoint import deflate_state, fill_state, pack_checkpoint, unpack_checkpoint
from stillwatch_codec.bitstream.packet import Chain, Header, Packet, unpack
from stillwatch_codec.coder import Mapper, Motion
from stillwatch_codec.errors import DecodeError
from stillwatch_codec.frame import MAX_PIXELS, Frame
from stillwatch_codec.registry import create_decoder


class Decoder:
    """Follows a chain of packets from a key frame or a checkpoint. Anything wrong with one raises DecodeError.

    A packet with a bad CRC, or out of order, leaves the decoder as it was. After one that is wrong in spite of its CRC,
    it needs a key frame. Pictures of more than `max_pixels` are refused before any memory is set aside for them.
    """

    def __init__(self, *, mapper: Mapper = map, max_pixels: int = MAX_PIXELS) -> None:
        self._mapper, self._max_pixels = mapper, max_pixels
        self._header: Header | None = None

    @classmethod
    def restore(cls, checkpoint: bytes, *, mapper: Mapper = map, max_pixels: int = MAX_PIXELS) -> Self:
        """A decoder as the one that made the checkpoint then was."""
        decoder, saved = cls(mapper=mapper, max_pixels=max_pixels), unpack_checkpoint(checkpoint)
        decoder._start_chain(saved.header.chain)
        fill_state(saved, decoder._state())
        if decoder._cells.cells.max() > 1:
            raise DecodeError("the checkpoint's motion cells are not all 0 or 1")
        decoder._coder.restored()
        decoder._header = saved.header
        return decoder

    @property
    def header(self) -> Header:
        """Of the last packet: its time, mode and bounds."""
        if self._header is None:
            raise DecodeError("the decoder has no picture: it needs a key frame")
        return self._header

    @property
    def picture(self) -> Frame:
        """A copy of the current picture."""
        header = self.header
        return Frame([plane.copy() for plane in self._coder.planes], header.format, header.time_us)

    @property
    def motion(self) -> Motion | None:
        """The current motion cells, if the chain carries them. Later packets do not change the array."""
        header = self.header
        return Motion(self._cells.cells, relit=header.relit) if header.chain.carries_motion else None

    def decode(self, packet: bytes) -> Frame:
        self.advance(packet)
        return self.picture

    def advance(self, packet: bytes) -> None:
        """Decodes a packet without copying the picture out."""
        parts = unpack(packet, self._header)
        if parts.header.key:
            self._start_chain(parts.header.chain)
        self._header = None
        self._apply(parts)
        self._header = parts.header

    def checkpoint(self) -> bytes:
        return pack_checkpoint(self.header, deflate_state(self._state()))

    def _start_chain(self, chain: Chain) -> None:
        format = chain.format
        if chain.mode == "original":
            raise DecodeError(f"this is a camera's own {chain.method.name}, which `stillwatch decode` reads")
        if format.width * format.height > self._max_pixels:
            raise DecodeError(
                f"a picture of {format.width}x{format.height} is over the limit of {self._max_pixels} pixels"
            )
        self._coder: Any = create_decoder(chain.method, format, self._mapper)
        self._cells = CellCoder(format)

    def _apply(self, packet: Packet) -> None:
        header = packet.header
        if packet.cells is not None:
            self._cells.decode(packet.cells)
        if header.repeat:
            return
        if header.bounds is None:
            self._coder.decode(packet.payload)
        else:
            self._coder.decode(packet.payload, self._cells.cells, header.bounds)
        if picture_check(self._coder.planes, len(packet.check), self._mapper) != packet.check:
            raise DecodeError("the decoded picture is not the one that was encoded: the chain is damaged or mixed up")

    def _state(self) -> list[NDArray[Any]]:
        return [self._cells.cells, self._cells.contexts, *self._coder.state()]
