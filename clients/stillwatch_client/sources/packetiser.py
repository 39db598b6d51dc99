"""A demuxer's H.264 or H.265 and its sound, as frames of the original track."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import av
from av.container import InputContainer

from stillwatch_client.common.times import now_us
from stillwatch_client.media.original import SOUND_CODECS, VIDEO_CODECS, Description, OriginalFrame, Sound, SoundFormat
from stillwatch_client.media.original_decoder import OriginalDecoder
from stillwatch_client.sources.stream_clock import StreamClock

_START_CODE = b"\0\0\1"
_FIRST_US = 400_000  # the first packets wait this long, so that the clock is set by more than one of them
_MOST_FIRST = 1000
_SOUND_REACH_US, _MOST_SOUNDS = 30_000_000, 2000
# By codec: how to read a NAL unit's type from its first byte, the types of slices, and those of parameter sets.
_NAL_TYPES = {"h264": (0, 31, range(1, 6), (7, 8)), "hevc": (1, 63, range(32), (32, 33, 34))}


class _Demuxed(NamedTuple):
    stamp_us: int | None
    arrival_us: int
    data: bytes
    key: bool | None  # None for sound
    damaged: bool


def has_originals(container: InputContainer) -> bool:
    context = container.streams.video[0].codec_context if container.streams.video else None
    return context is not None and context.codec.canonical_name in VIDEO_CODECS


class Packetiser:
    """Demux `streams`, and give it each packet. It decodes one key frame for each set of parameters, for the size."""

    def __init__(self, container: InputContainer, sound: bool) -> None:
        self._video = video = container.streams.video[0]
        self._codec = video.codec_context.codec.canonical_name
        self.streams: list[av.stream.Stream] = [video]
        self._sound_format: SoundFormat | None = None
        for stream in container.streams.audio if sound else ():
            if not self._sound_format and (format := _sound_format(stream)):
                self._sound_format = format
                self.streams.append(stream)
        # Fractions would cost more than all else that is done to a packet of sound.
        self._time_bases = {each.index: (each.time_base or 1).as_integer_ratio() for each in self.streams}
        extradata = video.codec_context.extradata or b""
        has_lengths = extradata.startswith(b"\1")  # as in MP4, in place of start codes
        self._filter = av.BitStreamFilterContext(f"{self._codec}_mp4toannexb", video) if has_lengths else None
        self._parameter_sets = {} if has_lengths else self._parameter_sets_in(extradata)
        self._description: Description | None = None
        self._first: list[_Demuxed] = []
        self._clock: StreamClock | None = None
        self._sounds: list[Sound] = []

    def take(
        self, packet: "av.Packet[Any]", damaged: bool = False, shift_us: int = 0
    ) -> Iterator[tuple[OriginalFrame, bool]]:
        """The frames that it completes, each with whether packets were lost near it."""
        if not packet.size:
            return
        (tick, second), stamp = self._time_bases[packet.stream_index], packet.pts
        stamp_us = None if stamp is None else stamp * tick * 1_000_000 // second + shift_us
        key, damaged = packet.is_keyframe if packet.stream is self._video else None, damaged or packet.is_corrupt
        parts = self._filter.filter(packet) if self._filter and key is not None else [packet]
        waiting = [_Demuxed(stamp_us, now_us(), b"".join(map(bytes, parts)), key, damaged)]
        for each in waiting if self._clock else self._set_clock(waiting[0]):
            if frame := self._frame(each):
                yield frame, each.damaged

    def _set_clock(self, newest: _Demuxed) -> list[_Demuxed]:
        self._first.append(newest)
        frames = [each for each in self._first if each.key is not None]
        if len(self._first) < _MOST_FIRST and (not frames or frames[-1].arrival_us - frames[0].arrival_us < _FIRST_US):
            return []
        self._clock = StreamClock((each.stamp_us, each.arrival_us) for each in frames)
        stamps = sorted(each.stamp_us for each in frames if each.stamp_us is not None)
        if len(stamps) > 1 and frames[0].stamp_us is None:  # FFmpeg gives the first frame from RTSP no stamp
            step_us = min(later - earlier for earlier, later in pairwise(stamps))
            self._first[self._first.index(frames[0])] = frames[0]._replace(stamp_us=stamps[0] - step_us)
        first, self._first = self._first, []
        return first

    def _frame(self, packet: _Demuxed) -> OriginalFrame | None:
        assert self._clock
        if packet.key is None:
            self._sounds.append(Sound(self._clock.sound(packet.stamp_us, packet.arrival_us), packet.data))
            del self._sounds[:-_MOST_SOUNDS]
            return None
        time_us = self._clock.video(packet.stamp_us, packet.arrival_us)
        if packet.key or not self._description:
            self._parameter_sets |= self._parameter_sets_in(packet.data)
        if packet.key:
            self._describe(packet.data)
        sounds, self._sounds = tuple(each for each in self._sounds if abs(each.time_us - time_us) < _SOUND_REACH_US), []
        return self._description and OriginalFrame(
            time_us, packet.data, self._description if packet.key else None, sounds
        )

    def _describe(self, key_frame: bytes) -> None:
        parameter_sets = b"".join(units for _, units in sorted(self._parameter_sets.items()))
        if self._description is None or self._description.parameter_sets != parameter_sets:
            format = OriginalDecoder.format_of(self._codec, parameter_sets + key_frame)
            self._description = Description(self._codec, format, parameter_sets, self._sound_format) if format else None

    def _parameter_sets_in(self, data: bytes) -> dict[int, bytes]:
        """By type. They come before the first slice, so the rest is not searched."""
        shift, mask, slices, wanted = _NAL_TYPES[self._codec]
        found: dict[int, bytes] = {}
        start = data.find(_START_CODE)
        while 0 <= start < len(data) - 3 and (type := data[start + 3] >> shift & mask) not in slices:
            end = data.find(_START_CODE, start + 3)
            if type in wanted:
                found[type] = found.get(type, b"") + b"\0" + data[start : end if end > 0 else None].rstrip(b"\0")
            start = end
        return found


def _sound_format(stream: av.AudioStream) -> SoundFormat | None:
    context = stream.codec_context
    if (
        context is None
        or context.codec.canonical_name not in SOUND_CODECS
        or not 1000 <= context.sample_rate <= 192_000
    ):
        return None
    return SoundFormat(
        context.codec.canonical_name, context.sample_rate, min(context.channels or 1, 8), context.extradata or b""
    )
