"""What routes ask for by annotating a parameter. Each works for HTTP and for WebSocket."""

from typing import Annotated
from urllib.parse import urlsplit

from fastapi import Depends, HTTPException, Path
from fastapi.openapi.models import HTTPBearer
from fastapi.requests import HTTPConnection
from fastapi.security.base import SecurityBase
from pydantic import BaseModel, ConfigDict, PlainValidator, WithJsonSchema

from stillwatch.api.parts import AuthDep, ConfigDep, StoreDep
from stillwatch.auth.authority import Credential, Principal
from stillwatch.auth.hashing import digest
from stillwatch_client.common.times import from_rfc3339

COOKIE = "stillwatch_session"


class Body(BaseModel):
    """A request's body, in which a misspelt field is an error."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


async def same_site(connection: HTTPConnection, config: ConfigDep) -> None:
    """Refuses a socket or a change that a page from elsewhere asks for. Other programs send no Origin."""
    headers = connection.headers
    if connection.scope.get("method") in ("GET", "HEAD") or headers.get("sec-fetch-site") == "same-origin":
        return
    origin = headers.get("origin")
    if origin is None and headers.get("sec-fetch-site", "none") == "none":
        return
    ours = (headers.get("host"), headers.get("x-forwarded-host"), urlsplit(config.public_url or "").netloc)
    if (origin or "").partition("://")[2].lower() not in {host.lower() for host in ours if host}:
        raise HTTPException(403, "this request comes from another site; behind a proxy, set public_url")


class _Authentication(SecurityBase):
    scheme_name = "token"
    model = HTTPBearer(description="A token. Browsers use the cookie that signing in gives them.")

    async def __call__(self, connection: HTTPConnection, config: ConfigDep, auth: AuthDep) -> Principal:
        await same_site(connection, config)
        scheme, _, token = connection.headers.get("authorization", "").partition(" ")
        credential = None
        if scheme.lower() == "bearer":
            credential = Credential("token", digest(token.strip()))
        elif COOKIE in connection.cookies:
            credential = Credential("session", digest(connection.cookies[COOKIE]))
        if credential and (principal := await auth.identify(credential)):
            return principal
        reason = f"the {credential.kind} is wrong or no longer valid" if credential else "sign in, or send a token"
        raise HTTPException(401, reason, {"WWW-Authenticate": "Bearer"})


authenticate = _Authentication()
Anyone = Annotated[Principal, Depends(authenticate)]


async def _viewer(who: Anyone) -> Principal:
    if who.role not in ("viewer", "admin"):
        raise HTTPException(403, f"a {who.role} may not watch")
    return who


async def _admin(who: Anyone) -> Principal:
    if who.role != "admin":
        raise HTTPException(403, "only an administrator may do this")
    return who


async def _sender(name: Annotated[str, Path()], who: Anyone) -> Principal:
    if not who.may_send(name):
        raise HTTPException(403, f"this token may not send as camera {name}")
    return who


async def _known_camera(name: Annotated[str, Path()], store: StoreDep, _: "Viewer") -> str:
    if not await store.cameras.exists(name):
        raise HTTPException(404, f"there is no camera named {name}")
    return name


Viewer = Annotated[Principal, Depends(_viewer)]
Admin = Annotated[Principal, Depends(_admin)]
Sender = Annotated[Principal, Depends(_sender)]  # may send as the camera in the path
KnownCamera = Annotated[str, Depends(_known_camera)]
Instant = Annotated[
    int, PlainValidator(lambda text: from_rfc3339(str(text))), WithJsonSchema({"type": "string", "format": "date-time"})
]
