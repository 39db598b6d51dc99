"""A WHEP player for tests."""

import asyncio
from contextlib import contextmanager
from urllib.parse import urljoin

from aiortc import RTCRtpSender

from stillwatch_client.rtc.network import Network
from stillwatch_client.rtc.peer import Peer
from tests.support.service import loop_on_thread

SDP = {"Content-Type": "application/sdp"}


class Player:
    """A WHEP player that is not a browser."""

    def __init__(self, loop, kinds, codec):
        self._loop = loop
        self.offer = self.run(self._start(kinds, codec))

    def run(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop).result(120)

    async def _start(self, kinds, codec):
        self.peer = Peer(Network("127.0.0.1"))
        for kind in kinds:
            self.video = self.peer.addTransceiver(kind, "recvonly")
        if codec:
            self.video.setCodecPreferences(
                [each for each in RTCRtpSender.getCapabilities("video").codecs if each.mimeType == codec]
            )
        return await self.peer.offer()

    def post(self, service, offer=None, camera="gate", query=None, **options):
        query = {"smooth": False} | (query or {})
        reply = service.http.post(
            f"cameras/{camera}/whep",
            params=query,
            content=offer or self.offer,
            headers=SDP | options,
        )
        self.session = urljoin(str(reply.url), reply.headers.get("Location"))
        return reply

    def play(self, service, offer=None, **options):
        reply = self.post(service, offer, **options).raise_for_status()
        self.run(self.peer.accept(reply.text))
        return reply

    def frame(self):
        return self.run(self.video.receiver.track.recv())


@contextmanager
def new_player(kinds=("video",), codec=None):
    with loop_on_thread() as loop:
        player = Player(loop, kinds, codec)
        try:
            yield player
        finally:
            player.run(player.peer.close())
