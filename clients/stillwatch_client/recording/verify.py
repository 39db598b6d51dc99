"""Finds what is changed, cut or missing. It needs only the files, and the service may be running."""

from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from stillwatch_client.media.gop import ChainState, state_for
from stillwatch_client.media.original import unpack_original
from stillwatch_client.media.record_decoder import RecordDecoder, Window
from stillwatch_client.recording.store import Head, Sealed, SegmentStore, link_for
from stillwatch_codec.container import Reader
from stillwatch_codec.container.records import CutShort, PacketRecord, State
from stillwatch_codec.decoder import Decoder
from stillwatch_codec.errors import DecodeError


class StoreCheck:
    """`problems` gives a sentence for each; afterwards `segments` counts those that were looked at."""

    def __init__(self, store: SegmentStore, decode: bool = False) -> None:
        self._store, self._decode = store, decode
        self._stored = store.stored_head()
        self.head = store.head()
        self.segments = 0

    def problems(self, watch: Callable[[list[Sealed]], Iterable[Sealed]] = iter) -> Iterator[str]:
        entries = self._store.sealed(0, self.head.number)
        retired = next((place for place, entry in enumerate(entries) if not entry.gone), len(entries))
        before = entries[retired - 1].head if retired else Head()
        oldest: Sealed | None = None
        for entry in watch(entries[retired:]):
            yield from self._missing(before.number, entry.number)
            if entry.number == before.number:
                yield f"{self._file(entry)}: another segment has the same number"
            elif entry.suffix == "gone" and oldest and oldest.stamp < entry.stamp and self._file(oldest).exists():
                yield f"{self._file(entry)}: removed, but not by retention, which takes the oldest first"
            elif not entry.gone:
                yield from self._check(entry, before if before.number == entry.number - 1 else None)
                oldest = entry if oldest is None or entry.stamp < oldest.stamp else oldest
            before = entry.head
        yield from self._missing(before.number, self.head.number + 1)
        yield from self._check_head(entries)
        yield from self._check_drafts()

    def _missing(self, after: int, before: int) -> Iterator[str]:
        if before - after > 1:
            which = f"segment {after + 1} is" if before - after == 2 else f"segments {after + 1} to {before - 1} are"
            yield f"{self._store.folder}: {which} missing"

    def _check(self, entry: Sealed, before: Head | None) -> Iterator[str]:
        self.segments += 1
        try:
            unchanged = before is not None and link_for(before, entry.stamp, self._file(entry)) == entry.link
            if self._decode or not unchanged:
                check_file(self._file(entry), self._decode)
            if before is not None and not unchanged:
                yield f"{self._file(entry)}: changed: it does not match its link in the hash chain"
        except DecodeError as error:
            yield f"{self._file(entry)}: {error}"
        except OSError as error:
            if not self._retired_meanwhile(entry):
                yield f"{self._file(entry)}: {error.strerror}"

    def _retired_meanwhile(self, entry: Sealed) -> bool:
        later = self._store.sealed(entry.number - 1, self._store.head().number)
        return bool(later) and later[0].gone

    def _check_head(self, entries: list[Sealed]) -> Iterator[str]:
        if self._stored is None:
            if self.head.number > 1 or self._store.head_file.exists() != (self._store.stored_head() is not None):
                yield f"{self._store.head_file}: missing or changed, so the loss of the newest segments would not show"
        elif any(entry.number == self._stored.number and entry.link != self._stored.link for entry in entries):
            yield f"{self._store.head_file}: it does not match segment {self._stored.number}"

    def _check_drafts(self) -> Iterator[str]:
        for draft in self._store.drafts():
            try:
                check_file(draft, self._decode)
            except (CutShort, FileNotFoundError):  # still being written, or sealed meanwhile
                pass
            except DecodeError as error:
                yield f"{draft}: {error}"

    def _file(self, entry: Sealed) -> Path:
        return self._store.folder / entry.path


def check_file(path: Path, decode: bool) -> None:
    with path.open("rb") as file:
        for _ in checked_frames(Reader(file), decode):
            pass


def checked_frames(reader: Reader, decode: bool) -> Iterator[PacketRecord]:
    """Goes on from every checkpoint, so that the pictures' own checks test those too."""
    decoder: ChainState = Decoder()
    pictures = _PictureCheck()
    for record in reader.records():
        if isinstance(record, PacketRecord):
            if decode:
                decoder = state_for(record.header)() if record.header.key else decoder
                decoder.advance(record.packet)
                pictures.add(record)
            yield record
        elif isinstance(record, State) and decode:
            decoder = state_for(record.header).restore(record.checkpoint)
            pictures.add(record)
    pictures.finish()


class _PictureCheck:
    """A camera's own frames have no check, and it may have sent one damaged. But each key frame must give a picture."""

    def __init__(self) -> None:
        self._decoder = RecordDecoder()
        self._unseen: set[int | None] = set()

    def add(self, record: PacketRecord | State) -> None:
        if record.header.mode == "original":
            if isinstance(record, PacketRecord) and record.header.key:
                self._unseen.add(unpack_original(*record).time_us)
            self._unseen -= {picture.time_us for picture in self._decoder.add(record, Window())}

    def finish(self) -> None:
        if count := len(self._unseen - {picture.time_us for picture in self._decoder.flush()}):
            raise DecodeError(f"{count} of the camera's key frames cannot be decoded")
