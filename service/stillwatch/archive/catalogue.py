"""Finds segments. The files are the truth: the index follows them, and drafts are read where they lie."""

from pathlib import Path

from stillwatch.runtime.threads import in_thread
from stillwatch.store.segments import Segments
from stillwatch_client.common.tracks import RecordedTrack
from stillwatch_client.recording import disk
from stillwatch_client.recording.reader import describe
from stillwatch_client.recording.segment import LONGEST_US, Segment
from stillwatch_client.recording.store import FOLDER, Sealed, SegmentStore

_BATCH = 200


class Catalogue:
    def __init__(self, data: Path, index: Segments) -> None:
        self.root, self.index = data / FOLDER, index
        disk.make_folder(self.root)

    def store(self, camera: str, track: RecordedTrack = "coded") -> SegmentStore:
        return SegmentStore(self.root, camera, track)

    async def catch_up(self, store: SegmentStore) -> None:
        """Indexes what has been sealed since the last time, which is everything if Redis has lost its data."""
        indexed = await self.index.last_number(store.name)
        newest = (await in_thread(store.head)).number
        if newest < indexed:  # the folder has been replaced
            await self.rebuild(store)
        elif newest > indexed:
            entries = [entry for entry in await in_thread(store.sealed, indexed, newest) if not entry.gone]
            for start in range(0, len(entries) or 1, _BATCH):
                batch = entries[start : start + _BATCH]
                number = batch[-1].number if start + _BATCH < len(entries) else newest
                await self.index.add(store.name, await in_thread(_describe_all, store, batch), indexed, number)
                indexed = number

    async def rebuild(self, store: SegmentStore) -> None:
        await self.index.clear(store.name)
        await self.catch_up(store)

    async def around(self, store: SegmentStore, start_us: int, end_us: int) -> list[Segment]:
        """In order of time: those that reach into the span, and at least the nearest on either side."""
        drafts = await self._drafts(store)
        return _ordered(await self.index.around(store.name, start_us - LONGEST_US, end_us) + drafts)

    async def end_of_chain(self, store: SegmentStore, chain: int) -> list[Segment]:
        """The chain's last few segments, in order."""
        drafts = await self._drafts(store, f"{chain}-")
        found = await self.index.end_of_chain(store.name, chain) + drafts
        return await in_thread(lambda: [one for one in _ordered(found) if (store.folder / one.path).exists()])

    async def _drafts(self, store: SegmentStore, prefix: str = "") -> list[Segment]:
        """Then catches up, so that a draft which is being sealed is found in one place or the other."""

        def read() -> list[Segment]:
            paths = [path.relative_to(store.folder) for path in store.drafts() if path.name.startswith(prefix)]
            return [segment for path in paths if (segment := describe(store, path.as_posix()))]

        drafts = await in_thread(read)
        await self.catch_up(store)
        return drafts


def _describe_all(store: SegmentStore, entries: list[Sealed]) -> list[Segment]:
    return [segment for entry in entries if (segment := describe(store, entry.path))]


def _ordered(segments: list[Segment]) -> list[Segment]:
    return sorted(segments, key=lambda segment: (segment.start_us, segment.chain, segment.first))
