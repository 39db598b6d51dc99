"""The sound of an MP4 file. Times are the movie's own."""

import struct
from collections import deque
from collections.abc import Sequence
from fractions import Fraction
from io import BytesIO
from typing import cast

import av
from av.container import OutputContainer

from stillwatch_client.common.times import SECOND_US
from stillwatch_client.media.original import OriginalFrame, Sound, SoundFormat
from stillwatch_client.media.sound import JITTER_US, SoundConverter, SoundDecoder

_LATE_US = 2 * SECOND_US  # for how long sound may lag behind its picture before silence takes its place
_MOST_SILENCE_US = 60 * SECOND_US  # of a longer gap, the rest is a jump in the times
_MOST_WAITING = 8192
_STEP_US = 80_000  # a copied packet further off than this follows a hole, or overlaps
_SLEW = 200  # the picture moves towards copied sound by one part in this many
_G711_SILENCE = {"pcm_mulaw": b"\xff", "pcm_alaw": b"\xd5"}


class SoundCopier:
    """Stands in for a SoundConverter, and changes no sample. MP4 cannot hold G.711, so that goes into FLAC.

    Players count samples, and a copy cannot be stretched. So where the sound's clock drifts, the picture has to follow
    it, by `lead_us`. Holes are filled with silent packets.
    """

    def __init__(self, source: SoundFormat) -> None:
        self.lead_us = 0
        self._source, self._decoder, self._is_other = source, SoundDecoder(source), False
        self._flac = SoundConverter(source, "flac") if source.codec in _G711_SILENCE else None
        self.format = self._flac.format if self._flac else source
        self._silence = _silent_packet(source)
        self._silence_s = _length_s(SoundDecoder(source), self._silence)
        self._start_us: int | None = None
        self._written_s = Fraction(0)

    @staticmethod
    def takes(source: SoundFormat) -> bool:
        described = source.extradata or source.codec != "aac"
        return bool(described and source.channels <= 2 and _length_s(SoundDecoder(source), _silent_packet(source)))

    def change_source(self, source: SoundFormat) -> None:
        self._is_other = source != self._source

    def convert(self, sounds: Sequence[Sound]) -> list[Sound]:
        packets = []
        for sound in () if self._is_other else sounds:
            if not (length_s := _length_s(self._decoder, sound.data)):
                continue
            if self._lateness_us(sound.time_us) > _STEP_US or not self._written_s:
                packets += self.silence_until(sound.time_us + round(self._silence_s * SECOND_US / 2))
            late_us = self._lateness_us(sound.time_us)
            if late_us >= -_STEP_US:
                if abs(late_us) > JITTER_US + self._silence_s * SECOND_US / 2:  # silence comes in whole packets
                    self.lead_us += round(length_s * SECOND_US / _SLEW) * (-1 if late_us > 0 else 1)
                packets += self._append(sound.data, length_s)
        return packets

    def silence_until(self, time_us: int) -> list[Sound]:
        packets = []
        while self._lateness_us(time_us) >= self._silence_s * SECOND_US:
            packets += self._append(self._silence, self._silence_s)
        return packets

    def flush(self) -> list[Sound]:
        return self._flac.flush() if self._flac else []

    def _lateness_us(self, time_us: int) -> int:
        if self._start_us is None:
            self._start_us = time_us
        return time_us + self.lead_us - self._start_us - round(self._written_s * SECOND_US)

    def _append(self, data: bytes, length_s: Fraction) -> list[Sound]:
        packet = Sound((self._start_us or 0) + round(self._written_s * SECOND_US), data)
        self._written_s += length_s
        return self._flac.convert([packet]) if self._flac else [packet]


class Soundtrack:
    """Holds sound back until its picture is written, since only then is its place in the movie known.

    `sources` are all the kinds of sound that will come. What is to be copied and cannot be goes into FLAC.
    """

    def __init__(self, container: OutputContainer, sources: Sequence[SoundFormat], copy: bool) -> None:
        copies = copy and len(set(sources)) == 1 and SoundCopier.takes(sources[0])
        best = max(sources, key=lambda source: (source.rate, source.channels))
        self._coder = SoundCopier(best) if copies else SoundConverter(best, "flac" if copy else "aac")
        self._container, self._stream = container, _add_stream(container, self._coder.format)
        self._heard: SoundFormat | None = None
        self._source = best
        self._waiting: deque[tuple[SoundFormat, Sound]] = deque(maxlen=_MOST_WAITING)
        self._since_us = self._reached_us = self._offset_us = self._jumped_us = 0
        self._first_pts: int | None = None
        self._last_pts = -(1 << 63)

    @property
    def lead_us(self) -> int:
        """By how much the picture has to be shown later."""
        return self._coder.lead_us if isinstance(self._coder, SoundCopier) else 0

    def hear(self, frame: OriginalFrame) -> None:
        if frame.description:
            self._heard = frame.description.sound
        if self._heard:
            self._waiting.extend((self._heard, sound) for sound in frame.sound)

    def resume(self, time_us: int, movie_us: int) -> None:
        """The picture starts, or goes on after a pause: that of `time_us` is shown at `movie_us`."""
        if self._first_pts is None:
            self._first_pts = self._pts(movie_us)
        else:
            self._release(min(movie_us - self._jumped_us + self._offset_us, time_us))
            silent_until_us = self._reached_us - self._offset_us + _MOST_SILENCE_US
            if silent_until_us < movie_us - self._jumped_us:
                self._mux(self._coder.silence_until(silent_until_us - SECOND_US))
                self._jumped_us = movie_us - silent_until_us
        self._mux(self._coder.silence_until(movie_us - self._jumped_us))
        self._since_us, self._offset_us = time_us, time_us - movie_us + self._jumped_us

    def reach(self, time_us: int) -> None:
        self._reached_us = time_us
        self._release(time_us)
        self._mux(self._coder.silence_until(time_us - self._offset_us - _LATE_US))

    def close(self, time_us: int) -> None:
        self._release(time_us)
        self._mux(self._coder.silence_until(time_us - self._offset_us) + self._coder.flush())

    def _release(self, until_us: int) -> None:
        while self._waiting and self._waiting[0][1].time_us < until_us:
            source, sound = self._waiting.popleft()
            if source != self._source:
                self._source = source
                self._coder.change_source(source)
            if sound.time_us >= self._since_us - JITTER_US:
                self._mux(self._coder.convert([sound._replace(time_us=sound.time_us - self._offset_us)]))

    def _pts(self, movie_us: int) -> int:
        return round(movie_us * self._coder.format.rate / SECOND_US)

    def _mux(self, sounds: list[Sound]) -> None:
        for sound in sounds:
            pts = self._pts(sound.time_us + self._jumped_us)
            if pts > self._last_pts and pts >= (self._first_pts or 0):  # an encoder's run-up comes before the start
                packet = av.Packet(sound.data)
                packet.stream, packet.time_base = self._stream, Fraction(1, self._coder.format.rate)
                packet.pts = packet.dts = self._last_pts = pts
                packet.is_keyframe = True
                self._container.mux(packet)


def _add_stream(container: OutputContainer, format: SoundFormat) -> av.AudioStream:
    """PyAV opens an encoder for any stream that is not made from a template, which would replace the configuration."""
    with av.open(BytesIO(), "w", format="null") as scratch:
        template = scratch.add_stream("libopus" if format.codec == "opus" else format.codec)
        stream = cast(av.AudioStream, container.add_stream_from_template(template))
    context = stream.codec_context
    context.sample_rate, context.layout = format.rate, f"{format.channels}c"
    if format.codec == "opus":
        context.sample_rate = 48_000
    # RTSP gives Opus no header.
    context.extradata = format.extradata or struct.pack("<8sBBHIhB", b"OpusHead", 1, format.channels, 0, 48_000, 0, 0)
    stream.time_base = Fraction(1, context.sample_rate)
    return stream


def _silent_packet(source: SoundFormat) -> bytes:
    if source.codec in _G711_SILENCE:
        return _G711_SILENCE[source.codec] * (source.rate // 100 * source.channels)
    converter = SoundConverter(source, source.codec)
    converter.silence_until(0)
    return converter.silence_until(SECOND_US // 2)[-1].data


def _length_s(decoder: SoundDecoder, packet: bytes) -> Fraction:
    return sum((Fraction(frame.samples, frame.sample_rate) for frame in decoder.decode(Sound(0, packet))), Fraction(0))
