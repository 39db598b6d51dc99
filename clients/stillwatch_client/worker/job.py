"""All that a worker process needs to know, and how it runs."""

import asyncio
import json
import signal
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path

from stillwatch_client.common.tracks import DEFAULT_RING_AGE_S, DEFAULT_RING_BYTES, Originals
from stillwatch_client.sources import open_source
from stillwatch_client.terminal.progress import compile_progress
from stillwatch_client.uplinks import Endpoint
from stillwatch_client.worker.plan import Wishes
from stillwatch_client.worker.worker import Worker
from stillwatch_codec.settings import Settings


@dataclass(frozen=True)
class Job:
    source: str = field(repr=False)
    user: str | None
    password: str | None = field(repr=False)
    endpoint: Endpoint
    settings: Settings
    spool: str
    spool_bytes: int
    max_fps: float | None
    sub_source: str | None = field(default=None, repr=False)
    originals: Originals = "auto"
    sound: bool = False
    ring_bytes: int = DEFAULT_RING_BYTES
    ring_age_s: float = DEFAULT_RING_AGE_S

    def to_json(self) -> str:
        return json.dumps(asdict(self))

    @staticmethod
    def from_json(text: str) -> "Job":
        fields = json.loads(text)
        return Job(**fields | {"endpoint": Endpoint(**fields["endpoint"]), "settings": Settings(**fields["settings"])})

    def worker(self) -> Worker:
        source = open_source(self.source, username=self.user, password=self.password)
        sub = open_source(self.sub_source, username=self.user, password=self.password) if self.sub_source else None
        wishes = Wishes(self.originals, self.sound, self.ring_bytes, self.ring_age_s)
        spool = Path(self.spool)
        return Worker(source, self.endpoint, self.settings, spool, self.spool_bytes, self.max_fps, sub, wishes)

    def run(self) -> None:
        """Until SIGINT or SIGTERM."""

        async def work() -> None:
            worker = self.worker()
            on_stop_signal(worker.stop)
            await worker.run()

        with compile_progress(f"the worker of {self.endpoint.camera}"):
            asyncio.run(work())


def on_stop_signal(stop: Callable[[], None]) -> None:
    """The first SIGINT or SIGTERM calls `stop` on the running loop. A second ends the process there and then."""
    loop = asyncio.get_running_loop()

    def handle(number: int, _: object) -> None:
        signal.signal(number, signal.SIG_DFL)
        with suppress(RuntimeError):  # the loop has closed
            loop.call_soon_threadsafe(stop)

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, handle)
