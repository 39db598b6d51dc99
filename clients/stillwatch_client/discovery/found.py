"""What discovery finds."""

from dataclasses import dataclass
from typing import Literal

from stillwatch_codec.errors import StillwatchError

_LONGEST_LABEL = 100


class DiscoveryError(StillwatchError):
    pass


@dataclass(frozen=True)
class FoundStream:
    """`source` is what a worker takes. It holds no user name or password. `sub_source` is the stream to detect in."""

    source: str
    format: str | None = None
    width: int | None = None
    height: int | None = None
    fps: float | None = None
    sub_source: str | None = None


@dataclass(frozen=True)
class FoundCamera:
    """`address` is a device's path, or the URL of an ONVIF device service. `problem` says why there is no stream."""

    kind: Literal["usb", "onvif"]
    name: str
    address: str
    streams: tuple[FoundStream, ...] = ()
    needs_password: bool = False
    problem: str | None = None


def label(text: str) -> str:
    """A device's own words, made fit for one line of a terminal."""
    return " ".join("".join(sign if sign.isprintable() else " " for sign in text).split())[:_LONGEST_LABEL]
