"""Reads one value, whether TOML typed it or it came as text. Each parser raises ValueError to say what it wanted."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias
from urllib.parse import urlsplit

from stillwatch_client.common.units import parse_bitrate, parse_duration, parse_size

Parser: TypeAlias = Callable[[object], Any]

_SWITCH = dict.fromkeys(("true", "yes", "on", "1"), True) | dict.fromkeys(("false", "no", "off", "0"), False)


def text(value: object) -> str:
    if not isinstance(value, str):
        raise ValueError("must be text, in quotes")
    return value


def word(value: object) -> str:
    """Text in which blanks at either end can only be a slip."""
    return text(value).strip()


def path(value: object) -> Path:
    return Path(word(value)).expanduser()


def words(value: object) -> tuple[str, ...]:
    """A TOML array, or text with commas."""
    items = value if isinstance(value, list | tuple) else text(value).split(",")
    return tuple(filter(None, map(word, items)))


def switch(value: object) -> bool:
    if (state := _SWITCH.get(str(value).strip().lower())) is None:
        raise ValueError("must be true or false")
    return state


def size(value: object) -> int:
    """In bytes."""
    return parse_size(_plain(value))


def duration(value: object) -> float:
    """In seconds."""
    return parse_duration(_plain(value))


def bitrate(value: object) -> int:
    return parse_bitrate(_plain(value))


def whole(low: int, high: int) -> Parser:
    def parse(value: object) -> int:
        if not re.fullmatch(r"\s*[0-9]{1,18}\s*", str(value)) or not low <= int(str(value)) <= high:
            raise ValueError(f"must be a whole number from {low} to {high}")
        return int(str(value))

    return parse


def one_of(*choices: str) -> Parser:
    def parse(value: object) -> str:
        if (choice := str(value).strip().lower()) not in choices:
            raise ValueError(f"must be one of {', '.join(choices)}")
        return choice

    return parse


def url(*schemes: str) -> Parser:
    def parse(value: object) -> str:
        if urlsplit(word(value)).scheme not in schemes:
            raise ValueError(f"must start with {' or '.join(f'{scheme}://' for scheme in schemes)}")
        return word(value)

    return parse


def source(value: object) -> str:
    """A USB camera's index may be a bare number."""
    return str(value) if type(value) is int else word(value)


def _plain(value: object) -> str:
    """Text that was pasted from a web page may have a no-break space before its unit."""
    return " ".join(str(value).split())
