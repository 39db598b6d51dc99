"""Ties the source, the encoder, the spool and the connection together."""

import asyncio
import logging
import time
from contextlib import closing, suppress
from pathlib import Path

from stillwatch_client.common.tasks import backoff_s, race, wait_for_event
from stillwatch_client.protocol import LinkClosed, ProtocolError
from stillwatch_client.protocol.control import Report
from stillwatch_client.sources import Source, SourceError
from stillwatch_client.uplinks import Endpoint, connect
from stillwatch_client.worker.capture import Capture
from stillwatch_client.worker.coding import Coding
from stillwatch_client.worker.connection import Connection
from stillwatch_client.worker.spool import Spool
from stillwatch_client.worker.throughput import Throughput
from stillwatch_codec.errors import DecodeError
from stillwatch_codec.frame import Frame
from stillwatch_codec.settings import Settings

log = logging.getLogger(__name__)

DEFAULT_SPOOL_BYTES = 10**9

_REPORT_S = 10.0
_PARTING_S = 1.5
_STEADY_S = 5.0


class Worker:
    """`run` carries on through any trouble with the camera or the link. It ends on `stop`, or raises Refused."""

    def __init__(
        self,
        source: Source,
        endpoint: Endpoint,
        settings: Settings,
        spool: Path,
        spool_bytes: int = DEFAULT_SPOOL_BYTES,
        max_fps: float | None = None,
    ) -> None:
        self._source, self._endpoint = source, endpoint
        self._spool = Spool(spool, spool_bytes)
        self._coding = Coding(settings, self._spool)
        self._capture = Capture(source, max_fps)
        self._throughput = Throughput(endpoint.camera)
        self._connection: Connection | None = None
        self._problem = ""
        self._stopping, self._news = asyncio.Event(), asyncio.Event()
        self._between_frames = asyncio.Lock()

    def stop(self) -> None:
        """Call it on the event loop. What the service has not stored within a moment stays in the spool."""
        self._stopping.set()

    async def run(self) -> None:
        with closing(self._spool), closing(self._coding):
            self._capture.start()
            try:
                await race(self._part(), self._stay_connected(), self._encode_frames(), self._report())
            finally:
                self._source.stop()

    async def _part(self) -> None:
        await self._stopping.wait()
        self._source.stop()
        with suppress(TimeoutError):
            async with asyncio.timeout(_PARTING_S), self._between_frames:
                self._end_chain()
                while self._connection and not self._spool.is_empty:  # noqa: ASYNC110
                    await asyncio.sleep(0.02)

    async def _stay_connected(self) -> None:
        waits, told = backoff_s(), ""
        while True:
            began_s = time.monotonic()
            try:
                async with connect(self._endpoint) as link:
                    self._connection = await Connection.open(link, self._spool)
                    log.info("%s: connected to %s", self._endpoint.camera, self._endpoint.server)
                    self._news.set()
                    await self._connection.run()
            except (LinkClosed, ProtocolError, DecodeError) as error:
                if self._connection or str(error) != told:
                    log.warning("%s: no link to %s: %s", self._endpoint.camera, self._endpoint.server, error)
                if self._connection and time.monotonic() - began_s > _STEADY_S:
                    waits = backoff_s()
                self._connection, told = None, str(error)
            await asyncio.sleep(next(waits))

    async def _encode_frames(self) -> None:
        while True:
            item = await self._capture.next()
            async with self._between_frames:
                self._set_problem(str(item) if isinstance(item, SourceError) else "")
                if isinstance(item, SourceError):
                    self._end_chain()
                elif not self._stopping.is_set():
                    await self._encode(item)

    async def _encode(self, frame: Frame) -> None:
        connection = self._connection
        if connection and connection.privacy != self._spool.privacy:
            await asyncio.to_thread(self._spool.remember_privacy, connection.privacy)
        if (privacy := self._spool.privacy) is None:
            return
        self._coding.fit(connection.bitrate if connection else None)
        key = connection is not None and not connection.has_chain
        admitted = connection is None or connection.admits(self._coding.exact, self._coding.since_last_s(frame))
        if not (admitted and (key or self._coding.wants(frame))):
            self._throughput.skipped += 1
            return
        coded = await self._coding.encode(frame, privacy, key)
        self._throughput.frames += 1
        self._throughput.bytes += len(coded.packet)
        if connection:
            connection.send_live(coded)

    def _end_chain(self) -> None:
        self._spool.end_chain()
        if self._connection:
            self._connection.end_chain()

    def _set_problem(self, problem: str) -> None:
        if problem != self._problem:
            log.log(logging.WARNING if problem else logging.INFO, "%s: %s", self._endpoint.camera, problem or "is back")
            self._problem = problem
            self._news.set()

    async def _report(self) -> None:
        told: tuple[Connection | None, str, bool] | None = None
        told_s = 0.0
        while True:
            await wait_for_event(self._news, 1)
            now_s, throughput = time.monotonic(), self._throughput
            throughput.update(now_s, self._capture.frames_read, self._source.bytes_received, self._spool.size)
            state = (self._connection, self._problem, throughput.source_bps > 0)
            if self._connection and (state != told or now_s - told_s >= _REPORT_S):
                dropped = self._capture.frames_dropped + throughput.skipped
                self._connection.report(Report(self._problem, round(throughput.source_bps), dropped, self._spool.size))
                told, told_s = state, now_s
