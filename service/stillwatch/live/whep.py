"""WHEP sessions: each is one peer connection that is sent a stream's ready-made H.264."""

import asyncio
import logging
import re
import secrets
import zlib
from contextlib import AsyncExitStack, suppress

import av
from aiortc import MediaStreamTrack, RTCIceCandidate, RTCRtpSender
from aiortc.sdp import candidate_from_sdp

from stillwatch.live.viewer import Viewer
from stillwatch.store.live import LiveBus, session_channel
from stillwatch_client.common.tasks import race, wait_for_event
from stillwatch_client.rtc.network import Network
from stillwatch_client.rtc.patches import MAX_REMOTE_CANDIDATES, on_key_frame_request
from stillwatch_client.rtc.peer import Peer, SdpError, parse_sdp
from stillwatch_codec.pyav import MICROSECOND

log = logging.getLogger(__name__)

CONNECT_S = 15.0
CLOSE = b"close"
_UFRAG = re.compile(r"^a=ice-ufrag:(\S+)", re.MULTILINE)
_CANDIDATE = re.compile(r"^a=candidate:(.+?)\r?$", re.MULTILINE)


class _Track(MediaStreamTrack):
    kind = "video"

    def __init__(self, viewer: Viewer) -> None:
        super().__init__()
        self._viewer = viewer
        self._time_us = 0

    async def recv(self) -> "av.Packet[av.stream.Stream]":
        if not self._time_us:
            self._viewer.skip_to_live()  # what queued up during the handshake is late already
        unit, gap_us = await self._viewer.next()
        self._time_us += gap_us
        packet = av.Packet(unit.data)
        packet.pts, packet.time_base = self._time_us, MICROSECOND
        return packet


class WhepSession:
    """Its requests may reach any replica, so they come here as messages on the session's channel."""

    def __init__(self, offer: str) -> None:
        _check(offer)
        self.id = f"{secrets.token_hex(16)}-{_ice_mark(offer)}"
        self._offer = offer
        self._closing = asyncio.Event()
        self._trickled: asyncio.Queue[RTCIceCandidate] = asyncio.Queue(MAX_REMOTE_CANDIDATES)

    async def open(self, held: AsyncExitStack, bus: LiveBus, camera: str, viewer: Viewer, network: Network) -> str:
        """The answer. What the session needs is left on `held`."""
        joined = asyncio.Event()
        held.enter_context(bus.listening(session_channel(camera, self.id), self._received, joined.set))
        self._peer = Peer(network)
        held.push_async_callback(self._peer.close)
        transceiver = self._peer.addTransceiver(_Track(viewer), "sendonly")
        codecs = RTCRtpSender.getCapabilities("video").codecs
        transceiver.setCodecPreferences([codec for codec in codecs if codec.mimeType in ("video/H264", "video/rtx")])
        on_key_frame_request(transceiver.sender, viewer.request_key)
        answer = await self._peer.answer(self._offer)
        if transceiver.stopped or transceiver.currentDirection != "sendonly":
            raise SdpError("the offer must accept H.264 baseline with packetization-mode=1")
        await wait_for_event(joined, 1)
        return answer.replace("a=rtcp-mux\r\n", "a=rtcp-mux\r\na=rtcp-mux-only\r\n")

    async def run(self) -> None:
        """Until the player leaves, vanishes or never arrives."""
        await race(self._closing.wait(), self._while_connected(), self._add_candidates())

    async def _while_connected(self) -> None:
        if await self._peer.connected(CONNECT_S):
            await self._peer.ended()
        else:
            log.info("a WebRTC viewer did not get through; behind NAT or Docker, set webrtc.address and webrtc.ports")

    async def _add_candidates(self) -> None:
        while True:
            candidate = await self._trickled.get()
            await self._peer.getSenders()[0].transport.transport.addRemoteCandidate(candidate)

    def _received(self, message: bytes) -> None:
        if message == CLOSE:
            self._closing.set()
            return
        with suppress(asyncio.QueueFull):
            for candidate in candidates(message.decode()):
                self._trickled.put_nowait(candidate)


def candidates(fragment: str) -> list[RTCIceCandidate]:
    """The candidates of a trickled SDP fragment."""
    if not all(re.match(r"[a-z]=", line) for line in fragment.splitlines() if line):
        raise SdpError("the body is not an SDP fragment")
    try:
        return [candidate_from_sdp(line) for line in _CANDIDATE.findall(fragment)]
    except (AssertionError, ValueError, IndexError) as error:
        raise SdpError("the fragment has a malformed candidate") from error


def restarts_ice(session: str, fragment: str) -> bool:
    """A session's name ends in a mark of its ICE user name, so any replica can tell."""
    return bool(_UFRAG.search(fragment)) and not session.endswith(_ice_mark(fragment))


def _ice_mark(sdp: str) -> str:
    match = _UFRAG.search(sdp)
    return f"{zlib.crc32(match[1].encode() if match else b''):08x}"


def _check(offer: str) -> None:
    videos = [media for media in parse_sdp(offer).media if media.kind == "video"]
    if len(videos) != 1:
        raise SdpError("the offer must have exactly one video section")
    if videos[0].direction in ("sendonly", "inactive"):
        raise SdpError("the offer's video must be recvonly or sendrecv")
