"""A worker by hand that sends clips as live tracks in real time, and whose tracks a test switches on and off."""

import asyncio
import itertools
import time
from contextlib import contextmanager
from functools import cache

import numpy as np

from stillwatch_client.common.tasks import cancel, race
from stillwatch_client.common.times import now_us
from stillwatch_client.media.original import pack_original
from stillwatch_client.protocol.control import Demand, End, Hello, Open, Report
from stillwatch_client.protocol.messages import LIVE_LANES, control_message
from stillwatch_codec import Encoder, Frame
from tests.support.live import CODEC
from tests.support.originals import original_frames
from tests.support.service import loop_on_thread
from tests.support.uplink import hand_worker
from tests.support.waiting import wait_for

CELLS = np.zeros((10, 20), np.uint8)
CELLS[2:6, 5:10] = 1
BOX = [0.25, 0.2, 0.25, 0.4]


@cache
def _frames(clip):
    return original_frames(clip.path, 0)


class LiveCamera:
    """`clips` has a Clip for each track, and may be changed. `sub` is sent only while the service demands it.

    It starts as if it had run for `lead_s`. The sound's sample clock runs slow by the share `sound_drift`.
    """

    def __init__(self, clips, lead_s=0.0, sound_drift=0.0):
        self.clips, self.demanded = clips, []
        self._lead_s, self._sound_drift = lead_s, sound_drift
        self._chains = itertools.count(now_us())

    def number_now(self, track="original"):
        """Of the frame that the camera is taking."""
        clip = self.clips[track]
        return int((now_us() - self.start_us) * clip.fps / 1e6) % clip.frames

    async def run(self, service, name):
        async with hand_worker(service, name, hello=Hello([1, 2], "by hand")) as self._worker:
            self.start_us = now_us() - round(self._lead_s * 1e6)
            await race(self._hear(), self._report(), *map(self._send, ("original", "sub", "coded")))

    async def _hear(self):
        while True:
            if isinstance(news := await self._worker.hear(), Demand):
                self.demanded = news.tracks

    async def _report(self):
        while True:
            await self._worker.link.send(control_message(Report(originals="send", has_sub="sub" in self.clips)))
            await asyncio.sleep(0.5)

    def _clip(self, track):
        return self.clips.get(track) if track != "sub" or "sub" in self.demanded else None

    async def _send(self, track):
        while True:
            if not (clip := self._clip(track)):
                await asyncio.sleep(0.02)
                continue
            opening = Open(next(self._chains), start_us=now_us(), track=track)
            await self._worker.send(LIVE_LANES[track], opening)
            for due_us, packet in self._coded(clip) if track == "coded" else self._original(clip):
                await asyncio.sleep(max(due_us / 1e6 - time.time(), 0))
                if self._clip(track) != clip:
                    break
                await self._worker.send(LIVE_LANES[track], packet)
            await self._worker.send(LIVE_LANES[track], End())

    def _numbers(self, clip, group):
        """From the start of the group that is being taken, each with the time at which it is due."""
        first = int((now_us() - self.start_us) * clip.fps / 1e6) // group * group
        return ((number, self.start_us + number * 1_000_000 // clip.fps) for number in itertools.count(first))

    def _coded(self, clip):
        encoder = Encoder(**CODEC)
        for number, due_us in self._numbers(clip, 1):
            yield due_us, encoder.encode(Frame.from_av(clip.picture(number % clip.frames)).at(due_us))

    def _original(self, clip):
        header, heard = None, 0
        for number, due_us in self._numbers(clip, clip.gop):
            frame = _frames(clip)[number % clip.frames]
            base_us = self.start_us + number // clip.frames * clip.seconds * 1_000_000
            sounds = []
            for sound in frame.sound:
                heard += 1
                if sound.time_us >= 0 and int(heard * self._sound_drift) == int((heard - 1) * self._sound_drift):
                    sounds.append(sound._replace(time_us=base_us + sound.time_us))
            cells = None if number % 4 else CELLS
            frame = frame._replace(time_us=base_us + frame.time_us, sound=tuple(sounds), cells=cells)
            packet, header = pack_original(frame, header)
            yield due_us, packet


@contextmanager
def live_camera(service, name, *, lead_s=0.0, sound_drift=0.0, **clips):
    camera = LiveCamera(clips, lead_s, sound_drift)
    for track, clip in clips.items():
        if track != "coded":
            _frames(clip)

    async def start():
        return asyncio.create_task(camera.run(service, name))

    with loop_on_thread() as loop:
        task = asyncio.run_coroutine_threadsafe(start(), loop).result()
        try:
            wait_for(lambda: task.result() if task.done() else service.status(name).get("online"))
            yield camera
            assert not task.done(), task.exception()
        finally:
            asyncio.run_coroutine_threadsafe(cancel(task), loop).result()
