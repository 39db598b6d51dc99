"""The folder in which a camera's owner writes, and the only way into its segment store.

A new owner renames the folder, so every later step of the old one fails. docs/recordings.md gives the order of the
steps, and why a crash between any two is safe. Each method may be called again after it has failed.
"""

import logging
import secrets
import threading
from collections.abc import Callable, Iterable
from pathlib import Path

from stillwatch_client.recording import disk
from stillwatch_client.recording.reader import SegmentReader, describe
from stillwatch_client.recording.segment import Summary
from stillwatch_client.recording.store import DRAFT_SUFFIX, STAGING_PREFIX, Sealed, SegmentStore
from stillwatch_codec.container.records import CutShort

log = logging.getLogger(__name__)

_RECENT = 8  # a draft that was partly sealed before a crash has its pieces among this many of the newest segments


class StagingFolder:
    def __init__(self, store: SegmentStore, earlier: list[Path]) -> None:
        """Takes over the `earlier` folders, which must have been listed before the caller last proved its right."""
        self._store = store
        self._lock = threading.RLock()
        self._folder = self._take(earlier)
        self._orphans = [self._folder / name for name in disk.names_in(self._folder) if name.endswith(DRAFT_SUFFIX)]
        for orphan in self._orphans:
            disk.sync(orphan)
        self._head = store.head()
        self._sealed_to: dict[int, int] = {}  # for each chain, the index after its last sealed packet
        for entry in store.sealed(self._head.number - _RECENT, self._head.number) if self._orphans else ():
            if segment := describe(store, entry.path):
                self._sealed_to[segment.chain] = segment.end

    def is_gone(self) -> bool:
        return not self._folder.exists()

    def write(self, name: str, offset: int, chunks: Iterable[bytes]) -> None:
        disk.write_at(self._folder / name, offset, chunks)
        self._folder.stat()  # a new owner who came meanwhile may have read the draft already

    def seal_orphans(self) -> None:
        """Copies what earlier owners left, since one of them may still have the file open."""
        with self._lock:
            while self._orphans:
                self._seal_pieces(self._orphans[0], whole)
                del self._orphans[0]

    def seal(self, name: str, summary: Summary) -> list[Summary]:
        """Seals a finished draft as it is. Like `seal_pieces`, it returns the new segments."""
        with self._lock:
            self.seal_orphans()
            if self._sealed_to.get(summary.chain, 0) > summary.first:
                return self._seal_pieces(self._folder / name, whole)
            self._move_in(self._folder / name, summary)
            return [summary]

    def seal_pieces(self, name: str, choose: Callable[[SegmentReader], list[range]]) -> list[Summary]:
        """Seals the chosen frames of a draft, which need not be finished, and lets the rest go."""
        with self._lock:
            self.seal_orphans()
            return self._seal_pieces(self._folder / name, choose)

    def discard(self, name: str) -> None:
        (self._folder / name).unlink(missing_ok=True)

    def _take(self, earlier: list[Path]) -> Path:
        folder, *others = [
            self._store.folder / (STAGING_PREFIX + secrets.token_hex(8)) for _ in range(len(earlier) or 1)
        ]
        for old, new in zip(earlier, [folder, *others], strict=False):
            old.rename(new)
        disk.make_folder(folder)
        for other in others:
            for file in other.iterdir():
                file.replace(folder / file.name)
            other.rmdir()
        disk.sync(folder)
        disk.sync(self._store.folder)
        return folder

    def _seal_pieces(self, draft: Path, choose: Callable[[SegmentReader], list[range]]) -> list[Summary]:
        sealed = []
        if draft.exists():
            reader = SegmentReader(draft)
            if reader.damage and not isinstance(reader.damage, CutShort):
                log.warning("camera %s: keeping what can be read of %s: %s", self._store.camera, draft, reader.damage)
            for piece in choose(reader):
                if rest := range(max(piece.start, self._sealed_to.get(reader.chain, 0) - reader.first), piece.stop):
                    chunks: list[bytes] = []
                    summary = reader.copy(rest, self._store.camera, chunks.append)
                    self.write("piece", 0, chunks)
                    self._move_in(self._folder / "piece", summary)
                    sealed.append(summary)
        self._write_head()
        draft.unlink(missing_ok=True)
        return sealed

    def _move_in(self, file: Path, summary: Summary) -> None:
        entry = Sealed.after(self._head, summary.start_us, file)
        target = self._store.folder / entry.path
        disk.make_folder(target.parent)
        file.rename(target)
        self._head, self._sealed_to[summary.chain] = entry.head, summary.first + summary.frames
        self._write_head()

    def _write_head(self) -> None:
        if self._head.number and self._head != self._store.stored_head():
            newest = self._store.folder / Sealed(self._head.number, "", "").path
            disk.sync(newest.parent)
            self.write("head", 0, [self._head.pack()])
            (self._folder / "head").replace(self._store.head_file)


def draft_name(chain: int, first: int) -> str:
    """Those of one chain sort in their order."""
    return f"{chain}-{first:012d}-{secrets.token_hex(4)}{DRAFT_SUFFIX}"


def whole(reader: SegmentReader) -> list[range]:
    return [range(len(reader.frames))]
