"""The vector functions and quantiles against mpmath."""

import mpmath as mp
import numpy as np
import pytest
from scipy import special

from vgdist.numerics.beta import beta_table, divide_rows, halving_table
from vgdist.numerics.elementary import log2, normal_to_uniform, scaled_exp
from vgdist.numerics.incomplete_gamma import tail_table, upper_tail
from vgdist.numerics.jit import kernel
from vgdist.numerics.memory import load, store
from vgdist.numerics.quantiles import to_gamma, to_jump, to_log_gamma, to_normal

SHAPES = [1e-9, 1e-6, 1e-3, 0.02, 0.1, 0.5, 1.0, 1.0001, 1.6, 10.0, 1e3, 1e6]
EXTREME = 2.0**-53


@pytest.fixture(autouse=True)
def _forty_digits():
    with mp.workdps(40):
        yield


def uniforms(*special):
    fixed = [EXTREME, 1 - EXTREME, 0.5 - EXTREME, 0.5, 0.5 + EXTREME, 1e-10, 1e-4, 1 - 1e-7]
    inside = [u for u in special if 0 < u < 1]
    rest = np.random.default_rng(0).random(16 - len(fixed) - len(inside))
    return np.array([*fixed, *inside, *rest])


def mass(log_density, start, end, scale):
    """For a narrow peak, where mpmath's series would need millions of terms."""
    return mp.quad(lambda x: mp.exp(log_density(x)), [start + (end - start) * t for t in scale])


def gamma_error(shape, x, u):
    """The relative error of x, from one Newton step in 40 digits."""
    a, x = mp.mpf(shape), mp.mpf(x)

    def log_density(t):
        return (a - 1) * mp.log(t) - t - mp.loggamma(a)

    if shape < 100:
        excess = mp.gammainc(a, 0, x, regularized=True) - u
    elif u < 0.5:
        excess = -mass(log_density, x, x - 14 * mp.sqrt(a), (0, 0.1, 0.4, 1)) - u
    else:
        excess = 1 - mp.mpf(u) - mass(log_density, x, x + 20 * mp.sqrt(a), (0, 0.1, 0.4, 1))
    return abs(excess) / (x * mp.exp(log_density(x)))


@pytest.mark.parametrize("shape", SHAPES)
def test_gamma_quantile_has_eleven_digits(shape):
    u = uniforms(*(1 - k * shape for k in (0.05, 1, 8, 30, 600)))
    for value, x in zip(u, to_gamma(u.copy(), shape, 1.0), strict=True):
        if x > 1e-300:
            assert gamma_error(shape, x, value) < 1e-11
        else:
            assert mp.gammainc(shape, 0, mp.mpf(1e-299), regularized=True) > value


def test_gamma_quantile_has_no_floor():
    assert to_gamma(np.full(16, 1e-6), 0.1, 1.0)[0] == pytest.approx(6.07e-61, rel=1e-3, abs=0)


def test_log_gamma_quantile_survives_underflow():
    expected = (mp.log(0.25) + mp.loggamma(1 + mp.mpf(1e-6))) / mp.mpf(1e-6)
    assert to_log_gamma(np.full(16, 0.25), 1e-6)[0] == pytest.approx(float(expected), rel=1e-13)


@kernel
def _tails(x, table):
    store(x, 0, upper_tail(log2(load(x, 0)), table))


@pytest.mark.parametrize("shape", SHAPES)
def test_the_incomplete_gamma_table_has_eleven_digits(shape):
    """Far into the upper tail, and to 1e-15 absolute where a tiny shape leaves little above x."""
    x = special.gammainccinv(shape, [1e-50, 1e-20, 1e-12, 1e-8, 1e-3, 0.3, 0.5, 0.9, 1 - 1e-9])
    x = np.maximum([*x, 1e-290, 1e-30, 1e-16, 1e-5, 0.3, shape, 1e9], 1e-290)
    found, a = x.copy(), mp.mpf(shape)
    _tails(found, tail_table(shape))

    def log_density(t):
        return (a - 1) * mp.log(t) - t - mp.loggamma(a)

    for limit, tail in zip(map(mp.mpf, x), found, strict=True):
        if shape < 100:
            expected = mp.gammainc(a, limit, regularized=True)
        elif limit < a:
            expected = 1 - mass(log_density, max(a - 14 * mp.sqrt(a), 0), limit, (0, 0.6, 0.9, 1))
            expected = expected if limit > a - 14 * mp.sqrt(a) else 1
        else:
            height = log_density(limit)  # taken out, since quadrature has an absolute tolerance
            span = limit, limit + 20 * mp.sqrt(a), (0, 0.02, 0.1, 0.4, 1)
            expected = mp.exp(height) * mass(lambda t, h=height: log_density(t) - h, *span)
        # One rounding of log x moves a narrow law's far tail by √shape times as much.
        digits = 1e-11 * max(1, shape**0.5 / 100)
        floor = 1e-15 if limit < 1e-17 else 1e-60
        assert tail == pytest.approx(float(expected), rel=digits, abs=floor)


def beta_shares(a, b, u):
    increments = np.ones((2, len(u)))
    divide_rows(increments, np.array([[0, 0, 1]]), u[None], beta_table(a, b))
    return increments


def beta_error(a, b, x, u):
    """The error of a quantile x ≤ 1/2."""
    a, b, x = mp.mpf(a), mp.mpf(b), mp.mpf(x)
    constant = mp.log(mp.beta(a, b))

    def log_density(t):
        return (a - 1) * mp.log(t) + (b - 1) * mp.log1p(-t) - constant

    if a < 100:
        below = mp.betainc(a, b, 0, x, regularized=True)
    else:
        below = -mass(log_density, x, x - 7 / mp.sqrt(a + b), (0, 0.1, 0.4, 1))
    return 0 if x < 1e-100 and below > u else abs(below - u) / mp.exp(log_density(x))


@pytest.mark.parametrize(
    ("a", "b"), [*zip(SHAPES, SHAPES, strict=True), (0.01, 0.02), (1.0, 0.003), (0.002, 40), (7, 2)]
)
def test_beta_quantile_has_twelve_places_and_its_small_side_ten_digits(a, b):
    u = uniforms(*(b / (a + b) + k * min(a, b) for k in (-12, -2, -0.3, 0.7, 5)))
    for value, early, late in zip(u, *beta_shares(a, b, u), strict=True):
        assert early + late == pytest.approx(1, abs=2e-16)
        if early <= late:
            error = beta_error(a, b, early, mp.mpf(value))
        else:
            error = beta_error(b, a, late, 1 - mp.mpf(value))
        assert error < min(1e-12, 1e-10 * min(early, late))


@pytest.mark.parametrize("a", [1e-18, 3e-16, *SHAPES, 0.0061, 0.25])
def test_a_halving_table_has_twelve_places_on_every_piece(a):
    near = 0.5 + min(a, 0.02) * np.array([-21, -12, -2, -0.3, 0.7, 5])
    rng = np.random.default_rng(1)
    spread_out = rng.random(2**14), 2 ** rng.uniform(-53, 0, 2**14), rng.normal(0.5, 6 * a, 2**14)
    u = np.clip(np.concatenate([uniforms(*near), *spread_out]), EXTREME, 1 - EXTREME)
    shares = np.ones((2, len(u)))
    divide_rows(shares, np.array([[0, 0, 1]]), u[None], halving_table(a))
    assert shares.min() > 0
    np.testing.assert_allclose(shares, beta_shares(a, a, u), rtol=0, atol=2e-14)
    for value, smaller in zip(u[:16], shares.min(axis=0), strict=False):
        if smaller > 1e-15:
            assert beta_error(a, a, smaller, min(mp.mpf(value), 1 - mp.mpf(value))) < 1e-12


def test_normal_quantile_and_its_inverse():
    u = uniforms()
    z = to_normal(u.copy())
    expected = [float(mp.sqrt(2) * mp.erfinv(2 * mp.mpf(value) - 1)) for value in u]
    np.testing.assert_allclose(z, expected, rtol=0, atol=1e-14)
    normal_to_uniform(z)
    np.testing.assert_allclose(z, u, rtol=1e-13)


def test_normal_law_never_gives_0_or_1():
    z = np.linspace(-40, 40, 16)
    normal_to_uniform(z)
    assert ((z > 0) & (z < 1)).all()


@pytest.mark.parametrize("smallest", [1e-12, 1e-3, 5.0])
def test_jump_sizes_invert_the_exponential_integral(smallest):
    u = uniforms()
    for value, x in zip(u, to_jump(u.copy(), smallest, 1.0), strict=True):
        excess = mp.e1(x) - (1 - mp.mpf(value)) * mp.e1(smallest)
        assert abs(excess) * mp.exp(x) < 1e-12


def test_exp_is_right_to_rounding_and_saturates():
    x = np.linspace(-700, 700, 1600)
    expected = np.array([float(mp.exp(value)) for value in x])
    assert (abs(scaled_exp(x) / expected - 1) < 1e-15 + 2e-16 * abs(x)).all()
    assert scaled_exp(np.repeat([-1e9, 0.0, 1e9, -750], 4))[::4].tolist() == [0, 1, np.inf, 0]
