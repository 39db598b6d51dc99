"""Ties the camera's streams, the tracks, the spool and the connection together."""

import asyncio
import logging
import threading
import time
from contextlib import closing, suppress
from pathlib import Path

from stillwatch_client.common.tasks import backoff_s, race, wait_for_event
from stillwatch_client.common.times import now_us
from stillwatch_client.protocol import LinkClosed, ProtocolError
from stillwatch_client.protocol.control import Configure, Control, Detect, Held, Model, Report
from stillwatch_client.sources import Source
from stillwatch_client.uplinks import Endpoint, connect
from stillwatch_client.worker.capture import Capture
from stillwatch_client.worker.coding import BoundedOriginals, CodedTrack
from stillwatch_client.worker.connection import Connection
from stillwatch_client.worker.detection import WorkerDetection
from stillwatch_client.worker.inputs import Input, Inputs
from stillwatch_client.worker.model import WorkerModel
from stillwatch_client.worker.originals import OriginalTrack, SubTrack
from stillwatch_client.worker.plan import Plan, Wishes, make_plan, ruled_out
from stillwatch_client.worker.ring import Ring
from stillwatch_client.worker.spool import Spool
from stillwatch_client.worker.throughput import Throughput
from stillwatch_client.worker.tracks import Uplink
from stillwatch_codec.errors import DecodeError
from stillwatch_codec.frame import Frame
from stillwatch_codec.settings import Settings

log = logging.getLogger(__name__)

DEFAULT_SPOOL_BYTES = 10**9

_REPORT_S = 10.0
_PARTING_S = 1.5
_STEADY_S = 5.0
_AUTO = Wishes()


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
        sub_source: Source | None = None,
        wishes: Wishes = _AUTO,
    ) -> None:
        self._source, self._sub_source, self._endpoint = source, sub_source, endpoint
        self._settings, self._max_fps, self._wishes = settings, max_fps, wishes
        self._never = ruled_out(wishes, settings, max_fps, source.is_network_camera)
        self._spool = Spool(spool, spool_bytes)
        self._ring = Ring(spool / "ring", wishes.ring_bytes, wishes.ring_age_s)
        self._model = WorkerModel(endpoint, spool / "model")
        self._throughput = Throughput(endpoint.camera)
        self._stopping, self._news, self._told_more = asyncio.Event(), asyncio.Event(), asyncio.Event()
        self._between_frames = asyncio.Lock()
        self._planning = threading.Lock()
        self._is_coding = False

    def stop(self) -> None:
        """Call it on the event loop. What the service has not stored within a moment stays in the spool."""
        self._stopping.set()

    async def run(self) -> None:
        with closing(self._spool):
            self._build()
            with closing(self._coded):
                self._inputs.start()
                try:
                    work = (
                        self._part(),
                        self._stay_connected(),
                        self._encode_frames(),
                        self._remember(),
                        self._report(),
                        self._model.run(),
                    )
                    await race(*work, self._failure)
                finally:
                    self._inputs.stop()

    def _build(self) -> None:
        self._failure: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        self._uplink, self._capture = Uplink(), Capture(self._max_fps)
        self._detection = WorkerDetection(self._uplink, self._spool, self._settings.bitrate, self._model)
        self._coded = CodedTrack(self._uplink, self._spool, self._get_plan, self._detection)
        self._original = OriginalTrack(
            self._uplink, self._spool, self._ring, self._get_plan, self._detection.cells_reader()
        )
        self._sub = SubTrack(self._uplink, self._get_plan, self._detection.cells_reader())
        self._bounded = BoundedOriginals(self._ring)
        # Beside a sub stream, the main one is read undecoded even if it is not recorded, ready to stand in.
        is_tapped = self._never is None or self._sub_source is not None
        self._source.takes_sound = self._wishes.sound and self._never is None
        main = Input(self._source, self._original.add if is_tapped else None, self._keep_picture)
        sub = Input(self._sub_source, self._sub.add) if self._sub_source else None
        self._inputs = Inputs(main, sub, self._take_picture, self._stream_changed, self._fail)
        self._replan()

    def _get_plan(self) -> Plan:
        return self._plan

    def _replan(self) -> None:
        main = self._inputs.main
        with self._planning:  # or a stream's thread could put back a plan from before a privacy area was set
            self._plan = make_plan(self._wishes, self._settings, self._never, self._spool.state, main.is_compressed)
        main.source.wants_pictures = self._inputs.chosen is main or self._plan.originals == "keep" or bool(main.problem)
        self._uplink.call(self._news.set)

    def _fail(self, error: Exception) -> None:
        self._uplink.call(lambda: None if self._failure.done() else self._failure.set_exception(error))

    # These three are called on the streams' threads.

    def _keep_picture(self, picture: Frame) -> None:
        if self._plan.originals == "keep":
            self._bounded.add(picture)

    def _take_picture(self, picture: Frame) -> None:
        plan, connection = self._plan, self._uplink.connection
        if self._spool.state.privacy is None or self._stopping.is_set():
            return
        codes = plan.always_codes or bool(self._inputs.main.problem or (connection and connection.defers_originals))
        if codes or self._is_coding:
            self._capture.put(picture if codes else None)
        self._is_coding = codes
        if not plan.always_codes:
            self._detection.look(picture)

    def _stream_changed(self, input: Input) -> None:
        self._replan()
        if input.problem and input is self._inputs.main:
            self._original.end_chain()
            self._ring.end_chain()
        elif input.problem:
            self._sub.end_chain()
        if self._inputs.problem:
            self._capture.put(None)

    async def _encode_frames(self) -> None:
        while True:
            picture = await self._capture.next()
            async with self._between_frames:
                if picture is None:
                    self._coded.end_chain()
                    if self._inputs.problem:
                        await asyncio.to_thread(self._detection.finish)
                elif not self._stopping.is_set():
                    await self._coded.add(picture)

    async def _part(self) -> None:
        await self._stopping.wait()
        self._inputs.stop()
        with suppress(TimeoutError):
            async with asyncio.timeout(_PARTING_S), self._between_frames:
                for end in (
                    self._coded.end_chain,
                    self._original.end_chain,
                    self._ring.end_chain,
                    self._detection.finish,
                ):
                    await asyncio.to_thread(end)
                while self._uplink.connection and not self._spool.is_empty:  # noqa: ASYNC110
                    await asyncio.sleep(0.02)

    async def _stay_connected(self) -> None:
        waits, told, defers = backoff_s(), "", False
        while True:
            began_s = time.monotonic()
            try:
                async with connect(self._endpoint) as link:
                    connection = await Connection.open(link, self._spool, self._ring)
                    log.info("%s: connected to %s", self._endpoint.camera, self._endpoint.server)
                    self._spool.state.protocol, connection.defers_originals = connection.welcome.version, defers
                    self._take_control(Configure(connection.welcome.privacy))
                    self._uplink.connection = connection
                    await race(connection.run(self._take_control), self._hand_over_events())
            except (LinkClosed, ProtocolError, DecodeError) as error:
                lost, self._uplink.connection = self._uplink.connection, None
                if lost or str(error) != told:
                    log.warning("%s: no link to %s: %s", self._endpoint.camera, self._endpoint.server, error)
                if lost and time.monotonic() - began_s > _STEADY_S:
                    waits = backoff_s()
                told, defers = str(error), lost.defers_originals if lost else defers
            await asyncio.sleep(next(waits))

    async def _hand_over_events(self) -> None:
        await asyncio.to_thread(self._detection.leave_chain_to_backlog)
        await asyncio.Future()

    def _take_control(self, control: Control) -> None:
        if isinstance(control, Configure):
            self._spool.state.privacy = control.privacy
            self._replan()
        elif isinstance(control, Detect):
            self._spool.state.detect = control
        elif isinstance(control, Model):
            self._model.want(control.sha256)
        self._told_more.set()

    async def _remember(self) -> None:
        """For a start without a link."""
        while await self._told_more.wait():
            self._told_more.clear()
            await asyncio.to_thread(self._spool.save_state)

    async def _report(self) -> None:
        told: tuple[object, ...] = ()
        told_s, logged = 0.0, ("", "")
        while True:
            await wait_for_event(self._news, 1)
            now_s, connection, report = time.monotonic(), self._uplink.connection, self._current_report()
            logged = self._log_changes(logged, (report.problem, report.note))
            state = (connection, report.problem, report.source_bps > 0, report.originals, report.note, report.has_sub)
            if state != told or now_s - told_s >= _REPORT_S:
                held = await asyncio.to_thread(self._ring.held, now_us())
                if connection:
                    connection.tell(report)
                    if connection.welcome.version > 1 and (held or state != told):
                        connection.tell(Held([] if self._spool.state.privacy else held))
                told, told_s = state, now_s

    def _current_report(self) -> Report:
        inputs, plan = self._inputs, self._plan
        sent = (inputs.main.frames if plan.originals == "send" else self._coded.frames, self._uplink.bytes)
        source = (inputs.main.frames or inputs.chosen.frames, self._source.bytes_received)
        self._throughput.update(time.monotonic(), source, sent, self._spool.size, warns=plan.originals != "send")
        dropped = self._capture.frames_dropped + self._coded.skipped + inputs.frames_dropped * plan.always_codes
        facts = (inputs.problem, round(self._throughput.source_bps), dropped, self._spool.size)
        return Report(*facts, plan.originals, "" if inputs.problem else self._note(), self._sub.is_offered)

    def _note(self) -> str:
        inputs, connection, described = self._inputs, self._uplink.connection, self._original.description
        if inputs.main.problem:
            return f"only the sub stream works: {inputs.main.problem}"
        if inputs.sub and inputs.sub.problem:
            return f"the sub stream does not work, so the main one is decoded: {inputs.sub.problem}"
        if self._plan.originals == "send" and connection and connection.defers_originals:
            return "the link is too thin for the originals, so they wait at the worker"
        if self._wishes.sound and self._plan.originals != "off" and described and not described.sound:
            return "the camera sends no sound in G.711, AAC or Opus"
        return self._ring.problem or self._plan.note

    def _log_changes(self, before: tuple[str, str], now: tuple[str, str]) -> tuple[str, str]:
        problem, note = now
        if problem != before[0]:
            log.log(logging.WARNING if problem else logging.INFO, "%s: %s", self._endpoint.camera, problem or "is back")
        if note and note != before[1]:
            log.info("%s: %s", self._endpoint.camera, note)
        return now
