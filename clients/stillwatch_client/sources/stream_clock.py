"""From the stamps of a camera's own packets to UTC, for video and sound alike."""

import math
from collections.abc import Iterable

_WINDOW_US = 1_000_000
_SLEW_US = 20_000_000  # a small error is worked off over about this long
_JUMP_US = 1_000_000
_REORDER_US = 2_000_000  # a stamp further back than this is no B-frame's
_MOST_FAULTS = 3
_SOUND_SETTLED = 10  # windows; by then the camera's first RTCP reports have lined its two clocks up
_SOUND_DRIFT_US = 40_000


class StreamClock:
    """Keeps the camera's spacing and order through jitter, stalls and bursts, and follows real time by slewing.

    The least lag of a second's packets tells how far the two clocks differ, since the network only ever adds to it.
    Where the stamps prove useless, each frame gets the time of its arrival.
    """

    def __init__(self, first: Iterable[tuple[int | None, int]]) -> None:
        """`first` has the stamp and arrival of the first few frames, which may have come in a burst."""
        self._offset_us = float(min((arrival - stamp for stamp, arrival in first if stamp is not None), default=0))
        self._slew = 0.0
        self._stamp_us: int | None = None  # the highest so far
        self._time_us = self._window_us = self._faults = 0
        self._lag_us = self._sound_lag_us = math.inf
        self._sound_shift_us = self._usual_sound_lag_us = 0.0
        self._sound_windows = 0

    def video(self, stamp_us: int | None, arrival_us: int) -> int:
        if arrival_us - self._window_us >= _WINDOW_US:
            self._steer()
            self._window_us, self._lag_us, self._sound_lag_us = arrival_us, math.inf, math.inf
        if stamp_us is None or stamp_us == self._stamp_us or self._faults >= _MOST_FAULTS:
            self._faults += 1
            self._time_us = max(self._time_us + 1, arrival_us)
            return self._time_us
        step_us = 0 if self._stamp_us is None else stamp_us - self._stamp_us
        if step_us < -_REORDER_US or stamp_us + self._offset_us > arrival_us + _REORDER_US:
            self._faults += 1
            self._offset_us, self._lag_us, step_us = max(self._time_us + 1, arrival_us) - stamp_us, math.inf, 0
        if step_us >= 0:
            self._stamp_us = stamp_us
            self._offset_us += self._slew * min(step_us, _WINDOW_US)
        time_us = round(stamp_us + self._offset_us)
        self._time_us, self._lag_us = max(self._time_us, time_us), min(self._lag_us, arrival_us - time_us)
        return time_us

    def sound(self, stamp_us: int | None, arrival_us: int) -> int:
        if stamp_us is None or self._faults >= _MOST_FAULTS:
            return arrival_us
        time_us = round(stamp_us + self._offset_us + self._sound_shift_us)
        self._sound_lag_us = min(self._sound_lag_us, arrival_us - time_us)
        return time_us

    def _steer(self) -> None:
        if self._lag_us == math.inf:
            return
        if self._sound_lag_us != math.inf:
            self._steer_sound(self._sound_lag_us - self._lag_us)
        if self._lag_us > _JUMP_US:
            self._offset_us, self._slew, self._faults = self._offset_us + self._lag_us, 0, self._faults + 2
        else:
            self._slew = self._lag_us / _SLEW_US
            self._faults -= 0 < self._faults < _MOST_FAULTS and abs(self._lag_us) < _JUMP_US / 4

    def _steer_sound(self, behind_us: float) -> None:
        """Sound arrives a fixed time after its picture. If that grows, the camera's two clocks are drifting apart."""
        self._sound_windows += 1
        if abs(behind_us) > _JUMP_US:
            self._sound_shift_us += behind_us - self._usual_sound_lag_us
        elif self._sound_windows <= _SOUND_SETTLED:
            self._usual_sound_lag_us = behind_us
        elif abs(drift_us := behind_us - self._usual_sound_lag_us) > _SOUND_DRIFT_US:
            self._sound_shift_us += math.copysign(_SOUND_DRIFT_US / 8, drift_us)
