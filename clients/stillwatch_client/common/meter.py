"""Rates over the last few seconds."""

from collections import deque


class RateMeter:
    """Give it a running total now and then."""

    def __init__(self, window_s: float) -> None:
        self._window_s = window_s
        self._totals: deque[tuple[float, float]] = deque()

    def per_second(self, now_s: float, total: float) -> float:
        self._totals.append((now_s, total))
        while len(self._totals) > 2 and self._totals[1][0] <= now_s - self._window_s:
            self._totals.popleft()
        then_s, earlier = self._totals[0]
        return (total - earlier) / (now_s - then_s) if now_s > then_s else 0.0
