"""The subscriber that makes pixels, for those after it that need them. A camera's own packets it only holds."""

import threading
import time
from contextlib import suppress

from stillwatch.ingest.subscriber import Subscriber
from stillwatch.runtime.threads import in_thread
from stillwatch_client.media.gop import ChainState, state_for
from stillwatch_client.media.packet import Packet
from stillwatch_codec.bitstream.packet import Header
from stillwatch_codec.decoder import Decoder
from stillwatch_codec.errors import DecodeError
from stillwatch_codec.frame import Frame

_EASY_S, _TIGHT_S = 0.02, 0.08
_MEMORY = 32  # runs of packets


class DecoderLoad:
    """Follows how long decoding waits for a thread or a core. Its own work does not count, however slow it is."""

    def __init__(self) -> None:
        self._waiting_s = 0.0

    def waited(self, seconds: float) -> None:
        self._waiting_s += (min(seconds, 2 * _TIGHT_S) - self._waiting_s) / _MEMORY

    def slack(self) -> float:
        """1 while there is time to spare, falling to 0 when work that is only for the eye should stop."""
        return min(max((_TIGHT_S - self._waiting_s) / (_TIGHT_S - _EASY_S), 0), 1)


class StreamDecoder(Subscriber):
    """In their `take`, later subscribers find `current` just after that packet, which cost it `spent_s` of CPU time."""

    def __init__(self, max_pixels: int) -> None:
        self.current: ChainState = Decoder()
        self._max_pixels = max_pixels
        self.spent_s = 0.0
        self.header: Header | None = None  # outlasts its chain if another follows, whose key frame can take seconds
        self._decoding = threading.Lock()

    def take(self, packet: Packet, prompt: bool) -> None:
        began_s = time.thread_time()
        with self._decoding:
            try:
                if packet.header.key:
                    self._start(packet.header)
                self.current.advance(packet.data)
            except DecodeError:
                self.header = None
                raise
            self.header = packet.header
        self.spent_s = time.thread_time() - began_s

    async def close(self, whole: bool, goes_on: bool) -> None:
        if not goes_on:
            self.header = None

    async def picture(self) -> Frame | None:
        """A copy of the newest one."""
        return await in_thread(self._copy_picture)

    def _start(self, header: Header) -> None:
        width, height = header.format.width, header.format.height
        if width * height > self._max_pixels:
            raise DecodeError(f"a picture of {width}x{height} is over the limit of {self._max_pixels} pixels")
        self.current = state_for(header)()

    def _copy_picture(self) -> Frame | None:
        with self._decoding:
            if isinstance(current := self.current, Decoder):
                return current.picture if self.header else None
        with suppress(DecodeError):  # without the lock, which the event loop takes for a camera's own packets
            return current.picture if self.header else None
        return None
