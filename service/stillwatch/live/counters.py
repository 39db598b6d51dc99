"""What live view has done on this replica, for tests, logs and metrics."""

from dataclasses import dataclass


@dataclass(slots=True)
class Counters:
    """One camera's totals."""

    viewers: int = 0
    encoded: int = 0
    key_frames: int = 0
    dropped_before_encoder: int = 0
    dropped_for_viewers: int = 0

    def count_viewer_drops(self, units: int) -> None:
        self.dropped_for_viewers += units
