"""What a detector reports."""

from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, Self, TypeAlias

from stillwatch_codec.frame import Frame

Box: TypeAlias = tuple[float, float, float, float]  # x, y, width and height, from 0 to 1

LABELS = ("person", "vehicle", "bicycle", "animal")


class LabelledBox(NamedTuple):
    label: str
    score: float  # from 0 to 1
    box: Box


@dataclass(frozen=True, slots=True)
class Detection:
    """One step in the life of an event, which its kind and start name. Every event starts, and later ends."""

    change: Literal["started", "updated", "ended"]
    kind: Literal["motion", "lighting", "tamper"]
    start_us: int
    last_us: int  # the last activity so far
    moment_us: int  # when the thumbnail and the boxes were taken
    picture: Frame | None = None  # a new thumbnail
    boxes: tuple[Box, ...] = ()
    zones: tuple[str, ...] = ()
    detail: str = ""
    labels: tuple[str, ...] = ()  # all that the event has had so far, in the order of LABELS
    objects: tuple[LabelledBox, ...] = ()  # those that show in the thumbnail

    def until(self, last_us: int) -> Self:
        """The event as its detector keeps it, with no picture."""
        return replace(self, change="updated", last_us=last_us, picture=None)

    def ended(self) -> Self:
        return replace(self, change="ended", picture=None)
