"""A connected camera's status, from what arrives and from what its worker reports."""

from collections.abc import Mapping

from stillwatch.ingest.stream import Stream
from stillwatch.store.cameras import Status
from stillwatch_client.common.meter import RateMeter
from stillwatch_client.common.times import SECOND_US, now_us
from stillwatch_client.common.tracks import Track
from stillwatch_client.media.gop import GopBuffer
from stillwatch_client.protocol import ProtocolError
from stillwatch_client.protocol.control import Report
from stillwatch_client.protocol.messages import LIVE_LANES
from stillwatch_codec.bitstream.packet import Header

_WINDOW_S = 5.0
_BURST_S = 10.0
_SMALL_MESSAGES_A_SECOND = 100  # beside one for each frame


class _Allowance:
    def __init__(self, per_second: float) -> None:
        self._per_second, self._spent_until_s = per_second, 0.0

    def admits(self, now_s: float, count: int) -> bool:
        self._spent_until_s = max(self._spent_until_s, now_s) + count / self._per_second
        return self._spent_until_s <= now_s + _BURST_S


class CameraStats:
    def __init__(self, version: int, transport: str, max_fps: float) -> None:
        self.version = version  # of the protocol
        self.status = Status()
        self.report = Report()
        self.decoded_frames = self.live_bytes = self.backlog_bytes = 0
        self.lag_s: float | None = None
        self._transport, self._max_fps = transport, max_fps
        self._frame_meter, self._byte_meter = RateMeter(_WINDOW_S), RateMeter(_WINDOW_S)
        self._frames = {track: _Allowance(max_fps) for track in LIVE_LANES}
        self._small_messages = _Allowance(_SMALL_MESSAGES_A_SECOND + max_fps)

    def count(self, now_s: float, track: Track, packets: list[bytes]) -> None:
        self.live_bytes += sum(map(len, packets))
        if not self._frames[track].admits(now_s, len(packets)):
            raise ProtocolError(f"the worker sends more than the {self._max_fps:g} frames a second of limits.fps")

    def count_small_message(self, now_s: float) -> None:
        if not self._small_messages.admits(now_s, 1):
            raise ProtocolError("the worker sends a flood of messages that hold little or no video")

    def decoded(self, frames: int, newest: Header | None, gathered_s: float) -> None:
        """The first of these frames came `gathered_s` before the newest, and its wait counts as lag."""
        self.decoded_frames += frames
        if newest:
            self.status.seen_us = now_us()
            self.lag_s = (self.status.seen_us - newest.time_us) / SECOND_US + gathered_s

    def current(self, now_s: float, best: Stream, live: Mapping[Track, Stream]) -> Status:
        status, report, header = self.status, self.report, best.decoder.header
        status.originals_now, status.originals_note = report.originals, report.note or None
        status.tracks = [
            track for track, stream in live.items() if (report.has_sub if track == "sub" else stream.opening)
        ]
        if described := isinstance(state := best.decoder.current, GopBuffer) and state.description:
            status.video_codec, status.sound_codec = described.codec, described.sound.codec if described.sound else None
        elif report.originals == "off":
            status.video_codec = status.sound_codec = None
        status.online = header is not None and not report.problem
        status.problem, status.transport = report.problem or None, self._transport
        status.source_kbps = round(report.source_bps / 1000, 1) or None
        status.dropped_frames, status.spool_bytes = report.dropped_frames, report.spool_bytes
        if header:
            status.width, status.height, status.mode = header.format.width, header.format.height, header.mode
            status.tolerance, status.moving_tolerance = header.bounds or (None, None)
            status.fps = round(self._frame_meter.per_second(now_s, self.decoded_frames), 1)
            status.kbps = round(self._byte_meter.per_second(now_s, self.live_bytes) * 8 / 1000, 1)
        return status

    def disconnected(self) -> Status:
        return self.status.model_copy(update={"online": False, "problem": None, "tracks": []})
