"""Lays a camera's frames and sound on one viewer's timeline."""

import time

from stillwatch.live.mp4 import Fragmenter
from stillwatch_client.common.times import SECOND_US
from stillwatch_client.media.original import OriginalFrame, Sound, SoundFormat
from stillwatch_client.media.sound import SoundConverter

_SQUEEZE = 100  # frames of the past play this many times faster
_AHEAD_US = 300_000  # frames that come this much sooner than they were taken are a backlog
_BREAK_US = 2 * SECOND_US
_SOUND_WAIT_US = 300_000  # a player stops for missing sound, so after this long silence takes its place
_SHORTEST_US = 100


class CameraTiming:
    """Frames keep the camera's spacing, which holds the sound in step.

    The frames that a viewer needs only in order to decode the present one are squeezed into a moment.
    """

    def __init__(self, sound: SoundFormat | None) -> None:
        self._sound, self._sounds = sound, list[Sound]()
        self._converter = SoundConverter(sound, "aac") if sound else None
        self.fragmenter = Fragmenter(self._converter.format if self._converter else None)
        self._resumed: tuple[int, int, float] | None = None  # the camera's, the timeline's and the machine's time
        self._first_us = self._latest_us = self._shown_us = 0
        if self._converter:
            self._converter.silence_until(0)

    def hear(self, frame: OriginalFrame) -> None:
        if self._converter:
            if frame.description and (sound := frame.description.sound) and sound != self._sound:
                self._sound, self._sounds = sound, []
                self._converter.change_source(sound)
            self._sounds += frame.sound

    def interrupt(self) -> None:
        """What comes next does not follow from what came last."""
        self._resumed = None

    def fragments(self, frames: list[OriginalFrame], frames_reordered: int = 0) -> list[bytes]:
        if not frames:
            return []
        first_us, last_us = frames[0].time_us, max(frame.time_us for frame in frames)
        if self._resumed is None or abs(first_us - self._latest_us) > _BREAK_US:
            self._first_us = self._latest_us = first_us
            self._resume(first_us, last_us)
        elif last_us - self._resumed[0] - (time.monotonic() - self._resumed[2]) * SECOND_US > _AHEAD_US:
            self._resume(self._latest_us, last_us)
        fragments = []
        for frame in frames:
            if frame.time_us >= self._first_us:  # an open group's first B-frames need the group before
                self._latest_us, shown_us = max(self._latest_us, frame.time_us), self._place(frame.time_us)
                self._shown_us = max(self._shown_us, shown_us)
                # B-frames come in bunches, and their decoding times have to be spread out.
                duration_us = max((self._shown_us - self.fragmenter.time_us) // (1 + frames_reordered), _SHORTEST_US)
                fragments.append(self.fragmenter.video(frame, duration_us, shown_us))
        if fragments:
            fragments[-1] += self._sound_fragment()
        return fragments

    def _resume(self, first_us: int, last_us: int) -> None:
        from_us = max(self._shown_us, self.fragmenter.time_us) + (1000 if self.fragmenter.time_us else 0)
        self._resumed = last_us, from_us + (last_us - first_us) // _SQUEEZE, time.monotonic()

    def _place(self, camera_us: int) -> int:
        assert self._resumed
        since_us = camera_us - self._resumed[0]
        # Toward zero: a browser drops a frame before time 0, and with it the rest of its group.
        return self._resumed[1] + (since_us if since_us >= 0 else -(-since_us // _SQUEEZE))

    def _sound_fragment(self) -> bytes:
        if not (self._converter and self._resumed):
            return b""
        sounds, self._sounds, from_us = self._sounds, [], self._resumed[0]
        packets = []
        for sound in sounds:
            if from_us <= sound.time_us <= self._latest_us + _BREAK_US:
                packets += self._converter.convert([Sound(self._place(sound.time_us), sound.data)])
        packets += self._converter.silence_until(self._shown_us - _SOUND_WAIT_US)
        return self.fragmenter.sound([packet for packet in packets if packet.time_us >= 0])
