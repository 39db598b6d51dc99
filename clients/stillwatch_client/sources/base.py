"""What the worker asks of anything that gives pictures."""

import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator

from stillwatch_client.common.times import now_us
from stillwatch_codec.errors import FrameError, StillwatchError
from stillwatch_codec.frame import Frame

FIRST_RETRY_S = 0.5
LONGEST_RETRY_S = 10.0
_STEADY_S = 10.0  # a connection that lasted this long earns a prompt retry


class SourceError(StillwatchError):
    """A source cannot be opened, or was lost. The message names the cause and holds no secret."""


class Source(ABC):
    """Read it on one thread; `stop` and the attributes are for any thread.

    `label` can be shown and logged. `bytes_received` counts the video as the camera coded it, over all connections.
    """

    def __init__(self, label: str) -> None:
        self.label = label
        self.bytes_received = 0
        self._stopped = threading.Event()
        self._last_time_us = 0

    def frames(self) -> Iterator[Frame]:
        """Connects once, and gives frames as they happen, with UTC times that always rise.

        Ends only after `stop`; anything else raises SourceError. The size and format may change at any frame.
        """
        try:
            for frame in self._read():
                if self._stopped.is_set():
                    return
                self._last_time_us = max(frame.time_us or now_us(), self._last_time_us + 1)
                yield frame.at(self._last_time_us)
        except FrameError as error:
            raise SourceError(f"{self.label}: {error}") from None

    def stream(self, on_trouble: Callable[[SourceError], None]) -> Iterator[Frame]:
        """Like `frames`, but reports each failure and connects again, waiting longer each time, until `stop`."""
        wait_s = FIRST_RETRY_S
        while not self._stopped.is_set():
            first_frame_s = None
            try:
                for frame in self.frames():
                    first_frame_s = first_frame_s or time.monotonic()
                    yield frame
            except SourceError as error:
                on_trouble(error)
            if first_frame_s is not None and time.monotonic() - first_frame_s > _STEADY_S:
                wait_s = FIRST_RETRY_S
            self._stopped.wait(wait_s)
            wait_s = min(2 * wait_s, LONGEST_RETRY_S)

    def stop(self) -> None:
        """Makes `frames` and `stream` end promptly, even while connecting or waiting to retry."""
        self._stopped.set()

    @abstractmethod
    def _read(self) -> Iterator[Frame]:
        """One connection's frames, with UTC times."""
