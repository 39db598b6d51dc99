"""Gives out tokens, sessions and sign-in links, and says whose they are."""

import asyncio
import hmac
import logging
import secrets
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Literal

from stillwatch.auth.hashing import check_password, digest, hash_password, new_secret
from stillwatch.config import Config
from stillwatch.store.accounts import Accounts, Role, Session, Token
from stillwatch_client.common.times import now_us
from stillwatch_codec.errors import StillwatchError

log = logging.getLogger(__name__)

LINK_LIFETIME_S = 24 * 3600
ATTEMPT_WINDOW_S = 60


class TooManyAttempts(StillwatchError):
    pass


@dataclass(frozen=True, slots=True)
class Credential:
    kind: Literal["token", "session"]
    digest: str


@dataclass(frozen=True, slots=True)
class Principal:
    role: Role
    name: str
    camera: str | None = None  # the only one that a worker may send as
    credential: Credential | None = field(default=None, repr=False)
    adds_camera: bool = True  # by connecting, if there is none of that name

    def may_send(self, camera: str) -> bool:
        return self.role == "admin" or (self.role == "worker" and self.camera == camera)


_ADMINISTRATOR = Principal("admin", "administrator")


class Authority:
    def __init__(self, accounts: Accounts, config: Config) -> None:
        self._accounts = accounts
        self._config = config
        self._own_workers: dict[str, Principal] = {}
        self._hashing = asyncio.Semaphore(2)  # a flood of sign-ins may take neither every core nor much memory

    async def identify(self, credential: Credential) -> Principal | None:
        find = self._by_token if credential.kind == "token" else self._by_session
        found = await find(credential.digest)
        return found and replace(found, credential=credential)

    async def still_holds(self, principal: Principal) -> bool:
        """False once its token is revoked, its session has ended or its role has changed."""
        return principal.credential is not None and await self.identify(principal.credential) == principal

    async def create_token(self, name: str, role: Role, camera: str | None) -> tuple[Token, str]:
        """The record, and the secret, which cannot be had again."""
        if (role == "worker") != (camera is not None):
            raise StillwatchError("a worker's token needs a camera, and no other token takes one")
        secret = new_secret()
        token = Token(
            id=secrets.token_hex(6), digest=digest(secret), name=name, role=role, camera=camera, created_us=now_us()
        )
        await self._accounts.tokens.add(token.digest, token)
        return token, secret

    async def revoke_tokens(self, chosen: Callable[[Token], bool]) -> bool:
        tokens = self._accounts.tokens
        return any([await tokens.remove(token.digest) for token in await tokens.all() if chosen(token)])

    @contextmanager
    def own_worker_token(self, camera: str, adds_camera: bool) -> Iterator[str]:
        """For a worker that this replica starts. It connects nowhere else, so the token is never stored."""
        secret = new_secret()
        self._own_workers[digest(secret)] = Principal("worker", camera, camera, adds_camera=adds_camera)
        try:
            yield secret
        finally:
            del self._own_workers[digest(secret)]

    async def create_link(self, base_url: str) -> str:
        """An address that signs one browser in as an administrator."""
        code = new_secret()
        await self._accounts.add_link(digest(code), LINK_LIFETIME_S)
        return f"{base_url.rstrip('/')}/api/v1/sign-in?code={code}"

    async def hash_password(self, password: str) -> str:
        async with self._hashing:
            return await asyncio.to_thread(hash_password, password)

    async def sign_in_by_link(self, address: str, code: str) -> str | None:
        async def attempt() -> Session | None:
            return Session(by="link") if await self._accounts.use_link(digest(code)) else None

        return await self._sign_in([f"address:{address}"], attempt)

    async def sign_in_by_token(self, address: str, token: str) -> str | None:
        async def attempt() -> Session | None:
            holder = await self._by_token(digest(token))
            return Session(by="token", digest=digest(token)) if holder and holder.role != "worker" else None

        return await self._sign_in([f"address:{address}"], attempt)

    async def sign_in_by_password(self, address: str, name: str, password: str) -> str | None:
        async def attempt() -> Session | None:
            user = await self._accounts.users.get(name)
            async with self._hashing:
                right = await asyncio.to_thread(check_password, password, user.password_hash if user else None)
            return Session(by="password", user=name, digest=digest(user.password_hash)) if user and right else None

        return await self._sign_in([f"address:{address}", f"user:{name}"], attempt)

    async def _sign_in(self, subjects: list[str], attempt: Callable[[], Awaitable[Session | None]]) -> str | None:
        """The new session's secret. Attempts are counted first and forgiven after, so parallel ones gain nothing."""
        for subject in subjects:
            if await self._accounts.count_attempt(subject, ATTEMPT_WINDOW_S) > self._config.limits.sign_ins:
                raise TooManyAttempts("too many failed sign-ins: wait a minute")
        if (session := await attempt()) is None:
            log.warning("a sign-in failed from %r", subjects[0].partition(":")[2])  # a name may be a mistyped password
            return None
        for subject in subjects:
            await self._accounts.forgive_attempt(subject, ATTEMPT_WINDOW_S)
        secret = new_secret()
        await self._accounts.add_session(digest(secret), session, self._config.session)
        return secret

    async def _by_token(self, hashed: str) -> Principal | None:
        if self._config.admin_token and hmac.compare_digest(hashed, digest(self._config.admin_token)):
            return _ADMINISTRATOR
        if hashed in self._own_workers:
            return self._own_workers[hashed]
        token = await self._accounts.tokens.get(hashed)
        return Principal(token.role, token.name, token.camera) if token else None

    async def _by_session(self, hashed: str) -> Principal | None:
        match await self._accounts.session(hashed):
            case Session(by="link"):
                return _ADMINISTRATOR
            case Session(by="token") as session:
                return await self._by_token(session.digest)
            case Session(by="password") as session:
                user = await self._accounts.users.get(session.user)
                if user and digest(user.password_hash) == session.digest:
                    return Principal(user.role, user.name)
        return None
