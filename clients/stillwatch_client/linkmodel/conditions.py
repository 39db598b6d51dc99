"""What a link is like at one moment."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self, TypeAlias

from stillwatch_client.common.units import format_bitrate, parse_bitrate, parse_duration, parse_fraction
from stillwatch_codec.errors import StillwatchError


class LinkError(StillwatchError, ValueError):
    """A link's setting or trace is not valid."""


def _parse_wait(text: str) -> float:
    if re.fullmatch(r"\s*0?\.0*[1-9]\d*\s*", text):
        raise LinkError(f"{text.strip()!r} needs a unit, s or ms")
    return parse_duration(text, bare_unit="ms")


def _parse_count(text: str) -> float:
    if not re.fullmatch(r"\s*\d{1,9}(\.\d*)?\s*", text):
        raise LinkError(f"{text[:40]!r} is not a number of packets")
    return float(text)


def _milliseconds(seconds: float) -> str:
    return f"{1000 * seconds:g} ms"


class Setting(NamedTuple):
    field: str
    parse: Callable[[str], float]
    show: Callable[[float], str]
    lowest: float
    highest: float


SETTINGS = {
    "bandwidth": Setting("bandwidth_bps", parse_bitrate, format_bitrate, 8_000, 1e9),
    "delay": Setting("delay_s", _parse_wait, _milliseconds, 0, 5),
    "jitter": Setting("jitter_s", _parse_wait, _milliseconds, 0, 2),
    "loss": Setting("loss", parse_fraction, lambda share: f"{100 * share:g}%", 0, 0.5),
    "burst": Setting("burst", _parse_count, lambda packets: f"{packets:g}", 1, 100),
    "queue": Setting("queue_s", _parse_wait, _milliseconds, 0.01, 30),
}


@dataclass(frozen=True, slots=True)
class Conditions:
    bandwidth_bps: float  # 0 is an outage
    delay_s: float = 0.0  # one way
    jitter_s: float = 0.0  # each packet's delay is up to this much more or less
    loss: float = 0.0  # the share of packets
    burst: float = 1.0  # the mean length of a run of losses; 1 makes them independent
    queue_s: float = 1.0  # the bottleneck's buffer, as the time that it takes to empty

    def __post_init__(self) -> None:
        for name, (field, _, show, lowest, highest) in SETTINGS.items():
            value = getattr(self, field)
            if not (lowest <= value <= highest or (name == "bandwidth" and value == 0)):
                raise LinkError(f"{name} must be from {show(lowest)} to {show(highest)}, not {show(value)}")

    def with_text(self, name: str, text: str) -> Self:
        """A copy with one setting changed to a value as people type it."""
        setting = SETTINGS[name]
        try:
            value = setting.parse(text)
        except StillwatchError as error:
            raise LinkError(f"{name}: {error}") from None
        return replace(self, **{setting.field: value})

    def __str__(self) -> str:
        parts = [format_bitrate(self.bandwidth_bps), f"{_milliseconds(self.delay_s)} delay"]
        if self.jitter_s:
            parts.append(f"{_milliseconds(self.jitter_s)} jitter")
        runs = f" in runs of {self.burst:g}" if self.loss and self.burst > 1 else ""
        return ", ".join([*parts, f"{100 * self.loss:g}% loss{runs}"])


# The conditions from each time on, in seconds. The first time is 0, and the last conditions stay.
Trace: TypeAlias = Sequence[tuple[float, Conditions]]

PRESETS = {
    "2g": Conditions(64_000, delay_s=0.3, jitter_s=0.06, loss=0.02, burst=2, queue_s=2),
    "3g": Conditions(384_000, delay_s=0.1, jitter_s=0.03, loss=0.01, burst=2),
    "satellite": Conditions(256_000, delay_s=0.3, jitter_s=0.015, loss=0.005),
    "poor-wifi": Conditions(1_000_000, delay_s=0.04, jitter_s=0.04, loss=0.05, burst=4, queue_s=0.3),
}


def preset(name: str) -> Conditions:
    """Case and punctuation do not matter: `poor Wi-Fi` is `poor-wifi`."""
    for known, conditions in PRESETS.items():
        if re.sub(r"[\W_]", "", name.lower()) == known.replace("-", ""):
            return conditions
    raise LinkError(f"{name[:40]!r} is not a preset: choose from {', '.join(PRESETS)}")
