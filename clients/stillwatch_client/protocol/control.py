"""The rare messages, which are JSON objects. A reader ignores fields and types that it does not know."""

import json
from dataclasses import MISSING, dataclass, field, fields
from typing import Any, Literal, TypeAlias, get_args, get_origin

from stillwatch_client.common.tracks import Track
from stillwatch_client.protocol.link import ProtocolError

VERSIONS = [1, 2]  # 2 adds the camera's own tracks, and events from the worker
MAX_NUMBER = 1 << 53

Polygon: TypeAlias = list[list[float]]


def _since_2(default: Any) -> Any:
    """A field that is left out while it has its default, so that version 1's messages stay as they were."""
    return field(default=default, metadata={"usual": default})


@dataclass(frozen=True)
class Hello:
    """The worker's first message. `worker` stays the same over its restarts."""

    versions: list[int]
    worker: str


@dataclass(frozen=True)
class Welcome:
    version: int
    time_us: int
    privacy: list[Polygon]


@dataclass(frozen=True)
class Configure:
    """The camera's settings have changed."""

    privacy: list[Polygon]


@dataclass(frozen=True)
class Detect:
    """What the worker's detector looks for. Each polygon is flat: x, y, x, y and so on."""

    sensitivity: int
    zone_names: list[str]
    zones: list[list[float]]
    ignored: list[list[float]]


@dataclass(frozen=True)
class Model:
    """The checksum of the service's object model, which the worker fetches. It is empty if there is none."""

    sha256: str


@dataclass(frozen=True)
class Demand:
    """The tracks that someone is waiting for. The sub stream is sent only then, and the original with no delay."""

    tracks: list[str]


@dataclass(frozen=True)
class Fetch:
    """Asks for the originals that the worker keeps of a span. `stored` has each chain that the service has packets of,
    with their count. It takes the place of any earlier fetch.
    """

    id: str
    start_us: int
    end_us: int
    stored: list[list[int]]


@dataclass(frozen=True)
class Fetching:
    """In the backlog lane: so much of the fetch is still to follow. At 0 it is complete."""

    id: str
    left_bytes: int


@dataclass(frozen=True)
class Held:
    """The spans of originals that the worker keeps, each a start and an end."""

    spans_us: list[list[int]]


@dataclass(frozen=True)
class Goodbye:
    """Why the service is closing the connection."""

    reason: str


@dataclass(frozen=True)
class Report:
    """`problem` is empty while the source gives pictures."""

    problem: str = ""
    source_bps: int = 0
    dropped_frames: int = 0
    spool_bytes: int = 0
    originals: str = _since_2("off")  # what is being done with them now
    note: str = _since_2("")  # why that is not what a user might expect
    has_sub: bool = _since_2(False)  # the sub stream can be demanded


@dataclass(frozen=True)
class Open:
    """The packets that follow in this lane belong to `chain`, from `index` on. They cover about this span."""

    chain: int
    index: int = 0
    start_us: int = 0
    end_us: int = 0
    track: Track = _since_2("coded")
    detected: bool = _since_2(False)  # the worker has looked for its events
    fetched: bool = _since_2(False)  # it was asked for, so it is recorded whatever the policy


@dataclass(frozen=True)
class End:
    """The open chain has no more packets, unless it is `deferred`: then the rest will come in the backlog."""

    deferred: bool = _since_2(False)


@dataclass(frozen=True)
class Gap:
    """The packets of this span are lost. It is acknowledged like a whole chain of the same number."""

    chain: int
    start_us: int
    end_us: int
    track: Track = _since_2("coded")


Control: TypeAlias = (
    Hello
    | Welcome
    | Configure
    | Detect
    | Model
    | Demand
    | Fetch
    | Fetching
    | Held
    | Goodbye
    | Report
    | Open
    | End
    | Gap
)

_TYPES = {kind.__name__.lower(): kind for kind in get_args(Control)}


def pack_control(control: Control) -> bytes:
    body = {"type": type(control).__name__.lower()}
    for each in fields(control):
        if (value := getattr(control, each.name)) != each.metadata.get("usual", MISSING):
            body[each.name] = value
    return json.dumps(body, separators=(",", ":"), ensure_ascii=False).encode(errors="replace")


def unpack_control(data: bytes) -> Control | None:
    """None for a type that a later version added."""
    try:
        body = json.loads(data)
        if (kind := _TYPES.get(body["type"])) is None:
            return None
        given = {each.name: _checked(body[each.name], each.type) for each in fields(kind) if each.name in body}
        control: Control = kind(**given)
    except (ValueError, TypeError, KeyError, RecursionError):
        raise ProtocolError("a control message is not the JSON object that the protocol describes") from None
    return control


def _checked(value: Any, annotation: Any) -> Any:
    if get_origin(annotation) is Literal:
        return get_args(annotation)[get_args(annotation).index(value)]
    if type(value) is not (get_origin(annotation) or annotation):
        raise TypeError
    if isinstance(value, int) and not 0 <= value < MAX_NUMBER:
        raise ValueError
    return value.encode(errors="replace").decode()[:500] if isinstance(value, str) else value
