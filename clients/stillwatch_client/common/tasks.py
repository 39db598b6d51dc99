"""Small tools for asyncio tasks."""

import asyncio
from collections.abc import Awaitable, Iterator
from contextlib import suppress
from typing import Any, TypeVar

Result = TypeVar("Result")


async def race(*runners: Awaitable[object]) -> None:
    """Runs them until the first returns or raises, stops the others, and does as the first did."""
    tasks = [asyncio.ensure_future(runner) for runner in runners]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    finally:
        await finish(cancel(*tasks))
    next(task for task in tasks if task in done).result()


async def cancel(*tasks: asyncio.Future[Any]) -> None:
    """Returns when they have all ended."""
    pending = set(tasks)
    while pending:
        for task in pending:
            task.cancel()
        # Python 3.11's wait_for, which libraries use, can swallow a cancellation: hence the repeat.
        _, pending = await asyncio.wait(pending, timeout=1)
    await asyncio.gather(*tasks, return_exceptions=True)


async def finish(work: Awaitable[Result]) -> Result:
    """Awaits work that must not be left half done. A cancellation takes effect once it has ended."""
    future = asyncio.ensure_future(work)
    try:
        return await asyncio.shield(future)
    except asyncio.CancelledError:
        while not future.done():
            with suppress(asyncio.CancelledError):
                await asyncio.wait([future])
        if not future.cancelled():
            future.exception()
        raise


async def wait_for_event(event: asyncio.Event, timeout_s: float) -> None:
    """Returns when the event is set or the time is up, and clears the event."""
    with suppress(TimeoutError):
        async with asyncio.timeout(timeout_s):
            await event.wait()
    event.clear()


def backoff_s(first: float = 0.25, longest: float = 5.0) -> Iterator[float]:
    while True:
        yield first
        first = min(2 * first, longest)
