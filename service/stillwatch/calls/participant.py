"""One page's peer connection: its webcam and microphone in; the result, the original and sound out; and a channel."""

import asyncio
import json
import re
from collections.abc import Callable

import av
from aiortc import RTCDataChannel, RTCRtpSender, RTCRtpTransceiver

from stillwatch.calls.tracks import PacketTrack, PictureTrack, monotonic_us, received
from stillwatch.live.shaping import Shaper
from stillwatch.live.variant import Size
from stillwatch_client.common.tasks import race
from stillwatch_client.rtc.network import Network
from stillwatch_client.rtc.patches import on_key_frame_request
from stillwatch_client.rtc.peer import Peer, SdpError, parse_sdp
from stillwatch_client.sources.clock import CameraClock
from stillwatch_codec.frame import Frame

CONNECT_S = 15.0
SILENCE_S = 10.0  # a page answers every report, so one that says nothing for this long has vanished

_SECTIONS = ["audio", "video", "video", "application"]
_SOUND_HELD_US = 80_000  # aiortc keeps four packets of sound back, and no picture
_MOST_COMMANDS = 32
_MOST_UNSENT_BYTES = 64 * 1024


class Participant:
    """Pictures and sound are timed on `monotonic_us`, by when they reached the service, less the network's jitter."""

    def __init__(self, network: Network) -> None:
        self.smooth, self.muted = True, False
        self.sound, self.result, self.original = PacketTrack("audio"), PictureTrack(), PictureTrack()
        self.picture_listeners: list[Callable[[Frame], None]] = []
        self.sound_listeners: list[Callable[[av.AudioFrame, int], None]] = []
        self._commands: asyncio.Queue[str | bytes] = asyncio.Queue(_MOST_COMMANDS)
        self._heard = asyncio.Event()
        self._peer = Peer(network)
        self._microphone = self._add(self.sound, "sendrecv", "audio/opus")
        self._webcam = self._add(self.result, "sendrecv", "video/H264", "video/rtx")
        self._add(self.original, "sendonly", "video/H264", "video/rtx")
        self._channel: RTCDataChannel = self._peer.createDataChannel("call", negotiated=True, id=0)
        self._channel.on("message", self._commanded)

    async def answer(self, offer: str) -> str:
        if [media.kind for media in parse_sdp(offer).media] != _SECTIONS:
            raise SdpError("the offer must have one audio section, two of video and a data channel, in that order")
        answer = await self._peer.answer(offer)
        if any(transceiver.stopped for transceiver in self._peer.getTransceivers()):
            raise SdpError("the browser must send and play H.264 and Opus")
        # A browser keeps sound in step with one picture of a stream, so the original gets a stream of its own.
        before, section, after = answer.rpartition("m=video")
        return before + section + re.sub(r"\bmsid:\S+", "msid:original", after)

    async def connected(self) -> bool:
        return await self._peer.connected(CONNECT_S)

    async def run(self) -> None:
        """Until the page leaves or vanishes."""
        await race(self._peer.ended(), self._until_silent(), self._read_pictures(), self._read_sound())

    async def close(self) -> None:
        await self._peer.close()

    def tell(self, message: dict[str, object]) -> None:
        if self._channel.readyState == "open" and self._channel.bufferedAmount < _MOST_UNSENT_BYTES:
            self._channel.send(json.dumps(message))

    async def next_command(self) -> str | bytes:
        return await self._commands.get()

    def _add(self, track: PacketTrack, direction: str, *types: str) -> RTCRtpTransceiver:
        transceiver = self._peer.addTransceiver(track, direction)
        codecs = RTCRtpSender.getCapabilities(track.kind).codecs
        transceiver.setCodecPreferences([codec for codec in codecs if codec.mimeType in types])
        if isinstance(track, PictureTrack):
            on_key_frame_request(transceiver.sender, track.request_key)
        return transceiver

    def _commanded(self, message: str | bytes) -> None:
        self._heard.set()
        if self._commands.full():
            self._commands.get_nowait()
        self._commands.put_nowait(message)

    async def _until_silent(self) -> None:
        while True:
            await asyncio.sleep(SILENCE_S)
            if not self._heard.is_set():
                return
            self._heard.clear()

    async def _read_pictures(self) -> None:
        clock, shaper, time_us = CameraClock(), Shaper(Size.SMALL), 0
        async for picture, stamp_us in received(self._webcam.receiver.track):
            time_us = max(clock.utc(stamp_us, monotonic_us()), time_us + 1)
            frame = shaper(Frame.from_av(picture).at(time_us))
            for listener in self.picture_listeners:
                listener(frame)

    async def _read_sound(self) -> None:
        clock = CameraClock()
        async for sound, stamp_us in received(self._microphone.receiver.track):
            time_us = clock.utc(stamp_us, monotonic_us()) - _SOUND_HELD_US
            for listener in [] if self.muted else self.sound_listeners:
                listener(sound, time_us)
