"""Where workers connect by WebRTC. stillwatch_client.uplinks.webrtc describes the exchange."""

import asyncio
import importlib
import json
import logging
from dataclasses import astuple
from typing import Annotated

from fastapi import APIRouter, Path, WebSocket, status

from stillwatch.api.deps import Sender
from stillwatch.api.parts import ConfigDep, ConnectionsDep, IngestDep
from stillwatch.api.sockets import close_socket
from stillwatch.api.uplink import WebSocketLink
from stillwatch.config import Config
from stillwatch.ingest.hub import Ingest
from stillwatch.runtime.threads import in_thread
from stillwatch_client.common.names import CAMERA_NAME
from stillwatch_client.common.tasks import finish, race
from stillwatch_client.protocol import Link, LinkClosed
from stillwatch_codec.errors import StillwatchError

log = logging.getLogger(__name__)

router = APIRouter()

CONNECT_S = 20.0
_PARTING_S = 2.0


@router.websocket("/cameras/{name}/uplink/webrtc")
async def webrtc_uplink(
    websocket: WebSocket,
    who: Sender,
    name: Annotated[str, Path(pattern=CAMERA_NAME)],
    config: ConfigDep,
    connections: ConnectionsDep,
    ingest: IngestDep,
) -> None:
    async def session() -> None:
        try:
            await _serve(config, ingest, name, WebSocketLink(websocket))
        except LinkClosed as error:
            log.info("%s: the worker has gone: %s", name, error)
        except StillwatchError as error:
            log.warning("%s: no WebRTC link: %s", name, error)
            await close_socket(websocket, status.WS_1008_POLICY_VIOLATION, str(error))

    await connections.serve(websocket, who, session(), reads=True)


async def _serve(config: Config, ingest: Ingest, camera: str, signalling: Link) -> None:
    await in_thread(importlib.import_module, "stillwatch_client.rtc.peer")  # too slow for the event loop
    from stillwatch_client.rtc.channel import ChannelLink
    from stillwatch_client.rtc.peer import Peer

    network = config.webrtc.network(config.host)
    peer = Peer(network)
    try:
        link = ChannelLink(peer)
        await signalling.send(json.dumps([astuple(server) for server in network.ice_servers]).encode())
        await signalling.send((await peer.answer(await _offer(signalling))).encode())
        async with link.ending_with(signalling) as gone:
            await race(peer.connected(CONNECT_S), asyncio.shield(gone))
            await ingest.serve(camera, link, "webrtc")
            # Closing at once could overtake a last message, which may say why.
            await asyncio.wait([gone], timeout=_PARTING_S)
    finally:
        await finish(peer.close())


async def _offer(signalling: Link) -> str:
    try:
        async with asyncio.timeout(CONNECT_S):
            return (await signalling.receive()).decode(errors="replace")
    except TimeoutError:
        raise StillwatchError("no offer came") from None
