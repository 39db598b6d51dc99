"""Gets originals from the workers that keep them.

A worker remembers nothing of a fetch. Each new connection is asked again, and told what the archive already has.
"""

import asyncio
import logging
import secrets
from contextlib import suppress
from weakref import WeakKeyDictionary

from stillwatch.archive.catalogue import Catalogue
from stillwatch.config.schema import Recording
from stillwatch.ingest.connection import Connection
from stillwatch.ingest.hub import Ingest
from stillwatch.store import Store
from stillwatch.store.events import Event
from stillwatch.store.fetches import FetchRequest
from stillwatch_client.common.times import SECOND_US, now_us
from stillwatch_client.protocol import LinkClosed
from stillwatch_client.protocol.control import Fetch, Held
from stillwatch_client.recording.segment import Segment
from stillwatch_codec.errors import StillwatchError

log = logging.getLogger(__name__)

LONGEST_US = 2 * 3600 * SECOND_US
MOST_UNFINISHED = 1000
_LOOK_S = 0.5
_MOST_CHAINS = 2500  # as many as one message can list
_WHOLE_WITHIN_US = 5 * SECOND_US
_TELLING_S = 1.0
_GONE = "the worker no longer has the originals of that span"
_NOTHING = Fetch("", 0, 0, [])


class OriginalsGone(StillwatchError):
    pass


class FetchRequests:
    """Any replica takes them."""

    def __init__(self, settings: Recording, store: Store, catalogue: Catalogue) -> None:
        self._settings, self._store, self._catalogue = settings, store, catalogue

    async def add(self, camera: str, start_us: int, end_us: int) -> FetchRequest:
        if end_us - start_us > LONGEST_US:
            raise StillwatchError(f"a fetch covers at most {LONGEST_US // 3600 // SECOND_US} hours")
        if end_us > now_us() + 60 * SECOND_US:
            raise StillwatchError("that span ends more than a minute from now")
        unfinished, held = await self._store.fetches.unfinished(camera), await self._store.fetches.held(camera)
        for each in unfinished:
            if (each.start_us, each.end_us, each.for_event) == (start_us, end_us, False):
                return each
        if len(unfinished) >= MOST_UNFINISHED:
            raise StillwatchError(f"{MOST_UNFINISHED} fetches are waiting for camera {camera}, which is the limit")
        fetch = FetchRequest(id=secrets.token_hex(8), start_us=start_us, end_us=end_us, asked_us=now_us())
        keeps = bool(held) or await self._keeps(camera)
        if keeps and not (held and end_us < held[0][0]):
            await self._store.fetches.add(camera, fetch)
            return fetch
        fetch = _concluded(fetch, await _stored(self._catalogue, camera, fetch))
        if fetch.state == "gone":
            raise OriginalsGone(
                _GONE if keeps else f"the worker of {camera} keeps no originals: its setting `originals` is not keep"
            )
        return fetch

    async def event_ended(self, event: Event) -> None:
        """Fetches its original, if the camera is set so. It may be told of the same event again."""
        camera = await self._store.cameras.get(event.camera or "")
        if not (camera and (camera.fetch_events or camera.name in self._settings.fetch_events)):
            return
        if not (await self._store.fetches.held(camera.name) or await self._keeps(camera.name)):
            return
        if len(await self._store.fetches.unfinished(camera.name)) >= MOST_UNFINISHED:
            log.warning("%s: the link does not keep up with the events' originals, so one is left out", camera.name)
            return
        start_us = event.start_us - round(self._settings.before * SECOND_US)
        end_us = min(event.last_us + round(self._settings.after * SECOND_US), start_us + LONGEST_US)
        fetch = FetchRequest(
            id=f"{event.id}-{end_us}", start_us=start_us, end_us=end_us, asked_us=now_us(), for_event=True
        )
        await self._store.fetches.add(camera.name, fetch)

    async def _keeps(self, camera: str) -> bool:
        return (await self._store.cameras.statuses([camera]))[0].originals_now == "keep"


class Fetcher:
    """Serves the cameras that this replica owns, one fetch of each at a time. A person's goes before an event's."""

    def __init__(self, store: Store, ingest: Ingest, catalogue: Catalogue) -> None:
        self._fetches, self._ingest, self._catalogue = store.fetches, ingest, catalogue
        self._saved = WeakKeyDictionary[Connection, Held]()

    async def run(self) -> None:
        while True:
            await asyncio.sleep(_LOOK_S)
            connections = [each for each in self._ingest.connections.values() if each.held]
            wanted = await self._fetches.cameras() if connections else set()
            for connection in connections:
                with suppress(LinkClosed, TimeoutError):
                    await self._save_held(connection)
                    await self._serve(connection, connection.lease.camera in wanted)

    async def _save_held(self, connection: Connection) -> None:
        if (held := connection.held) and self._saved.get(connection) is not held:
            self._saved[connection] = held
            with suppress(ValueError):
                await self._fetches.set_held(connection.lease.camera, held.spans_us)

    async def _serve(self, connection: Connection, is_wanted: bool) -> None:
        camera, asked, progress = connection.lease.camera, connection.told.get(Fetch, _NOTHING), connection.fetching
        assert isinstance(asked, Fetch)
        unfinished = await self._fetches.unfinished(camera) if is_wanted else []
        fetch = min(unfinished, key=lambda each: (each.for_event, each.asked_us), default=None)
        if (fetch.id if fetch else "") != asked.id:
            question = await self._question(camera, fetch) if fetch else _NOTHING
            connection.fetching = None
            async with asyncio.timeout(_TELLING_S):  # one worker that does not read must not hold up the others
                await connection.tell(question)
        elif fetch and progress and progress.id == fetch.id:
            total = max(fetch.bytes_total or 0, progress.left_bytes)
            done = max(fetch.bytes_done, total - progress.left_bytes)
            fetch = fetch.model_copy(update={"state": "fetching", "bytes_done": done, "bytes_total": total})
            if not progress.left_bytes:
                fetch = _concluded(fetch, await _stored(self._catalogue, camera, fetch))
            await self._fetches.update(camera, fetch)

    async def _question(self, camera: str, fetch: FetchRequest) -> Fetch:
        counts: dict[int, int] = {}
        store = self._catalogue.store(camera, "original")
        for segment in await self._catalogue.around(store, fetch.start_us, fetch.end_us):
            if segment.first <= counts.get(segment.chain, 0):
                counts[segment.chain] = max(counts.get(segment.chain, 0), segment.end)
        stored = [list(pair) for pair in counts.items()][-_MOST_CHAINS:]
        return Fetch(fetch.id, max(fetch.start_us, 0), fetch.end_us, stored)


async def _stored(catalogue: Catalogue, camera: str, fetch: FetchRequest) -> list[Segment]:
    segments = await catalogue.around(catalogue.store(camera, "original"), fetch.start_us, fetch.end_us)
    return [each for each in segments if each.start_us <= fetch.end_us and fetch.start_us <= each.end_us]


def _concluded(fetch: FetchRequest, stored: list[Segment]) -> FetchRequest:
    if not stored:
        return fetch.model_copy(update={"state": "gone", "detail": _GONE})
    reached_us, is_whole = fetch.start_us, True
    for start_us, end_us in [*((each.start_us, each.end_us) for each in stored), (fetch.end_us, fetch.end_us)]:
        is_whole, reached_us = is_whole and start_us - reached_us <= _WHOLE_WITHIN_US, max(reached_us, end_us)
    size = sum(each.size_bytes for each in stored)
    detail = None if is_whole else "the worker had only a part of that span"
    return fetch.model_copy(update={"state": "done", "bytes_done": size, "bytes_total": size, "detail": detail})
