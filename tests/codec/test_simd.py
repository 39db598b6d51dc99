import numba
import numpy as np
import pytest

from stillwatch_codec import simd

REVERSE = simd.shuffler(range(31, -1, -1))


def random_with_extremes(dtype, size, seed):
    limits = np.iinfo(dtype)
    values = np.random.default_rng(seed).integers(limits.min, limits.max, size, dtype, endpoint=True)
    values[:4] = [limits.min, limits.max] * 2 if seed % 2 else [limits.min] * 2 + [limits.max] * 2
    return values


@numba.njit
def signed_operations(a, b, out):
    x, y = simd.load(a, 0, 32), simd.load(b, 0, 32)
    results = (
        x + y, 3 - x, x * y, x >> 3, x << 2, (x & y) | ~x, abs(x), -x,
        simd.minimum(x, y), simd.clamp(x, -100, 900), simd.add_saturated(x, y),
        simd.multiply_high(x, y), simd.multiply_rounded(x, y), simd.select((x < y) & (x != 5), x, 7),
        simd.cast(simd.saturate(x, np.uint8), np.int16), simd.cast(simd.cast(x, np.float32) / 3, np.int16),
        simd.bitcast(simd.dot_pairs(x, y), np.int16), simd.interleave(simd.odds(x), simd.evens(x)),
        simd.concatenate(simd.high_half(x), simd.low_half(y)), simd.repeat(simd.low_half(x), 2), REVERSE(x),
        simd.ramp(np.int16, 32) + simd.splat(simd.lane(x, 9), np.int16, 32),
    )  # fmt: skip
    for row, result in enumerate(results):
        simd.store(out, (row, 0), result)
    return simd.total(x), simd.largest(y), simd.bits(x > y), simd.count(x > y), simd.any_of(x != x)


@pytest.mark.parametrize("seed", range(5))
def test_signed_operations_match_numpy(seed):
    a, b = random_with_extremes(np.int16, 32, seed), random_with_extremes(np.int16, 32, seed + 101)
    x, y = a.astype(np.int64), b.astype(np.int64)
    expected = [
        x + y, 3 - x, x * y, x >> 3, x << 2, (x & y) | ~x, abs(x), -x,
        np.minimum(x, y), x.clip(-100, 900), (x + y).clip(-32768, 32767),
        x * y >> 16, (x * y + 16384) >> 15, np.where((x < y) & (x != 5), x, 7),
        x.clip(0, 255), np.trunc(x / 3).astype(int),
        (x * y).reshape(-1, 2).sum(1).astype(np.int32).view(np.int16), x.reshape(-1, 2)[:, ::-1].ravel(),
        np.r_[x[16:], y[:16]], x[:16].repeat(2), x[::-1],
        np.arange(32) + x[9],
    ]  # fmt: skip
    out = np.zeros((len(expected), 32), np.int16)
    numbers = signed_operations(a, b, out)
    np.testing.assert_array_equal(out, np.array(expected).astype(np.int16))
    assert numbers == (x.sum(), y.max(), sum(1 << int(i) for i in np.flatnonzero(x > y)), (x > y).sum(), False)


@numba.njit
def byte_operations(plane, table, out, packed):
    a, b = simd.load_block(plane, (1, 2), 8, 8), simd.load_block(plane, (3, 5), 8, 8)
    results = (
        simd.average(a, b), simd.distance(a, b), simd.transpose(a),
        simd.lookup(simd.load(table, 0, 16), a & 15), simd.gather(table, a), simd.load_sparse(table, 3, a > b),
    )  # fmt: skip
    for index, result in enumerate(results):
        simd.store_block(out, (index, 0, 0), result, 8)
    simd.store_sparse(packed, 0, a, a > b)
    return simd.sad(a, b)


@pytest.mark.parametrize("seed", range(5))
def test_byte_operations_match_numpy_on_a_view(seed):
    plane = random_with_extremes(np.uint8, 400, seed).reshape(20, 20)[2:18, 3:19]
    table = random_with_extremes(np.uint8, 256, seed)
    a, b = plane[1:9, 2:10].astype(int), plane[3:11, 5:13].astype(int)
    dealt = np.zeros((8, 8))
    dealt[a > b] = table[3 : 3 + (a > b).sum()]
    out, packed = np.zeros((6, 8, 8), np.uint8), np.zeros(64, np.uint8)
    assert byte_operations(plane, table, out, packed) == abs(a - b).sum()
    np.testing.assert_array_equal(out, [(a + b + 1) >> 1, abs(a - b), a.T, table[a & 15], table[a], dealt])
    np.testing.assert_array_equal(packed[: (a > b).sum()], a[a > b])


def test_pairs_are_gathered_from_a_flat_view():
    @numba.njit
    def pairs(table, indices, out):
        simd.store(out, 0, simd.gather_pairs(simd.flat(table, np.uint16), indices, 1, 4))

    table, out = random_with_extremes(np.uint8, 64, 1).reshape(4, 16), np.zeros(4, np.uint32)
    pairs(table, np.array([9, 30, 0, 7, 7], np.uint16), out)
    assert out.tolist() == [int.from_bytes(table.tobytes()[2 * at : 2 * at + 4], "little") for at in (30, 0, 7, 7)]


def test_bounds_checks_cover_the_whole_vector():
    @numba.njit(boundscheck=True)
    def last_lane(values, at):
        return simd.lane(simd.load(values, at, 8), 7)

    values = np.arange(10)
    assert last_lane(values, 2) == 9
    for outside in (3, -1):
        with pytest.raises(IndexError):
            last_lane(values, outside)
