"""Our codec and its peers, run the same way: one thread, CPU time, frames already in memory, one key frame."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, cast

import av

from benchmarks.support.clips import Clip
from stillwatch_codec import Decoder, Encoder
from stillwatch_codec.frame import Frame
from stillwatch_codec.pyav import PIXEL_FORMATS


@dataclass(frozen=True)
class EncodedClip:
    packets: list[bytes]
    encode_seconds: float
    extradata: bytes | None = None

    @property
    def size(self) -> int:
        return sum(map(len, self.packets)) + len(self.extradata or b"")


@dataclass(frozen=True)
class Ours:
    options: dict[str, Any] = field(default_factory=dict)

    def encode(self, clip: Clip) -> EncodedClip:
        warm_encoder, warm_decoder = Encoder(**self.options), Decoder()  # loads the kernels
        for frame in clip.frames[:3]:
            warm_decoder.decode(warm_encoder.encode(frame))
        start = time.process_time()
        encoder = Encoder(**self.options)
        packets = [encoder.encode(frame) for frame in clip.frames]
        return EncodedClip(packets, time.process_time() - start)

    def decode(self, clip: Clip, coded: EncodedClip) -> Iterator[Frame]:
        return map(Decoder().decode, coded.packets)

    def decode_seconds(self, clip: Clip, coded: EncodedClip) -> float:
        return _seconds_to_drain(self.decode(clip, coded))


@dataclass(frozen=True)
class PeerCodec:
    encoder: str
    decoder: str
    options: dict[str, str] = field(default_factory=dict)

    def encode(self, clip: Clip) -> EncodedClip:
        pictures = [frame.to_av() for frame in clip.frames]
        for index, picture in enumerate(pictures):
            picture.pts, picture.time_base = index, 1 / clip.rate
        context = self._context(clip, self.encoder, "w")
        context.time_base, context.framerate, context.gop_size = 1 / clip.rate, clip.rate, 1_000_000
        context.options = dict(self.options)
        start = time.process_time()
        packets = [packet for picture in [*pictures, None] for packet in context.encode(picture)]
        seconds = time.process_time() - start
        return EncodedClip([bytes(packet) for packet in packets], seconds, context.extradata)

    def decode(self, clip: Clip, coded: EncodedClip) -> Iterator[Frame]:
        format = clip.frames[0].format
        for picture in self._pictures(clip, coded):
            yield Frame(Frame.from_av(picture).planes[: len(format.plane_shapes)], format)  # grey H.264 gains chroma

    def decode_seconds(self, clip: Clip, coded: EncodedClip) -> float:
        return _seconds_to_drain(self._pictures(clip, coded))

    def _pictures(self, clip: Clip, coded: EncodedClip) -> Iterator[av.VideoFrame]:
        context = self._context(clip, self.decoder, "r")
        context.extradata = coded.extradata
        for packet in [*coded.packets, None]:
            yield from context.decode(None if packet is None else av.Packet(packet))

    @staticmethod
    def _context(clip: Clip, name: str, mode: Any) -> av.VideoCodecContext:
        format = clip.frames[0].format
        context = cast(av.VideoCodecContext, av.CodecContext.create(name, mode))
        context.width, context.height, context.pix_fmt = format.width, format.height, PIXEL_FORMATS[format.chroma]
        context.thread_count = 1
        return context


def x264(preset: str, tune: str = "zerolatency", **options: float | str) -> PeerCodec:
    one_key_frame = {"x264-params": "keyint=infinite:scenecut=0"}
    given = {name: str(value) for name, value in options.items()}
    return PeerCodec("libx264", "h264", {"preset": preset, "tune": tune} | one_key_frame | given)


FFV1 = PeerCodec("ffv1", "ffv1")


def _seconds_to_drain(pictures: Iterator[object]) -> float:
    start = time.process_time()
    for _ in pictures:
        pass
    return time.process_time() - start
