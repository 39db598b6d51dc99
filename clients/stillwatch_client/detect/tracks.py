"""Follows blobs from one look to the next, to find those that go somewhere or keep stirring.

A clock's digits, a lamp and a damaged frame change in one jump and stay put; leaves go to and fro; insects and snow fly
faster for their size than anything on the ground.
"""

from __future__ import annotations

import copy
import math
from collections import deque
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from stillwatch_client.detect.blobs import Blob, Grid, is_whole
from stillwatch_client.detect.foreground import Foreground

_BRISK_US = 700_000  # steps this close together are not the ticks of a clock
_BRISK_STEPS, _SLOW_STEPS = 2, 4
_PAUSE_US = 3_000_000  # a side that has gained nothing for this long starts again from where it is
_LOST_US, _COUNTED_LOST_US = 700_000, 2_000_000  # how long a track outlives its blob
_LINGER_US = 20_000_000  # how long a thing that has moved still counts while it stands
_LIFELESS_US = 3_000_000  # unless it neither stirs nor is marked for this long, like the place that a car has left
_LEAST_LEAPER = 12  # cells; smaller blobs are too much alike to be known again elsewhere
_LEAST_TRAVEL = 2  # cells
_SLACK_PARTS = 4  # swinging arms and legs move a side to and fro by this part of a thing's size
_TRAVEL_IN_SIZES = 0.3
_MOST_TRAVEL_SHARE = 0.04  # of the picture's width
_RESTLESS_MEMORY_US = 30_000_000
_RESTLESS_US = 2_500_000  # of blobs going nowhere, after which a place is restless
_BIRTH_US, _BIRTH_REACH = 300_000, 6  # what a new blob adds to that, and for how many cells around it
_SMALL_SHARE = 0.005
_DOUBT_FACTOR = 2  # small things, and things in restless places, must go this much further
_REMEMBERED = 10  # looks
_FLYING = 3.5  # its own breadths in a second; a sprinter does 3
_GLARE_US, _FLYING_GLARE_US = 750_000, 2_000_000  # how long glare must last; an insect is gone by then
_STIRRING_US, _STIRRED_SHARE, _STIRRING_LOOKS = 1_500_000, 0.15, 4
_STANDING_LOOKS = 2  # are enough for something of a person's shape
_LEAST_STIR = 0.05  # light that creeps over a wall changes less than this share of it from look to look
_CLUTTER, _CLUTTER_US = 8, 1_500_000  # stirring blobs that have come to nothing so far
_STEADY_LOOKS, _STEADY_GROWTH = 5, 1.6
_LAMP_TRAVEL = 0.12  # of the picture's width; a speck of light may be dust, a drop on a web, or a far lamp
_LAMP_SHARE = 0.002
_UPRIGHT_FILL, _UPRIGHT_SHAPE = 0.55, 1.7
_LEAST_FAINT_HEIGHT = 5  # cells
_FIGURE = 20  # cells
_LEAST_STIRRER = 12  # cells
_LEAST_FILL, _MOST_ELONGATION = 0.3, 6  # of a body's box; a thread or a branch is thinner


class Sighting(NamedTuple):
    time_us: int
    blob: Blob
    stirred: float  # the share of it that changed since the look before
    marked: bool  # by the mask
    glare: bool
    dazzles: bool
    look: int  # its number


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
    def __init__(self, sighting: Sighting) -> None:
        self.born_us = self._alive_us = sighting.time_us
        self.labels: frozenset[str] = frozenset()
        self.is_arrival = True  # until an event has told of it
        self.is_faint = False  # too doubtful to count, but worth showing to the model
        self.is_part = False  # of something that had a track before
        self.sightings = deque([sighting], maxlen=_REMEMBERED)
        self._confirmed_us: int | None = None
        self._area_then, self._first = 0, sighting.blob
        self.restart()

    @property
    def blob(self) -> Blob:
        return self.sightings[-1].blob

    @property
    def seen_us(self) -> int:
        return self.sightings[-1].time_us

    @property
    def age_us(self) -> int:
        return self.seen_us - self.born_us

    @property
    def counts(self) -> bool:
        """It moved lately, and has not shrunk to a remnant since."""
        lately = self._confirmed_us is not None and self.seen_us - self._confirmed_us < _LINGER_US
        return lately and self.seen_us - self._alive_us < _LIFELESS_US and 4 * self.blob.area >= self._area_then

    @property
    def is_glare(self) -> bool:
        return 2 * sum(each.glare for each in self.sightings) >= len(self.sightings)

    @property
    def dazzles(self) -> bool:
        return 3 * sum(each.dazzles for each in self.sightings) >= len(self.sightings)

    @property
    def flies(self) -> bool:
        blobs, lasted_us = [each.blob for each in self.sightings], self.seen_us - self.sightings[0].time_us
        return sum(map(_breadths, blobs, blobs[1:])) * 1e6 > _FLYING * lasted_us

    @property
    def stirs(self) -> bool:
        """A body that keeps changing where it is, as someone does who stands or comes straight on."""
        recent = list(self.sightings)[1:]
        bodies = sum(each.stirred >= _STIRRED_SHARE and _is_body(each.blob) for each in recent)
        stands = self.blob.area >= 2 * _FIGURE and self.blob.height >= _UPRIGHT_SHAPE * self.blob.width
        return self.age_us >= _STIRRING_US and bodies >= (_STANDING_LOOKS if stands else _STIRRING_LOOKS)

    @property
    def changes(self) -> bool:
        return sum(each.stirred >= _LEAST_STIR for each in list(self.sightings)[1:]) >= 2

    @property
    def is_steady(self) -> bool:
        """It has been there, at one size, for some looks. Patches of leaves and chance runs of raindrops are not."""
        recent = list(self.sightings)[-_STEADY_LOOKS:]
        jumps = sum(max(pair) > _STEADY_GROWTH * min(pair) for pair in pairwise(each.blob.area for each in recent))
        missed = recent[-1].look - recent[0].look + 1 - len(recent)
        return len(recent) == _STEADY_LOOKS and jumps + missed <= 1

    @property
    def has_collapsed(self) -> bool:
        return 3 * self.blob.area < max(each.blob.area for each in self.sightings)

    @property
    def is_upright(self) -> bool:
        """It is mostly tall and solid, as a person is."""
        return 2 * sum(_is_upright(each.blob) for each in self.sightings) > len(self.sightings)

    @property
    def distance(self) -> float:
        """From where it was first seen, in cells."""
        return math.dist(self._first.centre, self.blob.centre)

    def restart(self) -> None:
        self._sides = [_Side(edge, self.seen_us) for edge in _edges(self.blob)]

    def split(self) -> Track:
        """A track with the same past, for a part that comes away. From a vehicle, that may be its driver."""
        part = copy.copy(self)
        part.sightings, part.is_part = self.sightings.copy(), "vehicle" not in self.labels
        if not part.is_part:
            part.born_us, part.labels, part.is_arrival, part._confirmed_us = self.seen_us, frozenset(), True, None
        return part

    def extend(self, sighting: Sighting, merged: list[Track]) -> None:
        """Ground won by merging is no travel."""
        sides, blob = self._sides, sighting.blob
        for other in merged:
            sides = [
                side._replace(reach=max(side.reach, edge)) for side, edge in zip(sides, _edges(other.blob), strict=True)
            ]
        slack = max(math.isqrt(blob.area) // _SLACK_PARTS, 1)
        self._sides = [
            side.pushed(edge, slack, sighting.time_us) for side, edge in zip(sides, _edges(blob), strict=True)
        ]
        self.sightings.append(sighting)
        if sighting.marked or sighting.stirred >= _LEAST_STIR:
            self._alive_us = sighting.time_us

    def travel(self, most: float) -> float:
        """How far it has gone, where 1 is enough: a part of its own size, between `_LEAST_TRAVEL` and `most` cells."""
        blob, (left, top, right, bottom) = self.blob, (side.travel for side in self._sides)
        across = max(min(blob.width * _TRAVEL_IN_SIZES, most), _LEAST_TRAVEL)
        down = max(min(blob.height * _TRAVEL_IN_SIZES, most), _LEAST_TRAVEL)
        return max(max(left, right) / across, max(top, bottom) / down)

    def confirm(self) -> None:
        self._confirmed_us, self._area_then = self.seen_us, self.blob.area
        self.restart()


class Tracks:
    def __init__(self, grid: Grid, foreground: Foreground, eagerness: float) -> None:
        self._grid, self._foreground, self._eagerness = grid, foreground, eagerness
        self._most_travel = grid.width * _MOST_TRAVEL_SHARE
        self._small_area = grid.width * grid.height * _SMALL_SHARE
        self._tracks: list[Track] = []
        self._restless_us = np.zeros((grid.height, grid.width), np.float32)
        self._faded_us = self._looked_us = self._looks = self._cluttered_until_us = 0

    def follow(self, blobs: list[Blob], time_us: int, in_colour: bool) -> list[Track]:
        """The track of each blob, of which the largest must come first."""
        self._fade(time_us)
        self._looks += 1
        elapsed_us, looked_us, self._looked_us = min(time_us - self._looked_us, _LOST_US), self._looked_us, time_us
        self._tracks = [track for track in self._tracks if not self._is_lost(track, time_us, looked_us)]
        families = self._families(blobs, looked_us)
        sightings = [self._sighting(blob, time_us, in_colour) for blob in blobs]
        current = _heirs(sightings, families)
        for track, sighting, parents in zip(current, sightings, families, strict=True):
            if parents:
                track.extend(sighting, parents[1:])
        if sum(not track.counts and track.sightings[-1].stirred >= _LEAST_STIR for track in current) >= _CLUTTER:
            self._cluttered_until_us = time_us + _CLUTTER_US
        for track, parents in zip(current, families, strict=True):
            if self._moves(track, time_us < self._cluttered_until_us):
                track.confirm()
            track.is_faint = not track.counts and self._is_faint(track)
            if not parents:
                self._restless_us[_around(track.blob)] += _BIRTH_US
            elif not track.counts and track.sightings[-1].stirred >= _LEAST_STIR:
                self._restless_us[track.blob.window] += elapsed_us
        used = {parent for parents in families for parent in parents}
        self._tracks = current + [old for old in self._tracks if old not in used]
        return current

    def is_restless(self, blob: Blob) -> bool:
        return bool(self._restless_us[blob.window].mean() > _RESTLESS_US)

    def _is_lost(self, track: Track, time_us: int, looked_us: int) -> bool:
        """At a low frame rate, a track lasts from one look to the next. One that vanishes at an edge has left."""
        unseen_us = time_us - track.seen_us
        if track.seen_us == looked_us:
            return unseen_us > _PAUSE_US
        hidden = track.counts and is_whole(self._grid.box(track.blob))
        return unseen_us > (_COUNTED_LOST_US if hidden else _LOST_US)

    def _sighting(self, blob: Blob, time_us: int, in_colour: bool) -> Sighting:
        box, foreground = self._grid.box(blob), self._foreground
        glare = foreground.is_glare(box, in_colour)
        dazzles = glare and foreground.dazzles(box)
        return Sighting(
            time_us, blob, foreground.stirred_share(box), foreground.is_marked(box), glare, dazzles, self._looks
        )

    def _moves(self, track: Track, cluttered: bool) -> bool:
        travel = track.travel(self._most_travel) * self._eagerness
        if not ((travel >= 1 and track.changes) or track.stirs):
            return False
        large, figure = track.blob.area >= self._small_area, track.is_upright and track.blob.area >= _FIGURE
        stormy = cluttered or (self._foreground.in_weather and not large)
        if stormy and not track.is_steady:
            return False
        if track.counts:
            return not self._foreground.is_relit(self._grid.box(track.blob))
        if track.has_collapsed or (cluttered and self._foreground.is_young):
            return False
        if cluttered or self.is_restless(track.blob):
            enough = track.is_steady and (
                travel >= _DOUBT_FACTOR or (track.stirs and (figure or track.blob.area >= 2 * _FIGURE))
            )
        else:
            enough = travel >= (1 if large or figure else _DOUBT_FACTOR)
            enough |= track.stirs and (large or track.is_upright or not track.is_glare)
        return enough and not self._is_airborne(track) and not self._is_light(track)

    def _is_faint(self, track: Track) -> bool:
        came = any(each.stirred >= _STIRRED_SHARE for each in track.sightings)
        if not (came and track.changes and track.is_steady and track.blob.height >= _LEAST_FAINT_HEIGHT):
            return False
        return not (self._foreground.is_young or self._is_airborne(track) or self._is_light(track))

    def _is_airborne(self, track: Track) -> bool:
        if track.is_glare and track.age_us < _GLARE_US:
            return True
        suspect = track.is_glare or track.blob.area < _FIGURE
        return suspect and track.flies and (self._foreground.in_weather or track.age_us < _FLYING_GLARE_US)

    def _is_light(self, track: Track) -> bool:
        box, speck = self._grid.box(track.blob), track.blob.area < _LAMP_SHARE * self._grid.width * self._grid.height
        near_start = track.distance * self._eagerness < _LAMP_TRAVEL * self._grid.width
        return (speck and near_start and track.dazzles) or self._foreground.is_relit(box)

    def _families(self, blobs: list[Blob], looked_us: int) -> list[list[Track]]:
        """For each blob the tracks that it overlaps, the likeliest first; or else one that it may have come from."""
        scores = [self._likely_tracks(blob, looked_us) for blob in blobs]
        taken = {track for scored in scores for score, track in scored if score > 1}
        families = []
        for blob, scored in zip(blobs, scores, strict=True):
            inside = is_whole(self._grid.box(blob))
            near = [track for _, track in scored if track not in taken or (inside and 2 * blob.area < track.blob.area)]
            families.append([track for score, track in scored if score > 1] or near[:1])
        return families

    def _likely_tracks(self, blob: Blob, looked_us: int) -> list[tuple[float, Track]]:
        """What vanished in the middle of the picture does not come back at its edge: that is someone new."""
        tracks = self._tracks
        if not is_whole(self._grid.box(blob)):
            tracks = [each for each in tracks if each.seen_us == looked_us or not is_whole(self._grid.box(each.blob))]
        scored = [(score, track) for track in tracks if (score := _likeness(track, blob))]
        return sorted(scored, key=lambda pair: -pair[0])

    def _fade(self, time_us: int) -> None:
        if abs(elapsed_us := time_us - self._faded_us) >= 1_000_000:
            self._restless_us *= np.float32(max(1 - abs(elapsed_us) / _RESTLESS_MEMORY_US, 0))
            self._restless_us[self._restless_us < 1] = 0  # denormal numbers are slow
            self._faded_us = time_us


def _heirs(sightings: list[Sighting], families: list[list[Track]]) -> list[Track]:
    """Where a blob splits, its largest part keeps the track."""
    heirs: list[Track] = []
    for sighting, parents in zip(sightings, families, strict=True):
        heirs.append(Track(sighting) if not parents else parents[0].split() if parents[0] in heirs else parents[0])
    return heirs


def _is_body(blob: Blob) -> bool:
    compact = max(blob.width, blob.height) <= _MOST_ELONGATION * min(blob.width, blob.height)
    return compact and blob.area >= max(_LEAST_STIRRER, _LEAST_FILL * blob.width * blob.height)


def _is_upright(blob: Blob) -> bool:
    solid = blob.area >= _UPRIGHT_FILL * blob.width * blob.height
    return solid and _UPRIGHT_SHAPE * blob.width <= blob.height <= _MOST_ELONGATION * blob.width


def _breadths(old: Blob, new: Blob) -> float:
    """How far it went, by its breadth across its path. Both sides must go, or it has only changed its shape."""
    across = min(abs(new.left - old.left), abs(new.right - old.right))
    down = min(abs(new.top - old.top), abs(new.bottom - old.bottom))
    return math.hypot(across / max(old.height, new.height), down / max(old.width, new.width))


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
    if across >= 0 and down >= 0:
        return 1 + track.counts + (across + 1) * (down + 1) / (old.width * old.height + new.width * new.height)
    gap, smaller = -min(across, down), min(old.area, new.area)
    if gap * gap <= 4 * max(smaller - _LEAST_LEAPER, 0) and 2 * smaller >= max(old.area, new.area):
        return 1 / (1 + gap)
    return 1 / (1 + gap) if gap * gap <= 9 * smaller and track.counts else 0
