"""Deterministic prices against published values, mpmath, identities and plain simulation."""

import math
from dataclasses import replace

import mpmath
import numpy as np
import pytest
from reference import ROWS, A, B
from scipy.integrate import quad
from scipy.special import gammaln, kv

from vgdist import Contract, Model
from vgdist.contracts import Barrier
from vgdist.errors import InputError
from vgdist.exact import NoExactPrice, NotConverged, exact_price, lookback

ROUGH = Model(theta=-0.2, sigma=0.25, nu=3, rate=0.03, dividend=0.01, spot=50, maturity=0.3)
SMOOTH = Model(theta=0.2, sigma=0.3, nu=0.002, rate=-0.02, dividend=0.04, spot=50, maturity=2)
FALLING = Model(theta=0.15, sigma=0.2, nu=0.5, rate=0.01, dividend=0.03, spot=50, maturity=1)
DRIFTLESS = Model(theta=-0.125, sigma=0.5, nu=1, rate=0, spot=50, maturity=0.05)
HEAVY = Model(theta=0.979, sigma=0.2, nu=1, rate=0.05, spot=50, maturity=0.2)  # b₊ = 0.999
MODELS = {"rough": ROUGH, "smooth": SMOOTH, "falling": FALLING, "driftless": DRIFTLESS}
each_model = pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)


def exact(model, kind, **terms):
    return exact_price(Contract(kind=kind, **terms), model)


def agree(first, second):
    return abs(first.price - second.price) <= first.error + second.error


def continuous_barrier(row):
    return row.contract.barrier and row.contract.dates is None


@pytest.mark.parametrize(
    "row", [row for row in ROWS if not row.trapezoid and not continuous_barrier(row)], ids=str
)
def test_reference_prices(row):
    found = exact_price(row.contract, row.model)
    assert abs(found.price - row.price) <= row.accuracy
    assert found.error < 1e-5


@pytest.mark.parametrize(
    ("maturity", "strike", "price", "last_digit"),
    [(9 / 360, 98, 2.473177, 1e-6), (0.1, 90, 10.993703187, 1e-9), (1, 90, 19.099354724, 1e-9)],
)
def test_short_maturity_and_the_calls_of_fang_and_oosterlee(maturity, strike, price, last_digit):
    model = Model(theta=-0.14, sigma=0.12, nu=0.2, rate=0.1, spot=100, maturity=maturity)
    assert abs(exact(model, "european", strike=strike).price - price) <= last_digit / 2


def mixture_put(model, strike, kind):
    """The put per unit paid, given the gamma time, integrated over the time's logarithm."""
    theta, sigma, nu, shape = map(mpmath.mpf, (model.theta, model.sigma, model.nu, model.shape))
    start = mpmath.log(mpmath.mpf(model.spot) / strike) + mpmath.mpf(model.drift) * model.maturity

    def given(time):
        mean, deviation = start + theta * time, sigma * mpmath.sqrt(time)
        below = mpmath.ncdf(-mean / deviation)
        if kind == "digital":
            return below
        asset = mpmath.exp(mean + deviation**2 / 2) * mpmath.ncdf(-mean / deviation - deviation)
        return below - asset

    def integrand(y):
        density = mpmath.exp(shape * y - mpmath.exp(y) - mpmath.loggamma(shape))
        return (given(nu * mpmath.exp(y)) - at_zero) * density

    at_zero = given(mpmath.mpf(10) ** -80)
    if shape > 100:
        edges = [mpmath.log(shape) + k / mpmath.sqrt(shape) for k in range(-12, 13, 3)]
    else:
        edges = [-90, -65, -50, *range(-42, -3, 4), *range(-3, 6)]
    return model.discount * (at_zero + mpmath.quad(integrand, edges, method="gauss-legendre"))


@pytest.mark.parametrize("kind", ["european", "digital"])
@pytest.mark.parametrize(
    ("model", "strike"),
    [
        (replace(A, maturity=1e-9 * 1.01 * A.nu), 100),
        (replace(A, maturity=0.01 * A.nu), 100.1),
        (replace(A, nu=A.maturity / 999_999), 110),
        (replace(SMOOTH, spot=1e-20), 3e-20),
        (DRIFTLESS, 50),
        (HEAVY, 20),
        (FALLING, 5),
    ],
)
def test_error_covers_the_distance_to_mpmath(model, strike, kind):
    scale = 1 if kind == "digital" else strike
    with mpmath.workdps(25):
        expected = float(scale * mixture_put(model, strike, kind))
    put, call = (exact(model, kind, option=side, strike=strike) for side in ("put", "call"))
    assert abs(put.price - expected) <= put.error < 1e-10 * scale
    forward = model.spot * math.exp(-model.dividend * model.maturity)
    parity = model.discount - expected if kind == "digital" else forward + expected
    parity -= 0 if kind == "digital" else model.discount * strike
    assert abs(call.price - parity) <= call.error + put.error


def simulate(model, times, paths=400_000):
    rng = np.random.default_rng(1)
    steps = np.diff(times, prepend=0)
    clock = rng.gamma(steps / model.nu, model.nu, (paths, len(steps)))
    moves = model.theta * clock + model.sigma * np.sqrt(clock) * rng.standard_normal(clock.shape)
    return model.spot * np.exp(np.cumsum(moves + model.drift * steps, axis=1))


def payoff(contract, spot, prices):
    sign = 1 if contract.option == "call" else -1
    with_spot = np.column_stack([np.full(len(prices), spot), prices])
    averaged = with_spot if contract.include_spot else prices
    if contract.kind == "lookback" and contract.strike is None:
        return (sign * (prices[:, -1:] - with_spot)).max(axis=1)
    if contract.kind == "lookback":
        return (sign * (with_spot - contract.strike)).max(axis=1)
    if contract.kind == "asian":
        return np.maximum(sign * (averaged.mean(axis=1) - contract.strike), 0)
    if contract.kind == "geometric-asian":
        return np.maximum(sign * (np.exp(np.log(averaged).mean(axis=1)) - contract.strike), 0)
    side = 1 if contract.kind.startswith("up") else -1
    crossed = (side * (prices - contract.barrier) >= 0).any(axis=1)
    pays = crossed == contract.kind.endswith("in")
    return pays * np.maximum(sign * (prices[:, -1] - contract.strike), 0)


def assert_matches_simulation(model, contract, prices):
    values = model.discount * payoff(contract, model.spot, prices)
    standard_error = values.std() / math.sqrt(len(values))
    assert abs(exact_price(contract, model).price - values.mean()) < 4 * standard_error, contract


@each_model
def test_equal_steps_match_simulation(model):
    prices = simulate(model, model.maturity * np.arange(1, 6) / 5)
    for terms in [
        {"kind": "asian", "strike": 51},
        {"kind": "asian", "option": "put", "strike": 49, "include_spot": True},
        {"kind": "geometric-asian", "strike": 51, "include_spot": True},
        {"kind": "geometric-asian", "option": "put", "strike": 49},
        {"kind": "lookback"},
        {"kind": "lookback", "option": "put"},
        {"kind": "lookback", "strike": 45},
        {"kind": "lookback", "option": "put", "strike": 50},
        {"kind": "up-and-out", "option": "put", "strike": 53, "barrier": 51},
        {"kind": "up-and-in", "strike": 50, "barrier": 60},
        {"kind": "down-and-out", "strike": 0, "barrier": 46},
        {"kind": "down-and-in", "option": "put", "strike": 50, "barrier": 40},
    ]:
        assert_matches_simulation(model, Contract(monitoring=5, **terms), prices)


@pytest.mark.parametrize("kind", ["asian", "geometric-asian"])
@pytest.mark.parametrize("model", [ROUGH, SMOOTH, HEAVY], ids=["rough", "smooth", "heavy"])
def test_listed_dates_match_simulation(model, kind):
    times = tuple(model.maturity * np.array([0.03, 0.1, 0.55, 0.8]))
    contract = Contract(kind=kind, option="put", strike=50, monitoring=times, include_spot=True)
    assert_matches_simulation(model, contract, simulate(model, times))


def after_first_of_two_steps(model, value, kinks):
    """The discounted mean of value(S(T/2)), from the Bessel density."""
    half = replace(model, maturity=model.maturity / 2)
    (up, down), shape = half.scales, half.shape
    rate, tilt = (1 / up + 1 / down) / 2, (1 / down - 1 / up) / 2
    constant = math.exp(-gammaln(shape)) / (up * down) ** shape / math.sqrt(math.pi)
    centre = half.spot * math.exp(half.drift * half.maturity)

    def integrand(root):  # x = root³ tames the singularity at 0
        x = root**3
        bessel = (abs(x) / (2 * rate)) ** (shape - 0.5) * kv(shape - 0.5, rate * abs(x))
        later = value(replace(half, spot=centre * math.exp(x)))
        return 3 * root**2 * constant * bessel * math.exp(tilt * x) * later

    points = [0, *(np.cbrt(math.log(kink / centre)) for kink in kinks)]
    return half.discount * quad(integrand, -1.7, 1.7, points=points, epsabs=1e-8, limit=40)[0]


def test_error_of_an_asian_covers_the_distance_to_direct_integration():
    def value(later):
        return exact(later, "european", option="put", strike=max(100 - later.spot, 0)).price / 2

    kink = 100 / (1 + math.exp(FALLING.drift / 2))
    expected = after_first_of_two_steps(FALLING, value, [kink, 100])
    found = exact(FALLING, "asian", option="put", strike=50, monitoring=2)
    assert abs(found.price - expected) <= found.error < 1e-5


def test_error_of_a_barrier_covers_the_distance_to_direct_integration():
    def value(later):
        return (later.spot > 48) * exact(later, "european", strike=52).price

    expected = after_first_of_two_steps(FALLING, value, [48, 52 * math.exp(-FALLING.drift / 2)])
    found = exact(FALLING, "down-and-out", strike=52, barrier=48, monitoring=2)
    assert abs(found.price - expected) <= found.error < 1e-4


def test_a_symmetric_walk_survives_with_the_probability_of_sparre_andersen():
    model = Model(theta=0, sigma=0.2, nu=0.01, rate=0, spot=1, maturity=1)
    model = replace(model, dividend=model.drift)
    terms = {"option": "put", "strike": 1e12, "barrier": 1 + 1e-9, "monitoring": 30}
    survival = exact(model, "up-and-out", **terms).price / 1e12
    assert survival == pytest.approx(math.comb(60, 30) / 4**30, abs=1e-7)


@pytest.mark.parametrize("option", ["call", "put"])
@pytest.mark.parametrize(
    "model", [*MODELS.values(), HEAVY, replace(A, nu=1e-6), replace(B, maturity=300)]
)
def test_transform_of_a_lookback_agrees_with_the_recursion(model, option, monkeypatch):
    by_transform = exact(model, "lookback", option=option, monitoring=601)
    monkeypatch.setattr(lookback, "MAX_RECURSION_STEPS", 601)
    assert agree(by_transform, exact(model, "lookback", option=option, monitoring=601))
    assert by_transform.error < 1e-8 * max(model.spot, by_transform.price)


@each_model
def test_many_equal_steps_agree_with_the_same_dates_listed(model):
    listed = model.maturity * np.arange(1, 701) / 700
    assert agree(
        *(exact(model, "geometric-asian", strike=50, monitoring=dates) for dates in (700, listed))
    )


def test_equally_spaced_listed_dates_are_equal_steps():
    listed = SMOOTH.maturity * np.arange(1, 5) / 4
    assert agree(*(exact(SMOOTH, "lookback", monitoring=dates) for dates in (4, listed)))


def test_extrapolated_asian_agrees_with_the_same_dates_listed():
    listed = SMOOTH.maturity * np.arange(1, 401) / 400
    terms = {"strike": 50, "include_spot": True}
    assert agree(*(exact(SMOOTH, "asian", monitoring=dates, **terms) for dates in (400, listed)))


@pytest.mark.parametrize(("kind", "strike"), [("geometric-asian", 50), ("lookback", None)])
@each_model
def test_a_billion_dates_are_nearly_continuous(model, kind, strike):
    many = exact(model, kind, strike=strike, monitoring=2**30)
    assert many.price == pytest.approx(exact(model, kind, strike=strike).price, abs=1e-5)


def test_a_billion_dates_reach_the_continuous_barrier():
    (row,) = filter(continuous_barrier, ROWS)
    found = exact_price(replace(row.contract, monitoring=2**30), row.model)
    assert abs(found.price - row.price) < row.accuracy


@pytest.mark.parametrize("kind", ["asian", "geometric-asian"])
@pytest.mark.parametrize("shape", [2e-9, 0.01, 1e3, 9e5])
def test_an_average_of_one_date_is_european(kind, shape):
    model = replace(A, maturity=min(1, shape), nu=min(1, 1 / shape))
    assert agree(exact(model, kind, strike=100, monitoring=1), exact(model, "european", strike=100))


@pytest.mark.parametrize("kind", Barrier.kinds)
def test_a_barrier_touched_at_the_start_is_decided(kind):
    expected = exact(A, "european", strike=90).price if kind.endswith("in") else 0
    assert exact(A, kind, strike=90, barrier=A.spot).price == expected


def test_a_knock_in_that_pays_only_beyond_its_barrier_is_european():
    assert agree(exact(A, "up-and-in", strike=125, barrier=120), exact(A, "european", strike=125))
    assert exact(A, "up-and-out", strike=125, barrier=120).price == 0


def test_strikes_at_the_extremes():
    growth = A.rate * A.maturity
    average = A.discount * A.spot * math.expm1(growth) / growth
    assert exact(A, "asian", strike=0).price == pytest.approx(average, rel=1e-14)
    assert exact(A, "european", strike=0).price == pytest.approx(A.spot, rel=1e-14)
    assert exact(A, "digital", strike=0).price == A.discount
    for kind in ("european", "digital", "asian", "geometric-asian"):
        assert exact(A, kind, option="put", strike=0).price == 0
        assert exact(A, kind, strike=1e30).price < 1e-100
    assert exact(A, "lookback", option="put", strike=0).price == 0


@pytest.mark.parametrize(
    "terms", [{"kind": "asian"}, {"kind": "up-and-in", "barrier": 120}], ids=["asian", "barrier"]
)
def test_second_differences_in_the_spot_are_steady(terms):
    contract = Contract(strike=100, monitoring=4, **terms)
    prices = [exact_price(contract, replace(A, spot=100 + k / 10)).price for k in range(-2, 3)]
    narrow, wide = np.diff(prices[1:4], 2) / 0.1**2, np.diff(prices[::2], 2) / 0.2**2
    assert narrow == pytest.approx(wide, rel=1e-3)


@pytest.mark.parametrize(
    "terms",
    [
        {"kind": "up-and-in", "strike": 100, "barrier": 120},
        {"kind": "up-and-in", "strike": 100, "barrier": 120, "monitoring": [0.1, 0.3]},
        {"kind": "lookback", "monitoring": [0.1, 0.3]},
        {"kind": "asian", "strike": 100, "monitoring": np.linspace(0.1, 0.4, 401)},
    ],
)
def test_a_contract_without_a_method_points_to_simulation(terms):
    with pytest.raises(NoExactPrice, match=r"no exact method.*vgdist price"):
        exact(A, **terms)


def test_a_digital_whose_strike_is_within_rounding_of_its_jump_is_declined():
    model = replace(A, maturity=1e-4)
    with pytest.raises(NotConverged, match=r"did not converge.*vgdist price"):
        exact(model, "digital", strike=model.spot * math.exp(model.drift * model.maturity))


def test_a_date_after_maturity_is_refused():
    with pytest.raises(InputError, match="after the maturity"):
        exact(A, "geometric-asian", strike=100, monitoring=[0.1, 5])
