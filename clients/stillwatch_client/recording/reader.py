"""A segment in memory, to be decoded or cut at any frame."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from stillwatch_client.media.gop import ChainState, state_for
from stillwatch_client.media.original import OriginalFrame
from stillwatch_client.media.record_decoder import key_frame_in
from stillwatch_client.recording.segment import Segment, SegmentWriter, Summary, read_place, read_summary
from stillwatch_client.recording.store import SegmentStore
from stillwatch_codec.container import Reader
from stillwatch_codec.container.records import PacketRecord, Record, State
from stillwatch_codec.errors import DecodeError


class SegmentReader:
    """Holds all that can be read of the file; `damage` says why that is not the whole. Frames count from 0."""

    def __init__(self, path: Path) -> None:
        self.chain = self.first = -1
        self.frames: list[PacketRecord] = []
        self.damage: DecodeError | None = None
        self._entry: State | None = None
        self._levels: dict[int, int] = {}
        self._decoded: tuple[int, ChainState] | None = None
        with path.open("rb") as file:
            try:
                for record in Reader(file).records():
                    self._take(record)
            except DecodeError as error:
                self.damage = error.with_traceback(None)

    @property
    def entry_bytes(self) -> int:
        """What it takes to start here: the checkpoint, or the key frame."""
        return len(self._entry.checkpoint if self._entry else self.frames[0].packet)

    def summary(self) -> Summary:
        summary = Summary(self.chain, self.first)
        for number, frame in enumerate(self.frames):
            summary.add(frame, self._levels.get(number, 0))
        return summary

    def decoder_after(self, count: int) -> ChainState:
        """The decoder that has had the first `count` frames. It is moved on by the next call."""
        decoded, self._decoded = self._decoded, None
        if decoded is None or decoded[0] > count:
            state = state_for((self._entry or self.frames[0]).header)
            decoded = 0, state.restore(self._entry.checkpoint) if self._entry else state()
        done, decoder = decoded
        for frame in self.frames[done:count]:
            decoder.advance(frame.packet)
        self._decoded = count, decoder
        return decoder

    def lead_in(self, number: int) -> list[PacketRecord | State]:
        """What a decoder needs before this frame, from the last key frame before it."""
        key = next((place for place in reversed(range(number)) if self.frames[place].header.key), None)
        entry = [self._entry] if key is None and self._entry else []
        return [*entry, *self.frames[key or 0 : number]]

    def state_before(self, number: int) -> State | None:
        """What a file needs in order to start at this frame."""
        if self.frames[number].header.key:
            return None
        if number == 0:
            return self._entry
        decoder = self.decoder_after(number)
        return State(decoder.checkpoint(), decoder.header, entry=True)

    def copy(self, numbers: range, camera: str, write: Callable[[bytes], object]) -> Summary:
        """Writes some of the frames as a segment of their own."""
        writer = SegmentWriter(write, camera, self.chain, self.first + numbers[0], self.state_before(numbers[0]))
        for number in numbers:
            writer.add(self.frames[number], self._levels.get(number, 0))
        writer.finish()
        return writer.summary

    def _take(self, record: Record) -> None:
        if self.first < 0:
            self.chain, self.first = read_place(record[0])
        elif isinstance(record, PacketRecord):
            self.frames.append(record)
        elif isinstance(record, State):
            self._entry = self._entry if self.frames else record
        elif len(record.data) == 1:
            self._levels[len(self.frames) - 1] = min(record.data[0], 9)


def first_key_frame(path: Path) -> OriginalFrame | None:
    """Of a segment of a camera's own packets. It reads no further."""
    with suppress(FileNotFoundError, DecodeError), path.open("rb") as file:
        for record in Reader(file).records():
            if isinstance(record, PacketRecord | State):
                return key_frame_in(record)
    return None


def describe(store: SegmentStore, path: str) -> Segment | None:
    """From the file's summary, or else from what can be read of it. None if that is nothing."""
    try:
        with (store.folder / path).open("rb") as file:
            reader = Reader(file)
            if contents := reader.contents():
                return read_summary(contents.note, path, reader.size_bytes)
        content = SegmentReader(store.folder / path)
    except (FileNotFoundError, DecodeError):
        return None
    return content.summary().segment(path, reader.size_bytes) if content.frames else None
