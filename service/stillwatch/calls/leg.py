"""One direction of a call: encoder, modelled link, decoder and playout, in real time."""

import asyncio
import math
import secrets
import time
from typing import Any

import av

from stillwatch.calls.display import Arrival, Display
from stillwatch.calls.figures import Figures
from stillwatch.calls.participant import Participant
from stillwatch.calls.sound import WIRE_BITRATE, Bundle, SoundCoder, SoundPlayout
from stillwatch.calls.tracks import monotonic_us
from stillwatch.runtime.threads import in_thread
from stillwatch_client.common.tasks import race, wait_for_event
from stillwatch_client.linkmodel import Channel, ModelLink, Trace
from stillwatch_client.protocol.congestion import MESSAGE_OVERHEAD_BYTES
from stillwatch_codec import Encoder, Frame

_MIN_BITRATE, _MAX_BITRATE = 8_000, 2_000_000
_SHARE = 0.85  # of what a worker would send, so that a large frame is through before the next is due
_LONGEST_SLEEP_S = 1.0
# When the result's pictures run late for want of a core, the original pauses this many times as long between frames.
_GIVING_WAY, _LONGEST_PAUSE_S = 25, 0.2
_USUAL_LATENESS_S = 0.004  # on an idle machine


class Leg:
    """The link and the sound stay on the event loop. Each stage of the picture has a task, which uses threads."""

    def __init__(self, source: Participant, sink: Participant, trace: Trace, fps: int) -> None:
        self._source, self._sink = source, sink
        now_s = time.monotonic()
        self._link: ModelLink[Any] = ModelLink(trace, now_s, secrets.randbits(32))
        self._channel: Channel[bytes | Bundle] = Channel(self._link, now_s)
        self._encoder = Encoder(mode="lean", bitrate=self._channel.bitrate)
        self._display = Display(fps)
        self._sound_coder, self._sound_playout = SoundCoder(), SoundPlayout()
        self._figures = Figures()
        self._sound_sent_s = -math.inf
        self._lateness_s = 0.0
        self._to_send, self._to_mirror = asyncio.Event(), asyncio.Event()
        self._to_carry, self._to_show = asyncio.Event(), asyncio.Event()

    def change(self, trace: Trace) -> None:
        self._link.change(time.monotonic(), trace)
        self._to_carry.set()

    def figures(self) -> dict[str, float | None]:
        return self._figures.take(time.monotonic(), self._link.wire_bytes)

    async def run(self) -> None:
        self._source.picture_listeners.append(self._seen)
        self._source.sound_listeners.append(self._heard)
        try:
            await race(self._send(), self._carry(), self._show(), self._mirror())
        finally:
            self._source.picture_listeners.remove(self._seen)
            self._source.sound_listeners.remove(self._heard)
            for track in (self._sink.result, self._sink.original):
                track.request_key()  # a picture may have been coded and never sent

    def _seen(self, frame: Frame) -> None:
        self._figures.originals.append(frame)
        self._to_send.set()
        self._to_mirror.set()

    def _heard(self, sound: av.AudioFrame, time_us: int) -> None:
        for bundle in self._sound_coder.encode(sound, time_us):
            self._sound_sent_s = time.monotonic()
            self._channel.send_unreliable(self._sound_sent_s, bundle.size, bundle)
            self._figures.sound_bytes += bundle.size + MESSAGE_OVERHEAD_BYTES
            self._to_carry.set()

    async def _newest(self, seen: asyncio.Event) -> Frame:
        """A stage that is slow skips frames, and never falls behind."""
        await seen.wait()
        seen.clear()
        return self._figures.originals[-1]

    async def _mirror(self) -> None:
        track = self._sink.original
        while True:
            frame = await self._newest(self._to_mirror)
            track.send(await in_thread(track.encode, frame), frame.time_us or 0)
            await asyncio.sleep(min(_GIVING_WAY * (self._lateness_s - _USUAL_LATENESS_S), _LONGEST_PAUSE_S))

    async def _send(self) -> None:
        while True:
            frame = await self._newest(self._to_send)
            admitted = self._channel.admits(time.monotonic())
            self._encoder.bitrate = self._picture_bitrate()
            if admitted and self._encoder.wants(frame.time_us or 0):
                packet = await in_thread(self._encoder.encode, frame)
                self._channel.send(time.monotonic(), len(packet), packet)
            self._to_carry.set()

    def _picture_bitrate(self) -> int:
        """The channel times bursts of video, so it finds the whole link. Sound's share comes off that."""
        sound_bitrate = WIRE_BITRATE if time.monotonic() - self._sound_sent_s < 1 else 0
        return min(max(int(_SHARE * self._channel.bitrate) - sound_bitrate, _MIN_BITRATE), _MAX_BITRATE)

    async def _carry(self) -> None:
        sound = self._sound_playout
        while True:
            for time_s, item in self._channel.receive(time.monotonic()):
                if isinstance(item, Bundle):
                    sound.push(item, round(time_s * 1e6))
                else:
                    self._display.arrivals.append(Arrival(round(time_s * 1e6), item))
                    self._figures.frames_received += 1
                    self._to_show.set()
            sound.picture_delay_us = self._display.delay_us
            for packet, time_us in sound.pull(monotonic_us()):
                self._sink.sound.put(packet, time_us)
            await _sleep(self._to_carry, min(self._link.next_s * 1e6, sound.next_us or math.inf))

    async def _show(self) -> None:
        while True:
            due_us = self._display.next_us or math.inf
            await _sleep(self._to_show, due_us)
            self._display.playout.smooth, began_us = self._sink.smooth, monotonic_us()
            if due_us <= began_us:
                self._lateness_s += (min((began_us - due_us) / 1e6, _LONGEST_PAUSE_S) - self._lateness_s) / 32
            least_delay_us = self._sound_playout.needed_us(began_us)
            if shown := await in_thread(self._render, began_us, least_delay_us):
                self._sink.result.send(shown[1], began_us)
                self._figures.shown(shown[0], monotonic_us())

    def _render(self, now_us: int, least_delay_us: int) -> tuple[Frame, bytes] | None:
        began_ns = time.thread_time_ns()
        if (frame := self._display.show(now_us, least_delay_us)) is None:
            return None
        coded = self._sink.result.encode(frame)
        self._display.playout.spent((time.thread_time_ns() - began_ns) / 1000)
        return frame, coded


async def _sleep(woken: asyncio.Event, until_us: float) -> None:
    await wait_for_event(woken, min((until_us - monotonic_us()) / 1e6, _LONGEST_SLEEP_S))
