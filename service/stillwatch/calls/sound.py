"""Sound over the modelled link: Opus in bundles on the way in, and in step with the picture on the way out."""

from collections import deque
from typing import NamedTuple

import av

from stillwatch_client.protocol.congestion import MESSAGE_OVERHEAD_BYTES

STEP_US = 20_000

_BITRATE = 10_000
_RATE = 16_000
_BUNDLED = 5  # headers for each 20 ms would cost more than twice what the sound does
_DRIFT_US = 30_000  # sound is played without a break while it is this near to its picture
_TOO_LATE_US = 60_000
_MEMORY_US = 4_000_000
_IN_TIME = 0.9  # the share of bundles that the picture waits for

WIRE_BITRATE = _BITRATE + 8 * MESSAGE_OVERHEAD_BYTES * 1_000_000 // (_BUNDLED * STEP_US)


class Bundle(NamedTuple):
    time_us: int  # of the first packet
    packets: list[bytes]

    @property
    def size(self) -> int:
        return 2 + sum(map(len, self.packets))  # Opus's own framing for packets of one length


class SoundCoder:
    """At a constant rate, so that talking does not change the room that is left for pictures."""

    def __init__(self) -> None:
        self._resampler = av.AudioResampler("s16", "mono", _RATE, _RATE * STEP_US // 1_000_000)
        self._opus = av.CodecContext.create("libopus", "w")
        assert isinstance(self._opus, av.AudioCodecContext)
        self._opus.format, self._opus.layout, self._opus.sample_rate = "s16", "mono", _RATE
        self._opus.bit_rate = _BITRATE
        self._opus.options = {"application": "voip", "vbr": "off", "compression_level": "3"}
        self._bundle = Bundle(0, [])
        self._samples = 0

    def encode(self, sound: av.AudioFrame, time_us: int) -> list[Bundle]:
        """The bundles that this sound completes."""
        assert isinstance(self._opus, av.AudioCodecContext)
        full = []
        sound.pts, self._samples = self._samples, self._samples + sound.samples
        for step, piece in enumerate(self._resampler.resample(sound)):
            piece_us = time_us + step * STEP_US
            if not self._bundle.packets or piece_us - self._bundle.time_us > 2 * _BUNDLED * STEP_US:  # or after muting
                self._bundle = Bundle(piece_us, [])
            self._bundle.packets.extend(map(bytes, self._opus.encode(piece)))
            if len(self._bundle.packets) >= _BUNDLED:
                full.append(self._bundle)
                self._bundle = Bundle(0, [])
        return full


class SoundPlayout:
    """Plays each packet as long after its capture as pictures are shown after theirs. It has no clock."""

    def __init__(self) -> None:
        self.picture_delay_us = 0
        self._waiting: deque[tuple[int, bytes]] = deque()
        self._transits: deque[tuple[int, int]] = deque()  # when each bundle came, and how long it took
        self._needed_us = self._slot_us = 0

    def needed_us(self, now_us: int) -> int:
        """The least delay at which sound comes in time, and so the least for pictures. 0 when there is no sound."""
        return self._needed_us if self._transits and self._transits[-1][0] > now_us - _MEMORY_US else 0

    @property
    def next_us(self) -> int | None:
        if not self._waiting:
            return None
        due_us = self._waiting[0][0] + max(self.picture_delay_us, self._needed_us)
        return self._slot_us if abs(due_us - self._slot_us) <= _DRIFT_US else due_us

    def push(self, bundle: Bundle, arrival_us: int) -> None:
        self._transits.append((arrival_us, arrival_us - bundle.time_us))
        while self._transits[0][0] < arrival_us - _MEMORY_US:
            self._transits.popleft()
        self._needed_us = sorted(transit_us for _, transit_us in self._transits)[int(_IN_TIME * len(self._transits))]
        self._waiting.extend((bundle.time_us + step * STEP_US, packet) for step, packet in enumerate(bundle.packets))

    def pull(self, now_us: int) -> list[tuple[bytes, int]]:
        """The packets that are due, with the times to play them at. The browser conceals those that are left out."""
        due = []
        while (due_us := self.next_us) is not None and due_us <= now_us:
            _, packet = self._waiting.popleft()
            if due_us >= max(self._slot_us, now_us - _TOO_LATE_US):
                due.append((packet, due_us))
                self._slot_us = due_us + STEP_US
        return due
