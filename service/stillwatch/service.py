"""What the parts of a running service share."""

import asyncio
import logging
import os
import secrets
import socket
from collections import Counter
from collections.abc import Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
from typing import ParamSpec, TypeVar, cast

from stillwatch.auth.authority import Authority
from stillwatch.config import Config
from stillwatch.ingest.hub import Ingest
from stillwatch.store import Store, StoreError
from stillwatch_client.common.tasks import cancel, finish

log = logging.getLogger(__name__)

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


class Service:
    def __init__(self, config: Config, store: Store, local_url: str) -> None:
        self.config = config
        self.store = store
        self.local_url = local_url  # where a process on this machine reaches this replica
        self.workers_url = local_url  # where its own workers do
        self.replica = secrets.token_hex(8)
        # Unlike `replica` it lasts over a restart, after which leases that were ours can be taken again at once.
        self.identity = f"{socket.gethostname()} {local_url}" if config.redis else "the only replica"
        self.auth = Authority(store.accounts, config)
        self.ingest = Ingest(self)
        self.open_sockets = 0
        self.worker_sockets = Counter[str]()  # by camera
        # More threads than cores, since some of them wait for the disk.
        self._threads = ThreadPoolExecutor((os.cpu_count() or 1) + 6, "stillwatch")
        self._parts: dict[type, object] = {}
        self._tasks: list[asyncio.Task[None]] = []

    def provide(self, part: object) -> None:
        self._parts[type(part)] = part

    def part(self, kind: type[Result]) -> Result:
        return cast(Result, self._parts[kind])

    async def in_thread(
        self, function: Callable[Arguments, Result], *args: Arguments.args, **kwargs: Arguments.kwargs
    ) -> Result:
        """A thread cannot be interrupted, so a cancelled caller still waits for it before cleaning up."""
        return await finish(asyncio.wrap_future(self._threads.submit(function, *args, **kwargs)))

    def spawn(self, work: Callable[[], Awaitable[None]]) -> None:
        """Runs `work` until it returns or the service stops, and again a second after any failure."""
        self._tasks.append(asyncio.create_task(_persist(work)))

    async def stop_tasks(self) -> None:
        await cancel(*self._tasks)

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)


async def _persist(work: Callable[[], Awaitable[None]]) -> None:
    name = getattr(work, "__qualname__", "a background task")
    while True:
        try:
            return await work()
        except StoreError as error:
            log.debug("%s waits for Redis: %s", name, error)
        except Exception:
            log.exception("%s failed, and will start again", name)
        await asyncio.sleep(1)
