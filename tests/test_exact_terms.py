"""Exact prices under the other models, and of seasoned, average-strike and double contracts."""

import math
from dataclasses import dataclass, replace

import mpmath
import numpy as np
import pytest
from reference import CONTRACT_ROWS, LEVY_RECORDS, LEVY_ROWS, RARE_ROWS, A, levy_terms
from scipy.special import ndtr

from vgdist import Contract, Model, exact_price
from vgdist.exact import NoExactPrice
from vgdist.exact.terminal import interpolated_geometric_asian


@dataclass(frozen=True, kw_only=True)
class Merton(Model):
    sigma: float
    intensity: float
    jump_mean: float
    jump_sd: float

    def cumulant(self, z):
        jump = np.exp(self.jump_mean * z + (self.jump_sd * z) ** 2 / 2) - 1
        return (self.sigma * z) ** 2 / 2 + self.intensity * jump


MARKET = {"rate": 0.06, "dividend": 0.02, "spot": 50, "maturity": 0.8}
GAMMA = Model(
    kind="bilateral-gamma", alpha_up=4, lambda_up=15, alpha_down=9, lambda_down=12, **MARKET
)
NIG = Model(kind="normal-inverse-gaussian", theta=-0.2, sigma=0.25, nu=0.6, **MARKET)
BROWNIAN = Model(kind="black-scholes", sigma=0.3, **MARKET)
MERTON = Merton(sigma=0.2, intensity=1.5, jump_mean=-0.1, jump_sd=0.15, **MARKET)


def exact(model, kind, **terms):
    return exact_price(Contract(kind=kind, **terms), model)


@pytest.mark.parametrize("row", [*CONTRACT_ROWS, *RARE_ROWS, *LEVY_ROWS], ids=str)
def test_reference_prices(row):
    found = exact_price(row.contract, row.model)
    assert abs(found.price - row.price) <= row.accuracy
    assert found.error < 1e-4


def test_a_model_that_gives_only_its_cumulant_has_the_reference_prices():
    records = [record for record in LEVY_RECORDS if record["model"] == "merton"]
    assert len(records) == 7
    for record in records:
        keys, contract = levy_terms(record)
        found = exact_price(contract, Merton(**keys))
        assert abs(found.price - float(record["price"])) <= float(record["accuracy"])
        assert found.error < 1e-5


def simulate(model, times, paths=300_000):
    rng = np.random.default_rng(2)
    steps = np.tile(np.diff(times, prepend=0), (paths, 1))
    normal = rng.standard_normal(steps.shape)
    if model is GAMMA:
        moves = rng.gamma(4 * steps, 1 / 15) - rng.gamma(9 * steps, 1 / 12)
    elif model is NIG:
        clock = rng.wald(steps, steps**2 / model.nu)
        moves = model.theta * clock + model.sigma * np.sqrt(clock) * normal
    else:
        jumps = rng.poisson(model.intensity * steps)
        variance = model.sigma**2 * steps + model.jump_sd**2 * jumps
        moves = model.jump_mean * jumps + np.sqrt(variance) * normal
    return model.spot * np.exp(np.cumsum(moves + model.drift * steps, axis=1))


def payment(terms, spot, prices, final):
    kind, strike = terms["kind"], terms.get("strike")
    sign = -1 if terms.get("option") == "put" else 1

    def joined(*known):
        return np.column_stack([np.tile(known, (len(prices), 1)), prices])

    if kind.endswith("asian"):
        past = [terms.get("past_average")] * terms.get("past_fixings", 0)
        fixings = joined(*past, *[spot] * terms.get("include_spot", False))
        mean = fixings.mean(axis=1) if kind == "asian" else np.exp(np.log(fixings).mean(axis=1))
        return np.maximum(sign * (final - mean if strike is None else mean - strike), 0)
    past = [terms["past_extreme"]] if "past_extreme" in terms else []
    seen = joined(*past, *[spot] * terms.get("observe_spot", True))
    if kind == "lookback":
        gains = final[:, None] - seen if strike is None else seen - strike
        return np.maximum((sign * gains).max(axis=1), 0)
    low = terms.get("lower_barrier", terms.get("barrier") if kind.startswith("down") else 0)
    high = terms.get("upper_barrier", terms.get("barrier") if kind.startswith("up") else np.inf)
    touched = ((seen <= low) | (seen >= high)).any(axis=1)
    option = np.maximum(sign * (final - strike), 0)
    return np.where(touched == kind.endswith("in"), option, terms.get("rebate", 0))


def assert_matches(found, model, payments):
    error = model.discount * payments.std() / math.sqrt(len(payments))
    assert abs(found.price - model.discount * payments.mean()) < 4 * error
    assert found.error < error / 10


PUT, LATER = {"option": "put"}, {"observe_spot": False}
SEASONED = {"past_average": 44, "past_fixings": 2}
CORRIDOR = {"lower_barrier": 42, "upper_barrier": 61}
AVERAGES = [
    terms | {"kind": kind}
    for kind in ("asian", "geometric-asian")
    for terms in (
        {},
        {"include_spot": True, **PUT, **SEASONED},
        {"strike": 48, "include_spot": True, **SEASONED},
    )
]
EXTREMES = [
    {"kind": "lookback", **LATER},
    {"kind": "lookback", "strike": 0, **LATER},
    {"kind": "lookback", "past_extreme": 56, **PUT},
    {"kind": "lookback", "past_extreme": 53, **LATER},
    {"kind": "lookback", "strike": 46, **LATER},
    {"kind": "lookback", "strike": 60, "past_extreme": 55},
    {"kind": "lookback", "strike": 47, "past_extreme": 44, **PUT},
    {"kind": "up-and-out", "strike": 50, "barrier": 48, "rebate": 1, **PUT, **LATER},
    {"kind": "up-and-in", "strike": 65, "barrier": 60, "rebate": 2},
    {"kind": "down-and-in", "strike": 0, "barrier": 50, "rebate": 2, **PUT, **LATER},
    {"kind": "double-knock-out", "strike": 52, **CORRIDOR, **PUT},
    {"kind": "double-knock-in", "strike": 45, "rebate": 3, **CORRIDOR},
]


@pytest.mark.parametrize("model", [GAMMA, NIG, MERTON], ids=["gamma", "nig", "merton"])
def test_each_term_on_equal_steps_matches_simulation(model):
    prices = simulate(model, model.maturity * np.arange(1, 4) / 3)
    for terms in AVERAGES + EXTREMES:
        found = exact(model, monitoring=3, **terms)
        assert_matches(found, model, payment(terms, model.spot, prices, prices[:, -1]))


@pytest.mark.parametrize("times", [(0.1, 0.5), (0.1, 0.5, 0.8), (0.8,)])
def test_averages_on_listed_dates_match_simulation(times):
    prices = simulate(NIG, sorted({*times, NIG.maturity}))
    for terms in AVERAGES:
        if len(times) > 1 or "past_average" in terms:
            paid = payment(terms, NIG.spot, prices[:, : len(times)], prices[:, -1])
            assert_matches(exact(NIG, monitoring=times, **terms), NIG, paid)


@pytest.mark.parametrize("terms", [{}, PUT, {"strike": 48}])
def test_a_geometric_mean_on_an_interpolated_path_matches_simulation(terms):
    logs = np.log(simulate(GAMMA, [0.4, 0.8]))
    future = (math.log(50) + 2 * logs[:, 0] + logs[:, 1]) / 4
    mean, final = np.exp(0.2 * math.log(44) + 0.8 * future), np.exp(logs[:, 1])
    gain = mean - 48 if "strike" in terms else (final - mean) * (-1 if terms else 1)
    contract = Contract(kind="geometric-asian", past_average=44, past_time=0.2, **terms)
    assert_matches(interpolated_geometric_asian(contract, GAMMA, 2), GAMMA, np.maximum(gain, 0))
    with pytest.raises(NoExactPrice, match="interpolated path"):
        interpolated_geometric_asian(Contract(kind="geometric-asian", monitoring=4), GAMMA, 2)


def test_a_continuous_asian_has_the_price_of_linetsky():
    """Case 5 of the table in Linetsky (2004)."""
    model = Model(kind="black-scholes", sigma=0.5, rate=0.05, spot=2, maturity=1)
    assert exact(model, "asian", strike=2).price == pytest.approx(0.2464156905, abs=1e-7)
    # Henderson and Wojakowski (2002): swap the rates, and a floating put is a fixed call.
    swapped = replace(model, rate=0, dividend=0.05)
    assert exact(swapped, "asian", **PUT).price == pytest.approx(0.2464156905, abs=1e-7)


def test_many_seasoned_dates_agree_with_the_same_dates_listed():
    terms = {"past_average": 47, "past_fixings": 100, "include_spot": True}
    listed = BROWNIAN.maturity * np.arange(1, 401) / 400
    first, second = (exact(BROWNIAN, "asian", monitoring=d, **terms) for d in (400, listed))
    assert abs(first.price - second.price) <= first.error + second.error < 1e-4


def survival_by_sines(model, low, high, payoff):
    """The killed density as a series of the corridor's eigenfunctions, which uses no images."""
    variance, drift = model.sigma**2 * model.maturity, model.drift * model.maturity
    a, b = math.log(low / model.spot), math.log(high / model.spot)

    def density(x):
        waves = np.pi * np.arange(1, 60) / (b - a)
        series = np.exp(-variance * waves**2 / 2) * np.sin(-a * waves) * np.sin((x - a) * waves)
        return 2 / (b - a) * series.sum() * math.exp((drift * x - drift**2 / 2) / variance)

    def integrand(x):
        return density(float(x)) * payoff(model.spot * math.exp(x))

    return model.discount * float(mpmath.quad(integrand, [a, 0, b], method="gauss-legendre"))


@pytest.mark.parametrize(
    ("kind", "terms", "low", "high"),
    [
        ("double-knock-", CORRIDOR, 42, 61),
        ("up-and-", {"barrier": 61}, 3, 61),
        ("down-and-", {"barrier": 42}, 42, 900),
    ],
)
@pytest.mark.parametrize("option", ["call", "put"])
def test_continuous_brownian_barriers_match_a_series_of_sines(kind, terms, low, high, option):
    sign = 1 if option == "call" else -1
    alive = survival_by_sines(BROWNIAN, low, high, lambda s: 1)
    paid = survival_by_sines(BROWNIAN, low, high, lambda s: max(sign * (s - 50), 0))
    plain = exact(BROWNIAN, "european", strike=50, option=option).price
    expected = {"out": paid + 2 * (BROWNIAN.discount - alive), "in": plain - paid + 2 * alive}
    for end, price in expected.items():
        found = exact(BROWNIAN, kind + end, strike=50, option=option, rebate=2, **terms)
        assert found.price == pytest.approx(price, abs=1e-9)
        assert found.error < 1e-10


@pytest.mark.parametrize("dividend", [0.06, 0.06 + 1e-9, 0.02, 0.5])
@pytest.mark.parametrize(("option", "strike"), [("call", 50), ("call", 170), ("put", 41)])
def test_a_brownian_lookback_is_the_integral_of_its_extremes_tail(option, strike, dividend):
    model, side = replace(BROWNIAN, dividend=dividend), 1 if option == "call" else -1
    with mpmath.workdps(25):
        deviation, drift = 0.3 * mpmath.sqrt(0.8), side * model.drift * 0.8

        def tail(x):
            reflected = mpmath.exp(2 * drift * x / deviation**2)
            reflected *= mpmath.ncdf(-(x + drift) / deviation)
            return (mpmath.ncdf((drift - x) / deviation) + reflected) * mpmath.exp(side * x)

        edges = abs(mpmath.log(mpmath.mpf(strike) / 50)) + np.array([0, 0.3, 1, 2, 5])
        expected = 50 * model.discount * mpmath.quad(tail, list(edges), method="gauss-legendre")
    found = exact(model, "lookback", option=option, strike=strike)
    assert abs(found.price - expected) <= found.error < 1e-11


@pytest.mark.parametrize("terms", [{}, {"strike": 58}, {"past_extreme": 45}])
def test_brownian_motion_known_by_its_cumulant_has_the_closed_forms(terms):
    general = Merton(sigma=0.3, intensity=0, jump_mean=0, jump_sd=0.1, **MARKET)
    found, expected = (exact(model, "lookback", **terms) for model in (general, BROWNIAN))
    assert abs(found.price - expected.price) <= found.error < (1e-3 if terms else 1e-8)


@pytest.mark.parametrize(("jump_sd", "strike"), [(0.15, 20), (0.001, 45), (0, 45), (0, 70)])
def test_mertons_put_is_a_poisson_mixture_even_with_jumps_of_one_size(jump_sd, strike):
    model = replace(MERTON, sigma=0.02, jump_sd=jump_sd)
    jumps = np.arange(60)
    chances = np.exp(-1.2) * 1.2**jumps / np.cumprod(np.maximum(jumps, 1.0))
    deviation = np.sqrt(0.02**2 * 0.8 + jumps * jump_sd**2)
    mean = math.log(50 / strike) + model.drift * 0.8 - 0.1 * jumps
    asset = np.exp(mean + deviation**2 / 2) * ndtr(-mean / deviation - deviation)
    expected = model.discount * strike * chances @ (ndtr(-mean / deviation) - asset)
    found = exact(model, "european", strike=strike, **PUT)
    assert abs(found.price - expected) <= found.error < 1e-7


def test_a_cumulant_is_not_followed_past_a_pole_that_the_model_does_not_declare():
    @dataclass(frozen=True, kw_only=True)
    class Kou(Model):
        def cumulant(self, z):
            return 0.005 * z * z + z / (8 - z) - z / (5 + z)

    class Declared(Kou):
        moment_range = (-5, 8)

    for option, strike in (("put", 10), ("call", 200)):
        found, expected = (
            exact(law(**MARKET), "european", option=option, strike=strike).price
            for law in (Kou, Declared)
        )
        assert found == pytest.approx(expected, rel=1e-9)


def test_a_cumulant_for_real_numbers_alone_is_declined_by_name():
    class RealOnly(Model):
        def cumulant(self, z):
            return math.cosh(z / 5) - 1

    with pytest.raises(NoExactPrice, match=r"RealOnly.*complex.*vgdist price"):
        exact(RealOnly(**MARKET), "european", strike=50)


def test_a_payment_that_is_certain_is_discounted():
    dead = exact(A, "double-knock-out", strike=90, lower_barrier=100, upper_barrier=120, rebate=3)
    assert dead.price == 3 * A.discount
    assert exact(A, "asian", strike=20, past_average=100, past_time=1, **PUT).price == 0


def test_a_barrier_of_one_date_is_made_of_europeans_when_the_deviation_is_above_1():
    model = replace(NIG, sigma=0.5, maturity=8)
    expected = exact(model, "european", strike=30, **PUT).price
    expected += 20 * exact(model, "digital", strike=30, **PUT).price
    found = exact(model, "down-and-in", strike=50, barrier=30, monitoring=1, **PUT)
    assert abs(found.price - expected) <= found.error < 1e-4


def test_a_tiny_price_on_a_mesh_keeps_three_digits():
    """With one date this lookback is a European, whose price is relatively accurate."""
    expected = exact(NIG, "european", strike=2, **PUT).price
    found = exact(NIG, "lookback", strike=2, monitoring=1, **PUT)
    assert expected < 1e-6 * NIG.spot
    assert abs(found.price - expected) <= found.error < 1e-3 * expected
