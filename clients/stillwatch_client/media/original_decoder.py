"""Pictures from a camera's own packets, by FFmpeg."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import cast

import av

from stillwatch_client.media.original import Description, OriginalFrame
from stillwatch_client.media.reader import DECODER_OPTIONS
from stillwatch_codec.frame import Frame
from stillwatch_codec.pyav import MICROSECOND


class OriginalDecoder:
    """Pictures come in the order in which they are shown, each with its own time. They must not be written to."""

    def __init__(self) -> None:
        self._context: av.VideoCodecContext | None = None
        self._description: Description | None = None

    def decode(self, frame: OriginalFrame) -> list[Frame]:
        """Gives nothing before the first key frame, or for a packet that is damaged."""
        pictures: list[Frame] = []
        if frame.description and frame.description != self._description:
            pictures = self.flush()
            self._description, self._context = frame.description, open_decoder(frame.description.codec)
        return pictures + self._decode(av_packet(frame))

    def flush(self) -> list[Frame]:
        """The pictures that B-frames have held back. Decoding then starts again at a key frame."""
        pictures = self._decode(None)
        self._context = self._description = None
        return pictures

    def pictures(self, frames: Iterable[OriginalFrame]) -> Iterator[Frame]:
        for frame in frames:
            yield from self.decode(frame)
        yield from self.flush()

    def _decode(self, packet: "av.Packet[av.VideoStream] | None") -> list[Frame]:
        with suppress(av.FFmpegError):
            if self._context:
                return [Frame.from_av(picture).at(picture.pts or 0) for picture in self._context.decode(packet)]
        return []


def open_decoder(codec: str) -> av.VideoCodecContext:
    context = av.CodecContext.create(codec, "r")
    assert isinstance(context, av.VideoCodecContext)
    context.options, context.thread_count = dict(DECODER_OPTIONS), 1
    return context


def av_packet(frame: OriginalFrame) -> "av.Packet[av.VideoStream]":
    data = frame.description.parameter_sets + frame.video if frame.description else frame.video
    # PyAV would lend FFmpeg the bytes themselves, without the padding that its decoders read into.
    packet = cast("av.Packet[av.VideoStream]", av.Packet(len(data)))
    packet.update(data)
    packet.pts, packet.time_base = frame.time_us, MICROSECOND
    return packet
