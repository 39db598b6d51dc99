"""Keeps decoding and the disk off the event loop."""

import asyncio
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import ParamSpec, TypeVar

from stillwatch_client.common.tasks import finish

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_pool = ThreadPoolExecutor((os.cpu_count() or 1) + 6, "stillwatch")  # more than cores, since some wait for the disk


async def in_thread(function: Callable[Arguments, Result], *args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
    """A thread cannot be interrupted, so a cancelled caller still waits for it before cleaning up."""
    return await finish(asyncio.wrap_future(_pool.submit(function, *args, **kwargs)))
