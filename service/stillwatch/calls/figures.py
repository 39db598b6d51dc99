"""What a leg's charts show."""

import statistics
from collections import deque
from typing import NamedTuple

from stillwatch_client.common.meter import RateMeter
from stillwatch_client.linktest.scores import psnr
from stillwatch_codec.frame import Frame

_WINDOW_S = 2.0
_ORIGINALS_KEPT = 120  # four seconds; a picture that is later than that gets no PSNR
_SCORES_KEPT = 64


class Score(NamedTuple):
    delay_ms: float
    psnr: float | None


class Figures:
    def __init__(self) -> None:
        self.sound_bytes = self.frames_received = 0
        self.originals: deque[Frame] = deque(maxlen=_ORIGINALS_KEPT)
        self._scores: deque[Score] = deque(maxlen=_SCORES_KEPT)
        self._frames_shown = 0
        self._meters = {name: RateMeter(_WINDOW_S) for name in ("kbps", "sound_kbps", "received_fps", "shown_fps")}

    def shown(self, frame: Frame, now_us: int) -> None:
        time_us = frame.time_us or 0
        original = min(self.originals, key=lambda each: abs((each.time_us or 0) - time_us))
        comparable = (self.originals[0].time_us or 0) <= time_us and original.format == frame.format
        self._scores.append(Score((now_us - time_us) / 1000, psnr(original, frame) if comparable else None))
        self._frames_shown += 1

    def take(self, now_s: float, wire_bytes: int) -> dict[str, float | None]:
        """Rates over the last seconds, and the scores of the pictures shown since the last call."""
        totals = (wire_bytes / 125, self.sound_bytes / 125, self.frames_received, self._frames_shown)
        rates = zip(self._meters.items(), totals, strict=True)
        scores, self._scores = self._scores, deque(maxlen=_SCORES_KEPT)
        psnrs = [score.psnr for score in scores if score.psnr is not None]
        return {
            **{name: round(meter.per_second(now_s, total), 1) for (name, meter), total in rates},
            "delay_ms": round(statistics.median(score.delay_ms for score in scores)) if scores else None,
            "psnr": round(statistics.mean(psnrs), 1) if psnrs else None,
        }
