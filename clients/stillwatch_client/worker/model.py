"""The worker's copy of the service's object model."""

import asyncio
import logging
import re
import threading
import time
from pathlib import Path
from typing import TYPE_CHECKING
from weakref import WeakValueDictionary

from stillwatch_client.common.tasks import backoff_s, race
from stillwatch_client.common.trust import is_local, trusting
from stillwatch_client.detect.labeller import Labeller
from stillwatch_client.detect.objects import MOST_BYTES, ModelError, ObjectModel, checksum
from stillwatch_client.uplinks.endpoint import Endpoint

if TYPE_CHECKING:
    import httpx

log = logging.getLogger(__name__)

FIRST_PAUSE_S, LONGEST_PAUSE_S = 1.0, 300.0
_PIECE_BYTES = 32 * 1024  # video waits behind at most this much
_SILENCE_S = 60

_labellers = WeakValueDictionary[str, Labeller]()  # by checksum, for all the cameras of this process
_loading = threading.Lock()


class _FetchError(Exception):
    """Another try may go better."""


class WorkerModel:
    """Any thread may read `labeller`. It is the cached model's at first, and stays so until a newer one is whole."""

    def __init__(self, endpoint: Endpoint, folder: Path) -> None:
        self.labeller: Labeller | None = None
        self._endpoint, self._folder = endpoint, folder
        self._wanted: str | None = None
        self._is_told = False
        self._changed = asyncio.Event()

    def want(self, told: str) -> None:
        """The checksum of what the service has. Call it on the event loop of `run`."""
        sha256 = told if re.fullmatch("[0-9a-f]{64}", told) else None  # it becomes a file's name
        if not self._is_told or sha256 != self._wanted:
            self._wanted, self._is_told = sha256, True
            self._changed.set()

    async def run(self) -> None:
        """Until it is cancelled. No failure ends it, since video must go on without labels."""
        self.labeller = await asyncio.to_thread(self._any_cached)
        while True:
            await self._changed.wait()
            self._changed.clear()
            await race(self._change_to(self._wanted), self._changed.wait())

    async def _change_to(self, sha256: str | None) -> None:
        pauses_s, problem = backoff_s(FIRST_PAUSE_S, LONGEST_PAUSE_S), None
        while True:
            before = await asyncio.to_thread(_size, self._draft(sha256))
            try:
                self.labeller = await self._obtain(sha256) if sha256 else None
                return await asyncio.to_thread(self._remove_all_but, sha256)
            except ModelError as error:
                return log.warning("%s: the service's model cannot be used here: %s", self._endpoint.camera, error)
            except (_FetchError, OSError) as error:
                if problem != (problem := str(error)):
                    log.warning("%s: cannot get the model, and will try again: %s", self._endpoint.camera, problem)
            if await asyncio.to_thread(_size, self._draft(sha256)) > before:
                pauses_s = backoff_s(FIRST_PAUSE_S, LONGEST_PAUSE_S)
            await asyncio.sleep(next(pauses_s))

    async def _obtain(self, sha256: str) -> Labeller:
        path, draft = self._folder / f"{sha256}.onnx", self._draft(sha256)
        if labeller := await asyncio.to_thread(_load, path):
            return labeller
        await self._fetch(sha256, draft)
        await asyncio.to_thread(draft.replace, path)
        if (labeller := await asyncio.to_thread(_load, path)) is None:
            raise _FetchError("what arrived has the wrong checksum")
        log.info("%s: has the service's model, and labels events with it", self._endpoint.camera)
        return labeller

    async def _fetch(self, sha256: str, draft: Path) -> None:
        """Carries on from what `draft` holds, and rests as long as each piece took, to leave video half the link."""
        import httpx  # it takes time to load

        url, headers = self._endpoint.url(f"model/{sha256}"), {"authorization": f"Bearer {self._endpoint.token}"}
        trust = await asyncio.to_thread(trusting, self._endpoint.ca)
        client = httpx.AsyncClient(headers=headers, verify=trust, trust_env=not is_local(url), timeout=_SILENCE_S)
        try:
            async with client:
                while True:
                    began_s = time.monotonic()
                    if await _fetch_piece(client, url, draft):
                        return
                    await asyncio.sleep(time.monotonic() - began_s)
        except httpx.HTTPError as error:
            raise _FetchError(str(error) or "the service did not answer in time") from None

    def _draft(self, sha256: str | None) -> Path:
        return self._folder / f"{sha256}.part"

    def _any_cached(self) -> Labeller | None:
        try:
            return next(filter(None, map(_load, self._folder.glob("*.onnx"))), None)
        except (ModelError, OSError) as error:
            log.warning("%s: the cached model cannot be used: %s", self._endpoint.camera, error)
            return None

    def _remove_all_but(self, sha256: str | None) -> None:
        for path in [*self._folder.glob("*.onnx"), *self._folder.glob("*.part")]:
            if path.name != f"{sha256}.onnx":
                path.unlink(missing_ok=True)


async def _fetch_piece(client: "httpx.AsyncClient", url: str, draft: Path) -> bool:
    """Returns whether that was the last."""
    start = await asyncio.to_thread(_size, draft)
    async with client.stream("GET", url, headers={"range": f"bytes={start}-{start + _PIECE_BYTES - 1}"}) as reply:
        if reply.status_code == 416:  # nothing is left
            return True
        if not reply.is_success:
            raise _FetchError(f"the service answered {reply.status_code}")
        if is_whole := reply.status_code != 206:  # a proxy may drop the range
            await asyncio.to_thread(draft.unlink, missing_ok=True)
        size = 0 if is_whole else start
        async for content in reply.aiter_bytes():
            if (size := size + len(content)) > MOST_BYTES:
                await asyncio.to_thread(draft.unlink, missing_ok=True)
                raise ModelError(f"it is larger than the limit of {MOST_BYTES >> 20} MB")
            await asyncio.to_thread(_append, draft, content)
    return is_whole or size < start + _PIECE_BYTES


def _size(path: Path) -> int:
    try:
        return path.stat().st_size
    except OSError:
        return 0


def _append(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("ab") as file:
        file.write(content)


def _load(path: Path) -> Labeller | None:
    """None unless the file is there, with the checksum that is its name. A damaged one is removed."""
    if not path.exists() or checksum(path) != path.stem:
        path.unlink(missing_ok=True)
        return None
    with _loading:
        return _labellers.get(path.stem) or _labellers.setdefault(path.stem, Labeller(ObjectModel(path)))
