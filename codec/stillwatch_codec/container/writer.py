"""Writes a .stw file from front to back, so that a pipe will do and a cut file keeps all before the cut."""

from collections.abc import Callable
from fractions import Fraction

from stillwatch_codec.bitstream.fields import section, varint
from stillwatch_codec.bitstream.packet import Header, read_header, with_crc
from stillwatch_codec.container.contents import Contents
from stillwatch_codec.container.records import MAGIC, MAX_BLOCK_BYTES, VERSION, Block, PacketRecord, Record, State
from stillwatch_codec.errors import FrameError


class Writer:
    """`write` takes the bytes: a file's `write`, say. `rate` is the nominal frames a second, if there is one."""

    def __init__(self, write: Callable[[bytes], object], rate: Fraction | None = None) -> None:
        self.contents = Contents()
        self.size_bytes = 0
        self._write = write
        self._header: Header | None = None
        ratio = rate.as_integer_ratio() if rate else (0, 1)
        self._emit(with_crc(MAGIC + bytes([VERSION]) + varint(ratio[0]) + varint(ratio[1])))

    def add_packet(self, packet: bytes) -> PacketRecord:
        """Raises DecodeError unless it is a key frame or follows the last record."""
        record = PacketRecord(packet, read_header(packet, self._header))
        self.add(record)
        return record

    def add(self, record: Record) -> None:
        offset = self.size_bytes
        if isinstance(record, PacketRecord):
            self._emit(section(record.packet))
            self._header = record.header
        elif isinstance(record, State):
            self._emit_block(Block.ENTRY if record.entry else Block.CHECKPOINT, record.checkpoint)
            self._header = record.header
        else:
            self._emit_block(Block.NOTE, record.data)
        self.contents.add(record, offset)

    def finish(self, note: bytes = b"") -> None:
        """Writes the end record, without which a reader takes the file for cut short."""
        self.contents.note = note
        self._emit_block(Block.END, self.contents.pack())

    def _emit_block(self, kind: Block, data: bytes) -> None:
        if len(data) > MAX_BLOCK_BYTES:
            raise FrameError(f"a record of {len(data)} bytes is over the limit of {MAX_BLOCK_BYTES}")
        self._emit(with_crc(bytes([0, kind]) + len(data).to_bytes(4, "little") + data))

    def _emit(self, data: bytes) -> None:
        self._write(data)
        self.size_bytes += len(data)
