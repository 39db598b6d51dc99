"""A packet of the events track: all that is known of one event so far, and perhaps a new thumbnail."""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from stillwatch_client.protocol.control import MAX_NUMBER
from stillwatch_codec.bitstream.fields import FieldReader, section
from stillwatch_codec.errors import DecodeError

MOST_BYTES = 2 << 20

_Time = Annotated[int, Field(gt=0, lt=MAX_NUMBER)]
_Name = Annotated[str, Field(max_length=64)]
_Box = tuple[float, float, float, float]


class EventReport(BaseModel):
    """Its kind and start name the event. Until it has ended, `last_us` is the time of the report."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    kind: Literal["motion", "lighting", "tamper"]
    start_us: _Time
    last_us: _Time
    ended: bool = False
    boxes: tuple[_Box, ...] = Field(default=(), max_length=256)
    zones: tuple[_Name, ...] = Field(default=(), max_length=256)
    detail: str = Field(default="", max_length=500)
    labels: tuple[_Name, ...] = Field(default=(), max_length=16)
    objects: tuple[tuple[_Name, float, _Box], ...] = Field(default=(), max_length=256)


def pack_event(report: EventReport, jpeg: bytes = b"") -> bytes:
    return section(report.model_dump_json(exclude_defaults=True).encode()) + jpeg


def unpack_event(packet: bytes) -> tuple[EventReport, bytes]:
    if len(packet) > MOST_BYTES:
        raise DecodeError(f"an event of {len(packet)} bytes is over the limit of {MOST_BYTES}")
    fields = FieldReader(packet, "event")
    try:
        return EventReport.model_validate_json(fields.section()), fields.rest()
    except ValidationError as error:
        raise DecodeError(f"an event cannot be read: {error.errors()[0]['msg']}") from None
