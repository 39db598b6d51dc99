"""Tokens and users."""

from typing import Annotated, Literal

from fastapi import APIRouter, HTTPException
from pydantic import BaseModel, Field

from stillwatch.api.deps import Admin, Body
from stillwatch.api.parts import AuthDep, StoreDep
from stillwatch.store import Store
from stillwatch.store.accounts import Role, Token, User
from stillwatch_client.common.names import CAMERA_NAME
from stillwatch_client.common.times import to_rfc3339

router = APIRouter(tags=["accounts"])

UserRole = Literal["admin", "viewer"]
Password = Annotated[str, Field(min_length=8, max_length=1024)]


class NewToken(Body):
    name: str = Field(min_length=1, max_length=64)
    role: Role
    camera: str | None = Field(
        default=None, pattern=CAMERA_NAME, description="The one camera that a worker may send as"
    )


class TokenJson(BaseModel):
    id: str
    name: str
    role: Role
    camera: str | None
    created: str


class CreatedToken(TokenJson):
    token: str = Field(description="The secret, which is shown only this once")


class Tokens(BaseModel):
    items: list[TokenJson]


class NewUser(Body):
    name: str = Field(max_length=64, pattern=r"^\w([\w .@+'-]*\w)?$")
    role: UserRole = "viewer"
    password: Password


class UserChange(Body):
    role: UserRole | None = None
    password: Password | None = None


class UserJson(BaseModel):
    name: str
    role: Role


class Users(BaseModel):
    items: list[UserJson]


@router.get("/tokens")
async def list_tokens(_: Admin, store: StoreDep) -> Tokens:
    tokens = sorted(await store.accounts.tokens.all(), key=lambda token: token.created_us)
    return Tokens(items=[_token_json(token) for token in tokens])


@router.post("/tokens", status_code=201)
async def create_token(_: Admin, body: NewToken, auth: AuthDep) -> CreatedToken:
    token, secret = await auth.create_token(body.name, body.role, body.camera)
    return CreatedToken(**_token_json(token).model_dump(), token=secret)


@router.delete("/tokens/{id}", status_code=204)
async def revoke_token(_: Admin, id: str, auth: AuthDep) -> None:
    """Connections and sessions that were opened with the token end within seconds."""
    if not await auth.revoke_tokens(lambda token: token.id == id):
        raise HTTPException(404, f"there is no token {id}")


@router.get("/users")
async def list_users(_: Admin, store: StoreDep) -> Users:
    users = sorted(await store.accounts.users.all(), key=lambda user: user.name)
    return Users(items=[UserJson(name=user.name, role=user.role) for user in users])


@router.post("/users", status_code=201)
async def create_user(_: Admin, body: NewUser, store: StoreDep, auth: AuthDep) -> UserJson:
    user = User(name=body.name, role=body.role, password_hash=await auth.hash_password(body.password))
    if not await store.accounts.users.add(user.name, user):
        raise HTTPException(409, f"there is already a user named {user.name}")
    return UserJson(name=user.name, role=user.role)


@router.patch("/users/{name}")
async def change_user(_: Admin, name: str, body: UserChange, store: StoreDep, auth: AuthDep) -> UserJson:
    """A new password signs the user out everywhere."""
    password_hash = body.password and await auth.hash_password(body.password)
    if (user := await store.accounts.users.get(name)) is None:
        raise HTTPException(404, f"there is no user named {name}")
    if body.role == "viewer":
        await _keep_an_administrator(store, leaving=name)
    user = User(name=name, role=body.role or user.role, password_hash=password_hash or user.password_hash)
    await store.accounts.users.replace(name, user)
    return UserJson(name=name, role=user.role)


@router.delete("/users/{name}", status_code=204)
async def remove_user(_: Admin, name: str, store: StoreDep) -> None:
    await _keep_an_administrator(store, leaving=name)
    if not await store.accounts.users.remove(name):
        raise HTTPException(404, f"there is no user named {name}")


async def _keep_an_administrator(store: Store, leaving: str) -> None:
    """With none left, the only way back in would be a shell on the service's machine."""
    if [user.name for user in await store.accounts.users.all() if user.role == "admin"] == [leaving]:
        raise HTTPException(409, f"there is no administrator but {leaving}: make another first")


def _token_json(token: Token) -> TokenJson:
    created = to_rfc3339(token.created_us)
    return TokenJson(id=token.id, name=token.name, role=token.role, camera=token.camera, created=created)
