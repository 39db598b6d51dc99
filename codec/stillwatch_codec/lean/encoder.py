"""Pictures to payloads."""

import itertools
import math

import numpy as np

from stillwatch_codec.coder import Mapper, Motion, Target
from stillwatch_codec.entropy.binary import finish_encoding, start_encoding
from stillwatch_codec.frame import Format, Frame, Plane
from stillwatch_codec.jit import aligned_zeros
from stillwatch_codec.lean.distortion import SEARCH
from stillwatch_codec.lean.frame_size import KEY_INDICES_PER_HALVING, FrameSizeControl
from stillwatch_codec.lean.lighting import Relighting, find_relighting
from stillwatch_codec.lean.mode_decision import SliceRate, encode_slice
from stillwatch_codec.lean.payload import Payload
from stillwatch_codec.lean.state import CodingState
from stillwatch_codec.lean.temporal_filter import TemporalFilter
from stillwatch_codec.lean.transform import STEP_INDICES, STEPS_PER_OCTAVE

# QP is a step index that need not be whole, and may pass the last: then only lambda goes on rising.
_QUALITIES, _QPS = (1, 12, 100), (97, 80, 18)  # steeper at the bottom, where a step changes the error less
_LAMBDA = 0.14  # in squared steps: more gives fewer bits and more error at one QP
_QP_OFFSETS = (
    -4,
    2,
    1,
    2,
)  # a finer frame now and then serves the next few as a reference; not where sizes must be even

# Under a limit on a frame's size. Bolder figures reach a sharp picture sooner, and code more frames twice.
_KEY_AT_ONE_BIT = 40  # about the QP at which the key frame of a plain scene takes a bit a sample
_FASTEST_REFINEMENT = 2.5  # of QP in a frame, since a sudden finer step would recode the whole picture
_STEADY_SHARE = 0.55  # of the limit: frames this large stop the refinement
_QUIET_SHARE = 0.3  # of the limit: after frames this small, a refinement goes by slice budgets
_SIZE_GAIN = 0.4  # of the last frame in the mean size
_STEPS_IN_NOISE = 5  # an empty scene is coded no finer than this many times its noise, to spend no bits on that
_TILE_MOST_BYTES = 32_768


class TreeEncoder:
    def __init__(self, format: Format, mapper: Mapper) -> None:
        state = self._state = CodingState(format, mapper)
        self._temporal_filter = TemporalFilter(state)
        self._searches = aligned_zeros((len(state.slices),), SEARCH)
        self._room = 4 * format.samples // len(state.slices) + _TILE_MOST_BYTES
        spare = _TILE_MOST_BYTES + 2 * state.rows * state.columns  # for the last tile, and the flags of the rest
        self._spaces = np.empty((len(state.slices), self._room + spare), np.uint8)
        self._offsets = itertools.chain([0], itertools.islice(itertools.cycle(_QP_OFFSETS), 1, None))
        self._qp = self._size = 0.0  # of the last frame, and the mean of the last few
        self._budgeted = False

    @property
    def planes(self) -> tuple[Plane, ...]:
        return self._state.planes

    def encode(self, frame: Frame, motion: Motion | None, target: Target) -> bytes:
        """Needs no mask: the temporal filter sees for itself what moves."""
        state = self._state
        qp, offset = float(np.interp(target.quality, _QUALITIES, _QPS)), 0
        if target.max_bytes is None:
            offset = next(self._offsets)
        else:
            qp = max(qp, self._finest_within(max(target.max_bytes, 1)))
        relighting = None if state.key else find_relighting(state.planes, frame.planes, _step(qp))
        if relighting:
            state.relight(relighting)
            self._temporal_filter.relight(relighting)
        self._temporal_filter.update(frame, _step(qp), emphasis=_step(offset) ** 2)  # what stays keeps one QP
        payload = self._fit(qp + offset, relighting, target.max_bytes)
        if payload:
            self._publish()
        return payload

    def _publish(self) -> None:
        self._state.publish()

    def _finest_within(self, max_bytes: int) -> float:
        if self._state.key:
            return _KEY_AT_ONE_BIT - KEY_INDICES_PER_HALVING * math.log2(8 * max_bytes / self._state.format.samples)
        refined = self._qp - _FASTEST_REFINEMENT * max(1 - self._size / (_STEADY_SHARE * max_bytes), 0)
        return max(refined, STEPS_PER_OCTAVE * math.log2(max(_STEPS_IN_NOISE * self._temporal_filter.idle_noise(), 1)))

    def _fit(self, qp: float, relighting: list[Relighting] | None, max_bytes: int | None) -> bytes:
        """Codes the frame, and again ever more coarsely until it fits."""
        state, chances, limit = self._state, self._state.chances.copy(), max(max_bytes or 1, 1)
        control = FrameSizeControl(qp, limit, key=state.key, may_budget=self._is_refining(qp, limit))
        while True:
            step_index = min(round(control.qp), STEP_INDICES - 1)
            changed, slices = self._attempt(step_index, control)
            payload = Payload(step_index, relighting, slices).pack() if changed or relighting or state.key else b""
            fits = max_bytes is None or len(payload) <= max_bytes or not changed
            if not (fits and payload):
                state.chances[:] = chances
            if fits:
                break
            control.tighten(len(payload), slices)
        self._budgeted, self._qp = control.budgets is not None, control.next_qp
        self._size += 0 if state.key else _SIZE_GAIN * (len(payload) - self._size)
        return payload

    def _is_refining(self, qp: float, limit: int) -> bool:
        """One finer step can make more of a still picture worth coding than a frame holds. It then goes in parts."""
        was_quiet = not self._state.key and self._size < _QUIET_SHARE * limit
        return self._budgeted or (was_quiet and qp < self._qp)

    def _attempt(self, step_index: int, control: FrameSizeControl) -> tuple[bool, list[bytes]]:
        """Codes the frame into the draft. Says whether any tile changed, and gives each slice's bytes."""
        state, searches = self._state, self._searches
        lambda_, budgets = _LAMBDA * _step(control.qp) ** 2, control.budgets
        state.begin(step_index)
        searches["key"] = state.key

        def encode(at: int) -> tuple[int, bytes]:
            coder = start_encoding(self._spaces[at])
            rate = SliceRate(
                lambda_, budgets[at] if budgets else self._room, control.lambda_factor * lambda_, self._room
            )
            shared = state.slices[at], state.pictures, state.cells, state.changes
            changed_tiles = encode_slice(coder, searches[at : at + 1], *shared, self._temporal_filter.filtered, rate)
            return changed_tiles, finish_encoding(coder)

        changed_tiles, slices = zip(*state.each_slice(encode), strict=True)
        return any(changed_tiles), list(slices)


def _step(qp: float) -> float:
    return math.pow(2, qp / STEPS_PER_OCTAVE)
