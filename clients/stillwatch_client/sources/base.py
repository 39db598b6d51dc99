"""What the worker asks of anything that gives pictures."""

import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING

from stillwatch_client.common.times import now_us
from stillwatch_codec.errors import FrameError, StillwatchError
from stillwatch_codec.frame import Frame

if TYPE_CHECKING:  # its package loads FFmpeg, which `redact` alone should not
    from stillwatch_client.media.original import OriginalFrame

FIRST_RETRY_S = 0.5
LONGEST_RETRY_S = 10.0
_STEADY_S = 10.0  # a connection that lasted this long earns a prompt retry


class SourceError(StillwatchError):
    """A source cannot be opened, or was lost. The message names the cause and holds no secret."""


class Source(ABC):
    """Read it on one thread; `stop` and the attributes are for any thread.

    `label` can be shown and logged. `bytes_received` counts the video as the camera coded it, over all connections.

    If `tap` is set and the video is H.264 or H.265, its frames go there undecoded, on the source's own thread, and
    `frames` gives none. The second argument says whether packets were lost near that frame.
    """

    is_network_camera = False

    def __init__(self, label: str) -> None:
        self.label = label
        self.bytes_received = 0
        self.tap: Callable[[OriginalFrame, bool], None] | None = None
        self.takes_sound = False
        self.wants_pictures = True  # if not, a source may leave its packets undecoded
        self._stopped = threading.Event()
        self._last_time_us = 0
        self._worked_s = 0.0  # when it last had a whole frame

    def frames(self) -> Iterator[Frame]:
        """Connects once, and gives frames as they happen, with UTC times that always rise.

        Ends only after `stop`; anything else raises SourceError. The size and format may change at any frame.
        """
        try:
            for frame in self._read():
                if self._stopped.is_set():
                    return
                self._last_time_us = max(frame.time_us or now_us(), self._last_time_us + 1)
                self._worked_s = time.monotonic()
                yield frame.at(self._last_time_us)
        except FrameError as error:
            raise SourceError(f"{self.label}: {error}") from None

    def stream(self, on_trouble: Callable[[SourceError], None]) -> Iterator[Frame]:
        """Like `frames`, but reports each failure and connects again, waiting longer each time, until `stop`."""
        wait_s = FIRST_RETRY_S
        while not self._stopped.is_set():
            began_s = time.monotonic()
            try:
                yield from self.frames()
            except SourceError as error:
                on_trouble(error)
            if self._worked_s - began_s > _STEADY_S:
                wait_s = FIRST_RETRY_S
            self._stopped.wait(wait_s)
            wait_s = min(2 * wait_s, LONGEST_RETRY_S)

    def stop(self) -> None:
        """Makes `frames` and `stream` end promptly, even while connecting or waiting to retry."""
        self._stopped.set()

    def _give_originals(self, frames: "Iterable[tuple[OriginalFrame, bool]]") -> None:
        for frame, damaged in frames:
            if self.tap and not self._stopped.is_set():
                self._worked_s = time.monotonic()
                self.tap(frame, damaged)

    @abstractmethod
    def _read(self) -> Iterator[Frame]:
        """One connection's frames, with UTC times."""
