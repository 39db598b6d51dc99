"""The transports by which a worker reaches the service."""

import importlib
from contextlib import AbstractAsyncContextManager

from stillwatch_client.protocol import Link
from stillwatch_client.uplinks.endpoint import Endpoint, Refused

__all__ = ["TRANSPORTS", "Endpoint", "Refused", "connect"]

# Each is a module here with `connect(endpoint)`, an asynchronous context manager that gives a Link.
TRANSPORTS = ("websocket", "webrtc")


def connect(endpoint: Endpoint) -> AbstractAsyncContextManager[Link]:
    """Raises Refused, or LinkClosed."""
    transport = importlib.import_module(f"{__name__}.{endpoint.transport}")
    link: AbstractAsyncContextManager[Link] = transport.connect(endpoint)
    return link
