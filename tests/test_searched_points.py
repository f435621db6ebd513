"""Lattice, Korobov and F2wLFSR points: their definitions, their structure and their searches."""

import functools
import importlib.util
import itertools
import math
import sys
from pathlib import Path

import numpy as np
import pytest

from vgdist.points.f2w import F2w, Recurrence, searched_recurrence
from vgdist.points.korobov import Korobov, default_multiplier
from vgdist.points.lattice import BakerLattice, Lattice, generating_vector
from vgdist.points.randomization import Block, Randomization

SEARCHES = Path(__file__).parents[1] / "experiments" / "searches"
SETS = {"lattice": Lattice, "lattice-baker": BakerLattice, "korobov": Korobov, "f2w": F2w}


@functools.cache
def search_script(name):
    spec = importlib.util.spec_from_file_location(f"{name}_search", SEARCHES / f"{name}.py")
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)  # numba looks it up
    spec.loader.exec_module(module)
    return vars(module)


def uniforms(points, dimension, first=0, count=None):
    """u[point, coordinate]"""
    count = count or points.n
    out = np.empty((dimension // 2, 2, -(-count // 16) * 16))
    points.fill_rows(first, np.arange(dimension // 2, dtype=np.uint32), out)
    return out.reshape(dimension, -1).T[:count]


def circular_distance(x, y):
    return abs((x - y + 0.5) % 1 - 0.5).max()


def p2(vector, n, weights):
    """The weighted P₂ figure of a rank-1 lattice, straight from its definition."""
    x = np.outer(np.arange(n), np.array(vector, np.int64) % n) % n / n
    return np.prod(1 + weights * 2 * np.pi**2 * (x * x - x + 1 / 6), axis=1).mean() - 1


def search_weights(dimension):
    return 0.25 / (np.arange(dimension) // 2 + 1) ** 1.5


@pytest.mark.parametrize("first", [0, 2**20, 2**32 - 64])
def test_lattice_points_follow_the_radical_inverse(first):
    points, vector = Lattice(2**32, key=1), generating_vector().tolist()
    inverses = [int(f"{i:032b}"[::-1], 2) for i in range(first, first + 64)]
    expected = np.array([[i * z % 2**32 / 2**32 for z in vector] for i in inverses])
    shift = uniforms(points, len(vector), count=1)
    assert circular_distance(uniforms(points, len(vector), first, 64) - shift, expected) < 1e-15


@pytest.mark.parametrize("n", [2, 64, 4096])
def test_a_shifted_lattice_is_closed_under_addition_and_fills_each_axis(n):
    u = uniforms(Lattice(n, key=2), 40)
    cells = np.rint((u - u[0]) * n).astype(int) % n
    assert (np.sort(cells, axis=0) == np.arange(n)[:, None]).all()
    assert set(map(tuple, (cells + cells[-1]) % n)) == set(map(tuple, cells))


def test_the_bakers_map_folds_the_shifted_lattice():
    plain, folded = (uniforms(kind(1024, key=3), 64) for kind in (Lattice, BakerLattice))
    assert abs(folded - (1 - abs(2 * plain - 1))).max() < 1e-15


@pytest.mark.parametrize("bits", [6, 10, 13, 16])
def test_the_lattice_vector_beats_random_ones(bits):
    rng, weights = np.random.default_rng(0), search_weights(16)
    random = [p2(rng.integers(2**bits, size=16) | 1, 2**bits, weights) for _ in range(20)]
    assert p2(generating_vector()[:16], 2**bits, weights) < np.quantile(random, 0.1)


def test_no_two_lattice_coordinates_coincide_while_there_is_room():
    for bits in range(6, 33):
        residues = generating_vector()[: 2 ** (bits - 3)] % 2**bits
        assert len(set(np.minimum(residues, 2**bits - residues))) == len(residues)


def test_the_fast_lattice_search_picks_what_brute_force_picks():
    search = search_script("lattice")
    vector = list(search["components"](5, 10))
    start, weights = vector[:4], search_weights(5)
    free = [z for z in range(1, 1024, 4) if all((z - used) % 64 for used in start)]
    scores = np.zeros(256)
    for bits in range(4, 11):
        n = 2**bits
        added = np.array([p2([*start, z], n, weights) for z in range(1, 1024, 4)])
        added -= p2(start, n, weights[:4])
        scores += added / added.min() * (1 if bits == 10 else 0.25)
    assert vector[4] == min(free, key=lambda z: scores[z // 4])


@pytest.mark.parametrize(
    ("n", "given", "multiplier"),
    [(4093, None, 1397), (8191, None, 7151), (16381, None, 5693), (4093, 7, 7), (1000, 1003, 3)],
)
def test_korobov_points_are_multiples_of_the_powers(n, given, multiplier):
    u = uniforms(Korobov(n, key=4, multiplier=given), 100)
    expected = np.outer(np.arange(n), [pow(multiplier, j, n) for j in range(100)]) % n / n
    assert circular_distance(u - u[0], expected) < 1e-14


@pytest.mark.parametrize("n", [1, 2, 3, 4, 6, 30, 97, 5040, 2**20, 2**32 - 5, 2**32])
def test_every_n_gets_a_multiplier(n):
    assert math.gcd(default_multiplier(n), n) == 1
    u = uniforms(Korobov(n, key=5), 4, count=min(n, 16))
    assert len(np.unique(u)) == u.size


@pytest.mark.parametrize("n", [1021, 4096, 10_000])
def test_a_searched_multiplier_beats_random_ones(n):
    def figure(a):
        return p2([pow(a, j, n) for j in range(32)], n, search_weights(32))

    drawn = np.random.default_rng(0).integers(n, size=60).tolist()
    others = [figure(a) for a in drawn if math.gcd(a, n) == 1]
    assert figure(default_multiplier(n)) < np.quantile(others, 0.1)


def test_searched_multipliers_never_change():
    """They are part of the store format. These are the values of the first release."""
    assert [default_multiplier(n) for n in (1021, 4096, 2**20, 2**32)] == [
        137,
        483,
        429829,
        671737761,
    ]


def test_the_check_value_of_ssj():
    """From SSJ 3.3.2, which keeps seven words, in units of 2^−31."""
    net = Recurrence(w=4, r=2, mod_q=12, step=2, coeff=(13, 2), index=(0, 1))
    column = net.columns(4)[:, 0] >> np.uint64(64 - 28) << np.uint64(3)
    assert column.tolist() == [1080751568, 1794495568, 1976848784, 1414632432]


def test_f2w_columns_are_the_words_of_the_recurrence():
    net = searched_recurrence(12)
    words = [1 << (net.w - 1)] + [0] * (net.r - 1)
    while len(words) < 5 * net.step + 64:
        words.append(0)
        for coefficient, index in zip(net.coeff, net.index, strict=True):
            words[-1] ^= net.times(coefficient, words[index - net.r - 1])
    for j, column in enumerate(net.columns(6)[:, 0].tolist()):
        digits = "".join(f"{word:0{net.w}b}" for word in words[j * net.step :][: 64 // net.w])
        assert f"{column:064b}".startswith(digits)


@pytest.mark.parametrize("bits", range(10, 21))
def test_f2w_recurrences_have_full_period_and_fill_each_axis(bits):
    net, n = searched_recurrence(bits), 2**bits
    first_columns = net.columns(n)[:, 0] if bits < 17 else None
    assert search_script("f2w")["is_primitive"](net)
    assert first_columns is None or len(np.unique(first_columns)) == n - 1
    cells = (uniforms(F2w(n, key=6), 4) * n).astype(int)
    assert all(np.bincount(axis).max() == 1 for axis in cells.T)


def t_value(u):
    """By counting the points in every dyadic box."""
    n, dimension = u.shape
    bits = n.bit_length() - 1
    for t in range(bits):
        shapes = itertools.product(range(bits - t + 1), repeat=dimension)
        boxes = (2 ** np.array(shape) for shape in shapes if sum(shape) == bits - t)
        indices = (np.ravel_multi_index((u * box).astype(int).T, box) for box in boxes)
        if all(np.bincount(index).max() == 2**t for index in indices):
            return t
    return bits


def test_the_scramble_keeps_the_t_values_that_the_search_computed():
    bits, strength = 12, search_script("f2w")["strength"]
    u, columns = uniforms(F2w(2**bits, key=7), 16), searched_recurrence(bits).columns(16)
    digits = columns[:, None] >> np.arange(63, 63 - bits, -1, dtype=np.uint64)[:, None] & 1
    rows = digits.astype(np.int64) @ 2 ** np.arange(bits)
    for projection in ([0, 1], [0, 2], [5, 6], [3, 14], [0, 1, 2], [1, 4, 9]):
        t = bits - strength(rows[projection], np.zeros(bits, np.int64), 0, bits)
        assert t_value(u[:, projection]) == t
    assert t_value(u[:, :2]) <= 2


@pytest.mark.parametrize("kind", [Lattice, F2w])
def test_an_n_between_powers_of_two_takes_the_first_points(kind):
    assert (uniforms(kind(1500, key=8), 8) == uniforms(kind(2048, key=8), 8)[:1500]).all()


@pytest.mark.parametrize("kind", SETS.values())
def test_scattered_and_whole_rows_agree_up_to_the_last_coordinate(kind):
    points, rng = kind(1024, key=9), np.random.default_rng(0)
    dimension = points.dimension // 2 * 2
    paths, coordinates = rng.integers(32, size=64), rng.integers(dimension, size=64)
    coordinates[0] = dimension - 1
    u = uniforms(points, dimension, first=992, count=32)
    scattered = points.at((paths + 992).astype(np.uint64), coordinates.astype(np.uint64))
    assert (scattered == u[paths, coordinates]).all()
    assert u.min() > 0 and u.max() < 1


@pytest.mark.parametrize("name", SETS)
def test_estimates_are_unbiased_and_far_better_than_monte_carlo(name):
    n, weights = 4096, 1 / np.arange(1, 17)[:, None] ** 2
    blocks = (Block(Randomization(name, n, 0, replicate), 0, n) for replicate in range(40))
    values = np.array([np.exp((weights * block.coordinates(16)).sum(axis=0)) for block in blocks])
    means = values.mean(axis=1)
    assert abs(means.mean() - np.prod(np.expm1(weights) / weights)) < 4 * means.std() / 40**0.5
    assert means.var() < values.var() / n / 300
