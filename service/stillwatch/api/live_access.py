"""Who may watch from outside the browser app: players and dashboards, which bring a token from any site."""

from fastapi import HTTPException, Request

from stillwatch.api.deps import COOKIE, same_site
from stillwatch.auth.authority import Authority, Credential, Principal
from stillwatch.auth.hashing import digest
from stillwatch.config import Config
from stillwatch.store import Store


async def watcher(
    request: Request, config: Config, auth: Authority, token: str | None = None, challenge: str = "Bearer"
) -> Principal:
    """A token is good from another site, since a page there has to know it. A cookie is not."""
    scheme, _, bearer = request.headers.get("authorization", "").partition(" ")
    if token := token or (bearer.strip() if scheme.lower() == "bearer" else None):
        credential = Credential("token", digest(token))
    else:
        await same_site(request, config)
        credential = Credential("session", digest(request.cookies.get(COOKIE, "")))
    if (who := await auth.identify(credential)) is None:
        raise HTTPException(401, "sign in, or send a valid token", {"WWW-Authenticate": challenge})
    if who.role not in ("viewer", "admin"):
        raise HTTPException(403, f"a {who.role} may not watch")
    return who


async def require_camera(store: Store, name: str) -> None:
    if not await store.cameras.exists(name):
        raise HTTPException(404, f"there is no camera named {name}")
