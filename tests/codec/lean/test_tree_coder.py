from concurrent.futures import ThreadPoolExecutor

import cv2
import numpy as np
import pytest

from stillwatch_codec import Chroma, DecodeError, Decoder, Encoder, Format, Frame
from stillwatch_codec.coder import Target
from stillwatch_codec.lean.decoder import TreeDecoder
from stillwatch_codec.lean.encoder import TreeEncoder
from tests.support.scenes import scene, worst_error


def texture(height, width, seed=0):
    noise = cv2.GaussianBlur(np.random.default_rng(seed).normal(0, 1, (height, width)), (0, 0), 1.5)
    return (120 + 30 * noise / noise.std()).clip(0, 255)


def grey(samples):
    return Frame([np.round(samples).clip(0, 255).astype(np.uint8)])


def play(frames, mapper=map, **options):
    """Each packet's size, and each decoded frame."""
    encoder, decoder, sizes, shown = Encoder(mapper=mapper, **options), Decoder(mapper=mapper), [], []
    for frame in frames:
        packet = encoder.encode(frame)
        sizes.append(len(packet))
        shown.append(decoder.decode(packet))
        assert worst_error(shown[-1], encoder.picture) == 0
    return sizes, shown


def psnr(target, got):
    return cv2.PSNR(target.planes[0], got.planes[0])


@pytest.mark.parametrize("chroma", Chroma)
@pytest.mark.parametrize(("width", "height"), [(1, 1), (1, 70), (70, 1), (32, 32), (33, 65), (8192, 3)])
def test_noise_of_any_size_is_coded_closely_at_the_top_quality(width, height, chroma):
    format, chance = Format(width, height, chroma), np.random.default_rng(0)
    frames = [
        Frame([chance.integers(0, 256, shape, np.uint8) for shape in format.plane_shapes], format) for _ in range(3)
    ]
    _, shown = play(frames, quality=100)
    assert max(map(worst_error, frames, shown)) <= 12


def test_more_quality_costs_more_and_gives_more():
    frames = [grey(texture(96, 128, seed)) for seed in range(3)]
    runs = [play(frames, quality=quality) for quality in (1, 25, 50, 75, 100)]
    sizes, scores = [sum(sizes) for sizes, _ in runs], [psnr(frames[-1], shown[-1]) for _, shown in runs]
    assert sizes == sorted(sizes)
    assert scores == sorted(scores)
    assert scores[0] < 28 < 46 < scores[-1]


def test_a_large_picture_is_the_same_on_two_threads_and_after_a_checkpoint():
    frames = list(scene(4, 1300, 1000))
    with ThreadPoolExecutor(2) as pool:
        assert play(frames[:3], pool.map, quality=30)[0] == play(frames[:3], quality=30)[0]
    encoder, decoder = Encoder(quality=30), Decoder()
    for frame in frames:
        decoder.advance(encoder.encode(frame))
        decoder = Decoder.restore(decoder.checkpoint())
    assert worst_error(decoder.picture, encoder.picture) == 0


def test_a_pan_is_followed_with_vectors():
    wide = texture(200, 400)
    frames = [
        grey(cv2.getRectSubPix(wide.astype(np.float32), (192, 128), (100 + 5.25 * n, 70 + 1.5 * n))) for n in range(12)
    ]
    sizes, shown = play(frames, quality=55)
    assert min(map(psnr, frames, shown)) > 34
    assert np.mean(sizes[2:]) < sizes[0] / 8


def test_what_was_covered_comes_back_cheaply_and_leaves_no_trail():
    background, frames = texture(96, 256), []
    for left in [None] * 3 + list(range(0, 256, 16)) + [None]:
        frames.append(grey(background))
        if left is not None:
            frames[-1].planes[0][30:70, left : left + 40] = 230
    sizes, shown = play(frames, quality=50)
    assert psnr(frames[-1], shown[-1]) > psnr(frames[0], shown[0]) - 3
    assert sum(sizes[3:]) < sizes[0]


def test_a_faint_slow_object_does_not_freeze():
    background, frames = texture(64, 160), []
    for left in range(60):
        picture = background.copy()
        picture[20:44, left : left + 16] += 14
        frames.append(grey(picture))
    _, shown = play(frames, quality=50)
    change = shown[-1].planes[0][24:40] - background[24:40]
    assert change[:, 62:72].mean() > 10
    assert abs(change[:, :52]).mean() < 2


def test_a_change_of_exposure_costs_a_few_bytes():
    background = texture(192, 256)
    frames = [grey(background)] * 3 + [grey(0.8 * background - 6)]
    sizes, shown = play(frames, quality=50)
    assert sizes[-1] < 100
    assert psnr(frames[-1], shown[-1]) > psnr(frames[0], shown[0]) - 1


@pytest.mark.parametrize("options", [{"quality": 50}, {"bitrate": 500_000}])
def test_an_empty_noisy_scene_settles(options):
    background, chance = texture(120, 160), np.random.default_rng(0)
    sizes, shown = play([grey(background + chance.normal(0, 3, background.shape)) for _ in range(150)], **options)
    assert np.mean(sizes[100:]) < 12
    assert psnr(grey(background), shown[-1]) > 38  # about as near the truth as any one frame is


@pytest.mark.parametrize("max_bytes", [1, 12, 200, 3000])
def test_the_limit_on_bytes_holds_for_any_picture(max_bytes):
    format, chance = Format(320, 240, Chroma.GREY), np.random.default_rng(0)
    encoder, decoder = TreeEncoder(format, map), TreeDecoder(format, map)
    for index in range(4):
        payload = encoder.encode(
            grey(chance.integers(0, 2, (240, 320)) * 200 + 15 * index), None, Target(100, max_bytes)
        )
        assert len(payload) <= max(max_bytes, 8)  # a key frame and a change of light cannot be empty
        if payload:
            decoder.decode(payload)
        np.testing.assert_array_equal(decoder.planes[0], encoder.planes[0])


def test_a_key_frame_starts_coarse_and_is_refined():
    frames = [grey(texture(240, 320))] * 120
    sizes, shown = play(frames, bitrate=64_000)
    assert max(sizes) <= 0.3 * 8000
    assert psnr(frames[0], shown[-1]) > psnr(frames[0], shown[0]) + 8


def test_refinement_goes_on_when_every_tile_asks_for_it_at_once():
    frames = [grey(np.tile(texture(32, 32), (15, 20)))] * 200
    sizes, shown = play(frames, bitrate=64_000)
    assert np.mean(sizes[100:]) > 0.8 * 8000 / 25
    assert psnr(frames[0], shown[-1]) > psnr(frames[0], shown[100]) + 1


def test_a_payload_cut_inside_its_fields_is_refused():
    with pytest.raises(DecodeError, match="lean payload"):
        TreeDecoder(Format(16, 16, Chroma.GREY), map).decode(b"\xa0\x00")
