"""Makes a frame fit a size, in one attempt after another."""

import math

KEY_INDICES_PER_HALVING, _INDICES_PER_HALVING = 12, 3  # of QP: more fits in fewer attempts, but undershoots
_INDICES_PER_MISS = 2  # added for each attempt that failed, on the same terms
_BUDGETED_SHARE = 0.4  # of the limit: more refines a still picture sooner, and overshoots more often
_LAMBDA_FACTORS = (1.6, 4.0, 16.0)  # once a slice is past its budget: steeper fits sooner, and less evenly


class FrameSizeControl:
    """Tightens after each attempt that is too large: first by slice budgets, if allowed, then by coarser steps."""

    def __init__(self, qp: float, limit: int, *, key: bool, may_budget: bool) -> None:
        self.qp = qp
        self.budgets: list[int] | None = None  # in bytes, for each slice
        self.lambda_factor = 1.0
        self._limit = limit
        self._per_halving = KEY_INDICES_PER_HALVING if key else _INDICES_PER_HALVING
        self._factors = list(_LAMBDA_FACTORS) if may_budget else []
        self._misses = 0

    @property
    def next_qp(self) -> float:
        """For the next frame. Budgets that were hard to keep raise it, or motion would stay uneven for good."""
        return self.qp + (self._misses - 1 if self.budgets else 0)

    def tighten(self, size: int, slices: list[bytes]) -> None:
        if self._factors:
            self._set_budgets(size, slices)
        else:
            self._coarsen(size)
        self._misses += 1

    def _set_budgets(self, size: int, slices: list[bytes]) -> None:
        self.budgets = self.budgets or [int(_BUDGETED_SHARE * self._limit * len(each) / size) for each in slices]
        self.lambda_factor = self._factors.pop(0)

    def _coarsen(self, size: int) -> None:
        self.qp += 1 + _INDICES_PER_MISS * self._misses + self._per_halving * math.log2(size / self._limit)
        self.budgets = None
