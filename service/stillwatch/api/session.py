"""Signing a browser in and out."""

from typing import Annotated

from fastapi import APIRouter, Depends, HTTPException, Query, Request, Response
from fastapi.responses import RedirectResponse
from pydantic import BaseModel, Field

from stillwatch.api.deps import COOKIE, Anyone, Body, same_site
from stillwatch.api.parts import AuthDep, ConfigDep, StoreDep
from stillwatch.auth.authority import Credential
from stillwatch.auth.hashing import digest
from stillwatch.config import Config

router = APIRouter(tags=["session"])

_APP = "../../"  # relative, like every address that we give out, so that a proxy's path prefix is kept


class SignIn(Body):
    """A name and a password, or a token."""

    name: str = Field(default="", max_length=64)
    password: str = Field(default="", max_length=1024)
    token: str = Field(default="", max_length=1024)


class Identity(BaseModel):
    name: str
    role: str


@router.get("/session")
async def who_am_i(who: Anyone) -> Identity:
    return Identity(name=who.name, role=who.role)


@router.post("/session", dependencies=[Depends(same_site)])
async def sign_in(body: SignIn, request: Request, response: Response, config: ConfigDep, auth: AuthDep) -> Identity:
    if body.token:
        secret = await auth.sign_in_by_token(_address(request), body.token.strip())
    else:
        secret = await auth.sign_in_by_password(_address(request), body.name, body.password)
    if not secret or not (who := await auth.identify(Credential("session", digest(secret)))):
        raise HTTPException(401, "that token cannot sign in" if body.token else "wrong name or password")
    _set_cookie(request, response, config, secret, config.session)
    return await who_am_i(who)


@router.get("/sign-in", status_code=303, response_class=RedirectResponse)
async def follow_sign_in_link(
    code: Annotated[str, Query()], request: Request, config: ConfigDep, auth: AuthDep
) -> Response:
    """Each link works once. A browser that is already signed in goes on to the app all the same."""
    if secret := await auth.sign_in_by_link(_address(request), code):
        response = RedirectResponse(_APP, 303)
        _set_cookie(request, response, config, secret, config.session)
        return response
    signed_in = await auth.identify(Credential("session", digest(request.cookies.get(COOKIE, ""))))
    return RedirectResponse(_APP if signed_in else f"{_APP}#/sign-in?expired", 303)


@router.delete("/session", status_code=204)
async def sign_out(who: Anyone, request: Request, response: Response, config: ConfigDep, store: StoreDep) -> None:
    if who.credential and who.credential.kind == "session":
        await store.accounts.remove_session(who.credential.digest)
    _set_cookie(request, response, config, "", 0)


def _set_cookie(request: Request, response: Response, config: Config, secret: str, lifetime_s: float) -> None:
    secure = request.url.scheme == "https" or (config.public_url or "").startswith("https:")
    # With no Path, a browser takes the folder of this request: /api/v1, under whatever prefix a proxy adds.
    response.set_cookie(COOKIE, secret, round(lifetime_s), path=None, secure=secure, httponly=True, samesite="lax")


def _address(request: Request) -> str:
    return request.client.host if request.client else "unknown"
