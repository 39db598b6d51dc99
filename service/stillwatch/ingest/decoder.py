"""The subscriber that makes pixels, for those after it that need them. A camera's own packets it only holds."""

import asyncio
import threading
import time
from collections.abc import Iterator
from contextlib import suppress

from stillwatch.ingest.subscriber import Subscriber
from stillwatch.runtime.threads import in_thread
from stillwatch_client.common.tasks import finish
from stillwatch_client.common.times import SECOND_US
from stillwatch_client.media.gop import ChainState, GopBuffer, state_for
from stillwatch_client.media.original import unpack_original
from stillwatch_client.media.original_decoder import OriginalDecoder
from stillwatch_client.media.packet import Packet
from stillwatch_codec.bitstream.packet import Header
from stillwatch_codec.decoder import Decoder
from stillwatch_codec.errors import DecodeError
from stillwatch_codec.frame import Frame

IDLE_S = 30.0  # how long a decoder is kept for the next snapshot
_MOST_BEHIND = 8  # packets of a past group that are still decoded, so that no picture is missed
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


class GopDecoder:
    """Decodes what a GopBuffer has gained since the last call. One that has fallen behind skips to the key frame."""

    def __init__(self) -> None:
        self.newest: Frame | None = None
        self._decoder = OriginalDecoder()
        self._packets: list[tuple[bytes, Header]] = []
        self._done = 0

    def follow(self, group: GopBuffer) -> Iterator[tuple[Frame, bool]]:
        """Each picture, and whether it came of the last packet. B-frames hold a picture or two back."""
        packets, due = group.packets, self._packets[self._done :]
        if packets is not self._packets:
            if len(due) > _MOST_BEHIND or not self._leads_to(packets):
                self._decoder, self.newest, due = OriginalDecoder(), None, []
            self._packets, self._done = packets, -len(due)
            due += packets
        self._done += len(due)
        for packet in due:
            for picture in self._decoder.decode(unpack_original(*packet)):
                self.newest = picture
                yield picture, packet is due[-1]

    def _leads_to(self, packets: list[tuple[bytes, Header]]) -> bool:
        return bool(self._packets and packets) and packets[0][1].time_us - self._packets[-1][1].time_us < SECOND_US


class StreamDecoder(Subscriber):
    """In their `take`, later subscribers find `current` just after that packet, which cost it `spent_s` of CPU time."""

    def __init__(self, max_pixels: int) -> None:
        self.current: ChainState = Decoder()
        self._max_pixels = max_pixels
        self.spent_s = 0.0
        self.header: Header | None = None  # outlasts its chain if another follows, whose key frame can take seconds
        self._decoding = threading.Lock()
        self._snapshots: GopDecoder | None = None
        self._snapshot_turn = asyncio.Lock()
        self._idle: asyncio.TimerHandle | None = None

    def take(self, packet: Packet, prompt: bool) -> None:
        began_s = time.thread_time()
        with self._decoding:
            try:
                state = self._new_state(packet.header) if packet.header.key else self.current
                state.advance(packet.data)
            except DecodeError:
                self.header = None
                raise
            # Only now, since live view reads them from the event loop, and would take an empty state for a lost stream.
            self.current, self.header = state, packet.header
        self.spent_s = time.thread_time() - began_s

    async def close(self, whole: bool, goes_on: bool) -> None:
        if not goes_on:
            self.header = None

    async def picture(self) -> Frame | None:
        """A copy of the newest one."""
        if not isinstance(group := self.current, GopBuffer):
            return await in_thread(self._copy_picture)
        async with self._snapshot_turn:
            if self._idle:
                self._idle.cancel()
            self._idle = asyncio.get_running_loop().call_later(IDLE_S, self.disconnected)
            self._snapshots = self._snapshots or GopDecoder()
            return await finish(in_thread(_newest_picture, self._snapshots, group)) if self.header else None

    def disconnected(self) -> None:
        self._snapshots = None

    def _new_state(self, header: Header) -> ChainState:
        width, height = header.format.width, header.format.height
        if width * height > self._max_pixels:
            raise DecodeError(f"a picture of {width}x{height} is over the limit of {self._max_pixels} pixels")
        return state_for(header)()

    def _copy_picture(self) -> Frame | None:
        with self._decoding:
            return self.current.picture if self.header and isinstance(self.current, Decoder) else None


def _newest_picture(decoder: GopDecoder, group: GopBuffer) -> Frame | None:
    for _ in decoder.follow(group):
        pass
    with suppress(DecodeError):
        return decoder.newest or group.picture  # the first few packets may give none until they are flushed
    return None
