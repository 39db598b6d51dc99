"""Follows blobs from one look to the next, to find those that go somewhere.

That is what tells a passer-by from all else that a mask marks. A clock's digits, a lamp and a damaged frame change in
one jump and stay put; leaves go to and fro; snow is gone by the next look.
"""

from __future__ import annotations

import copy
import math
from typing import NamedTuple

import numpy as np

from stillwatch_client.detect.blobs import Blob, Grid

_BRISK_US = 700_000  # steps this close together are not the ticks of a clock
_BRISK_STEPS, _SLOW_STEPS = 2, 4
_PAUSE_US = 3_000_000  # a side that has gained nothing for this long starts again from where it is
_LOST_US = 300_000  # how long a track outlives its blob
_LINGER_US = 20_000_000  # how long a thing that went somewhere still counts while it stands
_LEAST_LEAPER = 8  # cells; smaller blobs are too much alike to be known again elsewhere
_LEAST_TRAVEL = 2  # cells
_SLACK_PARTS = 4  # swinging arms and legs move a side to and fro by this part of a thing's size
_TRAVEL_IN_SIZES = 0.3
_MOST_TRAVEL_SHARE = 0.04  # of the picture's width
_RESTLESS_MEMORY_US = 30_000_000
_RESTLESS_US = 1_000_000  # of blobs going nowhere, after which a place is restless
_BIRTH_US, _BIRTH_REACH = 300_000, 4  # what a new blob adds to that, and for how many cells around it
_SMALL_SHARE = 0.005
_DOUBT_FACTOR = 2  # small things, and things in restless places, must go this much further


class _Side(NamedTuple):
    """How one side of a blob's box has pushed outwards."""

    reach: int
    since_us: int  # of the last step
    steps: int = 0
    brisk: bool = False
    gained: int = 0
    longest_step: int = 0

    def pushed(self, edge: int, slack: int, time_us: int) -> _Side:
        """A side that falls back by more than `slack` loses its steps, and must pass its old reach to gain new ones."""
        step, pause_us = edge - self.reach, time_us - self.since_us
        if step <= 0 and pause_us >= _PAUSE_US:
            return _Side(edge, time_us)
        if step <= 0:
            return self if -step <= slack else _Side(self.reach, self.since_us)
        brisk = self.brisk or (self.steps > 0 and pause_us < _BRISK_US)
        return _Side(edge, time_us, self.steps + 1, brisk, self.gained + step, max(self.longest_step, step))

    @property
    def travel(self) -> int:
        """A single jump is no travel, however far."""
        return self.gained - self.longest_step if self.steps >= (_BRISK_STEPS if self.brisk else _SLOW_STEPS) else 0


class Track:
    def __init__(self, blob: Blob, time_us: int) -> None:
        self.blob, self.born_us, self.seen_us = blob, time_us, time_us
        self.travelled_us: int | None = None
        self._area_then = 0
        self.restart(time_us)

    def restart(self, time_us: int) -> None:
        self._sides = [_Side(edge, time_us) for edge in _edges(self.blob)]

    @property
    def counts(self) -> bool:
        """It went somewhere lately, and has not shrunk to a remnant since."""
        lately = self.travelled_us is not None and self.seen_us - self.travelled_us < _LINGER_US
        return lately and 3 * self.blob.area >= self._area_then

    def continued(self, blob: Blob, merged: list[Track], time_us: int) -> Track:
        """A copy, since a blob that splits leaves its past to each part. Ground won by merging is no travel."""
        sides = self._sides
        for other in merged:
            sides = [
                side._replace(reach=max(side.reach, edge)) for side, edge in zip(sides, _edges(other.blob), strict=True)
            ]
        track, slack = copy.copy(self), max(math.isqrt(blob.area) // _SLACK_PARTS, 1)
        track.blob, track.seen_us = blob, time_us
        track._sides = [side.pushed(edge, slack, time_us) for side, edge in zip(sides, _edges(blob), strict=True)]
        return track

    def travel(self, most: float) -> float:
        """How far it has gone, where 1 is enough: a part of its own size, between `_LEAST_TRAVEL` and `most` cells."""
        blob, (left, top, right, bottom) = self.blob, (side.travel for side in self._sides)
        across = max(min((blob.right - blob.left) * _TRAVEL_IN_SIZES, most), _LEAST_TRAVEL)
        down = max(min((blob.bottom - blob.top) * _TRAVEL_IN_SIZES, most), _LEAST_TRAVEL)
        return max(max(left, right) / across, max(top, bottom) / down)

    def confirm(self) -> None:
        self.travelled_us, self._area_then = self.seen_us, self.blob.area
        self.restart(self.seen_us)


class Tracks:
    def __init__(self, grid: Grid, eagerness: float) -> None:
        self._eagerness = eagerness
        self._most_travel = grid.width * _MOST_TRAVEL_SHARE
        self._small_area = grid.width * grid.height * _SMALL_SHARE
        self._tracks: list[Track] = []
        self._restless_us = np.zeros((grid.height, grid.width), np.float32)
        self._faded_us = self._looked_us = 0

    def follow(self, blobs: list[Blob], time_us: int) -> list[Track]:
        """The track of each blob."""
        self._fade(time_us)
        elapsed_us, self._looked_us = min(time_us - self._looked_us, _LOST_US), time_us
        current, unused = [], set(self._tracks)
        for blob in blobs:
            parents = self._parents(blob)
            track = parents[0].continued(blob, parents[1:], time_us) if parents else Track(blob, time_us)
            unused.difference_update(parents)
            travel = track.travel(self._most_travel) * self._eagerness
            if travel >= _DOUBT_FACTOR or (travel >= 1 and (track.counts or not self._is_doubtful(blob))):
                track.confirm()
            if not parents:
                self._restless_us[_around(blob)] += _BIRTH_US
            elif not track.counts:
                self._restless_us[blob.window] += elapsed_us
            current.append(track)
        self._tracks = current + [old for old in self._tracks if old in unused and time_us - old.seen_us < _LOST_US]
        return current

    def forget_steps(self, time_us: int) -> None:
        for track in self._tracks:
            track.restart(time_us)

    def clear(self) -> None:
        self._tracks = []

    def _parents(self, blob: Blob) -> list[Track]:
        """The tracks that it overlaps, the likeliest first; or else the one that it may have leapt from."""
        scored = [(score, track) for track in self._tracks if (score := _likeness(track, blob))]
        scored.sort(key=lambda pair: -pair[0])
        return [track for index, (score, track) in enumerate(scored) if score > 1 or index == 0]

    def _is_doubtful(self, blob: Blob) -> bool:
        return blob.area < self._small_area or bool(self._restless_us[blob.window].mean() > _RESTLESS_US)

    def _fade(self, time_us: int) -> None:
        if abs(elapsed_us := time_us - self._faded_us) >= 1_000_000:
            self._restless_us *= np.float32(max(1 - abs(elapsed_us) / _RESTLESS_MEMORY_US, 0))
            self._restless_us[self._restless_us < 1] = 0  # denormal numbers are slow
            self._faded_us = time_us


def _around(blob: Blob) -> tuple[slice, slice]:
    rows = slice(max(blob.top - _BIRTH_REACH, 0), blob.bottom + _BIRTH_REACH)
    return rows, slice(max(blob.left - _BIRTH_REACH, 0), blob.right + _BIRTH_REACH)


def _edges(blob: Blob) -> tuple[int, int, int, int]:
    """Each grows as its side moves outwards."""
    return -blob.left, -blob.top, blob.right, blob.bottom


def _likeness(track: Track, new: Blob) -> float:
    """Above 1 for boxes that overlap, and less for two of a size within a leap of each other, as a fast car's are."""
    old = track.blob
    across = min(old.right, new.right) - max(old.left, new.left)
    down = min(old.bottom, new.bottom) - max(old.top, new.top)
    if across > 0 and down > 0:
        return 1 + across * down / (old.area + new.area)
    gap, smaller = -min(across, down), min(old.area, new.area)
    if gap * gap <= 4 * max(smaller - _LEAST_LEAPER, 0) and 2 * smaller >= max(old.area, new.area):
        return 1 / (1 + gap)
    return 1 / (1 + gap) if gap * gap <= 9 * smaller and track.counts else 0
