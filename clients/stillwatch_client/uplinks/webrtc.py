"""The protocol's messages over a WebRTC data channel.

A WebSocket carries the token and three messages: the service's ICE servers, our offer and its answer. It then stays
open and idle, so that each side learns at once when the other has gone, and the service can say why it ended.
"""

import asyncio
import json
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from stillwatch_client.common.tasks import finish
from stillwatch_client.protocol import Link, LinkClosed
from stillwatch_client.rtc.channel import ChannelLink
from stillwatch_client.rtc.network import IceServer, Network, NoPortError
from stillwatch_client.rtc.peer import Peer, SdpError
from stillwatch_client.uplinks import websocket
from stillwatch_client.uplinks.endpoint import Endpoint

CONNECT_S = 15.0


@asynccontextmanager
async def connect(endpoint: Endpoint) -> AsyncIterator[Link]:
    async with websocket.connect(endpoint, "uplink/webrtc") as signalling:
        peer = Peer(Network(signalling.local_address, ice_servers=_ice_servers(await _reply(signalling))))
        try:
            link = ChannelLink(peer)
            await _negotiate(peer, signalling)
            async with link.ending_with(signalling):
                yield link
        finally:
            await finish(peer.close())


async def _negotiate(peer: Peer, signalling: Link) -> None:
    try:
        await signalling.send((await peer.offer()).encode())
        await peer.accept((await _reply(signalling)).decode(errors="replace"))
    except (SdpError, NoPortError) as error:
        raise LinkClosed(str(error)) from None
    if not await peer.connected(CONNECT_S):
        raise LinkClosed(
            "WebRTC did not get through: open the service's webrtc.ports for UDP, or use --transport websocket"
        )


async def _reply(signalling: Link) -> bytes:
    try:
        async with asyncio.timeout(CONNECT_S):
            return await signalling.receive()
    except TimeoutError:
        raise LinkClosed("the service did not answer") from None


def _ice_servers(message: bytes) -> tuple[IceServer, ...]:
    try:
        return tuple(IceServer(*fields) for fields in json.loads(message))
    except (ValueError, TypeError):
        raise LinkClosed("the service's list of ICE servers is malformed") from None
