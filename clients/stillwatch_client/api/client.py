"""The requests."""

import json
import os
from collections.abc import Generator, Iterator, Mapping
from contextlib import contextmanager, suppress
from datetime import datetime
from pathlib import Path
from typing import Any, Literal, Self, TypedDict, Unpack
from urllib.parse import quote

import httpx
from pydantic_core import to_jsonable_python
from websockets.exceptions import InvalidStatus, WebSocketException
from websockets.sync.client import connect

from stillwatch_client.api.replies import Camera, Change, Event, Fetch, Polygon, Timeline, Token, Zone
from stillwatch_client.common.trust import is_local, trusting
from stillwatch_codec.errors import SettingsError, StillwatchError

ImageFormat = Literal["png", "jpg"]


class ApiError(StillwatchError):
    """`status` is the HTTP status, or None if the service could not be reached or broke off."""

    def __init__(self, message: str, status: int | None = None) -> None:
        super().__init__(message)
        self.status = status


class CameraSettings(TypedDict, total=False):
    source: str | None
    user: str | None
    password: str | None
    max_fps: float | None
    codec: Mapping[str, str | int]
    sensitivity: int
    zones: list[Zone]
    ignored: list[Polygon]
    privacy: list[Polygon]


class Client:
    """`url` is the service's root, with any proxy's prefix. `ca` is a PEM file of a private certificate to trust."""

    def __init__(
        self, url: str, token: str, *, ca: str | os.PathLike[str] | None = None, timeout_s: float = 30
    ) -> None:
        if not url.startswith(("http://", "https://")):
            raise SettingsError("the service's address must start with http:// or https://")
        self._trust, self._timeout_s = trusting(ca), timeout_s
        self._headers = {"Authorization": f"Bearer {token.strip()}"}
        self._http = httpx.Client(
            base_url=f"{url.rstrip('/')}/api/v1/",
            headers=self._headers,
            verify=self._trust,
            timeout=timeout_s,
            trust_env=not is_local(url),
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._http.close()

    def cameras(self) -> list[Camera]:
        return [Camera(**item) for item in self._json("GET", "cameras")["items"]]

    def camera(self, name: str) -> Camera:
        return Camera(**self._json("GET", _path("cameras", name)))

    def add_camera(self, name: str, **settings: Unpack[CameraSettings]) -> Camera:
        return Camera(**self._json("POST", "cameras", {"name": name, **settings}))

    def change_camera(self, name: str, **settings: Unpack[CameraSettings]) -> Camera:
        return Camera(**self._json("PATCH", _path("cameras", name), settings))

    def remove_camera(self, name: str) -> None:
        self._bytes("DELETE", _path("cameras", name))

    def snapshot(self, name: str, *, format: ImageFormat = "png", width: int | None = None) -> bytes:
        return self._bytes("GET", _path("cameras", name, f"snapshot.{format}"), width=width)

    def events(
        self,
        *,
        camera: str | None = None,
        kind: str | None = None,
        label: str | None = None,
        zone: str | None = None,
        since: datetime | None = None,
        until: datetime | None = None,
        overlapping: bool = False,
    ) -> Iterator[Event]:
        """Newest first. Pages are fetched as they are needed. `overlapping` adds those going on at `since`."""
        what = {"camera": camera, "kind": kind, "label": label, "zone": zone}
        when = {"since": since, "until": until, "overlapping": overlapping or None}
        page = {"next": ""}
        while (cursor := page["next"]) is not None:
            page = self._json("GET", "events", cursor=cursor or None, **what, **when)
            yield from map(Event.model_validate, page["items"])

    def event(self, id: str) -> Event:
        return Event(**self._json("GET", _path("events", id)))

    def thumbnail(self, id: str) -> bytes:
        return self._bytes("GET", _path("events", id, "thumbnail.jpg"))

    def follow_events(
        self,
        *,
        camera: str | None = None,
        kind: str | None = None,
        label: str | None = None,
        zone: str | None = None,
        after: str | None = None,
    ) -> Generator[Change, None, None]:
        """Changes as they happen. After an ApiError, pass the last `position` as `after` to miss nothing."""
        query = _query(camera=camera, kind=kind, label=label, zone=zone, after=after)
        url = str(self._http.base_url.join("events/live").copy_merge_params(query)).replace("http", "ws", 1)
        try:
            with connect(
                url,
                additional_headers=self._headers,
                ssl=self._trust if url.startswith("wss") else None,
                proxy=None if is_local(url) else True,
                open_timeout=self._timeout_s,
                close_timeout=0.2,  # the service's farewell waits behind changes that nobody will read
            ) as feed:
                while True:
                    yield Change.model_validate_json(feed.recv())
        except InvalidStatus as error:
            raise _refusal(error.response.status_code, bytes(error.response.body)) from None
        except (OSError, WebSocketException) as error:
            raise ApiError(f"no link to the service's events: {error}") from None

    def timeline(self, name: str, start: datetime, end: datetime, *, buckets: int | None = None) -> Timeline:
        return Timeline(**self._json("GET", _path("cameras", name, "timeline"), start=start, end=end, buckets=buckets))

    def frame(self, name: str, at: datetime, *, format: ImageFormat = "png", width: int | None = None) -> bytes:
        """The recorded picture that was on screen at that time."""
        return self._bytes("GET", _path("cameras", name, f"frame.{format}"), at=at, width=width)

    def export(
        self, name: str, start: datetime, end: datetime, file: str | os.PathLike[str], *, copy: bool = False
    ) -> None:
        """Saves a recording as .mp4, or exactly as .stw. The file appears only once it is whole.

        With `copy`, an .mp4 holds only the camera's own picture and sound.
        """
        target = Path(file)
        if (suffix := target.suffix.lower()) not in (".mp4", ".stw"):
            raise SettingsError(f"{target} must end in .mp4 or .stw")
        partial = target.with_name(f".{target.name}.{os.getpid()}.part")
        query = {"start": start, "end": end, "copy": copy or None}
        try:
            with self._request("GET", _path("cameras", name, f"export{suffix}"), **query) as reply:
                with partial.open("wb") as output:
                    output.writelines(reply.iter_bytes())
                partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)

    def fetch_original(self, name: str, start: datetime, end: datetime) -> Fetch:
        """Asks a worker that keeps its originals for that span."""
        return Fetch(**self._json("POST", _path("cameras", name, "originals"), _query(start=start, end=end)))

    def fetches(self, name: str) -> list[Fetch]:
        return [Fetch(**item) for item in self._json("GET", _path("cameras", name, "originals"))["items"]]

    def tokens(self) -> list[Token]:
        return [Token(**item) for item in self._json("GET", "tokens")["items"]]

    def create_token(self, name: str, role: Literal["admin", "viewer", "worker"], camera: str | None = None) -> Token:
        return Token(**self._json("POST", "tokens", {"name": name, "role": role, "camera": camera}))

    def revoke_token(self, id: str) -> None:
        self._bytes("DELETE", _path("tokens", id))

    def _json(self, method: str, path: str, body: object = None, **query: object) -> Any:
        try:
            return json.loads(self._bytes(method, path, body, **query))
        except json.JSONDecodeError:
            raise ApiError("the answer is not JSON: is that the address of a Stillwatch service?") from None

    def _bytes(self, method: str, path: str, body: object = None, **query: object) -> bytes:
        with self._request(method, path, body, **query) as reply:
            return reply.read()

    @contextmanager
    def _request(self, method: str, path: str, body: object = None, **query: object) -> Iterator[httpx.Response]:
        try:
            with self._http.stream(method, path, json=to_jsonable_python(body), params=_query(**query)) as reply:
                if not reply.is_success:
                    raise _refusal(reply.status_code, reply.read())
                yield reply
        except httpx.HTTPError as error:
            raise ApiError(f"no answer from the service: {error}") from None


def _path(*parts: str) -> str:
    """Each part stays one part, even `..`."""
    if not all(parts):
        raise SettingsError("a name or id must not be empty")
    return "/".join(quote(part, safe="") if part.strip(".") else "%2E" * len(part) for part in parts)


def _query(**given: object) -> dict[str, str]:
    """A time with no zone is local, as everywhere in Python."""
    return {
        name: value.astimezone().isoformat() if isinstance(value, datetime) else str(value)
        for name, value in given.items()
        if value is not None
    }


def _refusal(status: int, body: bytes) -> ApiError:
    with suppress(ValueError, TypeError, KeyError):
        return ApiError(json.loads(body)["detail"], status)
    return ApiError(f"HTTP {status}, from something other than a Stillwatch service", status)
