"""What the camera sent, beside what the worker sends."""

import logging

from stillwatch_client.common.meter import RateMeter
from stillwatch_client.common.units import format_bitrate, format_size

log = logging.getLogger(__name__)

_WINDOW_S = 10.0
_FIRST_SUMMARY_S = 5.0
_LONGEST_PAUSE_S = 600.0


class Throughput:
    def __init__(self, camera: str) -> None:
        self.source_bps = 0.0
        self._camera = camera
        self._meters = [RateMeter(_WINDOW_S) for _ in range(4)]
        self._pause_s = _FIRST_SUMMARY_S
        self._due_s: float | None = None
        self._warned = False

    def update(
        self, now_s: float, source: tuple[int, int], sent: tuple[int, int], spool_bytes: int, warns: bool
    ) -> None:
        """Takes the frames and bytes so far. Logs a summary: often at first, when somebody is likely to be looking."""
        if not sent[0]:
            return
        totals = (source[0], 8 * source[1], sent[0], 8 * sent[1])
        source_fps, self.source_bps, fps, bps = map(RateMeter.per_second, self._meters, [now_s] * 4, totals)
        self._due_s = self._due_s or now_s + self._pause_s
        if now_s < self._due_s or not source_fps:
            return
        self._pause_s = min(2 * self._pause_s, _LONGEST_PAUSE_S)
        self._due_s = now_s + self._pause_s
        theirs, ours = format_bitrate(self.source_bps), format_bitrate(bps)
        summary = f"the camera sends {theirs} at {source_fps:.1f} fps; we send {ours} at {fps:.1f} fps"
        log.info("%s: %s; %s in the spool", self._camera, summary, format_size(spool_bytes))
        if warns and bps > self.source_bps > 0 and not self._warned:
            self._warned = True
            log.warning(
                "%s: our stream (%s) is larger than the camera's own (%s). To send less, use --bitrate or --quality",
                *(self._camera, ours, theirs),
            )
