"""Keeps connections from being used up before `limits.connections` is reached."""

import asyncio
import logging
import sys
from contextlib import suppress

from uvicorn.protocols.http.h11_impl import H11Protocol

log = logging.getLogger(__name__)

REQUEST_S = 10.0
_FILES_PER_CONNECTION, _SPARE_FILES = 4, 200  # its socket, one to Redis or for UDP, and requests beside it


class RequestTimeoutProtocol(H11Protocol):
    """Drops a client that is still sending the same request at two looks in a row. Uvicorn would wait for ever."""

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._look(None)

    def _look(self, awaited_before: object) -> None:
        if self.transport.is_closing() or self.transport.get_protocol() is not self:  # a WebSocket has its own rules
            return
        cycle = self.cycle
        answering = cycle and not cycle.response_complete and not cycle.more_body
        awaited = None if answering else cycle or self
        if awaited is not None and awaited is awaited_before:
            self.transport.abort()
        else:
            self.loop.call_later(REQUEST_S, self._look, awaited)


def allow_open_files(connections: int) -> None:
    """Raises the soft limit, which is often 1024, as far as needed and allowed."""
    if sys.platform == "win32":
        return
    import resource

    wanted = _FILES_PER_CONNECTION * connections + _SPARE_FILES
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if 0 <= soft < wanted:
        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted if hard < 0 else min(wanted, hard), hard))
    if 0 <= hard < wanted:
        log.warning("the system allows %d open files, and limits.connections may need %d", hard, wanted)
