import cv2
import numpy as np
import pytest

from stillwatch_codec import Chroma, Format
from stillwatch_codec.entropy.binary import finish_encoding, start_decoding, start_encoding
from stillwatch_codec.lean.paper.lattice import create_lattice
from stillwatch_codec.lean.paper.overlap import Compensator
from stillwatch_codec.lean.paper.residual import plane_shifts
from stillwatch_codec.lean.paper.search import VectorSearch
from stillwatch_codec.lean.paper.vectors import MAX_VECTOR, code_field, create_field
from tests.codec.lean.paper.plain_syntax import read_vectors
from tests.codec.plain.range_coder import Reader

both_shapes = pytest.mark.parametrize("blocks", ["hex", "square"])
FORMAT = Format(96, 72, Chroma.GREY)


def texture(seed=0):
    coarse = np.random.default_rng(seed).integers(0, 256, (24, 30), np.uint8)
    return cv2.resize(coarse, (150, 120), interpolation=cv2.INTER_CUBIC)


def corner(lattice, row, column):
    return 8 * row - lattice.stagger * (column % 2) - 2, 8 * column - 4


def read(plane, y, x, shape):
    rows, columns = (
        np.arange(at, at + n).clip(0, size - 1) for at, n, size in zip((y, x), shape, plane.shape, strict=True)
    )
    return plane[np.ix_(rows, columns)].astype(int)


def plain_compensation(plane, lattice, vectors, down, across):
    """As docs/format/paper-tools.md has it."""
    window = lattice.window.reshape(12 >> down, 1 << down, -1, 1 << across).sum(axis=(1, 3)) << 2 - down - across
    sums = np.zeros(np.add(plane.shape, 64), int)
    ringed = np.pad(vectors.astype(int), [(1, 1), (1, 1), (0, 0)], "edge")
    for row, column in np.ndindex(ringed.shape[:2]):
        (y, x), (dy, dx) = corner(lattice, row - 1, column - 1), ringed[row, column]
        y, x = y >> down, x >> across
        taps = [(y + (dy >> down) + i, x + (dx >> across) + j) for i in (0, dy & down) for j in (0, dx & across)]
        samples = (sum(read(plane, *tap, window.shape) for tap in taps) + 2) >> 2
        sums[y + 32 :, x + 32 :][: len(window), : window.shape[1]] += window * samples
    return (sums[32:-32, 32:-32] + 128) >> 8


def searched(blocks, source, reference, cells=None, rate_weight=100):
    lattice = create_lattice(blocks, FORMAT)
    field = create_field(lattice)
    cells = np.ones((9, 12), np.uint8) if cells is None else cells
    VectorSearch(lattice, field).run(source.copy(), reference.copy(), cells, rate_weight)
    return lattice, field


def test_a_hexagon_has_the_papers_rows_and_no_neighbour_in_its_layer():
    lattice = create_lattice("hex", FORMAT)
    y, x = np.indices((12, 16))
    place = (y + 4 * (x // 8)) % 8 * 8 + x % 8
    heaviest = lattice.window == np.array([lattice.window[place == each].max() for each in range(64)])[place]
    assert heaviest.sum(axis=1).tolist() == [0, 0, 6, 8, 8, 10, 10, 8, 8, 6, 0, 0]
    for row, column in np.ndindex(3, 2):
        around = [lattice.layers[row + 1 + dy, column + 2 + dx] for dy, dx in lattice.neighbours[column]]
        assert sorted(around) == sorted(3 * list({0, 1, 2} - {lattice.layers[row + 1, column + 2]}))


@pytest.mark.parametrize(("blocks", "shares"), [("hex", [1, 1, 1]), ("square", [1, 1, 2])])
def test_layers_share_the_blocks_as_in_the_paper(blocks, shares):
    counts = np.bincount(create_lattice(blocks, FORMAT).layers[:6].ravel())
    assert (counts / counts[0]).tolist() == shares


@both_shapes
@pytest.mark.parametrize("chroma", Chroma)
@pytest.mark.parametrize(("width", "height", "reach"), [(1, 1, 3), (37, 21, 9), (48, 32, MAX_VECTOR)])
def test_compensation_equals_the_plain_sum_of_windows(blocks, chroma, width, height, reach):
    random, format = np.random.default_rng(width), Format(width, height, chroma)
    lattice = create_lattice(blocks, format)
    vectors = random.integers(-reach, reach + 1, (*lattice.layers.shape, 2), np.int16)
    vectors[random.random(lattice.layers.shape) < 0.3] = 0
    planes = [random.choice(np.array([0, 1, 99, 255], np.uint8), shape) for shape in format.plane_shapes]
    expected = [plain_compensation(p, lattice, vectors, *s) for p, s in zip(planes, plane_shifts(format), strict=True)]
    Compensator(lattice, format).move(planes, vectors)
    assert all(map(np.array_equal, planes, expected))


@both_shapes
@pytest.mark.parametrize("shift", [(0, 1), (-3, 5), (-7, 9)])
def test_a_pan_is_found_and_becomes_the_global_vector(blocks, shift):
    scene = texture()
    _, field = searched(blocks, scene[20 + shift[0] :, 20 + shift[1] :][:72, :96], scene[20:92, 20:116])
    assert tuple(field.overall) == shift
    assert (field.vectors[3:-3, 3:-3] == shift).all()


@both_shapes
def test_with_free_bits_no_neighbouring_vector_has_a_lower_plain_error(blocks):
    source, reference = texture(1)[:72, :96], texture(2)[:72, :96]
    cells = np.zeros((9, 12), np.uint8)
    cells[0, 2 if blocks == "hex" else 1] = 1  # one block of a later layer: the global vector stays zero
    lattice, field = searched(blocks, source, reference, cells, rate_weight=0)
    column = int(cells.argmax())
    y, x = corner(lattice, 0, column)

    def error(dy, dx):
        difference = read(source, y, x, (12, 16)) - read(reference, y + dy, x + dx, (12, 16))
        return (lattice.window * difference**2).sum()

    reach = {1: 8, 2: 2}[lattice.layers[0, column]]
    pattern = [
        (dy, dx) for dy in range(-reach, reach + 1, reach // 4 or 1) for dx in range(-reach, reach + 1, reach // 4 or 1)
    ]
    assert error(*field.vectors[0, column].tolist()) <= min(error(*place) for place in pattern) < error(0, 0)
    assert np.count_nonzero(field.vectors.any(axis=2)) == 1


@both_shapes
def test_a_higher_lambda_gives_fewer_vectors(blocks):
    source, reference = texture(1)[:72, :96], texture(2)[:72, :96]
    moved = [searched(blocks, source, reference, None, weight)[1].vectors.any(axis=2).sum() for weight in (0, 3e4, 1e7)]
    assert moved[0] > moved[1] > moved[2] == 0


@both_shapes
@pytest.mark.parametrize(("longest", "valid"), [(MAX_VECTOR, True), (MAX_VECTOR + 1, False)])
def test_vectors_survive_coding_unless_one_is_too_long(blocks, longest, valid):
    lattice, random = create_lattice(blocks, FORMAT), np.random.default_rng(0)
    sent, received = create_field(lattice), create_field(lattice)
    sent.vectors[:] = random.integers(-MAX_VECTOR, MAX_VECTOR, sent.vectors.shape) * random.integers(0, 2, (12, 1))
    sent.vectors[4, 4], sent.overall[:] = longest, (-7, 200)
    coder = start_encoding(np.empty(9999, np.uint8))
    code_field(coder, lattice, sent)
    assert code_field(start_decoding(finish_encoding(coder)), lattice, received) == valid
    assert np.array_equal(received.vectors, sent.vectors) == valid


@both_shapes
def test_vectors_are_coded_as_specified_over_several_frames(blocks):
    lattice, random = create_lattice(blocks, FORMAT), np.random.default_rng(1)
    field, contexts, block_map = create_field(lattice), {}, np.zeros_like(lattice.layers)
    for _ in range(3):
        field.vectors[:] = random.integers(-3, 4, field.vectors.shape) * (random.random((*block_map.shape, 1)) < 0.7)
        field.overall[:] = random.integers(-3, 4, 2)
        coder = start_encoding(np.empty(9999, np.uint8))
        code_field(coder, lattice, field)
        assert np.array_equal(read_vectors(Reader(finish_encoding(coder), contexts), lattice, block_map), field.vectors)
