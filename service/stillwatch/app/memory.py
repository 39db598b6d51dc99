"""Keeps the process's memory and threads level, so that any growth means a fault."""

import asyncio
import gc
import os
import threading
import time

from stillwatch.api.sockets import Connections
from stillwatch.runtime.threads import in_thread
from stillwatch_client.common.memory import limit_arenas, release_free_memory

_LOOK_S, _LEAST_APART_S, _MOST_APART_S = 1.0, 4.0, 30.0


async def keep_memory_flat(connections: Connections) -> None:
    """A closed connection is a cycle of a few objects that holds whole pictures and encoders.

    Python counts objects, not bytes, so beside Numba's many it would hardly ever collect them.
    """
    limit_arenas()
    await _fill_pools()
    gc.freeze()  # the code that is loaded stays, and looking through it would stall the event loop
    while True:
        await _wait_for_departures(connections)
        gc.collect()
        await in_thread(release_free_memory)


async def _wait_for_departures(connections: Connections) -> None:
    """Until connections have closed and their number has settled. Some garbage has no connection, hence the limit."""
    began_s, before, some_left = time.monotonic(), connections.count, False
    while (waited_s := time.monotonic() - began_s) < _MOST_APART_S:
        await asyncio.sleep(_LOOK_S)
        if some_left and connections.count == before and waited_s >= _LEAST_APART_S:
            return
        before, some_left = connections.count, some_left or connections.count < before


async def _fill_pools() -> None:
    """Left alone, a pool gains a thread whenever more jobs coincide than ever before, which goes on for days."""
    gate, plenty = threading.Event(), (os.cpu_count() or 1) + 32
    runners = (in_thread, asyncio.to_thread)
    jobs = asyncio.gather(*(run(gate.wait) for run in runners for _ in range(plenty)))
    asyncio.get_running_loop().call_soon(gate.set)  # after each job has been handed in
    await jobs
