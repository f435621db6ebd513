"""Sobol' points, independent uniforms, and the mapping from a seed to a uniform."""

import numpy as np
import pytest
from scipy import stats
from scipy.stats import qmc

from vgdist.numerics.jit import kernel
from vgdist.numerics.memory import load, store
from vgdist.points import POINT_SETS, power_of_two
from vgdist.points.base import PointSet
from vgdist.points.random import philox
from vgdist.points.randomization import Block, Randomization
from vgdist.points.sobol import Sobol

N = 1024


def points(name, dimension, *, n=N, seed=0, replicate=0, **options):
    return Block(Randomization(name, n, seed, replicate, **options), 0, n).coordinates(dimension)


class Unscrambled(Sobol):
    scramble = False


@pytest.mark.parametrize(("dimension", "n"), [(21200, 32), (6, 2**17)])
def test_unscrambled_sobol_points_are_scipys(dimension, n):
    out = np.empty((dimension // 2, 2, n))
    Unscrambled(n, 0).fill_rows(0, np.arange(dimension // 2, dtype=np.uint32), out)
    gray = np.arange(n) ^ np.arange(n) >> 1
    expected = qmc.Sobol(dimension, scramble=False).random(n).T
    np.testing.assert_array_equal(out.reshape(dimension, n)[:, gray] - 2.0**-53, expected)


@pytest.mark.parametrize("name", ["sobol", "sobol-owen"])
def test_scrambling_keeps_the_net(name):
    u, plain = points(name, 12), qmc.Sobol(12, scramble=False).random(N).T

    def boxes(pair, bits):
        rows, columns = (pair * [[2**bits], [2 ** (10 - bits)]]).astype(int)
        return sorted(np.bincount(rows * 2 ** (10 - bits) + columns, minlength=N))

    for bits in range(11):
        assert boxes(u[:2], bits) == [1] * N
        for pair in ([2, 3], [1, 7], [5, 11]):
            assert boxes(u[pair], bits) == boxes(plain[pair], bits)


def test_the_matrix_scramble_is_more_than_a_shift_and_owens_more_than_linear():
    def xor_of_first(name, count):
        digits = (points(name, 4)[:, :count] * 2**40).astype(np.int64)
        return np.bitwise_xor.reduce(digits, axis=1)

    assert (xor_of_first("sobol", 2) % 2**30 != 0).all()
    assert (xor_of_first("sobol", 4) == 0).all()
    assert (xor_of_first("sobol-owen", 4) != 0).all()


def test_shifted_points_keep_their_differences():
    gray = np.arange(N) ^ np.arange(N) >> 1
    u = points("sobol-shift", 6)[:, gray]
    np.testing.assert_array_equal((u - u[:, :1]) % 1, qmc.Sobol(6, scramble=False).random(N).T)


@kernel
def _philox(words, key):
    first, second = philox(load(words, 0), load(words, 16), key)
    store(words, 0, first)
    store(words, 16, second)


def test_philox_gives_the_published_answer():
    """From the known-answer file of Random123: the digits of π as counter and key."""
    words = np.repeat(np.array([0x85A308D3_243F6A88, 0x03707344_13198A2E], np.uint64), 16)
    _philox(words, np.uint64(0x299F31D0_A4093822))
    assert words[::16].tolist() == [0xD16CFE09_94FDCCEB, 0x5001E420_24126EA1]


@pytest.mark.parametrize("name", POINT_SETS)
def test_a_uniform_does_not_depend_on_how_it_is_asked_for(name):
    source, rng = Randomization(name, 4096, 5, 2, qmc_dimensions=301), np.random.default_rng(0)
    whole = Block(source, 0, 4096).pairs(0, 200)
    assert ((whole > 0) & (whole < 1)).all()
    block = Block(Randomization(name, 4096, 5, 2, qmc_dimensions=301), 3072, 64)
    paths, pairs = (
        rng.integers(64, size=512, dtype=np.uint32),
        rng.integers(200, size=512, dtype=np.uint32),
    )
    scattered, rows = np.empty((1, 2, 512)), np.empty((512, 2, 64))
    block.fill(paths, pairs, range(200), scattered)
    block.fill(None, pairs, range(200), rows)
    np.testing.assert_array_equal(scattered[0].T, whole[pairs, :, 3072 + paths])
    np.testing.assert_array_equal(rows, whole[pairs, :, 3072:3136])


@pytest.mark.parametrize("name", POINT_SETS)
def test_seeds_repeat_themselves_and_differ_from_each_other(name):
    first, again, other = (points(name, 4, seed=seed) for seed in (0, 0, 1))
    np.testing.assert_array_equal(first, again)
    assert not np.isin(first, other).any()


@pytest.mark.parametrize("name", POINT_SETS)
def test_replicates_are_independent_randomizations(name):
    def one_point(replicate):
        return Block(Randomization(name, N, 3, replicate), 16, 16).coordinates(4)[:, 5]

    u = np.array([one_point(replicate) for replicate in range(400)])
    assert stats.kstest(u.ravel(), "uniform").pvalue > 1e-3
    correlations = np.corrcoef(np.hstack([u[1:], u[:-1]]).T) - np.eye(8)
    assert abs(correlations).max() < 4 / np.sqrt(400)


@pytest.mark.parametrize(("limit", "first_random"), [(0, 0), (3, 3), (4, 4), (None, 21201)])
def test_coordinates_past_the_limit_are_independent(limit, first_random):
    u = points("sobol", first_random + 3, n=64, qmc_dimensions=limit)
    stratified = (np.sort((u * 64).astype(int), axis=1) == np.arange(64)).all(axis=1)
    assert stratified.tolist() == [True] * first_random + [False] * 3


def test_a_point_set_needs_only_one_method():
    class Labelled(PointSet):
        dimension = 100

        def at(self, points, coordinates):
            return points / 1000 + coordinates / 1e6

    rows, scattered = np.empty((2, 2, 16)), np.empty((1, 2, 16))
    Labelled(64, 0).fill_rows(32, np.array([4, 1], np.uint32), rows)
    Labelled(64, 0).fill_scattered(32, *np.full((2, 16), [[3], [4]], np.uint32), scattered)
    assert rows[0, 1, 3] == scattered[0, 1, 0] == pytest.approx(0.035009)


def test_an_uneven_n_is_told_the_nearest_good_one():
    assert "nearest good n is 8192" in power_of_two("sobol", 10_000)
    assert power_of_two("sobol", 4096) is None
