"""What becomes of a camera's own packets, given what was asked for and what the camera and the service can do."""

from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

from stillwatch_client.common.tracks import DEFAULT_RING_AGE_S, DEFAULT_RING_BYTES, Originals
from stillwatch_client.worker.spool.state import SpoolState
from stillwatch_codec.settings import Settings

_LEAN = Settings(mode="lean")


@dataclass(frozen=True)
class Wishes:
    originals: Originals = "auto"
    sound: bool = False
    ring_bytes: int = DEFAULT_RING_BYTES
    ring_age_s: float = DEFAULT_RING_AGE_S


class Plan(NamedTuple):
    originals: Literal["send", "keep", "off"]
    settings: Settings  # of the coded track
    always_codes: bool  # if not, the coded track only stands in for originals that cannot be sent
    note: str = ""


def ruled_out(wishes: Wishes, settings: Settings, max_fps: float | None, is_network_camera: bool) -> str | None:
    """Why there can never be originals, which is empty if that needs no saying. None if there can."""
    if wishes.originals != "auto":
        return "" if wishes.originals == "off" else None
    if not is_network_camera:
        return ""
    cause = "a codec option" if settings != Settings() else "a limit on the frame rate" if max_fps else None
    return cause and f"no originals are recorded, because {cause} is set; to have both, set originals to send or keep"


def make_plan(wishes: Wishes, settings: Settings, never: str | None, state: SpoolState, is_compressed: bool) -> Plan:
    """`never` is from `ruled_out`. `is_compressed`: the main stream is H.264 or H.265, as far as is known."""
    has_options = settings != Settings()
    # Whoever asks for `keep` has a thin link, with or without originals.
    lean = settings if replace(settings, mask=None) != Settings() else replace(_LEAN, mask=settings.mask)
    off = Plan("off", lean if wishes.originals == "keep" else settings, True)
    if never is not None:
        return off._replace(note=never)
    if state.privacy is None:
        return off
    if state.protocol < 2:
        return off._replace(note="no originals are recorded, because the service is too old to take them")
    if state.privacy:
        return off._replace(note="no originals are recorded, because they would show what a privacy area hides")
    if wishes.originals == "keep":
        return Plan("keep", lean, True)
    if not is_compressed:
        return off._replace(note="no originals are recorded, because the camera sends neither H.264 nor H.265")
    return Plan("send", settings if has_options else _LEAN, has_options)
