"""Each of the masks' kernels against a plain reference."""

import cv2
import numpy as np
import pytest

from stillwatch_codec.mask import background, light, patches, rain, shadows, shake, tiles
from stillwatch_codec.mask.difference import threshold_difference
from stillwatch_codec.mask.padded import inside, mark_cells, padded_planes
from stillwatch_codec.mask.regrow import regrow, vote
from stillwatch_codec.mask.shrink import shrink

pytestmark = pytest.mark.parametrize(("height", "width"), [(1, 1), (9, 63), (16, 64), (21, 131)])

CROSS = [(0, 1), (1, 0), (0, -1), (-1, 0)]


@pytest.fixture
def random(height, width):
    return np.random.default_rng([height, width])


def drawn(planes, dtype=np.uint8):
    stack = padded_planes(len(planes), *planes[0].shape, dtype)
    inside(stack, *planes[0].shape)[:] = planes
    return stack


def shifted(plane, down, across):
    height, width = plane.shape
    return np.pad(plane, 1)[1 + down : 1 + down + height, 1 + across : 1 + across + width]


def around(plane):
    return np.array([shifted(plane, down, across) for down in (-1, 0, 1) for across in (-1, 0, 1)], int)


def average(a, b):
    return (a + b + 1) >> 1


def model_and_picture(random, height, width):
    """A background with its ceilings, and a picture that is near it in places and at the extremes in others."""
    known = random.integers(0, 256, (5, height, width))
    known[3:] = random.choice([8, 12, 30, 200], (2, height, width))
    return known, (known[:3] + random.choice([0, 0, 1, -3, 6, -11, 40, 255, -255], (3, height, width))).clip(0, 255)


def differences(seen, known):
    distance = abs(seen - known[:3])
    return distance[0], np.minimum(distance[1] + distance[2], 255)


def test_threshold_difference(random, height, width):
    now, before = random.choice([0, 10, 25, 26, 255], (2, height, width))
    evidence, mask = padded_planes(2, height, width)
    threshold_difference(*drawn([now, before]), 25, evidence, mask, 0, height)
    assert np.array_equal([evidence, mask], drawn([np.minimum(abs(now - before), 25), abs(now - before) > 25]))


@pytest.mark.parametrize("needed", [5, 6])
def test_vote(random, height, width, needed):
    marks, (result,) = random.integers(0, 2, (height, width)), padded_planes(1, height, width)
    wanted = around(marks).sum(0) >= needed
    assert vote(drawn([marks])[0], needed, result, 0, height) == wanted.any()
    assert np.array_equal(result, drawn([wanted])[0])


@pytest.mark.parametrize("rounds", [2, 10])
def test_regrow(random, height, width, rounds):
    evidence, mask = random.integers(0, 26, (height, width)), random.random((height, width)) < 0.01
    masks = drawn([mask, ~mask])
    regrow(drawn([evidence])[0], masks, np.zeros(masks.shape[:2], np.uint8), height, rounds)
    for _ in range(rounds):
        mask = mask | (evidence / 25 * around(mask).sum(0) / 9 > 0.1)
    assert np.array_equal(masks[0], drawn([mask])[0])


@pytest.mark.parametrize("side", [1, 2, 4, 8])
def test_mark_cells(random, height, width, side):
    mask = random.random((height, width)) < 0.5 / side**2
    wanted = [[mask[y : y + side, x : x + side].any() for x in range(0, width, side)] for y in range(0, height, side)]
    cells = np.zeros(np.shape(wanted), np.uint8)
    mark_cells(drawn([mask])[0], side, cells)
    assert np.array_equal(cells, wanted)


@pytest.mark.parametrize(("down", "across"), [(1, 1), (2, 1), (2, 2), (4, 4), (8, 4), (8, 8)])
def test_shrink(random, height, width, down, across):
    plane = random.integers(0, 256, (height, width), np.uint8)
    whole = np.pad(plane, ((0, -height % down), (0, -width % across)), "edge").astype(int)
    wanted = average(whole[down // 4 :: down], whole[3 * down // 4 :: down])
    for _ in range(across.bit_length() - 1):
        wanted = average(wanted[:, ::2], wanted[:, 1::2])
    (padded,) = padded_planes(1, *wanted.shape)
    shrink(plane, down, across, np.full(width + 256, 99, np.uint8), padded, 0, len(wanted))
    assert np.array_equal(padded, drawn([wanted])[0])


def test_compare(random, height, width):
    known, seen = model_and_picture(random, height, width)
    results = padded_planes(2, height, width)
    background.compare(drawn(seen), drawn(known), height, *results)
    luma, colour = differences(seen, known)
    certain, likely = ((luma > known[3] // part) | (colour > known[4] // part) for part in (1, 2))
    assert np.array_equal(inside(results, height, width), [np.select([certain, likely], [25, 6], 4), certain])


@pytest.mark.parametrize("rate", [2**14, 800])
def test_learn(random, height, width, rate):
    known, seen = model_and_picture(random, height, width)
    fine, strayed = random.integers(0, 255 * 128, known.shape), random.integers(0, 12, (height, width))
    mask = random.random((height, width)) < 0.3
    model, expected = drawn(fine, np.int16), drawn(known)
    background.learn(drawn(seen), drawn([mask])[0], model, expected, drawn([strayed])[0], rate, 0, height)

    def approach(old, target, where):
        return old + where * ((target * 128 - old) * rate + 2**14 >> 15)

    luma, colour = differences(seen, known)
    familiar = abs(seen[0] - seen[0].clip(around(known[0]).min(0), around(known[0]).max(0))) <= 8
    # Rows are learnt in turn, in place, so only the first sees none but old neighbours.
    sways = (abs(luma - strayed) >= 4) & (~mask | (familiar & (colour <= known[4])))
    means = approach(fine[:3], seen, ~mask)
    assert np.array_equal(inside(model, height, width)[:3], means)
    assert np.array_equal(inside(expected, height, width)[:3], means + 64 >> 7)
    for layer, now in ((3, luma), (4, colour)):
        spread = approach(fine[layer], np.minimum(now, 2 * known[layer]), sways | (~mask & (now <= known[layer])))
        across = average(shifted(spread, 0, -1), shifted(spread, 0, 1))
        ceiling = np.minimum(np.max([spread, across, average(0, shifted(fine[layer], 1, 0))], 0) // 32 + 8, 255)
        assert np.array_equal(inside(model, height, width)[layer, 0, :63], spread[0, :63])
        assert np.array_equal(inside(expected, height, width)[layer, 0, :63], ceiling[0, :63])


def test_follow_light_scales_the_background_toward_the_picture(random, height, width):
    known = random.integers(60, 200, (5, height, width))
    seen = np.array([known[0] + (known[0] + 8) // 20, *known[1:3]])
    grid = (-(-height // 8), -(-width // 8))
    sums, changing = np.zeros((grid[0] + 1, grid[1] + 1, light.SUMS), np.int32), np.zeros(grid, np.uint8)
    model, expected, (mask,) = drawn(known * 128, np.int16), drawn(known), padded_planes(1, height, width)
    assert light.follow_light(drawn(known[:3]), mask, model, expected, sums, changing) == 0
    assert np.array_equal(expected, drawn(known))
    followed = light.follow_light(drawn(seen), mask, model, expected, sums, changing)
    assert (followed > 3, changing.all()) == (width > 1, width > 1)
    assert abs(inside(expected[0], height, width) - seen[0]).max() <= (2 if width > 1 else 10)


def test_learn_light(random, height, width):
    known, seen = model_and_picture(random, height, width)
    mask = random.random((height, width)) < 0.1
    changing = random.integers(0, 2, (-(-height // 8), -(-width // 8)), np.uint8)
    model, expected = drawn(known * 128, np.int16), drawn(known)
    light.learn_light(drawn(seen), drawn([mask])[0], model, expected, changing)
    clear = ~np.any([mask, *(shifted(mask, *step) for step in CROSS)], 0)
    learns = clear & (changing.repeat(8, 0).repeat(8, 1)[:height, :width] > 0)
    wanted = known[:3] + 0.4 * learns * (seen - known[:3])
    assert abs(inside(model, height, width)[:3] / 128 - wanted).max() < 0.02


@pytest.mark.parametrize(("down", "across"), [(0, 0), (8, -16), (-3, 5), (20, 4)])
def test_shift(random, height, width, down, across):
    (source, filler), (result,) = random.integers(0, 256, (2, height, width)), padded_planes(1, height, width)
    shake.shift(drawn([source])[0], down, across, height, width, drawn([filler])[0], result)
    y, x = (np.mgrid[:height, :width] + np.reshape([down, across], (2, 1, 1)) / 8).astype(np.float32)
    within = (y >= 0) & (y <= height - 1) & (x >= 0) & (x <= width - 1)
    moved = np.floor(cv2.remap(source.astype(np.float32), x, y, cv2.INTER_LINEAR) + 0.5)
    assert np.array_equal(result, drawn([np.where(within, moved, filler)])[0])


@pytest.mark.parametrize("raining", [False, True])
def test_remove_rain(random, height, width, raining):
    known, seen = model_and_picture(random, height, width)
    before, past = random.integers(0, 256, (height, width)), random.integers(0, 8, (height, width))
    planes, (kept, history) = drawn(seen), drawn([before, past])
    rain.remove_rain(planes, drawn(known), kept, history, raining)
    bright = seen[0] > known[0] + np.maximum(known[3], 16)
    dried = np.where(bright & raining, before.clip(known[0], seen[0]), seen[0])
    assert np.array_equal([planes[0], kept, history], drawn([dried, seen[0], (2 * past + bright) % 8]))


def test_find_solid(random, height, width):
    known, seen = model_and_picture(random, height, width)
    mask, results = random.random((height, width)) < 0.9, padded_planes(2, height, width)
    shadows.find_solid(drawn(seen), drawn(known), drawn([mask])[0], *results)
    gain = (seen[0] + 1) / (known[0] + 1)
    tint = abs(seen[1:] - 128 - gain * (known[1:3] - 128)).sum(0)
    solid, strength = inside(results, height, width)
    sure = abs(tint - 8) > 0.001  # the kernel's numbers have 32 bits
    assert np.array_equal(solid[sure], (mask & ~((gain > 0.42) & (gain < 1.08) & (tint <= 8)))[sure])
    assert np.array_equal(strength, (around(mask).sum(0) == 9) * np.minimum(sum(differences(seen, known)), 255))


def test_measure_tiles(random, height, width):
    known, seen = model_and_picture(random, height, width)
    mask, now, before = random.random((height, width)) < 0.6, seen[0], known[0]
    facts = np.zeros((-(-height // 8), -(-width // 8), tiles.FACTS), np.int32)
    solid = mask & (now > 100)
    tiles.measure_tiles(drawn(seen), drawn(known), tuple(drawn([mask, solid, 0 * now])), facts, height, width, 40)
    paired = np.array([mask & shifted(np.ones_like(mask), *step) for step in CROSS])
    border = paired & ~np.array([shifted(mask, *step) for step in CROSS])
    step_now, step_before = (np.array([shifted(plane, *step) - plane for step in CROSS]) for plane in (now, before))
    wanted = {
        tiles.AREA: [mask],
        tiles.CONTRAST: [mask * abs(now - before)],
        tiles.SOLID: [solid],
        tiles.OUTLINE: border,
        tiles.GAINED: border & (abs(step_now) > 2 * abs(step_before) + 3),
        tiles.LOST: border & (abs(step_before) > 2 * abs(step_now) + 3),
        tiles.EDGE_NOW: border * abs(step_now),
        tiles.EDGE_CHANGE: border * abs(step_now - step_before),
        tiles.GRAIN: (paired & ~border) * abs(step_now),
    }
    for fact, planes in wanted.items():
        whole = np.pad(np.sum(planes, 0), ((0, -height % 8), (0, -width % 8)))
        assert np.array_equal(facts[..., fact], whole.reshape(len(facts), 8, -1, 8).sum((1, 3))), fact


def plain_fates(facts):
    area, still_ms = facts[..., tiles.AREA], facts[..., tiles.STILL_MS]
    absorbed, cleared = facts[..., tiles.MASKED_MS] >= patches.LONGEST_MS, np.zeros(area.shape, bool)
    for still_parts in (False, True):
        members = (area > 0) & (still_ms >= still_parts * patches.GHOST_MS)
        count, labels = cv2.connectedComponents(members.astype(np.uint8))
        for patch in (labels == label for label in range(1, count)):
            sums = facts[patch].sum(0)
            size, contrast, outline, gained, lost, edge, change, grain, relit, replaced, swayed, *_ = sums
            if still_parts:
                seamless = edge <= (grain / (2 * size) + 2) * outline
                edgeless = (
                    max(grain / 2 - 2 * size, 0) + edge
                ) * size < 0.6 * contrast * outline and 2 * gained <= lost
                ghost = seamless and lost > max(4 * gained, outline // 5)
                absorbed |= patch & ((outline**2 >= 4 * size and ghost) or (outline**2 >= 8 * size and edgeless))
            else:
                soft = 3 * (change - 2 * outline) * size < contrast * outline
                stopped = 10 * area[patch & (still_ms >= patches.STOPPED_MS)].sum() >= 9 * size
                absorbed |= patch & (stopped or (soft and contrast >= 5 * size and relit > 6 * replaced))
                cleared |= patch & (3 * swayed > size) & ((facts[..., tiles.SWAYED] > 0) | (area < 48))
    return np.select([absorbed, cleared], [tiles.ABSORB, tiles.CLEAR], tiles.KEEP)


def test_judge(random, height, width):
    most = [64, 900, 30, 3, 20, 90, 200, 400, 64, 8, 40, 64, 8000, 31_000]
    facts = random.integers(0, most, (height, width, tiles.FACTS), np.int32)
    facts[(random.random((height, width)) < 0.7) | (facts[..., tiles.AREA] == 0)] = 0
    chosen, casts, visited = np.zeros((3, height, width), np.uint8)
    queue, sums = np.zeros((chosen.size, 2), np.int32), np.zeros(tiles.FACTS, np.int64)
    found = patches.judge(facts, chosen, casts, visited, queue, sums)
    assert np.array_equal(chosen, plain_fates(facts))
    assert found >= chosen.any()


def test_absorb(random, height, width):
    known, seen = model_and_picture(random, height, width)
    chosen = random.integers(0, 3, (-(-height // 8), -(-width // 8)), np.uint8)
    (mask,), model, expected = drawn([np.ones((height, width))]), drawn(known * 128, np.int16), drawn(known)
    tiles.absorb(drawn(seen), chosen, mask, model, expected, np.zeros((*chosen.shape, tiles.FACTS), np.int32))
    fate = chosen.repeat(8, 0).repeat(8, 1)[:height, :width]
    known[:3] = np.where(fate == tiles.ABSORB, seen, known[:3])
    assert np.array_equal(inside(mask, height, width), fate == tiles.KEEP)
    assert np.array_equal(expected, drawn(known))
    assert np.array_equal(model, drawn(known * 128, np.int16))
