"""A browser's webcam as an ordinary camera: the service runs a worker for it, for as long as the page sends."""

import asyncio
import logging
import queue
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from stillwatch.auth.authority import Authority
from stillwatch.calls import participant
from stillwatch.calls.tracks import received
from stillwatch.config import Config
from stillwatch.config.codec import overlay
from stillwatch.store import StoreError
from stillwatch.store.cameras import Cameras
from stillwatch_client.common.tasks import finish, race
from stillwatch_client.common.times import now_us
from stillwatch_client.rtc.peer import Peer, SdpError, parse_sdp
from stillwatch_client.sources import Source
from stillwatch_client.sources.clock import CameraClock
from stillwatch_client.uplinks import Endpoint
from stillwatch_client.worker.worker import Worker
from stillwatch_codec.errors import StillwatchError
from stillwatch_codec.frame import Frame

log = logging.getLogger(__name__)

_MOST_WAITING = 8


class _Pushed(Source):
    def __init__(self) -> None:
        super().__init__("a browser's webcam")
        self.waiting: queue.Queue[Frame] = queue.Queue(_MOST_WAITING)

    def _read(self) -> Iterator[Frame]:
        while not self._stopped.is_set():
            with suppress(queue.Empty):
                yield self.waiting.get(timeout=0.2)


class Webcam:
    """Whoever makes one must `close` it."""

    def __init__(self, name: str, config: Config, url: str, auth: Authority, cameras: Cameras) -> None:
        self._name, self._config, self._url, self._auth, self._cameras = name, config, url, auth, cameras
        self._peer = Peer(config.webrtc.network(config.host))
        self._source = _Pushed()

    async def answer(self, offer: str) -> str:
        sections = [(media.kind, media.direction) for media in parse_sdp(offer).media]
        if sections != [("video", "sendonly")]:
            raise SdpError("the offer must have one section, of sendonly video")
        transceiver = self._peer.addTransceiver("video", "recvonly")
        answer = await self._peer.answer(offer)
        if transceiver.stopped:
            raise SdpError("the browser must send VP8 or H.264")
        return answer

    async def run(self) -> None:
        """Until the page leaves or vanishes, or the camera is removed, which revokes the worker's token."""
        if not await self._peer.connected(participant.CONNECT_S):
            return
        auth = self._auth
        try:
            token, secret = await auth.create_token("a browser's webcam", "worker", self._name)
            try:
                with tempfile.TemporaryDirectory(prefix="stillwatch-webcam-") as spool:
                    await self._work(secret, Path(spool))
            finally:
                await finish(auth.revoke_tokens(lambda each: each.id == token.id))
        except (StillwatchError, StoreError) as error:
            log.warning("%s: %s", self._name, error)

    async def close(self) -> None:
        await self._peer.close()

    async def _work(self, token: str, spool: Path) -> None:
        config = self._config
        camera = await self._cameras.get(self._name)
        settings = overlay(config.codec, camera.codec) if camera else config.codec
        endpoint = Endpoint(self._url, self._name, token)
        worker = Worker(self._source, endpoint, settings, spool, config.spool, camera.max_fps if camera else None)
        working = asyncio.create_task(worker.run())
        try:
            await race(asyncio.wait([working]), self._peer.ended(), self._read())
        finally:
            worker.stop()
            await finish(working)

    async def _read(self) -> None:
        clock = CameraClock()
        with suppress(TimeoutError):
            async with asyncio.timeout(2 * participant.SILENCE_S) as silence:
                async for picture, stamp_us in received(self._peer.getReceivers()[0].track):
                    silence.reschedule(asyncio.get_running_loop().time() + 2 * participant.SILENCE_S)
                    with suppress(queue.Full):
                        self._source.waiting.put_nowait(Frame.from_av(picture).at(clock.utc(stamp_us, now_us())))
