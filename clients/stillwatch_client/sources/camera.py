"""What network and USB cameras share: a reader that may block for ever, and a watch kept on it."""

import queue
import threading
import time
from abc import abstractmethod
from collections.abc import Generator, Iterator
from contextlib import closing, suppress

from stillwatch_client.sources.base import Source, SourceError
from stillwatch_codec.frame import Frame

SILENCE_S = 7.0
_PATIENCE = 4  # how many times as long a camera may send data but no whole picture, as before its first key frame
_POLL_S = 0.05
ALIVE_PARTS = 8  # of the silence: the reader gives a sign of life this often, and it is looked for as often


class CameraSource(Source):
    """FFmpeg cannot be interrupted, so it reads on a thread of its own. There is never more than one of those."""

    def __init__(self, label: str, silence_s: float = SILENCE_S) -> None:
        super().__init__(label)
        self._silence_s = silence_s
        self._reader: threading.Thread | None = None
        self._handed = queue.Queue[Frame | Exception | None]()

    def stop(self) -> None:
        super().stop()
        with suppress(queue.Full):
            self._handed.put_nowait(None)

    @abstractmethod
    def _capture(self) -> Generator[Frame | None, None, None]:
        """Connects, and gives frames, or None for data that made no picture. Raises SourceError."""

    def _trouble(self, cause: str) -> SourceError:
        return SourceError(f"{self.label}: {cause}")

    def _read(self) -> Iterator[Frame]:
        self._await_last_reader()
        if self._stopped.is_set():
            return
        handed = self._handed = queue.Queue[Frame | Exception | None](2)
        abandoned = threading.Event()
        self._reader = threading.Thread(target=self._pump, args=(handed, abandoned), name="camera", daemon=True)
        self._reader.start()
        try:
            while frame := self._next_frame(handed):
                yield frame
        finally:
            abandoned.set()

    def _await_last_reader(self) -> None:
        deadline = time.monotonic() + 3 * self._silence_s
        while self._reader and self._reader.is_alive() and not self._stopped.wait(_POLL_S):
            if time.monotonic() > deadline:
                raise self._trouble("the camera hangs, and the last connection to it is still open")

    def _next_frame(self, handed: "queue.Queue[Frame | Exception | None]") -> Frame | None:
        began = heard = time.monotonic()
        while not self._stopped.is_set():
            try:
                item = handed.get(timeout=self._silence_s / ALIVE_PARTS)
            except queue.Empty:
                if time.monotonic() - heard > self._silence_s:
                    raise self._trouble(f"the camera has sent nothing for {self._silence_s:g} s") from None
                continue
            if isinstance(item, Exception):
                raise item
            if item is not None:
                return item
            heard, began = time.monotonic(), max(began, self._worked_s)
            if heard - began > _PATIENCE * self._silence_s:
                raise self._trouble(f"the camera sends data, but no whole picture for {heard - began:.0f} s")
        return None

    def _pump(self, handed: "queue.Queue[Frame | Exception | None]", abandoned: threading.Event) -> None:
        def hand(item: Frame | Exception | None) -> bool:
            while not abandoned.is_set() and not self._stopped.is_set():
                with suppress(queue.Full):
                    handed.put(item, timeout=_POLL_S)
                    return True
            return False

        try:
            with closing(self._capture()) as frames:
                if all(hand(frame) for frame in frames):
                    hand(self._trouble("the camera ended the stream"))
        except Exception as error:
            hand(error)
