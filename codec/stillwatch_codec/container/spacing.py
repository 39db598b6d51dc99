"""Where a file gets key frames to seek to. For an encoder they are smaller than checkpoints, and need no decoder."""

from stillwatch_codec.container.records import PacketRecord

_MIN_FRAMES = 300
_BYTES_PER_BYTE_SPENT = 100
_RELEARNING = 4  # an exact chain pays about this many times its key frame to learn the background again
_REFINING_US = 2_000_000  # a lossy chain starts coarse, and goes on paying for its key frame about this long


class KeySpacing:
    """Lets a key frame follow only when the cost of the last one has become a hundredth of its chain."""

    def __init__(self) -> None:
        self._start_us = self._frames = self._chain_bytes = self._key_bytes = 0

    def key_is_due_after(self, frame: PacketRecord) -> bool:
        header = frame.header
        if header.key:
            self._start_us, self._frames, self._chain_bytes = header.time_us, 0, 0
        self._frames += 1
        self._chain_bytes += len(frame.packet)
        if header.bounds is None and header.time_us - self._start_us < _REFINING_US:
            self._key_bytes = self._chain_bytes
        elif header.key:
            self._key_bytes = _RELEARNING * self._chain_bytes
        return self._frames >= _MIN_FRAMES and self._chain_bytes >= _BYTES_PER_BYTE_SPENT * self._key_bytes
