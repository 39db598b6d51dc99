"""Compiles kernels beside a running service."""

import asyncio
import sys
from collections.abc import Callable
from contextlib import suppress

from stillwatch.runtime.threads import in_thread


class Kernels:
    """Those that `warm_up` uses. `run` loads them once `wanted` is set, and then sets `ready`."""

    def __init__(self, warm_up: Callable[[], None]) -> None:
        self.wanted, self.ready = asyncio.Event(), asyncio.Event()
        self._warm_up = warm_up

    async def run(self) -> None:
        await self.wanted.wait()
        await _fill_cache_for(self._warm_up)
        await in_thread(self._warm_up)
        self.ready.set()


async def _fill_cache_for(warm_up: Callable[[], None]) -> None:
    """Runs it in another process, since compiling here would starve every stream of the interpreter's lock."""
    script = f"from {warm_up.__module__} import {warm_up.__name__} as warm_up; warm_up()"
    compiler = await asyncio.create_subprocess_exec(sys.executable, "-P", "-c", script)
    try:
        await compiler.wait()
    finally:
        with suppress(ProcessLookupError):
            compiler.kill()
        await compiler.wait()
