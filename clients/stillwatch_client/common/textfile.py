"""Text files as Windows editors and spreadsheets save them."""

import codecs
from pathlib import Path

from stillwatch_codec.errors import StillwatchError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_END_OF_FILE = "\x1a"  # DOS tools append it


def read_text(path: Path, max_bytes: int = 16 << 20) -> str:
    """With no byte-order mark, and each line ending in a line feed. A legacy code page is refused, not guessed."""
    with path.open("rb") as file:
        data = file.read(max_bytes + 1)
    if len(data) > max_bytes:
        raise StillwatchError(f"{path} is too large: the limit is {max_bytes >> 20} MiB")
    try:
        text = data.decode(_encoding(data))
    except UnicodeDecodeError as error:
        line = data[: error.start].count(b"\n") + 1
        raise StillwatchError(f"{path} is not UTF-8 or UTF-16 (line {line}): save it again as UTF-8") from None
    lines = text.lstrip("\ufeff").rstrip(_END_OF_FILE)
    return lines.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    if b"\0" in data[:2]:
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return "utf-8"
