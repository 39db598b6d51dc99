"""A recording as MP4, with its sound: converted, or with the camera's own packets."""

import heapq
from collections.abc import Sequence
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass, replace
from datetime import tzinfo
from fractions import Fraction
from io import BytesIO
from itertools import groupby
from typing import TypeAlias

import av
from av.container import InputContainer, OutputContainer

from stillwatch_client.common.times import SECOND_US, to_rfc3339
from stillwatch_client.media.caption import with_time
from stillwatch_client.media.muxers import LONGEST_STEP_US, H264Muxer, Target, open_mp4
from stillwatch_client.media.original import OriginalFrame, SoundFormat
from stillwatch_client.media.reader import DECODER_OPTIONS
from stillwatch_client.media.record_decoder import AccessUnit, OriginalStream, RecordDecoder, Window
from stillwatch_client.media.soundtrack import Soundtrack
from stillwatch_codec.container.records import Note, Record
from stillwatch_codec.errors import DecodeError, SettingsError
from stillwatch_codec.frame import Chroma, Format, Frame

_PAUSE_US, _PAUSE_SHOWN_US = 5 * SECOND_US, SECOND_US
_TICKS = 90_000  # in a second
_MOST_REORDERED = 32
_CRA, _BLA = b"\0\0\1\x2a", b"\0\0\1\x20"  # how the slices of two kinds of H.265 key frame start


@dataclass(frozen=True)
class MovieOptions:
    width: int | None = None
    fps: float | None = None
    clock: tzinfo | None = None  # the zone in which to write the time into each picture
    copy: bool = False  # neither picture nor sound may be coded again
    codecs: Sequence[str] = ("h264",)  # what the player takes as it is
    skip_gaps: bool = False
    trim: bool = True  # hide the frames between a camera's key frame and the start
    camera: str | None = None


@dataclass(frozen=True)
class Footage:
    """What has to be known of a recording before its first frame is written."""

    format: Format  # the largest
    rate: Fraction
    keys: Sequence[OriginalFrame]  # one for each kind of picture and sound that the camera's own packets have
    has_coded: bool

    @property
    def sounds(self) -> list[SoundFormat]:
        return [key.description.sound for key in self.keys if key.description and key.description.sound]

    def can_remux(self, options: MovieOptions) -> bool:
        """Raises SettingsError if it has to, and cannot."""
        kinds = {key.description[:2] for key in self.keys if key.description}
        if options.copy and len({codec for codec, _ in kinds}) > 1:
            raise SettingsError("the camera changes between H.264 and H.265 in that span, so copy each part by itself")
        if options.copy and not kinds:
            raise DecodeError("the camera's key frame cannot be read")
        if options.copy or self.has_coded or len(kinds) != 1:
            return options.copy
        codec, format = kinds.pop()
        smaller = (options.width or format.width) < format.width or (options.fps or self.rate) < 0.95 * self.rate
        return codec in options.codecs and format.chroma == Chroma.YUV420 and not (smaller or options.clock)


class MovieClock:
    """Frames keep their spacing, and the sound goes along. The movie's tags say when and where it starts.

    A gap lasts as long as it did, up to the longest step that MP4 holds. With `skip_gaps` it passes in a second.
    """

    def __init__(self, container: OutputContainer, footage: Footage, options: MovieOptions) -> None:
        self.start_us: int | None = None  # the time that the movie's clock counts from
        self._tags, self._camera = container.metadata, options.camera
        self._sound = Soundtrack(container, footage.sounds, options.copy) if footage.sounds else None
        self._interval_us = round(SECOND_US / footage.rate)
        self._longest_gap_us = _PAUSE_SHOWN_US if options.skip_gaps else LONGEST_STEP_US
        self._last_us = self._offset_us = 0

    def hear(self, frame: OriginalFrame) -> None:
        if self._sound:
            self._sound.hear(frame)

    def start(self, start_us: int, first_us: int) -> None:
        """Frames from `first_us` to `start_us` lead in, and are not shown."""
        self.start_us = self._offset_us = start_us
        self._last_us = start_us - 1
        if self._camera:
            when = to_rfc3339(start_us)
            self._tags.update(creation_time=when, date=when, title=f"Camera {self._camera}, from {when}")
        if self._sound:
            self._sound.resume(first_us, first_us - start_us)

    def offset_for(self, first_us: int, last_us: int) -> int:
        """What to take from the times of the next frames."""
        if not -1000 < (step_us := first_us - self._last_us) <= _PAUSE_US:
            self._offset_us += step_us - (min(step_us, self._longest_gap_us) if step_us > 0 else _PAUSE_SHOWN_US)
            if self._sound:
                self._sound.resume(first_us, first_us - self._offset_us)
        self._last_us = last_us
        if self._sound:
            self._sound.reach(last_us)
        return self._offset_us - (self._sound.lead_us if self._sound else 0)

    def stop(self) -> None:
        if self._sound and self.start_us is not None:
            self._sound.close(self._last_us + self._interval_us)


class ConvertedMovie:
    """H.264 and AAC, of real frames only."""

    def __init__(self, target: Target, footage: Footage, options: MovieOptions) -> None:
        self.frames, self.codec, self.has_sound = 0, "h264", bool(footage.sounds)
        rate = min(footage.rate, Fraction(options.fps or 1000).limit_denominator(1000))
        self._video = H264Muxer(target, _scaled(footage.format, options.width), rate, _pixel_aspect(footage))
        self._decoder, self._zone = RecordDecoder(), options.clock
        self.clock = MovieClock(self._video.container, footage, options)
        self._interval_us = SECOND_US / options.fps if options.fps else 0
        self._due_us = 0.0

    def add(self, record: Record, window: Window) -> None:
        for picture in self._decoder.add(record, window):
            self._show(picture)
        for unit in self._decoder.units:
            self.clock.hear(unit.frame)

    def close(self) -> None:
        try:
            for picture in self._decoder.flush():
                self._show(picture)
            self.clock.stop()
        finally:
            self._video.close()

    def _show(self, picture: Frame) -> None:
        time_us = picture.time_us or 0
        if self.clock.start_us is None:
            self.clock.start(time_us, time_us)
        shown_us = time_us - self.clock.offset_for(time_us, time_us)
        if shown_us >= self._due_us:
            self._due_us = max(self._due_us + self._interval_us, shown_us + self._interval_us / 2)
            self._video.write((with_time(picture, self._zone) if self._zone else picture).at(shown_us))
            self.frames += 1


class RemuxedMovie:
    """The camera's own frames, from the key frame before the window. With `trim`, an edit list hides that lead-in."""

    def __init__(self, target: Target, footage: Footage, options: MovieOptions) -> None:
        self._container = open_mp4(target, "delay_moov")
        self._video = _VideoTrack(self._container, footage)
        self.frames, self.codec, self.has_sound = 0, self._video.codec, bool(footage.sounds)
        self.clock = MovieClock(self._container, footage, options)
        self._stream, self._trim = OriginalStream(), options.trim
        self._held: list[AccessUnit] = []  # until the B-frames that lead up to the last of them have come
        self._wanted: list[int] = []

    def add(self, record: Record, window: Window) -> None:
        for unit in () if isinstance(record, Note) else self._stream.add(record):
            if self._wanted and (unit.latest_us != self._held[-1].latest_us or len(self._wanted) > _MOST_REORDERED):
                self._write_held()
            started = self.clock.start_us is not None
            if not (started or self._wanted) and unit.frame.description and unit.latest_us <= window.start_us:
                self._held = []
            if started or (window.holds(unit.frame.time_us) and not unit.lead_in):
                self._wanted.append(unit.frame.time_us)
            self._held.append(unit)
            self.clock.hear(unit.frame)

    def close(self) -> None:
        try:
            if self._wanted:
                self._write_held()
            self.clock.stop()
        finally:
            self._container.close()

    def _write_held(self) -> None:
        if self.clock.start_us is None:
            first_us = self._held[0].frame.time_us
            self._held = [unit for unit in self._held if unit.frame.time_us >= first_us]
            self.clock.start(min(self._wanted) if self._trim else first_us, first_us)
        start_us = self.clock.start_us or 0
        for _, group in groupby(self._held, lambda unit: unit.latest_us):
            units = list(group)
            times = [unit.frame.time_us for unit in units]
            shown = [time_us for time_us in times if time_us >= start_us or self.frames]
            self._video.write(units, self.clock.offset_for(min(shown), max(shown)) if shown else start_us)
            self.frames += len(shown)
        self._held, self._wanted = [], []


Movie: TypeAlias = ConvertedMovie | RemuxedMovie


def open_movie(target: Target, footage: Footage, options: MovieOptions) -> Movie:
    return (RemuxedMovie if footage.can_remux(options) else ConvertedMovie)(target, footage, options)


class _VideoTrack:
    """MP4 needs a decoding time for each frame, which a camera does not send. They are the times of showing, sorted."""

    def __init__(self, container: OutputContainer, footage: Footage) -> None:
        key, rate = footage.keys[0], footage.rate
        assert key.description
        self._container, self.codec = container, key.description.codec
        try:
            with _opened(key) as sample:
                self._stream = container.add_stream_from_template(sample.streams.video[0], opaque=True)
                self._delay = sample.streams.video[0].codec_context.reorder_depth
        except av.FFmpegError:
            raise DecodeError("the camera's key frame cannot be read") from None
        if not self._stream.codec_context.width:
            raise DecodeError("the camera's key frame does not tell the picture's size")
        if self.codec == "hevc" and len(footage.keys) == 1:
            self._stream.codec_context.codec_tag = "hvc1"  # Apple's players need it, and it allows no change of size
        self._stream.time_base = Fraction(1, _TICKS)
        self._interval = max(1, round(_TICKS / rate))
        self._unused: list[int] = []
        self._last_dts: int | None = None

    def write(self, units: list[AccessUnit], offset_us: int) -> None:
        shown = [round((unit.frame.time_us - offset_us) * _TICKS / SECOND_US) for unit in units]
        for unit, pts, dts in zip(units, shown, self._decoding_times(shown), strict=True):
            packet = av.Packet(self._data(unit))
            self._last_dts = dts if self._last_dts is None else max(dts, self._last_dts + 1)
            packet.stream, packet.time_base = self._stream, Fraction(1, _TICKS)
            packet.pts, packet.dts, packet.duration = max(pts, self._last_dts), self._last_dts, self._interval
            packet.is_keyframe = unit.frame.description is not None
            self._container.mux(packet)

    def _decoding_times(self, shown: list[int]) -> list[int]:
        if self._last_dts is None or min(shown) - max(self._unused, default=0) > _PAUSE_US * _TICKS // SECOND_US:
            self._unused = [min(shown) - count * self._interval for count in range(self._delay, 0, -1)]
        for pts in shown:
            heapq.heappush(self._unused, pts)
        times = [min(heapq.heappop(self._unused), pts) for pts in shown]
        for place in reversed(range(len(times) - 1)):  # for a stream that reorders more than it declares
            times[place] = min(times[place], times[place + 1] - 1)
        return times

    def _data(self, unit: AccessUnit) -> bytes:
        data = _with_parameter_sets(unit.frame)
        # H.265 has to be told where a stream is spliced, or it looks for the frames before.
        spliced = unit.restarts and self.codec == "hevc" and self._last_dts is not None
        return data.replace(_CRA, _BLA) if spliced else data


def _with_parameter_sets(frame: OriginalFrame) -> bytes:
    return frame.description.parameter_sets + frame.video if frame.description else frame.video


def _opened(key: OriginalFrame) -> AbstractContextManager[InputContainer]:
    assert key.description
    return av.open(BytesIO(_with_parameter_sets(key)), "r", key.description.codec, dict(DECODER_OPTIONS))


def _pixel_aspect(footage: Footage) -> Fraction | None:
    for key in footage.keys:
        if key.description and key.description.format == footage.format:
            with suppress(av.FFmpegError), _opened(key) as sample:
                return sample.streams.video[0].sample_aspect_ratio
    return None


def _scaled(format: Format, width: int | None) -> Format:
    if width is None or width >= format.width:
        return format
    return replace(format, width=width, height=max(2, round(format.height * width / format.width)))
