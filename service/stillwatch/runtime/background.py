"""Tasks that run beside the requests, at most until the service stops."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Coroutine
from typing import Any

from stillwatch.store import StoreError
from stillwatch_client.common.tasks import cancel

log = logging.getLogger(__name__)


class Background:
    def __init__(self) -> None:
        self.tasks: set[asyncio.Task[None]] = set()

    def keep(self, work: Coroutine[Any, Any, None]) -> None:
        task = asyncio.create_task(work)
        self.tasks.add(task)
        task.add_done_callback(self.tasks.discard)

    def spawn(self, work: Callable[[], Awaitable[None]]) -> None:
        """Runs `work` until it returns, and again a second after any failure."""
        self.keep(_persist(work))

    async def stop(self) -> None:
        await cancel(*self.tasks)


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
