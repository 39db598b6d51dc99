"""The protocol's messages as binary WebSocket messages."""

import json
import ssl
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from http import HTTPStatus

from websockets.asyncio import client
from websockets.exceptions import ConnectionClosed, InvalidStatus, WebSocketException

from stillwatch_client.common.trust import is_local, trusting
from stillwatch_client.protocol import MAX_MESSAGE_BYTES, LinkClosed
from stillwatch_client.uplinks.endpoint import Endpoint, Refused


class WebSocketLink:
    def __init__(self, socket: client.ClientConnection) -> None:
        self._socket = socket
        self.local_address: str = socket.local_address[0]

    async def send(self, message: bytes) -> None:
        try:
            await self._socket.send(message)
        except ConnectionClosed as error:
            raise _closed(error) from None

    async def receive(self) -> bytes:
        try:
            return await self._socket.recv(decode=False)
        except ConnectionClosed as error:
            raise _closed(error) from None


@asynccontextmanager
async def connect(endpoint: Endpoint, route: str = "uplink") -> AsyncIterator[WebSocketLink]:
    url = endpoint.url(route).replace("http", "ws", 1)
    try:
        socket = await client.connect(
            url,
            additional_headers={"Authorization": f"Bearer {endpoint.token}"},
            compression=None,
            ping_interval=None,  # the protocol has its own signs of life
            max_size=MAX_MESSAGE_BYTES,
            proxy=None if is_local(url) else True,
            ssl=trusting(endpoint.ca) if url.startswith("wss") else None,
        )
    except ssl.SSLCertVerificationError as error:
        reason = error.verify_message.rstrip(".")
        raise LinkClosed(f"its certificate is not trusted: {reason}; a private one is named with --ca") from None
    except ssl.SSLError as error:
        raise LinkClosed(f"TLS failed ({error.reason}); a service without it is reached with http://") from None
    except InvalidStatus as error:
        raise refusal(error.response.status_code, bytes(error.response.body)) from None
    except (OSError, EOFError, WebSocketException) as error:
        reason = "connection refused" if isinstance(error, ConnectionRefusedError) else str(error) or "timed out"
        raise LinkClosed(reason) from None
    try:
        yield WebSocketLink(socket)
    finally:
        # A closing handshake would wait behind all that is queued on a slow or dead link.
        socket.transport.abort()
        await socket.wait_closed()


def refusal(status: int, body: bytes) -> Refused | LinkClosed:
    """Only our own service's word is final: a proxy's may be a passing state."""
    with suppress(ValueError, TypeError, KeyError):
        detail = json.loads(body)["detail"]
        if status in (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN):
            return Refused(f"the service refused this worker: {detail}")
        return LinkClosed(f"HTTP {status}: {detail}")
    return LinkClosed(f"HTTP {status}: is that the address of a Stillwatch service?")


def _closed(error: ConnectionClosed) -> LinkClosed:
    return LinkClosed((error.rcvd and error.rcvd.reason) or "the connection was closed")
