"""The block map and the vectors, coded layer by layer against the median of earlier neighbours."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stillwatch_codec.entropy.binary import Contexts, RangeCoder, code_bit, code_signed, new_contexts
from stillwatch_codec.frame import Plane
from stillwatch_codec.jit import inline, kernel, routine
from stillwatch_codec.lean.paper.lattice import LAYERS, Lattice

MAX_VECTOR = 255
_LENGTH_CONTEXTS = 5
# Each layer has its own model: the map's contexts, then those of dy, of dx after dy = 0, and of any other dx.
_DOWN, _ACROSS, _LAYER_CONTEXTS = 8, 8 + _LENGTH_CONTEXTS, 8 + 3 * _LENGTH_CONTEXTS
_OVERALL = LAYERS * _LAYER_CONTEXTS


class VectorField(NamedTuple):
    vectors: NDArray[np.int16]  # (down, across) from each block to where it was in the previous picture
    overall: NDArray[np.int16]  # the global vector
    moved_before: Plane  # the map of the last frame that had vectors
    contexts: Contexts
    sorted: NDArray[np.int16]  # work space for medians


def create_field(lattice: Lattice) -> VectorField:
    vectors = np.zeros((*lattice.layers.shape, 2), np.int16)
    contexts = new_contexts(_OVERALL + _LENGTH_CONTEXTS)
    return VectorField(
        vectors, np.zeros(2, np.int16), np.zeros_like(lattice.layers), contexts, np.zeros((2, 8), np.int16)
    )


@inline
def has_moved(field: VectorField, row: int, column: int) -> bool:
    return bool(field.vectors[row, column, 0] | field.vectors[row, column, 1])


@routine
def predict(lattice: Lattice, field: VectorField, row: int, column: int) -> tuple[int, int, int]:
    """A block's predicted vector, and the context of its flag in the map."""
    rows, columns = lattice.layers.shape
    layer, count = lattice.layers[row, column], 0
    for index in range(lattice.neighbours.shape[1] if layer else 0):
        y, x = row + lattice.neighbours[column & 1, index, 0], column + lattice.neighbours[column & 1, index, 1]
        if 0 <= y < rows and 0 <= x < columns and lattice.layers[y, x] < layer and has_moved(field, y, x):
            for axis in range(2):
                at = count
                while at and field.sorted[axis, at - 1] > field.vectors[y, x, axis]:
                    field.sorted[axis, at] = field.sorted[axis, at - 1]
                    at -= 1
                field.sorted[axis, at] = field.vectors[y, x, axis]
            count += 1
    context = layer * _LAYER_CONTEXTS + 2 * min(count, 3) + (field.moved_before[row, column] & 1)
    if count == 0:
        return field.overall[0], field.overall[1], context
    return _median(field.sorted[0], count), _median(field.sorted[1], count), context


@inline
def _median(ordered: NDArray[np.int16], count: int) -> int:
    lower, upper = ordered[(count - 1) // 2], ordered[count // 2]
    return int(upper if abs(upper) < abs(lower) else lower)


@kernel
def code_field(coder: RangeCoder, lattice: Lattice, field: VectorField) -> bool:
    """False if a vector is out of range."""
    for axis in range(2):
        overall = _code_difference(coder, field, int(np.int64(_OVERALL)), int(np.int64(field.overall[axis])))
        if abs(overall) > MAX_VECTOR:
            return False
        field.overall[axis] = overall
    for layer in range(LAYERS):
        for row in range(lattice.layers.shape[0]):
            for column in range(lattice.layers.shape[1]):
                if lattice.layers[row, column] == layer and not _code_block(coder, lattice, field, row, column):
                    return False
    return True


@routine
def _code_block(coder: RangeCoder, lattice: Lattice, field: VectorField, row: int, column: int) -> bool:
    down, across, context = predict(lattice, field, row, column)
    vector, model = field.vectors[row, column], lattice.layers[row, column] * _LAYER_CONTEXTS
    field.moved_before[row, column] = code_bit(coder, field.contexts, context, has_moved(field, row, column))
    if not field.moved_before[row, column]:
        vector[0] = vector[1] = 0
        return True
    dy = _code_difference(coder, field, model + _DOWN, vector[0] - down)
    dx = _code_difference(coder, field, model + _ACROSS + _LENGTH_CONTEXTS * (dy != 0), vector[1] - across)
    vector[0], vector[1] = down + dy, across + dx
    return max(abs(down + dy), abs(across + dx)) <= MAX_VECTOR


@inline
def _code_difference(coder: RangeCoder, field: VectorField, first: int, value: int) -> int:
    return code_signed(coder, field.contexts, first, first + _LENGTH_CONTEXTS - 1, value)
