"""Finds the cuts that FFmpeg takes for the end of the file."""

from pathlib import Path

import av

_MATROSKA_MAGIC, _MATROSKA_SEGMENT = b"\x1a\x45\xdf\xa3", b"\x18\x53\x80\x67"
_RIFF_STREAMED = 0xFFFFFFFF
_Y4M_MAGIC = b"YUV4MPEG2"


def is_cut(path: Path, stream: av.VideoStream, read_bytes: int) -> bool:
    """`read_bytes` is where the last whole packet ended."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        head = file.read(128)
    size_bytes = path.stat().st_size
    if head.startswith(_Y4M_MAGIC):
        return size_bytes > read_bytes + 1
    if head.startswith(_MATROSKA_MAGIC):
        return size_bytes < _matroska_size(head)
    if head.startswith(b"RIFF"):
        return size_bytes < int.from_bytes(head[4:8], "little") < _RIFF_STREAMED
    if head[4:8] == b"ftyp" and (count := len(stream.index_entries)):
        last = stream.index_entries[count - 1]
        return size_bytes < last.pos + last.size
    return False


def _matroska_size(head: bytes) -> int:
    """What the file declares, or 0 if it was written as a stream."""
    before, _, after = head.partition(_MATROSKA_SEGMENT)
    length = 9 - after[0].bit_length() if after else 9
    if length > 8:
        return 0
    unknown = (1 << 7 * length) - 1
    size = int.from_bytes(after[:length], "big") & unknown
    return 0 if size == unknown else len(before) + len(_MATROSKA_SEGMENT) + length + size
