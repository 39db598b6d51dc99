"""A segment that is being written, and when it is long enough."""

import math

import numpy as np

from stillwatch_client.recording.segment import LONGEST_US, SegmentWriter
from stillwatch_client.recording.staging import StagingFolder, draft_name
from stillwatch_codec.coder import Motion
from stillwatch_codec.container.records import PacketRecord, State

# A seek decodes up to one whole segment, so a segment's length is counted in the CPU time that decoding it took.
_SEEK_BUDGET_S = 0.5
_READING_S = 20e-6  # for each packet
# Where checkpoints are dear, as in the lean mode or on a slow machine, a slower seek is the smaller evil.
_BYTES_PER_CHECKPOINT_BYTE, _MOST_BUDGETS = 2, 4
# A camera's own packets have key frames to seek to. Their segments are only kept small enough to read whole.
_ORIGINAL_US, _ORIGINAL_BYTES = 60_000_000, 16 << 20


class Draft:
    """Adding only fills memory; `store` puts that on disk."""

    def __init__(self, camera: str, chain: int, first: int, entry: State | None) -> None:
        self.name = draft_name(chain, first)
        self.finished = False  # it has its end record, as opposed to being open or abandoned
        self._unstored: list[bytes] = []
        self._stored_bytes = self._packet_bytes = 0
        self._checkpoint_bytes = len(entry.checkpoint) if entry else 0
        self._seek_s = 0.0
        self._writer = SegmentWriter(self._unstored.append, camera, chain, first, entry)
        self.summary = self._writer.summary

    @property
    def unstored_bytes(self) -> int:
        return sum(map(len, self._unstored.copy()))

    @property
    def long_enough(self) -> bool:
        pays = self._packet_bytes >= _BYTES_PER_CHECKPOINT_BYTE * self._checkpoint_bytes
        budget_s = _SEEK_BUDGET_S * (1 if pays else _MOST_BUDGETS)
        return self._seek_s >= budget_s or self.summary.end_us - self.summary.start_us >= LONGEST_US

    @property
    def may_end_at_key(self) -> bool:
        return self.summary.end_us - self.summary.start_us >= _ORIGINAL_US or self._packet_bytes >= _ORIGINAL_BYTES

    def add(self, frame: PacketRecord, motion: Motion | None, decode_s: float) -> None:
        self._writer.add(frame, _activity(motion))
        self._packet_bytes += len(frame.packet)
        self._seek_s += decode_s + _READING_S

    def finish(self) -> None:
        self._writer.finish()
        self.finished = True

    def store(self, staging: StagingFolder) -> None:
        if chunks := self._unstored.copy():  # another thread may be adding
            staging.write(self.name, self._stored_bytes, chunks)
            self._stored_bytes += sum(map(len, chunks))
            del self._unstored[: len(chunks)]

    def abandon(self) -> None:
        """Lets go of what is not on disk."""
        self.finished = self.finished and not self._unstored
        self._unstored.clear()


def _activity(motion: Motion | None) -> int:
    """0 if nothing moves, 9 if over half the picture does, and one less for each halving."""
    moving = np.count_nonzero(motion.cells) if motion else 0
    return max(1, 9 + math.ceil(math.log2(moving / motion.cells.size))) if motion and moving else 0
