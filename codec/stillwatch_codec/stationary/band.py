"""One band of a picture, coded as if it were a picture of its own."""

from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from stillwatch_codec.bitstream.fields import FieldReader, section
from stillwatch_codec.coder import Bounds
from stillwatch_codec.entropy import binary, rans
from stillwatch_codec.errors import DecodeError
from stillwatch_codec.frame import Format, Plane
from stillwatch_codec.stationary import steps
from stillwatch_codec.stationary.blocks import BLOCK_CONTEXTS, MAX_VECTOR
from stillwatch_codec.stationary.fit import INTERVAL, FitSums, new_sums, refit
from stillwatch_codec.stationary.planes import BACKGROUND_STEP, FINE, new_plane, pad
from stillwatch_codec.stationary.predict import prior_counts
from stillwatch_codec.stationary.samples import ESCAPES, HEIGHT, SYMBOLS, Model, SymbolStream
from stillwatch_codec.stationary.search import new_payoffs
from stillwatch_codec.stationary.strip import WIDE, new_strip
from stillwatch_codec.stationary.weights import WEIGHT_CONTEXTS, initial_weights

Item = TypeVar("Item")

_TWO_PASS_FRAMES = 2  # the key frame and the next have no earlier frame of their kind to fit the weights to
_PIXELS_PER_FIT = 1_500_000  # a fit takes the same time for any size, so small pictures wait for it longer
_SAMPLED_PER_FIT = 300  # vectors
_SIDE_BYTES_PER_BLOCK, _SIDE_BYTES_FOR_WEIGHTS = 32, 8192
_NO_SYMBOLS = np.empty(0, np.uint16)


class _Band:
    def __init__(self, format: Format, pictures: Sequence[Plane]) -> None:
        """`format` is the whole picture's, and `pictures` are this band's rows of its padded planes."""
        shapes = format.plane_shapes
        self._planes = [new_plane(picture, columns) for picture, (_, columns) in zip(pictures, shapes, strict=True)]
        self._models = [
            Model(initial_weights(), binary.new_contexts(BLOCK_CONTEXTS), rans.new_tables(prior_counts()))
            for _ in shapes[:2]
        ]
        self._band = steps.Band(
            steps.PlaneStates(_filled_up(self._planes, 3), len(shapes), format.chroma.shifts),
            _filled_up(self._models, 2),
            binary.new_contexts(WEIGHT_CONTEXTS),
            np.zeros(1, np.uint8),
            new_strip(pictures[0].shape[1]),
        )


class BandEncoder(_Band):
    def __init__(self, format: Format, pictures: Sequence[Plane]) -> None:
        super().__init__(format, pictures)
        self._padded = [np.empty_like(plane.picture) for plane in self._planes]
        self._payoffs = np.stack([new_payoffs() for _ in self._planes])
        self._coded = self._next_fit = self._vectors = 0
        self._frames_fitted = 1
        self._wanted_weights = [model.weights.copy() for model in self._models]
        self._sums: list[FitSums] = []
        # A half line is coded in whole vectors, and its gaps never outnumber the still blocks that they stand for.
        room = sum(plane.picture.size for plane in self._planes) + 2 * WIDE
        symbols, escapes, words = np.empty(room, np.uint16), np.empty(room, np.uint8), np.empty(room, np.uint16)
        self._stream = SymbolStream(symbols, np.empty(rans.LANES, np.uint32), escapes, words, np.zeros(3, np.int64))
        blocks = sum(plane.idle.size for plane in self._planes)
        self._side = np.empty(_SIDE_BYTES_PER_BLOCK * blocks + _SIDE_BYTES_FOR_WEIGHTS, np.uint8)

    def encode(self, planes: Sequence[Plane], moving: Plane, bounds: Bounds) -> bytes:
        sources = _filled_up(list(map(_pad, planes, self._padded)), 3)
        if not steps.choose(self._band.planes, sources, moving, bounds, self._payoffs, not self._coded):
            return b""
        coder = binary.start_encoding(self._side)
        if self._coded < _TWO_PASS_FRAMES:
            self._first_pass(sources, coder)
        if self._coded == self._next_fit:
            self._refit()
        self._coded += 1
        escapes, height = self._encode(self._band, sources, coder, first_pass=False)
        side, stream = binary.finish_encoding(coder), self._stream
        return b"".join([section(side), section(stream.escapes[:escapes].tobytes()), stream.words[:height].data])

    def _encode(
        self, band: steps.Band, sources: tuple[Plane, ...], coder: binary.RangeCoder, first_pass: bool
    ) -> tuple[int, int]:
        """How many escaped samples and words it took."""
        self._stream.cursors.fill(0)
        steps.encode(band, sources, self._tuning, coder, self._stream, first_pass)
        cursors = self._stream.cursors.tolist()
        self._vectors += cursors[SYMBOLS] // WIDE
        return cursors[ESCAPES], cursors[HEIGHT]

    def _refit(self) -> None:
        """Often at first, and then more rarely, with the sampling spread over the frames until the next time."""
        frames = min(1 + self._coded // 4, 1 + _PIXELS_PER_FIT // self._planes[0].picture.size)
        self._next_fit += frames
        for sums, model, wanted in zip(self._sums, self._models, self._wanted_weights, strict=True):
            refit(sums, model.weights, wanted)
            sums.pace[INTERVAL] = max(self._vectors // self._frames_fitted * frames // _SAMPLED_PER_FIT, 17) | 1
        self._vectors, self._frames_fitted = 0, frames

    def _first_pass(self, sources: tuple[Plane, ...], coder: binary.RangeCoder) -> None:
        """Sums the samples, with copies of whatever that would change and a decoder would not know of."""
        interval = max(self._planes[0].picture.size // WIDE // _SAMPLED_PER_FIT // 2, 3) | 1
        self._sums = [new_sums(interval) for _ in self._models]
        self._tuning = steps.Tuning(_filled_up(self._sums, 2), _filled_up(self._wanted_weights, 2))
        planes = self._band.planes
        states = tuple(
            plane._replace(history=plane.history.copy(), former=plane.former.copy()) for plane in planes.states
        )
        models = tuple(model._replace(tables=rans.with_own_counts(model.tables)) for model in self._band.models)
        stand_in = self._band._replace(planes=planes._replace(states=states), models=models)
        self._encode(stand_in, sources, coder, first_pass=True)


class BandDecoder(_Band):
    def decode(self, payload: bytes, moving: Plane, bounds: Bounds) -> None:
        fields = FieldReader(payload, "picture")
        coder, stream = binary.start_decoding(fields.section()), _open_stream(fields)
        steps.decode(self._band, moving, bounds, coder, stream)
        used_up = stream.cursors[HEIGHT] == 0 and stream.cursors[ESCAPES] == len(stream.escapes) - WIDE
        if not used_up or stream.states.tobytes() != rans.INITIAL_STATES:
            raise DecodeError("the picture's coded samples are damaged")

    def state(self) -> list[NDArray[Any]]:
        arrays: list[NDArray[Any]] = [self._band.started, self._band.weight_contexts]
        for weights, contexts, tables in self._models:
            arrays += [weights, contexts, tables.learnt, tables.fresh, tables.clock]
        # The other two are stored as their distance from the picture, which is zero wherever the scene has settled.
        self._offsets = [
            (plane.former - plane.picture, (plane.background - _fine(plane.picture)) >> BACKGROUND_STEP)
            for plane in self._planes
        ]
        for plane, offsets in zip(self._planes, self._offsets, strict=True):
            arrays += [plane.picture, *offsets, plane.idle, plane.history, *plane.earlier]
        return arrays

    def restored(self) -> None:
        for plane in self._planes:
            background, vectors = plane.background, plane.earlier.vectors
            former_offsets, background_offsets = self._offsets.pop(0)
            plane.former[:] = plane.picture + former_offsets
            background[:] = _fine(plane.picture) + (background_offsets << BACKGROUND_STEP)
            in_range = background.min() >= 0 and background.max() <= 255 << FINE and plane.earlier.strips.max() <= 1
            if not (in_range and vectors.min() >= -MAX_VECTOR and vectors.max() <= MAX_VECTOR):
                raise DecodeError("the checkpoint's blocks or background are out of range")
        for model in self._models:
            rans.build_tables(model.tables)


def _filled_up(items: list[Item], count: int) -> tuple[Item, ...]:
    return tuple(items * (count // len(items)))


def _fine(picture: Plane) -> NDArray[np.int16]:
    return picture.astype(np.int16) << FINE


def _open_stream(fields: FieldReader) -> SymbolStream:
    escapes = np.frombuffer(bytearray(fields.section() + bytes(WIDE)), np.uint8)
    data = fields.rest() or rans.INITIAL_STATES
    if len(data) % 2 or len(data) < len(rans.INITIAL_STATES):
        raise DecodeError("the picture's coded samples are cut short")
    words = np.frombuffer(bytearray(data), np.uint16)
    height = len(words) - rans.STATE_WORDS
    return SymbolStream(_NO_SYMBOLS, words[height:].copy().view(np.uint32), escapes, words, np.array([0, 0, height]))


def _pad(plane: Plane, padded: Plane) -> Plane:
    if plane.shape == padded.shape:
        return plane
    pad(plane, padded)
    return padded
