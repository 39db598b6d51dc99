"""What one viewer on a WebSocket is sent: the camera's own packets while they suit it, and otherwise a conversion."""

import json
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, ExitStack
from typing import NamedTuple

from stillwatch.live.timing import CameraTiming
from stillwatch.live.variant import Rendition, Size, Unit, Variant, h264_variant
from stillwatch.live.viewer import Viewer
from stillwatch_client.common.times import SECOND_US
from stillwatch_client.media.original import Description, OriginalFrame, unpack_original
from stillwatch_codec.bitstream.fields import FieldReader
from stillwatch_codec.bitstream.packet import Header, read_header
from stillwatch_codec.frame import Chroma, Format

Watch = Callable[[Variant], AbstractContextManager[Viewer]]

_SMOOTH_BELOW_FPS, _PASS_FROM_FPS = 9.0, 9.6  # apart, so that a rate near them does not switch to and fro
_MOST_SUB_PIXELS = 800 * 600
_LONGEST_FRAME_US = 100_000  # a player waits out each frame, so a longer one would hold up the next
_SOUND_MARGIN_US = 300_000  # that a browser wants in hand


class Wishes(NamedTuple):
    size: Size
    smooth: bool
    codecs: Sequence[str] | None = None  # a viewer that names them is told of each new stream, and takes any size
    sound: bool = False


class Selection:
    """Always listens to the camera's own packets, which say whether there are any, and carry the sound."""

    def __init__(self, watch: Watch, wishes: Wishes) -> None:
        self.wishes, self._watch = wishes, watch
        self._held, self._conversion_held = ExitStack(), ExitStack()
        self._timing = CameraTiming(None)
        self._stream: dict[str, object] = {}
        self._untold = False
        self.resize(wishes.size)

    def resize(self, size: Size) -> None:
        self.close()
        self.size = size
        self._own = None if size is Size.TINY else self._held.enter_context(self._watch(Variant(size, Rendition.OWN)))
        self._header: Header | None = None
        self._converted: Viewer | None = None
        self._passes = False
        if not self._own:
            self._select(None, 0)

    def close(self) -> None:
        self._conversion_held.close()
        self._held.close()

    @property
    def waited_s(self) -> float:
        """For how long the next unit has been ready."""
        viewer = self._converted or self._own
        return viewer.waited_s if viewer else 0

    def skip_to_live(self) -> None:
        for viewer in filter(None, (self._own, self._converted)):
            viewer.skip_to_live()
        self._timing.interrupt()

    async def next(self) -> list[bytes | str]:
        """Fragments and notes. A conversion repeats even a still picture, so the wait for it is never long."""
        while self._own and (self._own.has_unit or not self._converted):
            unit, _ = await self._own.next()
            frames = self._read(unit)
            if unit.key:
                self._select(frames[0].description if frames else None, unit.step_us)
            for frame in frames:
                self._timing.hear(frame)
            if self._passes:
                if unit.replay:
                    self._timing.interrupt()
                reordered = round(unit.reordered_us / unit.step_us) if unit.step_us else 0
                margin_us = min(unit.step_us, _LONGEST_FRAME_US) + 2 * unit.reordered_us
                return self._messages(self._timing.fragments(frames, reordered), unit.notes, margin_us)
        assert self._converted
        unit, gap_us = await self._converted.next()
        described = Description("h264", Format(unit.width, unit.height, Chroma.YUV420), b"") if unit.key else None
        frame, timing = OriginalFrame(unit.camera_us, unit.data, described), self._timing
        if self._stream["sound"]:
            return self._messages(timing.fragments([frame]), unit.notes, 0)
        return self._messages([timing.fragmenter.video(frame, min(gap_us, _LONGEST_FRAME_US))], unit.notes, 0)

    def _read(self, unit: Unit) -> list[OriginalFrame]:
        fields, frames = FieldReader(unit.data, "live unit"), []
        while fields.remaining:
            packet = fields.section()
            self._header = read_header(packet, self._header)
            frames.append(unpack_original(packet, self._header))
        return frames

    def _select(self, described: Description | None, step_us: int) -> None:
        wishes, passed = self.wishes, self._passes
        sound = described.sound if described else None
        plays_sound = wishes.sound and sound is not None
        # Smoothing holds pictures back, and sound would run ahead of them.
        smooth = wishes.smooth and not plays_sound and self.size is wishes.size
        is_slow = step_us * (_SMOOTH_BELOW_FPS if passed else _PASS_FROM_FPS) > SECOND_US
        self._passes = described is not None and self._can_play(described) and not (smooth and is_slow)
        codec = described.codec if described and self._passes else "h264"
        stream = {
            "own": self._passes,
            "codec": codec,
            "size": self.size,
            "sound": plays_sound,
        }
        if stream == self._stream and (self._passes or self._converted):
            return
        if wishes.codecs is not None or plays_sound != self._stream.get("sound", False):
            self._timing = CameraTiming(sound if plays_sound else None)
        self._timing.interrupt()
        self._stream, self._untold = dict(stream), wishes.codecs is not None
        self._conversion_held.close()
        variant = h264_variant(self.size, smooth)
        self._converted = None if self._passes else self._conversion_held.enter_context(self._watch(variant))

    def _can_play(self, described: Description) -> bool:
        codecs, format = self.wishes.codecs, described.format
        if format.chroma is not Chroma.YUV420:
            return False
        if codecs is None:
            return described.codec == "h264" and self.size.holds(format.width, format.height)
        fits = self.size is self.wishes.size or format.width * format.height <= _MOST_SUB_PIXELS
        return described.codec in codecs and fits

    def _messages(self, fragments: list[bytes], notes: str, margin_us: int) -> list[bytes | str]:
        messages: list[bytes | str] = [*fragments, *filter(None, [notes])]
        fragmenter = self._timing.fragmenter
        if self._untold and fragmenter.media_type:
            margin_s = (margin_us + _SOUND_MARGIN_US * bool(self._stream["sound"])) / SECOND_US
            messages.insert(
                0, json.dumps({"stream": self._stream | {"type": fragmenter.media_type, "margin": margin_s}})
            )
            self._untold = False
        return messages
