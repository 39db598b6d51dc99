"""What holds for the four combinations of the papers' tools, and for mode regions."""

import numpy as np
import pytest

from stillwatch_codec import Chroma, Format, Frame
from stillwatch_codec.bitstream.cells import CellCoder
from stillwatch_codec.bitstream.packet import Method
from stillwatch_codec.coder import Motion, Target
from stillwatch_codec.lean.paper.flattening import Flattener
from stillwatch_codec.lean.paper.residual import plane_shifts
from stillwatch_codec.registry import create_decoder, create_encoder
from tests.support.scenes import scene

BLOCK_METHODS = [Method.HEX_DCT, Method.HEX_WAVELET, Method.SQUARE_DCT, Method.SQUARE_WAVELET]
every_method = pytest.mark.parametrize("method", [*BLOCK_METHODS, Method.REGIONS], ids=lambda method: method.name)


class Link:
    """An encoder and its decoder, which must always agree."""

    def __init__(self, method, format):
        self.encoder, self.decoder = create_encoder(method, format, map), create_decoder(method, format, map)
        self._cells = -(-format.height // 8), -(-format.width // 8)

    def send(self, frame, quality=50, max_bytes=None, moving=True):
        motion = Motion(np.full(self._cells, moving, np.uint8))
        payload = self.encoder.encode(frame, motion, Target(quality, max_bytes))
        if payload:
            self.decoder.decode(payload)
        assert all(map(np.array_equal, self.encoder.planes, self.decoder.planes))
        return len(payload)

    def psnr(self, frame):
        errors = [(a.astype(int) - b).ravel() for a, b in zip(frame.planes, self.decoder.planes, strict=True)]
        return 10 * np.log10(255**2 / max((np.concatenate(errors) ** 2).mean(), 1e-3))


@every_method
def test_quality_spans_coarse_to_fine(method):
    frames, reached = list(scene(6, 120, 80)), []
    for quality in (1, 35, 70, 100):
        link = Link(method, frames[0].format)
        size = sum(link.send(frame, quality) for frame in frames)
        reached.append((link.psnr(frames[-1]), size))
    assert (np.diff(reached, axis=0) > 0).all()
    assert 24 < reached[0][0] < 32
    assert 44 < reached[-1][0] < 52


@every_method
@pytest.mark.parametrize("chroma", Chroma)
def test_no_budget_is_ever_exceeded(method, chroma):
    random, link = np.random.default_rng(chroma), Link(method, Format(90, 50, chroma))
    for index, frame in enumerate(scene(60, 90, 50, chroma)):
        if index % 9 == 8:
            frame = Frame([random.choice(np.array([0, 255], np.uint8), plane.shape) for plane in frame.planes])
        budget = int(2 ** random.uniform(0, 12)) - 1
        assert link.send(frame, random.uniform(1, 100), budget) <= budget


@every_method
def test_a_key_frame_that_does_not_fit_is_refined_although_nothing_moves_and_then_costs_nothing(method):
    frame = next(scene(1, 160, 128))
    link, unlimited = Link(method, frame.format), Link(method, frame.format)
    assert sum(unlimited.send(frame, 60, moving=False) for _ in range(2)) > 2000
    link.send(frame, 60, 100, moving=False)
    coarse = link.psnr(frame)
    sizes = [link.send(frame, 60, 100, moving=False) for _ in range(120)]
    assert link.psnr(frame) > max(coarse + 10, 33)
    assert sum(sizes[-16:]) == 0


@every_method
def test_a_large_even_change_gets_through_a_tiny_budget(method):
    frame = Frame([np.full((256, 256), 230, np.uint8)])
    link = Link(method, frame.format)
    assert max(link.send(frame, 50, 12, moving=False) for _ in range(150)) <= 12
    assert link.psnr(frame) > 30


@every_method
def test_slow_change_that_the_mask_misses_does_not_go_stale(method):
    first = next(scene(1, 64, 48, Chroma.GREY))
    link = Link(method, first.format)
    for index in range(200):
        frame = Frame([first.planes[0] - np.uint8(index // 5)])
        link.send(frame, moving=False)
        assert abs(link.decoder.planes[0].mean() - frame.planes[0].mean()) < 2.5


@every_method
def test_a_faint_change_is_sent_at_once_where_the_mask_marks_it_and_elsewhere_when_the_band_comes(method):
    plain = Frame([np.full((512, 32), 128, np.uint8)])
    striped = Frame([np.tile(np.array([134, 134, 122, 122], np.uint8), (512, 8))])
    marked, unmarked = Link(method, plain.format), Link(method, plain.format)
    for frame in (plain, plain, striped):
        marked.send(frame, moving=True)
        unmarked.send(frame, moving=False)
    assert marked.psnr(striped) > unmarked.psnr(striped) + 2
    for _ in range(16):
        unmarked.send(striped, moving=False)
    assert unmarked.psnr(striped) > marked.psnr(striped) - 1


@pytest.mark.parametrize("method", BLOCK_METHODS, ids=lambda method: method.name)
def test_a_pan_is_cheap_even_if_the_mask_misses_it(method):
    wide = next(scene(1, 200, 96, Chroma.YUV444, noise=6))
    frames = [Frame([plane[:, 2 * index :][:, :160] for plane in wide.planes]) for index in range(6)]
    link = Link(method, frames[0].format)
    sizes = [link.send(frame, 60, moving=False) for frame in frames]
    assert max(sizes[1:]) < 0.15 * sizes[0]
    assert link.psnr(frames[-1]) > 37


@every_method
def test_what_leaves_a_plain_background_leaves_no_detail_behind(method):
    empty = Frame([np.full((64, 64), 90, np.uint8)])
    visited = empty.copy()
    visited.planes[0][16:48, 16:48] = np.random.default_rng(0).integers(0, 180, (32, 32))
    link = Link(method, empty.format)
    for frame in (empty, visited, empty):
        link.send(frame, 20)
    assert abs(np.diff(link.decoder.planes[0].astype(int))).mean() < 1


@every_method
@pytest.mark.parametrize(("width", "height"), [(8192, 9), (9, 8192)])
def test_the_longest_sides_are_coded(method, width, height):
    link = Link(method, Format(width, height, Chroma.YUV422))
    for frame in scene(2, width, height, Chroma.YUV422):
        link.send(frame)
        assert link.psnr(frame) > 32


@pytest.mark.parametrize("chroma", Chroma)
def test_flattening_gives_each_marked_cell_its_rounded_mean(chroma):
    frame, marks = next(scene(1, 21, 13, chroma)), np.array([[1, 0, 1], [0, 1, 1]], np.uint8)
    expected = frame.copy().planes
    for plane, (down, across) in zip(expected, plane_shifts(frame.format), strict=True):
        for row, column in np.argwhere(marks):
            cell = plane[8 * row >> down :, 8 * column >> across :][: 8 >> down, : 8 >> across]
            cell[:] = (cell.sum() + cell.size // 2) // cell.size
    Flattener(frame.format).decode(CellCoder(frame.format).encode(marks), frame.planes)
    assert all(map(np.array_equal, frame.planes, expected))
