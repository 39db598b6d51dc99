"""Codes a camera's sound again, for a player that cannot take it as it is."""

from collections.abc import Iterable
from fractions import Fraction
from typing import cast

import av
import numpy as np
from numpy.typing import NDArray

from stillwatch_client.common.times import SECOND_US
from stillwatch_client.media.original import Sound, SoundFormat

Samples = NDArray[np.float32]  # a row for each channel

JITTER_US = 20_000  # a packet this near to its place is taken as it is
STEP_US = 60_000  # further off than this, there is a hole or an overlap
_MOST_STRETCH = 0.005  # more corrects a drift sooner, but can be heard
_LONGEST_SILENCE_US = 5 * SECOND_US
_DRAIN_US = 300_000  # of silence pushes all that is real out of an encoder
_AAC_RATES = (16_000, 22_050, 24_000, 32_000, 44_100, 48_000)
_ENCODERS = {
    "aac": ("aac", "fltp", {"aac_coder": "fast"}),
    "opus": ("libopus", "flt", {"compression_level": "3"}),
    "flac": ("flac", "s16", {}),
}


class SoundConverter:
    """Makes "aac", "opus" or "flac" in `format`. Each packet's time is that of its first decoded sample.

    The packets follow each other sample for sample, since players count samples and overlook times. So sound whose
    clock drifts is stretched a little, a hole becomes silence, and an overlap is left out. Only after a hole of over
    five seconds do the times jump. A damaged packet counts as a hole.
    """

    def __init__(self, source: SoundFormat, codec: str) -> None:
        self._encoder = _open_encoder(source, codec)
        self.format = SoundFormat(
            codec, self._encoder.sample_rate, self._encoder.channels, self._encoder.extradata or b""
        )
        self._start_us: int | None = None
        self._count = 0  # of the samples given to the encoder
        self.change_source(source)

    def change_source(self, source: SoundFormat) -> None:
        self._decoder = SoundDecoder(source)
        self._resampler = av.AudioResampler("fltp", self._encoder.layout, self.format.rate)

    def convert(self, sounds: Iterable[Sound]) -> list[Sound]:
        packets = []
        for sound in sounds:
            if (samples := self._decode(sound)).size:
                packets += self._place(samples, sound.time_us)
        return packets

    def silence_until(self, time_us: int) -> list[Sound]:
        """Fills any length of time. Before any sound, it sets the time at which the output starts."""
        packets = []
        while (missing := self._samples_in(self._lateness_us(time_us))) > 0:
            packets += self._encode(np.zeros((self.format.channels, min(missing, self.format.rate)), np.float32))
        return packets

    def flush(self) -> list[Sound]:
        """The last call."""
        return self._timed(self._encoder.encode(None)) if self._count else []

    def _decode(self, sound: Sound) -> Samples:
        parts = [np.zeros((self.format.channels, 0), np.float32)]
        for frame in self._decoder.decode(sound):
            try:
                resampled = self._resampler.resample(frame)
            except ValueError:  # the packets are not of the kind that the first was
                self._resampler = av.AudioResampler("fltp", self._encoder.layout, self.format.rate)
                resampled = self._resampler.resample(frame)
            parts += [cast(Samples, part.to_ndarray()) for part in resampled]
        return np.nan_to_num(np.concatenate(parts, axis=1)).clip(-1, 1)

    def _place(self, samples: Samples, time_us: int) -> list[Sound]:
        late_us, packets = self._lateness_us(time_us), []
        if late_us > _LONGEST_SILENCE_US:
            packets = self.silence_until(time_us - late_us + _DRAIN_US)
        if abs(late_us) > _LONGEST_SILENCE_US:
            self._start_us = time_us - self._count * SECOND_US // self.format.rate
        elif late_us > STEP_US:
            packets = self.silence_until(time_us)
        elif late_us < -STEP_US:
            samples = samples[:, self._samples_in(-late_us) :]
        elif abs(late_us) > JITTER_US:
            samples = _stretched(samples, 1 if late_us > 0 else -1)
        return packets + self._encode(samples)

    def _lateness_us(self, time_us: int) -> int:
        if self._start_us is None:
            self._start_us = time_us
        return time_us - self._start_us - self._count * SECOND_US // self.format.rate

    def _samples_in(self, span_us: int) -> int:
        return span_us * self.format.rate // SECOND_US

    def _encode(self, samples: Samples) -> list[Sound]:
        if not samples.size:
            return []
        frame = av.AudioFrame.from_ndarray(np.ascontiguousarray(samples), "fltp", self._encoder.layout.name)
        frame.sample_rate, frame.pts, frame.time_base = self.format.rate, self._count, Fraction(1, self.format.rate)
        self._count += frame.samples
        return self._timed(self._encoder.encode(frame))

    def _timed(self, packets: "list[av.Packet[av.AudioStream]]") -> list[Sound]:
        start_us, rate = self._start_us or 0, self.format.rate
        return [Sound(start_us + (one.pts or 0) * SECOND_US // rate, bytes(one)) for one in packets if one.size]


class SoundDecoder:
    def __init__(self, format: SoundFormat) -> None:
        self._context = cast(av.AudioCodecContext, av.CodecContext.create(format.codec, "r"))
        self._context.sample_rate, self._context.layout = format.rate, f"{format.channels}c"
        self._context.extradata = format.extradata or None

    def decode(self, sound: Sound) -> list[av.AudioFrame]:
        """Gives nothing for a packet that is damaged."""
        packet = cast("av.Packet[av.AudioStream]", av.Packet(len(sound.data)))  # with the padding that FFmpeg needs
        packet.update(sound.data)
        try:
            return self._context.decode(packet) if sound.data else []
        except (av.FFmpegError, ValueError):
            return []


def _open_encoder(source: SoundFormat, codec: str) -> av.AudioCodecContext:
    name, sample_format, options = _ENCODERS[codec]
    encoder = cast(av.AudioCodecContext, av.CodecContext.create(name, "w"))
    aac_rate = next((rate for rate in _AAC_RATES if rate >= source.rate), _AAC_RATES[-1])
    encoder.sample_rate = {"aac": aac_rate, "opus": 48_000, "flac": source.rate}[codec]
    encoder.layout, encoder.format = "mono" if source.channels == 1 else "stereo", sample_format
    encoder.bit_rate = (32_000 if source.rate <= 16_000 else 64_000) * encoder.channels
    encoder.time_base, encoder.options = Fraction(1, encoder.sample_rate), dict(options)
    encoder.open()
    return encoder


def _stretched(samples: Samples, direction: int) -> Samples:
    count = samples.shape[1]
    places = np.linspace(0, count - 1, count + direction * max(1, round(count * _MOST_STRETCH)))
    return np.array([np.interp(places, np.arange(count), channel) for channel in samples], np.float32)
