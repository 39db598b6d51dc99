"""Runs one model for all the cameras of a process, off their video's path."""

import logging
from concurrent.futures import Future, ThreadPoolExecutor
from threading import BoundedSemaphore

from stillwatch_client.detect.detection import LabelledBox
from stillwatch_client.detect.objects import Crop, ObjectModel

log = logging.getLogger(__name__)

_MOST_WAITING = 16  # each camera has at most one crop waiting


class Labeller:
    """With `inline` it has no thread and answers at once, so that a file gives the same events every time."""

    def __init__(self, model: ObjectModel, *, inline: bool = False) -> None:
        self.runs = self.dropped = self.failed = 0
        self._model = model
        self._thread = None if inline else ThreadPoolExecutor(1, "labeller")
        self._room = BoundedSemaphore(_MOST_WAITING)

    def submit(self, crop: Crop) -> Future[list[LabelledBox]] | None:
        """Never waits. Gives None if too many crops are waiting, or after `close`."""
        if self._thread is None:
            answer: Future[list[LabelledBox]] = Future()
            answer.set_result(self._find(crop))
            return answer
        if not self._room.acquire(blocking=False):
            self.dropped += 1
            return None
        try:
            answer = self._thread.submit(self._find, crop)
        except RuntimeError:  # closed
            self._room.release()
            return None
        answer.add_done_callback(lambda _: self._room.release())
        return answer

    def close(self) -> None:
        """Lets the thread end once the waiting crops are done. Detectors that still use it go on without labels."""
        if self._thread:
            self._thread.shutdown(wait=False)

    def _find(self, crop: Crop) -> list[LabelledBox]:
        self.runs += 1
        try:
            return self._model.find(crop)
        except Exception:  # motion events must go on whatever a user's model does
            self.failed += 1
            if self.failed == 1:
                log.exception("the object model failed; later failures are only counted")
            return []
