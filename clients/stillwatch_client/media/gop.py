"""Follows a chain of a camera's own packets without decoding them."""

from typing import Self, TypeAlias

from stillwatch_client.media.original import Description, OriginalFrame, unpack_original
from stillwatch_client.media.original_decoder import OriginalDecoder
from stillwatch_codec.bitstream.checkpoint import pack_checkpoint, unpack_checkpoint
from stillwatch_codec.bitstream.fields import FieldReader, section
from stillwatch_codec.bitstream.packet import Header, read_header
from stillwatch_codec.coder import Motion
from stillwatch_codec.decoder import Decoder
from stillwatch_codec.errors import DecodeError
from stillwatch_codec.frame import Frame

MOST_BYTES = 64 << 20


class GopBuffer:
    """Holds the packets since the last key frame, and so stands in for a Decoder: they are its state.

    Of a group that grows past MOST_BYTES it holds the start, and then has no checkpoint until the next key frame.
    """

    def __init__(self) -> None:
        self.packets: list[tuple[bytes, Header]] = []  # a key frame starts a new list
        self.description: Description | None = None
        self._bytes = 0
        self._newest: tuple[Header, OriginalFrame] | None = None

    @classmethod
    def restore(cls, checkpoint: bytes) -> Self:
        buffer, saved = cls(), unpack_checkpoint(checkpoint)
        fields = FieldReader(saved.state, "checkpoint")
        while fields.remaining:
            buffer.advance(fields.section())
        if buffer.header._replace(key=False) != saved.header:
            raise DecodeError("the checkpoint's packets do not lead to its own header")
        return buffer

    @property
    def header(self) -> Header:
        return self._last()[0]

    @property
    def frame(self) -> OriginalFrame:
        """The last packet's contents."""
        return self._last()[1]

    @property
    def motion(self) -> Motion | None:
        return None if (cells := self.frame.cells) is None else Motion(cells)

    @property
    def is_whole(self) -> bool:
        return self._bytes <= MOST_BYTES

    @property
    def picture(self) -> Frame:
        """The last to be shown. It costs the decoding of the whole group."""
        decoder, picture = OriginalDecoder(), None
        for picture in decoder.pictures(unpack_original(*packet) for packet in self.packets.copy()):  # noqa: B007
            pass
        if picture is None:
            raise DecodeError("the camera's packets give no picture")
        return picture

    def advance(self, packet: bytes) -> None:
        header = read_header(packet, self._newest and self._newest[0])
        if header.mode != "original":
            raise DecodeError("a chain of a camera's own packets holds one of ours")
        self._newest = header, unpack_original(packet, header)
        if header.key:
            self.packets, self._bytes, self.description = [], 0, self.frame.description
        self._bytes += len(packet)
        if self.is_whole:
            self.packets.append((packet, header))

    def checkpoint(self) -> bytes:
        if not self.is_whole:
            raise DecodeError(f"the camera has sent over {MOST_BYTES >> 20} MiB since its last key frame")
        return pack_checkpoint(self.header, b"".join(section(packet) for packet, _ in self.packets))

    def _last(self) -> tuple[Header, OriginalFrame]:
        if self._newest is None:
            raise DecodeError("there is no picture before the first key frame")
        return self._newest


ChainState: TypeAlias = Decoder | GopBuffer


def state_for(header: Header) -> type[ChainState]:
    """The class that follows chains like this header's."""
    return GopBuffer if header.mode == "original" else Decoder
