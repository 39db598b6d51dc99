"""The originals that a worker keeps on its own disk until they are asked for, or are too old or too many."""

import logging
import re
import threading
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from stillwatch_client.common.times import SECOND_US
from stillwatch_client.protocol.control import End, Fetch, Fetching, Open
from stillwatch_client.protocol.lanes import Record
from stillwatch_client.worker.spool.pieces import Piece, read_packets

log = logging.getLogger(__name__)

_FINISHED = re.compile(r"([0-9]{1,16})-([0-9]{1,16})\.ring")
_GROWING = ".growing"
_UNBROKEN_US = 2 * SECOND_US
_MOST_SPANS = 200
_FILES_WHEN_FULL = 8
_PROGRESS_BYTES = 32_000


class _File(NamedTuple):
    """One chain, whose number is its start."""

    start_us: int
    end_us: int
    size: int

    @property
    def name(self) -> str:
        return f"{self.start_us}-{self.end_us}.ring"


class Ring:
    """Every method may touch the disk. One thread at a time adds, and any may read."""

    def __init__(self, folder: Path, limit_bytes: int, limit_s: float) -> None:
        self.problem = ""
        self._folder, self._limit_bytes, self._limit_us = folder, limit_bytes, limit_s * SECOND_US
        self._guard = threading.RLock()
        self._files: deque[_File] = deque()
        self._size = 0
        self._growing: Piece | None = None
        for path in sorted(folder.iterdir()) if folder.is_dir() else ():
            if name := _FINISHED.fullmatch(path.name):
                self._note(_File(int(name[1]), int(name[2]), path.stat().st_size))
            elif path.suffix == _GROWING:
                self._growing = Piece.found(path)
                self.end_chain()
                path.unlink(missing_ok=True)

    def wants_new_chain(self, time_us: int, length_us: int) -> bool:
        piece = self._growing
        return not piece or time_us - piece.start_us >= length_us or piece.size > self._limit_bytes // _FILES_WHEN_FULL

    def append(self, time_us: int, packet: bytes, key: bool) -> None:
        """A failing disk raises nothing: the rest of that chain is left out, and `problem` says why."""
        with self._guard:
            try:
                if key:
                    self.end_chain()
                    self._folder.mkdir(exist_ok=True)
                    self._growing = Piece.new(self._folder, time_us, 0, time_us, _GROWING)
                if self._growing:
                    self._trim(self._limit_bytes - self._growing.size - len(packet), time_us)
                    self._growing.append(time_us, packet)
                    self.problem = ""
            except OSError as error:
                self.problem = f"originals cannot be kept on the worker's disk: {error.strerror}"
                self.end_chain()
                self._trim(self._size - self._size // _FILES_WHEN_FULL, time_us)

    def end_chain(self) -> None:
        with self._guard, suppress(OSError):
            piece, self._growing = self._growing, None
            if piece and piece.count:
                file = _File(piece.start_us, piece.last_us, piece.size)
                piece.path.replace(self._folder / file.name)
                self._note(file)
            elif piece:
                piece.path.unlink()

    def held(self, now_us: int) -> list[list[int]]:
        """The newest spans, after those that are too old have been removed."""
        with self._guard:
            self._trim(self._limit_bytes, now_us)
            parts = [file[:2] for file in self._files]
            parts += [(self._growing.start_us, self._growing.last_us)] if self._growing else []
        spans: list[list[int]] = []
        for start_us, end_us in parts:
            if spans and 0 <= start_us - spans[-1][1] <= _UNBROKEN_US:
                spans[-1][1] = end_us
            else:
                spans.append([start_us, end_us])
        return spans[-_MOST_SPANS:]

    def is_ready_for(self, fetch: Fetch, now_us: int) -> bool:
        """Whether nothing more will be added to its span."""
        growing = self._growing
        return (growing.start_us if growing else now_us) > fetch.end_us

    def replay(self, fetch: Fetch) -> Iterator[list[Record]]:
        """What the backlog lane says for it, a chain at a time."""
        with self._guard:
            files = [file for file in self._files if file.start_us <= fetch.end_us and fetch.start_us <= file.end_us]
        stored = {pair[0]: pair[1] for pair in fetch.stored}
        left_bytes = sum(file.size for file in files)
        for file in files:
            index, packets = stored.get(file.start_us, 0), []
            with suppress(OSError):  # it may have been removed meanwhile
                packets = [packet for _, packet in islice(read_packets(self._folder / file.name), index, None)]
            left_bytes -= file.size
            if packets:
                opening = Open(
                    file.start_us, index, file.start_us, file.end_us, "original", detected=True, fetched=True
                )
                yield [opening, *_with_progress(packets, fetch.id, left_bytes), End()]
        yield [Fetching(fetch.id, 0)]

    def _note(self, file: _File) -> None:
        self._files.append(file)
        self._size += file.size

    def _trim(self, most_bytes: int, now_us: int) -> None:
        while self._files and (self._size > most_bytes or self._files[0].end_us < now_us - self._limit_us):
            file = self._files.popleft()
            self._size -= file.size
            with suppress(OSError):
                (self._folder / file.name).unlink()


def _with_progress(packets: list[bytes], id: str, later_bytes: int) -> Iterator[Record]:
    left_bytes, told_bytes = later_bytes + sum(map(len, packets)), None
    for packet in packets:
        if told_bytes is None or told_bytes - left_bytes >= _PROGRESS_BYTES:
            yield Fetching(id, told_bytes := left_bytes)
        yield packet
        left_bytes -= len(packet)
