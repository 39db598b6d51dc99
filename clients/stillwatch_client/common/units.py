"""Quantities, read as people type them and written as people read them."""

import math
import re
from collections.abc import Mapping
from contextlib import suppress

from stillwatch_codec.errors import StillwatchError

_QUANTITY = re.compile(r"\s*(\d{1,18}(?:\.\d*)?|\.\d+)(e[+-]?\d{1,2})?\s*([a-zµ%/]*)\s*", re.IGNORECASE | re.ASCII)
_DECIMAL = {"": 1, "k": 10**3, "m": 10**6, "g": 10**9, "t": 10**12}
_BINARY = {"ki": 2**10, "mi": 2**20, "gi": 2**30, "ti": 2**40}
_BITRATES = {
    prefix + unit: scale
    for prefix, scale in _DECIMAL.items()
    for unit in ("", "b", "bit", "bps", "b/s", "bit/s", "bits/s")
}
_SIZES = {prefix + unit: scale for prefix, scale in (_DECIMAL | _BINARY).items() for unit in ("", "b", "byte", "bytes")}
_SECONDS = {
    name: scale
    for names, scale in {
        "us µs": 1e-6,
        "ms msec": 1e-3,
        "s sec secs second seconds": 1,
        "m min mins minute minutes": 60,
        "h hr hour hours": 3600,
        "d day days": 86_400,
        "w week weeks": 604_800,
    }.items()
    for name in names.split()
}


class UnitError(StillwatchError, ValueError):
    """A quantity cannot be read."""


def parse_bitrate(text: str) -> int:
    """Bits a second. A capital B before `/s` or `ps` means bytes, unless all is in capitals: `8 kB/s` is `64k`."""
    bits = 8 if re.search(r"B(/s|ps)\s*$", text) else 1
    return round(bits * _parse(text, _BITRATES, "a bit rate", "64k, 64 kbps or 1.5M"))


def parse_size(text: str) -> int:
    """Bytes."""
    return round(_parse(text, _SIZES, "a size", "500MB, 10GB or 2GiB"))


def parse_duration(text: str, bare_unit: str = "s") -> float:
    """Seconds. A number alone is in `bare_unit`."""
    return _parse(text, _SECONDS | {"": _SECONDS[bare_unit]}, "a duration", "100ms, 0.2s, 5min or 7d")


def parse_fraction(text: str) -> float:
    """A share from 0 to 1, from `2%` or `0.02`."""
    share = _parse(text, {"": 1, "%": 0.01}, "a share", "2% or 0.02")
    if share > 1:
        raise UnitError(f"{text!r} is more than the whole: write a share such as 2% or 0.02")
    return share


def positive(value: object) -> float:
    with suppress(ValueError):
        if 0 < (number := float(str(value))) < math.inf:
            return number
    raise ValueError("must be a number above 0")


def format_bitrate(bits_per_second: float) -> str:
    return _scaled(bits_per_second, "bit/s")


def format_size(size_bytes: float) -> str:
    return _scaled(size_bytes, "B")


def format_duration(seconds: float) -> str:
    if seconds < 59.995:
        return f"{round(seconds, 2):g} s"
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes // 60} h {minutes % 60} min" if minutes >= 60 else f"{minutes} min {rest} s"


def _parse(text: str, scales: Mapping[str, float], what: str, examples: str) -> float:
    match = _QUANTITY.fullmatch(text)
    if not match or (unit := match[3].lower()) not in scales:
        raise UnitError(f"{text[:40]!r} is not {what}: write it as {examples}")
    return float(match[1] + (match[2] or "")) * scales[unit]


def _scaled(value: float, unit: str) -> str:
    prefixes = ["", "k", "M", "G", "T"]
    while value >= 999.5 and len(prefixes) > 1:
        value /= 1000
        prefixes.pop(0)
    return f"{value:.3g} {prefixes[0]}{unit}"
