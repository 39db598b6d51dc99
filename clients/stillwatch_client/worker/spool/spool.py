"""Which packets are still owed to the service. Every method may touch the disk, and may be called from any thread."""

import logging
import threading
from collections import deque
from collections.abc import Container, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

from stillwatch_client.common.locks import try_lock
from stillwatch_client.common.tracks import Track
from stillwatch_client.protocol.control import End, Gap, Open
from stillwatch_client.protocol.lanes import Record
from stillwatch_client.protocol.messages import WHOLE_CHAIN
from stillwatch_client.worker.spool.pieces import Piece, read_packets
from stillwatch_client.worker.spool.state import SpoolError, SpoolState

__all__ = ["Spool", "SpoolError"]

log = logging.getLogger(__name__)

_PIECE_US = 10_000_000
_PIECE_BYTES = 4 << 20
_CHAINS_WHEN_FULL = 8  # an overflow drops a whole chain, so this is how finely it cuts
_RETRY_DISK_US = 60_000_000
_ADJACENT_US = 2_000_000
# A file's suffix gives its track, and whether the worker has looked for events in it.
_SUFFIXES: dict[str, tuple[Track, bool]] = {
    ".packets": ("coded", False),
    ".coded": ("coded", True),
    ".original": ("original", True),
    ".events": ("events", True),
}
# The service needs the events to judge the video. An overflow takes the tracks in the opposite order.
_URGENCY: tuple[Track, ...] = ("events", "coded", "original")


@dataclass(eq=False)
class _Chain:
    id: int
    track: Track
    suffix: str
    last_us: int
    count: int = 0
    stored: int = 0
    size: int = 0
    pieces: deque[Piece] = field(default_factory=deque)
    unwritten_us: int | None = None  # from when its packets are not on disk


class Spool:
    """A chain's number is the time of its key frame. A chain can be decoded only from its start, or not at all."""

    def __init__(self, folder: Path, limit_bytes: int) -> None:
        self._folder, self._limit_bytes = folder, limit_bytes
        self._guard = threading.RLock()
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        self._lock = (folder / "lock").open("wb")
        try:
            if not try_lock(self._lock):
                raise SpoolError(f"another worker is using the spool in {folder}")
            self.state = SpoolState.load(folder / "notes.json")
            self._chains = _found_chains(folder)
        except BaseException:
            self._lock.close()
            raise
        self._current: dict[Track, _Chain] = {}
        self._last_id = max([0, *self._chains, *(gap.chain for gap in self.state.gaps)])
        self.size = sum(chain.size for chain in self._chains.values())
        self.save_state()

    def close(self) -> None:
        with self._guard:
            self._lock.close()

    @property
    def is_empty(self) -> bool:
        return not self._chains and not self.state.gaps

    def wants_new_chain(self, track: Track = "coded") -> bool:
        if (chain := self._current.get(track)) is None:
            return True
        if chain.unwritten_us is not None:
            return chain.last_us - chain.unwritten_us > _RETRY_DISK_US
        return chain.size > self._limit_bytes // _CHAINS_WHEN_FULL

    def append(self, time_us: int, packet: bytes, key: bool, track: Track = "coded", detected: bool = False) -> int:
        """Returns the chain, new if `key`. A failing disk raises nothing, since the packet can still go out live."""
        with self._guard:
            if self._lock.closed:  # an encoder's thread can outlast its worker, and the folder may be another's by now
                raise SpoolError("the spool is closed")
            if key or track not in self._current:
                self._last_id = max(time_us, self._last_id + 1)
                suffix = ".packets" if track == "coded" and not detected else f".{track}"
                self._current[track] = self._chains[self._last_id] = _Chain(self._last_id, track, suffix, time_us)
            chain = self._current[track]
            while self.size + len(packet) > self._limit_bytes and self._make_room():
                pass
            if chain.unwritten_us is None:
                self._write(chain, time_us, packet)
            chain.count, chain.last_us = chain.count + 1, time_us
            return chain.id

    def end_chain(self, track: Track = "coded") -> None:
        self._current.pop(track, None)

    def forget(self, stored: dict[int, int]) -> None:
        """Takes the service's word for how many packets of each chain it has stored."""
        with self._guard:
            for id, count in stored.items():
                if chain := self._chains.get(id):
                    self._forget(chain, count)
            if (kept := [gap for gap in self.state.gaps if stored.get(gap.chain) != WHOLE_CHAIN]) != self.state.gaps:
                self.state.gaps = kept
                self.save_state()

    def oldest_owed(self, but: Container[int], tracks: Container[Track] = _URGENCY) -> tuple[int, Track] | None:
        """The first gap or finished chain of the most urgent track, that is not among `but`."""
        with self._guard:
            for track in (track for track in _URGENCY if track in tracks):
                gaps = (gap.chain for gap in self.state.gaps if gap.track == track)
                chains = (chain.id for chain in self._chains.values() if chain.track == track)
                if (id := next((id for id in (*gaps, *chains) if id not in but), None)) is not None:
                    # One that is still growing will end in a moment, and must not queue behind minutes of originals.
                    return None if track in self._current and self._current[track].id == id else (id, track)
            return None

    def count_chains(self, track: Track) -> int:
        """It takes no lock, so the event loop may ask."""
        return sum(chain.track == track for chain in list(self._chains.values()))

    def owes(self, id: int) -> bool:
        return id in self._chains or any(gap.chain == id for gap in self.state.gaps)

    def replay(self, id: int) -> Iterator[list[Record]]:
        """What the backlog lane says for one gap or chain, a file at a time."""
        with self._guard:
            chain, gaps = self._chains.get(id), [gap for gap in self.state.gaps if gap.chain == id]
            pieces, index = (list(chain.pieces), chain.stored) if chain else ([], 0)
        if chain is None:
            yield [*gaps]
            return
        lost_us = chain.unwritten_us if chain.stored < chain.count else None
        index = max(index, pieces[0].first if pieces else 0)
        yield [
            Open(id, index, pieces[0].start_us if pieces else chain.last_us, chain.last_us, *_SUFFIXES[chain.suffix])
        ]
        for piece in pieces:
            packets: list[Record] = []
            with suppress(OSError):
                packets += (packet for _, packet in islice(read_packets(piece.path), max(index - piece.first, 0), None))
            if index < piece.first or index + len(packets) < piece.end:
                lost_us = piece.start_us
                break
            index += len(packets)
            yield packets
        # The gap comes first, since the acknowledgement of the end makes us forget the chain.
        yield [*([] if lost_us is None else [Gap(0, lost_us, chain.last_us, chain.track)]), End()]

    def _write(self, chain: _Chain, time_us: int, packet: bytes) -> None:
        piece = chain.pieces[-1] if chain.pieces else None
        try:
            if piece is None or time_us - piece.start_us > _PIECE_US or piece.size > _PIECE_BYTES:
                # While the service keeps up, files go within seconds, and need never wear the disk.
                if piece and chain.stored <= piece.first and time_us - chain.pieces[0].start_us > _PIECE_US:
                    piece.sync()
                chain.pieces.append(piece := Piece.new(self._folder, chain.id, chain.count, time_us, chain.suffix))
            grown = piece.append(time_us, packet)
        except OSError as error:
            log.warning("cannot write the spool, so an outage would lose video: %s", error)
            chain.unwritten_us = time_us
            self._make_room()
        else:
            chain.size, self.size = chain.size + grown, self.size + grown

    def _forget(self, chain: _Chain, count: int) -> None:
        chain.stored = max(chain.stored, count)
        while chain.pieces and chain.pieces[0].end <= chain.stored:
            piece = chain.pieces.popleft()
            chain.size, self.size = chain.size - piece.size, self.size - piece.size
            with suppress(OSError):
                piece.path.unlink()
        if count == WHOLE_CHAIN and chain is not self._current.get(chain.track):
            del self._chains[chain.id]

    def _make_room(self) -> bool:
        finished = [chain for chain in self._chains.values() if chain is not self._current.get(chain.track)]
        if finished:
            self._drop(max(finished, key=lambda chain: _URGENCY.index(chain.track)))
        return bool(finished)

    def _drop(self, chain: _Chain) -> None:
        """The gap is noted before the files go, so that a crash cannot lose them in silence."""
        start_us = chain.pieces[0].start_us if chain.pieces else chain.unwritten_us
        if start_us is not None:
            gaps = self.state.gaps
            last = next((gap for gap in gaps[::-1] if gap.track == chain.track), None)
            if last and abs(start_us - last.end_us) < _ADJACENT_US:
                gaps.remove(last)
                start_us = last.start_us
            else:
                log.warning("the spool is full, so its oldest video is dropped")
            gaps.append(Gap(chain.id, start_us, chain.last_us, chain.track))
            self.save_state()
        self._forget(chain, WHOLE_CHAIN)

    def save_state(self) -> None:
        try:
            with self._guard:
                self.state.save(self._folder / "notes.json")
        except OSError as error:
            log.warning("cannot write the spool's notes: %s", error)


def _found_chains(folder: Path) -> dict[int, _Chain]:
    pieces = []
    for path in (path for path in folder.iterdir() if path.suffix in _SUFFIXES):
        if piece := Piece.found(path):
            pieces.append(piece)
        else:
            path.unlink()
    chains: dict[int, _Chain] = {}
    for piece in sorted(pieces, key=lambda piece: (piece.chain, piece.first)):
        chain = chains.setdefault(
            piece.chain, _Chain(piece.chain, _SUFFIXES[piece.path.suffix][0], piece.path.suffix, piece.last_us)
        )
        chain.pieces.append(piece)
        chain.count, chain.size, chain.last_us = piece.end, chain.size + piece.size, piece.last_us
    return chains
