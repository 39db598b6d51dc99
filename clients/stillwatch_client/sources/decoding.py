"""A live stream's packets, as whole pictures in real time."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import av
import av.logging
from av.video.frame import PictureType

from stillwatch_client.common.times import now_us
from stillwatch_client.media.reader import DECODER_OPTIONS
from stillwatch_client.sources.clock import CameraClock
from stillwatch_codec.frame import Frame

# The parser holds a picture back, so a loss may be in the packet after the one that it was reported with.
_PACKETS_IN_DOUBT = 2


class LiveDecoder:
    """Gives no picture from a damaged one up to the next key frame: the smears would look like motion."""

    def __init__(self, stream: av.VideoStream, *, trust_stamps: bool) -> None:
        stream.codec_context.options = dict(DECODER_OPTIONS)
        self._trust_stamps = trust_stamps
        self._clock = CameraClock()
        self._damaged = False
        self._in_doubt = 0

    def decode(self, packet: "av.Packet[av.VideoStream]", *, after_loss: bool = False) -> list[Frame | None]:
        """The pictures that the packet completes, or one None if there is none to show."""
        arrival_us = now_us()
        self._in_doubt = _PACKETS_IN_DOUBT if after_loss else max(0, self._in_doubt - 1)
        try:
            pictures = packet.decode()
        except av.FFmpegError:
            self._damaged = True
            return [None]
        frames: list[Frame | None] = []
        for picture in pictures:
            if picture.is_corrupt or packet.is_corrupt or self._in_doubt:
                self._damaged = True
            elif picture.key_frame or picture.pict_type == PictureType.I:
                self._damaged = False
            if not self._damaged:
                frame = Frame.from_av(picture).copy()  # the decoder still predicts from its own planes
                frames.append(frame.at(self._clock.utc(frame.time_us if self._trust_stamps else None, arrival_us)))
        self._damaged |= self._in_doubt > 0
        return frames or [None]


@contextmanager
def watch_losses() -> Iterator[Callable[[], bool]]:
    """Gives a function that says whether this thread has lost RTP packets since the last call.

    FFmpeg tells of that only in its log. The log stays silent for everyone else, since it may hold a password.
    """
    logger = logging.getLogger("libav")
    logger.propagate = False
    logger.handlers = logger.handlers or [logging.NullHandler()]
    av.logging.set_skip_repeated(False)
    av.logging.set_level(max(av.logging.get_level() or 0, av.logging.WARNING))
    with av.logging.Capture() as lines:

        def lost() -> bool:
            found = any("RTP: missed" in message for _, _, message in lines)
            lines.clear()
            return found

        yield lost
