"""What a page may ask for on its data channel: JSON as text, or a CSV trace as bytes."""

import tempfile
from dataclasses import asdict, replace
from pathlib import Path

from pydantic import BaseModel, ConfigDict, ValidationError

from stillwatch_client.linkmodel import Conditions, LinkError, Trace, read_trace
from stillwatch_codec.errors import StillwatchError

MAX_TRACE_BYTES = 60_000  # within one message of any browser's data channel


class Command(BaseModel):
    """An empty one says only that the page is still there."""

    model_config = ConfigDict(extra="forbid", strict=True)

    link: dict[str, float] | None = None  # some fields of Conditions
    smooth: bool | None = None
    muted: bool | None = None


def command_from(message: str) -> Command:
    try:
        return Command.model_validate_json(message)
    except ValidationError as error:
        raise StillwatchError(f"the message is not understood: {error.errors()[0]['msg']}") from None


def changed(conditions: Conditions, values: dict[str, float]) -> Conditions:
    if unknown := values.keys() - asdict(conditions).keys():
        raise LinkError(f"{min(unknown)[:40]!r} is not a setting of the link")
    return replace(conditions, **values)


def trace_from(data: bytes, start: Conditions) -> Trace:
    if len(data) > MAX_TRACE_BYTES:
        raise LinkError(f"the trace must be at most {MAX_TRACE_BYTES // 1000} kB")
    with tempfile.NamedTemporaryFile() as file:
        file.write(data)
        file.flush()
        try:
            return read_trace(Path(file.name), start)
        except StillwatchError as error:
            raise LinkError(str(error).replace(file.name, "the trace")) from None
