"""Reads a camera's main stream and its sub stream, and makes pictures from one of them."""

import queue
import threading
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from stillwatch_client.media.original import OriginalFrame
from stillwatch_client.media.original_decoder import OriginalDecoder
from stillwatch_client.sources import Source, SourceError
from stillwatch_codec.frame import Frame

_MOST_UNDECODED = 100
_MOST_OVERLAP_US = 10_000_000
_FRAMES_IN_DOUBT = 2  # the parser holds a picture back, so a loss may be in the frame after the one that it came with


@dataclass(eq=False)
class Input:
    """`original` is given its undecoded frames, and `picture` those that its source has decoded, each on its thread."""

    source: Source
    original: Callable[[OriginalFrame], None] | None
    picture: Callable[[Frame], None] = lambda _: None
    problem: str = ""
    is_compressed: bool = True  # until it is known not to be
    frames: int = 0
    in_doubt: int = 0


class Inputs:
    """Pictures come from the sub stream while that works, and otherwise from the main one.

    Undecoded frames never wait for the decoder: when it falls behind, it skips to a key frame. `changed` is called when
    a stream fails or is back, and `failed` with an error that ends the worker.
    """

    def __init__(
        self,
        main: Input,
        sub: Input | None,
        picture: Callable[[Frame], None],
        changed: Callable[[Input], None],
        failed: Callable[[Exception], None],
    ) -> None:
        self.main, self.sub = main, sub
        self.frames_dropped = 0
        self._picture, self._changed, self._failed = picture, changed, failed
        self._inputs = [main, sub] if sub else [main]
        self._undecoded = queue.SimpleQueue[OriginalFrame | None]()
        self._decoding: Input | None = None  # the one whose frames go to the decoder; it starts at a key frame
        self._in_order = threading.Lock()
        self._last_us = 0

    @property
    def problem(self) -> str:
        """Empty while either stream works."""
        return self.main.problem if all(each.problem for each in self._inputs) else ""

    @property
    def chosen(self) -> Input:
        return self.sub if self.sub and not self.sub.problem else self.main

    def start(self) -> None:
        for each in self._inputs:
            each.source.tap = partial(self._take_original, each) if each.original else None
            self._start_thread("capture", partial(self._read, each))
        if any(each.original for each in self._inputs):
            self._start_thread("decoder", self._decode)

    def stop(self) -> None:
        for each in self._inputs:
            each.source.stop()
        self._undecoded.put(None)

    def _start_thread(self, name: str, work: Callable[[], None]) -> None:
        def run() -> None:
            try:
                work()
            except Exception as error:
                self._failed(error)

        threading.Thread(target=run, name=name, daemon=True).start()

    def _read(self, input: Input) -> None:
        for frame in input.source.stream(on_trouble=partial(self._lost, input)):
            self._arrived(input, is_compressed=False)
            input.picture(frame)
            if input is self.chosen:
                self._give(frame)

    def _lost(self, input: Input, error: SourceError) -> None:
        input.problem = str(error)
        if self._decoding is input:
            self._decoding = None
        self._changed(input)

    def _arrived(self, input: Input, is_compressed: bool) -> None:
        input.frames += 1
        if input.problem or input.is_compressed != is_compressed:
            input.problem, input.is_compressed = "", is_compressed
            self._changed(input)

    def _take_original(self, input: Input, frame: OriginalFrame, damaged: bool) -> None:
        assert input.original
        self._arrived(input, is_compressed=True)
        input.original(frame)
        input.in_doubt = _FRAMES_IN_DOUBT if damaged else max(input.in_doubt - 1, 0)
        # The smears after a loss would look like motion.
        if input is self.chosen and not input.in_doubt and self._undecoded.qsize() < _MOST_UNDECODED:
            self._decoding = input if frame.description else self._decoding
        elif self._decoding is input:
            self._decoding = None
        if self._decoding is input:
            self._undecoded.put(frame)
        elif input is self.chosen:
            self.frames_dropped += 1

    def _decode(self) -> None:
        decoder = OriginalDecoder(skip_damaged=True)
        while frame := self._undecoded.get():
            for picture in decoder.decode(frame):
                self._give(picture)

    def _give(self, picture: Frame) -> None:
        with self._in_order:  # the two streams overlap a little when one takes over from the other
            if not 0 <= self._last_us - (picture.time_us or 0) < _MOST_OVERLAP_US:
                self._last_us = picture.time_us or 0
                self._picture(picture)
