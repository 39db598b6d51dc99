"""Decides when one camera asks the model about what moves, and what its answers prove."""

from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, field
from typing import NamedTuple
from weakref import WeakKeyDictionary

from stillwatch_client.detect.blobs import Grid, is_whole, view_worth
from stillwatch_client.detect.detection import Box, LabelledBox
from stillwatch_client.detect.history import Image, window
from stillwatch_client.detect.labeller import Labeller
from stillwatch_client.detect.objects import Crop
from stillwatch_client.detect.tracks import Track
from stillwatch_codec.frame import Format, Frame

RUNS_FOR_AN_EVENT = 10  # with those on the faint movement that led up to it
_FREE_RUNS = 5  # of those; the rest are spent neither on faint movement nor on a better thumbnail
_LATE_WAIT_US = 1_000_000  # between the rest, so that some are left for when the thing has come closer
_FAINT_RUNS, _FAINT_RUN_US = 4, 10_000_000  # outside events: this many at once, and then one in so long
_FIRST_WAIT_US, _WAIT_FACTOR = 350_000, 1.4  # between runs that find nothing
_CUT_PATIENCE = 2  # times as long for a thing that is not yet all in the picture
_BETTER_VIEW, _BETTER_VIEW_US = 1.5, 750_000
_LEAST_SIDES = (256, 128, 416, 176)  # of a crop, in pixels; what one scale misses, the next may find
_CROP_IN_SIZES = 2
_AGREED_SCORE = {"person": 0.8, "vehicle": 0.8, "bicycle": 0.9, "animal": 1.4}  # the sum over two frames or more
_TALLEST_ANIMAL = 1.5  # times its width
_LEAST_COVER = {"person": 0.1, "animal": 0.25, "vehicle": 0.3, "bicycle": 0.2}  # the share of its box that moves
_PARKABLE = ("vehicle", "bicycle")
_LEAST_SHIFT = 0.06  # of its size, by which two sides of a box must move to show that it is not parked
_MOST_GROWTH = 1.5  # between those two boxes
_MOST_PROMISES = 3  # answers that are followed up at once
_MOST_LEAD = 5
_WIDESCREEN, _ODD_SHAPE = 16 / 9, 1.4


class View(NamedTuple):
    """A picture that the model has seen, and the things with labels that it found there."""

    time_us: int
    picture: Frame
    boxes: dict[Track, Box]
    objects: list[tuple[Track, LabelledBox]]


class _Question(NamedTuple):
    answer: Future[list[LabelledBox]]
    time_us: int
    crop: Crop
    cells: Image
    boxes: dict[Track, Box]
    subject: Track


@dataclass
class _Notes:
    """What the model has said of one track."""

    found: list[LabelledBox] = field(default_factory=list)
    misses: int = 0
    early_runs: int = 0  # before there was an event to charge them to
    asked_us: int | None = None
    worth: float = 0  # of the best view that it was asked about
    promising: bool = False  # the last answer needs another to agree with it


class Labels:
    def __init__(self, labeller: Labeller) -> None:
        self._labeller = labeller
        self._notes: WeakKeyDictionary[Track, _Notes] = WeakKeyDictionary()
        self._question: _Question | None = None
        self._runs = self._asked_us = 0
        self._faint_runs, self._time_us = float(_FAINT_RUNS), 0
        self._stretch_lead = 0  # how many more answers found something in a stretched crop than in a plain one

    def event_ended(self) -> None:
        self._runs = 0

    def forget(self) -> None:
        self._question = None

    def ask(
        self,
        tracks: list[Track],
        grid: Grid,
        cells: Image,
        picture: Callable[[], Frame],
        pixel_aspect: float | None,
        busy: bool,
    ) -> None:
        """Hands the model a crop around the track that most needs one, if the budget allows."""
        time_us = tracks[0].seen_us
        self._faint_runs = min(self._faint_runs + abs(time_us - self._time_us) / _FAINT_RUN_US, _FAINT_RUNS)
        self._time_us = time_us
        for notes in (self._of(track) for track in tracks if track.counts):
            self._runs, notes.early_runs = self._runs + notes.early_runs, 0
        due = [] if self._question else [track for track in tracks if self._is_due(track, grid)]
        if not due:
            return
        track = max(due, key=lambda each: (self._of(each).promising, not each.labels, each.counts, each.blob.area))
        notes, frame = self._of(track), picture()
        aspect = pixel_aspect or self._guessed_aspect(frame.format, notes.misses)
        least_side = _LEAST_SIDES[notes.misses % len(_LEAST_SIDES)]
        crop = Crop(frame, _around(grid.box(track.blob), frame.format, aspect, least_side), aspect)
        if (answer := self._labeller.submit(crop)) is None:
            return
        boxes = {each: grid.box(each.blob) for each in tracks}
        self._question = _Question(answer, time_us, crop, cells, boxes, track)
        notes.asked_us, notes.worth = time_us, max(notes.worth, view_worth(boxes[track]))
        self._runs, self._asked_us = self._runs + busy, time_us
        notes.early_runs += not busy
        self._faint_runs -= not track.counts

    def answer(self) -> View | None:
        """Gives the tracks their labels once the model has answered. A track that gets one counts as motion."""
        if self._question is None or not self._question.answer.done():
            return None
        question, self._question = self._question, None
        movers = [(track, found) for found in _plausible(question) if (track := _mover(found, question))]
        objects = [(track, found) for track, found in movers if self._agrees(track, found)]
        self._remember(question, movers)
        for track, _ in objects:
            track.confirm()
        uncut = [(track, found) for track, found in objects if not _is_cropped(found.box, question.crop.box)]
        return View(question.time_us, question.crop.picture, question.boxes, uncut) if uncut else None

    def _remember(self, question: _Question, movers: list[tuple[Track, LabelledBox]]) -> None:
        asked = self._of(question.subject)
        asked.promising = False
        asked.misses += all(track is not question.subject for track, _ in movers)
        for track, found in movers:
            notes = self._of(track)
            notes.found.append(found)
            notes.promising |= found.label not in track.labels and len(notes.found) <= _MOST_PROMISES
        if movers:
            lead = self._stretch_lead + (1 if question.crop.pixel_aspect != 1 else -1)
            self._stretch_lead = min(max(lead, -_MOST_LEAD), _MOST_LEAD)

    def _of(self, track: Track) -> _Notes:
        return self._notes.setdefault(track, _Notes())

    def _is_due(self, track: Track, grid: Grid) -> bool:
        notes = self._of(track)
        waited_us = None if notes.asked_us is None else track.seen_us - notes.asked_us
        better = view_worth(grid.box(track.blob)) > _BETTER_VIEW * notes.worth and (waited_us or 0) >= _BETTER_VIEW_US
        spare = self._runs + notes.early_runs < _FREE_RUNS
        if self._runs >= RUNS_FOR_AN_EVENT:
            return False
        if not track.counts and not (spare and self._faint_runs >= 1 and not track.labels and track.is_faint):
            return False
        if notes.promising:
            return True
        if track.labels:
            return spare and not track.is_part and (better or waited_us is None)
        if not spare and abs(track.seen_us - self._asked_us) < _LATE_WAIT_US:
            return False
        patience = 1 if is_whole(grid.box(track.blob)) else _CUT_PATIENCE
        return waited_us is None or bool(
            waited_us >= patience * _FIRST_WAIT_US * _WAIT_FACTOR ** (min(notes.misses, 8) - 1)
        )

    def _agrees(self, track: Track, found: LabelledBox) -> bool:
        earlier = [each for each in self._of(track).found if each.label == found.label]
        agreed = sum(each.score for each in earlier) + found.score >= _AGREED_SCORE[found.label] and bool(earlier)
        if agreed and (found.label not in _PARKABLE or any(_has_moved(each.box, found.box) for each in earlier)):
            track.labels |= {found.label}
        return found.label in track.labels

    def _guessed_aspect(self, format: Format, misses: int) -> float:
        """Recorders squeeze a wide picture to half its width, or drop every other line, and do not say so."""
        stretch = min(max(_WIDESCREEN * format.height / format.width, 0.5), 2)
        if 1 / _ODD_SHAPE < stretch < _ODD_SHAPE:
            return 1
        return stretch if (self._stretch_lead >= 0) == (misses % 5 != 3) else 1


def _around(box: Box, format: Format, aspect: float, least_side: int) -> Box:
    """A square in the scene, moved or cut to fit in the picture."""
    x, y, width, height = box
    across, down = format.width * aspect, format.height
    side = max(_CROP_IN_SIZES * max(width * across, height * down), least_side * max(down / 540, 1) ** 0.5)
    wide, high = min(side / across, 1), min(side / down, 1)
    return min(max(x + (width - wide) / 2, 0), 1 - wide), min(max(y + (height - high) / 2, 0), 1 - high), wide, high


def _plausible(question: _Question) -> list[LabelledBox]:
    answer = question.answer.result()
    return [each for each in answer if each.label != "animal" or _is_animal(each.box, answer, question.crop)]


def _is_animal(box: Box, answer: list[LabelledBox], crop: Crop) -> bool:
    """A part of a person looks much like one, so it must be whole, not tall, and clear of people."""
    format = crop.picture.format
    tall = box[3] * format.height > _TALLEST_ANIMAL * box[2] * format.width * crop.pixel_aspect
    on_person = any(each.label == "person" and _is_one(box, each.box) for each in answer)
    return is_whole(box) and not (tall or on_person or _is_cropped(box, crop.box))


def _is_cropped(box: Box, crop: Box) -> bool:
    """An edge of the crop cuts it, which is no edge of the picture."""
    inner = (box[0] - crop[0]) / crop[2], (box[1] - crop[1]) / crop[3], box[2] / crop[2], box[3] / crop[3]
    return is_whole(box) and not is_whole(inner)


def _mover(found: LabelledBox, question: _Question) -> Track | None:
    """The track that it is, unless too little of it moves."""
    covered = question.cells[window(found.box, question.cells.shape)]
    if not covered.size or covered.mean() < _LEAST_COVER[found.label]:
        return None
    track = max(question.boxes, key=lambda each: _shared(question.boxes[each], found.box))
    return track if _is_one(question.boxes[track], found.box) else None


def _is_one(first: Box, second: Box) -> bool:
    """Half of the smaller box lies in the other."""
    return 2 * _shared(first, second) >= min(first[2] * first[3], second[2] * second[3])


def _shared(first: Box, second: Box) -> float:
    across = min(first[0] + first[2], second[0] + second[2]) - max(first[0], second[0])
    down = min(first[1] + first[3], second[1] + second[3]) - max(first[1], second[1])
    return max(across, 0) * max(down, 0)


def _has_moved(old: Box, new: Box) -> bool:
    """Someone who passes in front of a parked car moves one side of its box at most, or leaves only a part to find."""
    alike = all(max(old[side], new[side]) <= _MOST_GROWTH * min(old[side], new[side]) for side in (2, 3))
    return alike and any(
        min(abs(new[axis] - old[axis]), abs(new[axis] + new[axis + 2] - old[axis] - old[axis + 2]))
        >= _LEAST_SHIFT * old[axis + 2]
        for axis in (0, 1)
    )
