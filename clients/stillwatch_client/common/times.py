"""Instants are microseconds since 1970 inside, and RFC 3339 in UTC outside."""

import re
import time
from datetime import UTC, datetime, timedelta

SECOND_US = 1_000_000

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)


def now_us() -> int:
    return time.time_ns() // 1000


def to_rfc3339(time_us: int) -> str:
    return (_EPOCH + time_us * _MICROSECOND).isoformat(timespec="microseconds").replace("+00:00", "Z")


def from_rfc3339(text: str) -> int:
    # A "+" that was not escaped in a query arrives as a space.
    repaired = re.sub(r"(:\d\d(?:\.\d+)?) (\d\d:?\d\d)$", r"\1+\2", text.strip().upper())
    try:
        moment = datetime.fromisoformat(repaired)
    except ValueError:
        raise ValueError(f"{text!r} is not an RFC 3339 time such as 2030-01-31T22:15:00Z") from None
    if moment.tzinfo is None:
        raise ValueError(f"{text!r} has no time zone: end it with Z or an offset such as +02:00")
    return (moment - _EPOCH) // _MICROSECOND
