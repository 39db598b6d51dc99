"""Where workers connect by WebSocket."""

from typing import Annotated

from fastapi import APIRouter, Path, WebSocket, WebSocketDisconnect

from stillwatch.api.deps import Sender
from stillwatch.api.parts import ConnectionsDep, IngestDep
from stillwatch_client.common.names import CAMERA_NAME
from stillwatch_client.protocol import LinkClosed, ProtocolError

router = APIRouter()


class WebSocketLink:
    def __init__(self, websocket: WebSocket) -> None:
        self._websocket = websocket

    async def send(self, message: bytes) -> None:
        try:
            await self._websocket.send_bytes(message)
        except (WebSocketDisconnect, RuntimeError):
            raise LinkClosed("the connection was closed") from None

    async def receive(self) -> bytes:
        event = await self._websocket.receive()
        if event["type"] == "websocket.disconnect":
            raise LinkClosed(event.get("reason") or "the connection was closed")
        if not isinstance(message := event.get("bytes"), bytes):
            raise ProtocolError("messages must be binary")
        return message


@router.websocket("/cameras/{name}/uplink")
async def uplink(
    websocket: WebSocket,
    who: Sender,
    name: Annotated[str, Path(pattern=CAMERA_NAME)],
    connections: ConnectionsDep,
    ingest: IngestDep,
) -> None:
    session = ingest.serve(name, WebSocketLink(websocket), "websocket", who.adds_camera)
    await connections.serve(websocket, who, session, reads=True)
