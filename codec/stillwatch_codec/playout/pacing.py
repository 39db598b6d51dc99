"""Decides which picture is on screen when. The caller brings the clock."""

import statistics
from collections import deque
from typing import NamedTuple

from stillwatch_codec.errors import FrameError, SettingsError
from stillwatch_codec.frame import Frame
from stillwatch_codec.playout.interpolator import MAX_GAP_US, Interpolator

MAX_WAIT_US = 1_500_000
JUMP_US = 700_000  # any more delay than this over the target is skipped, not played off

_MEMORY_US = 5_000_000
_FEWEST_KEPT = 8  # so that an idle spell does not wipe out what was learnt
_MOST_KEPT = 512
_SPARE_LEAD_US = 300_000
_MOST_FRAMES = 128
_MOST_SAMPLES = 192 << 20
_BUSY_SHARE = 0.6
_SLOWER = 0.5  # the delay may grow by this share of the time played,
_FASTER = 0.2  # and shrink by this one
_TOLERATED_US = 5_000  # a delay this far short of its target is left alone,
_HEADROOM_US = 40_000  # and one that must grow goes this far past it
_SLACK_US = 50_000  # a delay shrinks only once it has been this much too long
_PATIENCE_US = 5_000_000  # for this long


class _Arrival(NamedTuple):
    time_us: int
    transit_us: int
    lead_us: int


class DelayEstimate:
    """A delay is the receiver's clock less the camera's, so it includes whatever the two clocks differ by."""

    def __init__(self) -> None:
        self._arrivals: deque[_Arrival] = deque(maxlen=_MOST_KEPT)
        self._catching_up = False
        self.shortest_us = 0  # the delay of the promptest recent frame
        self.target_us = 0  # the delay at which all recent frames would have come in time

    def add(self, arrival_us: int, frame_us: int, lead_us: int) -> None:
        """Notes a frame, which the pictures invented before it need `lead_us` ahead of its own time."""
        arrivals, transit_us = self._arrivals, arrival_us - frame_us
        # An outage, the burst after it and a step of the camera's clock are not jitter: start afresh from there.
        earliest_us = self.shortest_us - (0 if self._catching_up else JUMP_US)
        self._catching_up = not arrivals or not earliest_us <= transit_us <= self.shortest_us + MAX_WAIT_US
        if self._catching_up:
            arrivals.clear()
        arrivals.append(_Arrival(arrival_us, transit_us, 0 if self._catching_up else lead_us))
        while len(arrivals) > _FEWEST_KEPT and arrivals[0].time_us < arrival_us - _MEMORY_US:
            arrivals.popleft()
        # One long gap is not worth delaying everything for.
        most_lead_us = 2 * statistics.median_high(arrival.lead_us for arrival in arrivals) + _SPARE_LEAD_US
        needed_us = max(arrival.transit_us + min(arrival.lead_us, most_lead_us) for arrival in arrivals)
        self.shortest_us = min(arrival.transit_us for arrival in arrivals)
        self.target_us = min(needed_us, self.shortest_us + MAX_WAIT_US)


class Shown(NamedTuple):
    frame: Frame  # its time is the instant that it depicts, on the camera's clock
    invented: bool
    source: Frame  # the received frame at or before that instant


class _Waiting(NamedTuple):
    frame: Frame
    time_us: int
    arrival_us: int
    gap_us: int  # since the frame before
    steps: int  # how many pictures lead up to this one, itself included

    def step_us(self, step: int) -> int:
        return self.time_us - self.gap_us * (self.steps - step) // self.steps


class Playout:
    """Paces frames by their timestamps through an adaptive jitter buffer, and fills gaps up to `fps`.

    With `smooth` off a frame is due when it arrives. Both may be changed at any time. Not thread-safe.
    """

    def __init__(self, fps: float = 30, smooth: bool = True) -> None:
        if not 0 < fps <= 1000:
            raise SettingsError(f"the display rate must be above 0 and at most 1000 frames a second, not {fps}")
        self.fps, self.smooth = fps, smooth
        self._interpolator = Interpolator()
        self._waiting: deque[_Waiting] = deque()
        self._estimate = DelayEstimate()
        self._newest_us: int | None = None
        self._source: Frame | None = None  # the received frame that the first waiting one follows
        self._step = 0  # how many of the first waiting frame's steps are past
        self._delay_us = 0
        self._needed_at_us = 0  # when, on the camera's clock, the whole delay was last needed
        self._cost_us = 0.0

    @property
    def next_us(self) -> int | None:
        """When to pull next, or None if nothing is waiting."""
        if not self._waiting:
            return None
        first = self._waiting[0]
        return first.step_us(self._step + 1) + self._delay_us if self.smooth else first.arrival_us

    def push(self, frame: Frame, arrival_us: int, *, prompt: bool = True) -> None:
        """A frame that its sender held back on purpose is not `prompt`, and says nothing about the link."""
        if frame.time_us is None:
            raise FrameError("a frame needs a time to be played out")
        gap_us = 0 if self._newest_us is None else frame.time_us - self._newest_us
        self._newest_us = frame.time_us
        if gap_us <= 0:  # the first frame, or the camera's clock stepped back
            self._restart(delay_us=arrival_us - frame.time_us)
            self._needed_at_us = frame.time_us
        entry = _Waiting(frame, frame.time_us, arrival_us, gap_us, self._steps(gap_us))
        if prompt or gap_us <= 0:
            self._estimate.add(arrival_us, frame.time_us, frame.time_us - entry.step_us(1))
            if not self._waiting:  # if the frame is late, go on from where the picture stopped
                self._delay_us = max(self._delay_us, arrival_us - entry.step_us(1))
        self._waiting.append(entry)
        self._limit_delay()
        while len(self._waiting) > min(_MOST_FRAMES, max(2, _MOST_SAMPLES // frame.format.samples)):
            self._pass_frame()
            self._delay_us = min(self._delay_us, arrival_us - self._waiting[0].time_us)

    def pull(self, now_us: int) -> Shown | None:
        """The newest picture that is due, or None if the screen stays as it is."""
        played_us = now_us - self._delay_us
        reached = None
        while self._waiting and (not self.smooth or self._waiting[0].time_us <= played_us):
            reached = self._waiting[0]
            self._pass_frame()
        if reached is None:
            return self._invent(played_us)
        self._adjust_delay(reached)
        return Shown(reached.frame, False, reached.frame)

    def spent(self, busy_us: float) -> None:
        """Tells how long the last picture took to make and deliver. Dear pictures lower the rate that is filled to."""
        self._cost_us += (min(busy_us, MAX_GAP_US) - self._cost_us) / 8

    def _steps(self, gap_us: int) -> int:
        if not 0 < gap_us <= MAX_GAP_US:
            return 1
        affordable = int(_BUSY_SHARE * gap_us / max(self._cost_us, 1))
        return max(min(round(gap_us * self.fps / 1e6), affordable), 1)

    def _invent(self, played_us: int) -> Shown | None:
        if not self._waiting or self._source is None:
            return None
        coming, past = self._waiting[0], self._step
        while coming.step_us(self._step + 1) <= played_us:
            self._step += 1
        if self._step == past:
            return None
        self._adjust_delay(coming)
        if not self._interpolator.prepare(self._source, coming.frame):
            self._step = coming.steps - 1
            return None
        return Shown(self._interpolator.frame_at(self._step / coming.steps), True, self._source)

    def _pass_frame(self) -> None:
        self._source, self._step = self._waiting.popleft().frame, 0

    def _restart(self, delay_us: int) -> None:
        self._waiting.clear()
        self._estimate, self._source, self._step, self._delay_us = DelayEstimate(), None, 0, delay_us

    def _limit_delay(self) -> None:
        estimate = self._estimate
        if self._delay_us > min(estimate.target_us + JUMP_US, estimate.shortest_us + MAX_WAIT_US):
            self._delay_us = estimate.target_us

    def _adjust_delay(self, playing: _Waiting) -> None:
        """Every change is a judder, so the delay grows in few, generous steps and is slow to shrink."""
        step_us = playing.gap_us / playing.steps
        excess_us = self._delay_us - self._estimate.target_us
        if excess_us <= _SLACK_US:
            self._needed_at_us = playing.time_us
        if excess_us < -_TOLERATED_US:
            self._delay_us += min(_HEADROOM_US - excess_us, round(_SLOWER * step_us))
        elif playing.time_us - self._needed_at_us > _PATIENCE_US:
            self._delay_us -= min(excess_us - _SLACK_US, round(_FASTER * step_us))
