"""What reaches the far end of the link, and when, as Stillwatch sends a clip."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeAlias

from stillwatch_client.linkmodel import Channel, Delivery, ModelLink, Trace
from stillwatch_client.linktest.clip import Clip
from stillwatch_codec import Decoder, Encoder, Frame
from stillwatch_codec.settings import RANGES, Settings

DRAIN_S = 10.0  # after the clip's end, for what is still on the way

Decode: TypeAlias = Callable[[Iterable[bytes]], Iterator[Frame]]


class TimedPacket(NamedTuple):
    time_us: int
    packet: bytes


@dataclass(frozen=True)
class Received:
    arrivals: list[Delivery[TimedPacket]]
    decode: Decode  # gives a frame for each packet
    wire_bytes: int  # while the clip played


def send_stillwatch(clip: Clip, trace: Trace, settings: Settings, seed: int) -> Received:
    """The encoder is not told the bandwidth: like a worker, it follows the acknowledgements."""
    exact = settings.chosen_mode in ("lossless", "bounded")
    ceiling = settings.bitrate or RANGES["bitrate"][1]
    link: ModelLink[Any] = ModelLink(trace, seed=seed)
    channel: Channel[TimedPacket] = Channel(link)
    encoder = Encoder.from_settings(settings if exact else replace(settings, bitrate=min(channel.bitrate, ceiling)))
    for frame, time_us in zip(clip, clip.times_us, strict=True):
        admitted = channel.admits(time_us / 1e6, exact=exact)
        if not exact:
            encoder.bitrate = min(channel.bitrate, ceiling)
        if admitted and encoder.wants(time_us):
            packet = encoder.encode(frame)
            channel.send(time_us / 1e6, len(packet), TimedPacket(time_us, packet))
    arrivals, wire_bytes = channel.receive(clip.seconds), link.wire_bytes
    arrivals += channel.receive(clip.seconds + DRAIN_S)
    return Received(arrivals, lambda packets: map(Decoder().decode, packets), wire_bytes)
