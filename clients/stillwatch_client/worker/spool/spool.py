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
from stillwatch_client.protocol.control import End, Gap, Open, Polygon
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


@dataclass(eq=False)
class _Chain:
    id: int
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
            self._state = SpoolState.load(folder / "notes.json")
            self._chains = _found_chains(folder)
        except BaseException:
            self._lock.close()
            raise
        self._current: _Chain | None = None
        self._last_id = max([0, *self._chains, *(gap.chain for gap in self._state.gaps)])
        self.size = sum(chain.size for chain in self._chains.values())
        self._save_state()

    def close(self) -> None:
        with self._guard:
            self._lock.close()

    @property
    def worker_id(self) -> str:
        return self._state.worker

    @property
    def privacy(self) -> list[Polygon] | None:
        return self._state.privacy

    @property
    def is_empty(self) -> bool:
        return not self._chains and not self._state.gaps

    def remember_privacy(self, privacy: list[Polygon]) -> None:
        with self._guard:
            self._state.privacy = privacy
            self._save_state()

    def wants_new_chain(self) -> bool:
        if (chain := self._current) is None:
            return True
        if chain.unwritten_us is not None:
            return chain.last_us - chain.unwritten_us > _RETRY_DISK_US
        return chain.size > self._limit_bytes // _CHAINS_WHEN_FULL

    def append(self, time_us: int, packet: bytes, key: bool) -> int:
        """Returns the packet's chain. A failing disk raises nothing, since the packet can still go out live."""
        with self._guard:
            if self._lock.closed:  # an encoder's thread can outlast its worker, and the folder may be another's by now
                raise SpoolError("the spool is closed")
            if key or self._current is None:
                self._last_id = max(time_us, self._last_id + 1)
                self._current = self._chains[self._last_id] = _Chain(self._last_id, time_us)
            chain = self._current
            while self.size + len(packet) > self._limit_bytes and len(self._chains) > 1:
                self._drop(next(iter(self._chains.values())))
            if chain.unwritten_us is None:
                self._write(chain, time_us, packet)
            chain.count, chain.last_us = chain.count + 1, time_us
            return chain.id

    def end_chain(self) -> None:
        self._current = None

    def forget(self, stored: dict[int, int]) -> None:
        """Takes the service's word for how many packets of each chain it has stored."""
        with self._guard:
            for id, count in stored.items():
                if chain := self._chains.get(id):
                    self._forget(chain, count)
            if (kept := [gap for gap in self._state.gaps if stored.get(gap.chain) != WHOLE_CHAIN]) != self._state.gaps:
                self._state.gaps = kept
                self._save_state()

    def oldest_owed(self, but: Container[int]) -> int | None:
        """The first gap or finished chain that is not among `but`."""
        with self._guard:
            finished = (chain.id for chain in self._chains.values() if chain is not self._current)
            return next((id for id in (*(gap.chain for gap in self._state.gaps), *finished) if id not in but), None)

    def owes(self, id: int) -> bool:
        return id in self._chains or any(gap.chain == id for gap in self._state.gaps)

    def replay(self, id: int) -> Iterator[list[Record]]:
        """What the backlog lane says for one gap or chain, a file at a time."""
        with self._guard:
            chain, gaps = self._chains.get(id), [gap for gap in self._state.gaps if gap.chain == id]
            pieces, index = (list(chain.pieces), chain.stored) if chain else ([], 0)
        if chain is None:
            yield [*gaps]
            return
        lost_us = chain.unwritten_us if chain.stored < chain.count else None
        index = max(index, pieces[0].first if pieces else 0)
        yield [Open(id, index, pieces[0].start_us if pieces else chain.last_us, chain.last_us)]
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
        yield [*([] if lost_us is None else [Gap(0, lost_us, chain.last_us)]), End()]

    def _write(self, chain: _Chain, time_us: int, packet: bytes) -> None:
        piece = chain.pieces[-1] if chain.pieces else None
        try:
            if piece is None or time_us - piece.start_us > _PIECE_US or piece.size > _PIECE_BYTES:
                # While the service keeps up, files go within seconds, and need never wear the disk.
                if piece and chain.stored <= piece.first and time_us - chain.pieces[0].start_us > _PIECE_US:
                    piece.sync()
                chain.pieces.append(piece := Piece.new(self._folder, chain.id, chain.count, time_us))
            grown = piece.append(time_us, packet)
        except OSError as error:
            log.warning("cannot write the spool, so an outage would lose video: %s", error)
            chain.unwritten_us = time_us
            if len(self._chains) > 1:
                self._drop(next(iter(self._chains.values())))
        else:
            chain.size, self.size = chain.size + grown, self.size + grown

    def _forget(self, chain: _Chain, count: int) -> None:
        chain.stored = max(chain.stored, count)
        while chain.pieces and chain.pieces[0].end <= chain.stored:
            piece = chain.pieces.popleft()
            chain.size, self.size = chain.size - piece.size, self.size - piece.size
            with suppress(OSError):
                piece.path.unlink()
        if count == WHOLE_CHAIN and chain is not self._current:
            del self._chains[chain.id]

    def _drop(self, chain: _Chain) -> None:
        """The gap is noted before the files go, so that a crash cannot lose them in silence."""
        start_us = chain.pieces[0].start_us if chain.pieces else chain.unwritten_us
        if start_us is not None:
            gaps = self._state.gaps
            if gaps and abs(start_us - gaps[-1].end_us) < _ADJACENT_US:
                start_us = gaps.pop().start_us
            else:
                log.warning("the spool is full, so its oldest video is dropped")
            gaps.append(Gap(chain.id, start_us, chain.last_us))
            self._save_state()
        self._forget(chain, WHOLE_CHAIN)

    def _save_state(self) -> None:
        try:
            self._state.save(self._folder / "notes.json")
        except OSError as error:
            log.warning("cannot write the spool's notes: %s", error)


def _found_chains(folder: Path) -> dict[int, _Chain]:
    pieces = []
    for path in folder.glob("*.packets"):
        if piece := Piece.found(path):
            pieces.append(piece)
        else:
            path.unlink()
    chains: dict[int, _Chain] = {}
    for piece in sorted(pieces, key=lambda piece: (piece.chain, piece.first)):
        chain = chains.setdefault(piece.chain, _Chain(piece.chain, piece.last_us))
        chain.pieces.append(piece)
        chain.count, chain.size, chain.last_us = piece.end, chain.size + piece.size, piece.last_us
    return chains
