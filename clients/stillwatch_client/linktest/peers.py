"""x264 and VP8, set up as for a call: no look-ahead, one key frame, a constant rate, lost packets resent.

Each is told the link's true bandwidth and queue at every frame, which no real sender knows.
"""

import functools
import itertools
from collections.abc import Iterable, Iterator
from fractions import Fraction
from typing import NamedTuple, cast

import av

from stillwatch_client.linkmodel import Conditions, ModelLink, Trace
from stillwatch_client.linkmodel.link import PACKET_BYTES
from stillwatch_client.linktest.clip import Clip
from stillwatch_client.linktest.sending import DRAIN_S, Received, TimedPacket
from stillwatch_client.protocol.congestion import MESSAGE_OVERHEAD_BYTES
from stillwatch_codec.frame import Format, Frame
from stillwatch_codec.pyav import MICROSECOND

_BUFFER_S = 0.5
_MOST_BACKLOG_S = 0.3
_LEAST_BITRATE = 4000
_MOST_BITRATE = 100_000_000


class Peer(NamedTuple):
    encoder: str
    decoder: str
    options: dict[str, str]
    share: float  # of the usable rate to ask for, so that it fills the link: x264 stays under what it is given


X264 = Peer(
    "libx264",
    "h264",
    {"preset": "veryfast", "tune": "zerolatency,psnr", "x264-params": "keyint=infinite:scenecut=0"},
    1.0,
)
# A negative speed is a fixed one. A positive one follows the wall clock, and no two runs would be the same.
VP8 = Peer(
    "libvpx", "vp8", {"deadline": "realtime", "cpu-used": "-4", "lag-in-frames": "0", "qmin": "2", "qmax": "63"}, 0.97
)


class _Encoder:
    def __init__(self, peer: Peer, format: Format, fps: float, most_bitrate: int) -> None:
        self._interval_us, self._most_bitrate, self._pts = 1e6 / fps, most_bitrate, 0
        self._can_retune = peer is X264
        context = self._context = cast(av.VideoCodecContext, av.CodecContext.create(peer.encoder, "w"))
        context.width, context.height, context.pix_fmt = format.width, format.height, "yuv420p"
        context.time_base, context.framerate = MICROSECOND, Fraction(fps).limit_denominator(1001)
        context.bit_rate, context.gop_size, context.thread_count = most_bitrate, 1_000_000, 1
        limits = {"minrate": most_bitrate, "maxrate": most_bitrate, "bufsize": round(most_bitrate * _BUFFER_S)}
        context.options = peer.options | {name: str(value) for name, value in limits.items()}
        context.open()

    def encode(self, frame: Frame, bitrate: int) -> bytes:
        picture = frame.to_av()
        picture.pts, picture.time_base, duration_us = self._pts, MICROSECOND, self._interval_us
        if self._can_retune:
            self._context.bit_rate = bitrate
        else:  # FFmpeg cannot change libvpx's rate, but a frame that lasts less gets fewer bits, with no key frame
            duration_us *= bitrate / self._most_bitrate
        picture.duration = max(round(duration_us), 1)
        self._pts += picture.duration
        return b"".join(_without_banner(bytes(packet)) for packet in self._context.encode(picture))


def send_peer(peer: Peer, clip: Clip, trace: Trace, every: int, seed: int) -> Received:
    """Codes one frame in `every`, and skips more while the link is backed up."""
    fps = clip.fps / every
    encoder = _Encoder(peer, clip.format, fps, max(_bitrate(peer, conditions, fps) for _, conditions in trace))
    link: ModelLink[TimedPacket] = ModelLink(trace, seed=seed)
    for frame, time_us in itertools.islice(zip(clip, clip.times_us, strict=True), 0, None, every):
        now_s = time_us / 1e6
        if link.backlog_s(now_s) <= _MOST_BACKLOG_S:
            packet = encoder.encode(frame, _bitrate(peer, link.conditions_at(now_s), fps))
            if packet:
                link.send(now_s, len(packet), TimedPacket(time_us, packet))
    arrivals, wire_bytes = link.receive(clip.seconds), link.wire_bytes
    arrivals += link.receive(clip.seconds + DRAIN_S)
    return Received(arrivals, functools.partial(_decode, peer, clip.format), wire_bytes)


def _bitrate(peer: Peer, conditions: Conditions, fps: float) -> int:
    """What is left for video after resends and headers."""
    usable_bps = peer.share * conditions.bandwidth_bps * (1 - conditions.loss) - 8 * MESSAGE_OVERHEAD_BYTES * fps
    return round(min(max(usable_bps / (1 + MESSAGE_OVERHEAD_BYTES / PACKET_BYTES / 2), _LEAST_BITRATE), _MOST_BITRATE))


def _without_banner(packet: bytes) -> bytes:
    """x264's first packet spells out its settings in 700 bytes, which a call would not send."""
    if b"x264 - core" not in packet[:200]:
        return packet
    start = packet.index(b"\0\0\1\6")
    return packet[:start] + packet[packet.index(b"\0\0\1", start + 3) :]


def _decode(peer: Peer, format: Format, packets: Iterable[bytes]) -> Iterator[Frame]:
    context = cast(av.VideoCodecContext, av.CodecContext.create(peer.decoder, "r"))
    context.thread_count = 1
    for packet in packets:
        (picture,) = context.decode(av.Packet(packet))
        yield Frame(Frame.from_av(picture).planes, format)
