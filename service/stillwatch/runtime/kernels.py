"""Compiles kernels beside a running service."""

import asyncio
import sys
from collections.abc import Callable
from contextlib import suppress


async def fill_cache_for(warm_up: Callable[[], None]) -> None:
    """Runs it in another process, since compiling here would starve every stream of the interpreter's lock."""
    script = f"from {warm_up.__module__} import {warm_up.__name__} as warm_up; warm_up()"
    compiler = await asyncio.create_subprocess_exec(sys.executable, "-P", "-c", script)
    try:
        await compiler.wait()
    finally:
        with suppress(ProcessLookupError):
            compiler.kill()
        await compiler.wait()
