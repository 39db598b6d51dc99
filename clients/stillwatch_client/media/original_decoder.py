"""Pictures from a camera's own packets, by FFmpeg."""

from collections.abc import Iterable, Iterator
from typing import cast

import av

from stillwatch_client.media.original import Description, OriginalFrame
from stillwatch_client.media.reader import DECODER_OPTIONS
from stillwatch_codec.format import Format
from stillwatch_codec.frame import Frame
from stillwatch_codec.pyav import MICROSECOND


class OriginalDecoder:
    """Pictures come in the order in which they are shown, each with its own time. They must not be written to."""

    def __init__(self, *, skip_damaged: bool = False) -> None:
        """With `skip_damaged` it gives nothing from a damaged picture up to the next key frame."""
        self._skip_damaged, self._damaged = skip_damaged, False
        self._context: av.VideoCodecContext | None = None
        self._description: Description | None = None

    @staticmethod
    def format_of(codec: str, key_frame: bytes) -> Format | None:
        """None if it cannot be decoded."""
        decoder = OriginalDecoder()
        decoder._context = open_decoder(codec)
        pictures = decoder._decode(av_packet(OriginalFrame(0, key_frame))) + decoder.flush()
        return pictures[0].format if pictures else None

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
        try:
            pictures = self._context.decode(packet) if self._context else []
        except av.FFmpegError:
            pictures, self._damaged = [], True
        frames = []
        for picture in pictures:
            self._damaged = picture.is_corrupt or (self._damaged and not picture.key_frame)
            if not (self._damaged and self._skip_damaged):
                frames.append(Frame.from_av(picture).at(picture.pts or 0))
        return frames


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
