"""The object model that the service has: the user's own file, or the publisher's once it has been downloaded."""

import asyncio
import logging
from pathlib import Path
from typing import NamedTuple

from stillwatch.config import Config
from stillwatch.events.model_download import download_model, downloaded_path
from stillwatch.runtime.threads import in_thread
from stillwatch_client.detect.labeller import Labeller
from stillwatch_client.detect.objects import ModelError, ObjectModel, checksum

log = logging.getLogger(__name__)

LOOK_S = 2.0


class ModelFile(NamedTuple):
    sha256: str
    size: int


class ServiceModel:
    """It follows the file, so a download by a command or by another replica needs no restart."""

    def __init__(self, config: Config) -> None:
        self.is_own = config.objects.model is not None
        self.path = config.objects.model or downloaded_path(config.data)
        self.labeller: Labeller | None = None
        self.problem: str | None = None
        self._file: ModelFile | None = None
        self._seen: object = object()
        self._loading, self._downloading = asyncio.Lock(), asyncio.Lock()

    def current(self) -> ModelFile | None:
        return self._file

    def sha256(self) -> str:
        return self._file.sha256 if self._file else ""

    async def start(self) -> None:
        """A wrong `objects.model` stops the service from starting, as any wrong setting does."""
        await self._refresh()
        if self.is_own and self.problem:
            raise ModelError(f"objects.model: {self.problem}")

    async def watch(self) -> None:
        told = None
        while True:
            if told != (told := self.problem) and told:
                log.warning("events get no labels: %s", told)
            await asyncio.sleep(LOOK_S)
            await self._refresh()

    async def download(self) -> None:
        async with self._downloading:
            await download_model(self.path)
        await self._refresh()

    async def remove(self) -> None:
        await in_thread(self.path.unlink, missing_ok=True)
        await self._refresh()

    async def _refresh(self) -> None:
        async with self._loading:
            if (seen := await in_thread(_signature, self.path)) == self._seen:
                return
            file, labeller, problem = None, None, None
            try:
                if seen or self.is_own:
                    file, labeller = await in_thread(_load, self.path)
                    log.info("labelling events with the model %s", self.path)
            except ModelError as error:
                problem = str(error)
            if self.labeller:
                self.labeller.close()
            self._seen, self._file, self.labeller, self.problem = seen, file, labeller, problem


def _signature(path: Path) -> tuple[int, ...] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_ino, status.st_size, status.st_ctime_ns


def _load(path: Path) -> tuple[ModelFile, Labeller]:
    model = ObjectModel(path)
    try:
        return ModelFile(checksum(path), path.stat().st_size), Labeller(model)
    except OSError as error:
        raise ModelError(f"cannot read the model {path}: {error.strerror}") from None
