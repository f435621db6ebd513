from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from reference import PRICES, A
from synthetic import LEVELS, coupled

from vgdist import Contract
from vgdist.analysis import headline_price

LOOKBACK = Contract(kind="lookback")
EUROPEAN = Contract(kind="european", strike=100)


def headline(contract=LOOKBACK, model=A, variance=50.0, n=4096, **estimators):
    data = xr.concat(list(estimators.values()), "estimator").assign_coords(
        estimator=list(estimators)
    )
    return headline_price(data, 0 * data + variance, contract, model, n=n)


def coverage(found, truth):
    return float((abs(found["price"] - truth) <= found["half_width"]).mean())


@pytest.mark.parametrize("count", range(3, 11))
@pytest.mark.parametrize("noise", [1e-6, 1e-3, 0.1])
def test_the_lookbacks_exact_biases_are_covered_at_every_depth(count, noise):
    levels = [2**k for k in range(1, count + 1)]
    means = np.array([PRICES[f"A-lookback-call-{m}"] for m in levels])
    found = headline(discrete=coupled(lambda m: means, levels, trials=200, noise=noise))
    truth = PRICES["A-lookback-call-continuous"]
    assert coverage(found, truth) >= 0.92  # two standard errors below 95%
    assert (found["bias"] == "estimated").all()
    if count >= 7 and noise < 1e-3:
        assert found["half_width"].max() < 0.1 * (truth - means[-1])


def test_a_brownian_rate_is_covered_when_t_over_nu_is_large():
    data = coupled(lambda m: 9 - 7 * m**-0.5 + 2 / m, trials=100, noise=1e-3)
    found = headline(model=replace(A, nu=A.maturity / 1000), discrete=data)
    assert coverage(found, 9) == 1
    assert found["half_width"].max() < 0.5 * 7 * 256**-0.5


def test_a_discrete_contract_is_extrapolated_to_its_dates_and_exact_from_there():
    contract = Contract(kind="asian", strike=100, monitoring=64)
    levels = [4, 8, 16, 32, 64]
    means = np.array([PRICES[f"A-asian-call-100-{m}"] for m in levels])
    data = coupled(lambda m: means, levels, noise=1e-5)
    short, whole = headline(contract, discrete=data[:-1]), headline(contract, discrete=data)
    assert abs(short["price"] - means[-1]) <= short["half_width"] < 1e-3
    assert (whole["bias"], whole["bias_bound"]) == ("none", 0)
    assert whole["price"] == pytest.approx(float(data[-1].mean()))


def test_one_level_gives_a_proved_bracket_or_no_interval():
    low, high = (coupled(lambda m, x=x: 0 * m + x, (16,), noise=1e-6) for x in (9.0, 9.6))
    found = headline(low=low, high=high)
    assert found["bias"] == "proved"
    assert [found["price"], found["half_width"]] == pytest.approx([9.3, 0.3], abs=1e-5)
    alone = headline(discrete=low)
    assert np.isnan(alone["half_width"])
    assert "3 levels" in alone["reason"].item()
    assert abs(alone["price"] - 9) < 2 * alone["noise"]


def test_a_saturated_bound_is_not_mistaken_for_convergence():
    barrier = Contract(kind="up-and-in", strike=100, barrier=120)
    found = headline(barrier, replace(A, nu=0.001), high=coupled(lambda m: 0 * m + 6))
    assert found["bias"] == "undetermined"


def test_skewed_replicates_are_covered():
    values = np.random.default_rng(0).gamma(2, size=(2000, 1, 16))
    data = xr.DataArray(values, {"m": [1]}, ("trial", "m", "replicate"))
    assert 0.94 <= coverage(headline(EUROPEAN, discrete=data), 2) <= 0.97


def test_a_tail_that_only_each_replicates_last_stratum_reaches_is_covered():
    """Stratified payments (−log u − 2)², whose mean above u = e^−2 is 2/e², with a heavy top."""
    points, rng = 64, np.random.default_rng(0)
    u = (np.arange(points) + rng.random((600, 1, 16, points))) / points
    paid = 10 + np.maximum(-np.log(u) - 2, 0) ** 2
    dims, coords = ("trial", "estimator", "m", "replicate"), {"m": [1], "estimator": ["discrete"]}
    mean, variance = (xr.DataArray(x[:, None], coords, dims) for x in (paid.mean(-1), paid.var(-1)))
    found = headline_price(mean, variance, EUROPEAN, A, n=points).dropna("trial", subset=["noise"])
    assert found.sizes["trial"] > 400
    assert coverage(found, 10 + 2 / np.e**2) >= 0.93
    assert found["half_width"].median() < 0.3


@pytest.mark.parametrize(
    ("mean", "variance", "reason"), [(0, 0, "no path paid"), (1e-4, 1e-3, "only about 1 path")]
)
def test_a_rare_event_has_no_interval(mean, variance, reason):
    data = coupled(lambda m: 0 * m + mean, noise=0)
    found = headline(EUROPEAN, variance=variance, discrete=data)
    assert np.isnan(found["half_width"])
    assert reason in found["reason"].item()


def test_a_digital_that_nearly_always_pays_is_rare_too():
    missed = 50 / (4096 * 32)
    data = coupled(lambda m: 0 * m + A.discount * (1 - missed), noise=1e-6)
    found = headline(
        Contract(kind="digital", strike=50), variance=missed * A.discount**2, discrete=data
    )
    assert "about 50 paths" in found["warning"].item()


def test_replicates_that_coincide_do_not_claim_zero_noise():
    data = coupled(lambda m: 0 * m + 0.5, replicates=4, noise=0)
    found = headline(Contract(kind="digital", strike=100), variance=0.25, n=64, discrete=data)
    assert found["half_width"] == pytest.approx(3.182 * 0.5 / 16, rel=1e-3)


def test_a_level_with_few_replicates_is_passed_over():
    data = coupled(lambda m: 9 - 1 / m)
    data[-1, 3:] = np.nan
    found = headline(discrete=data)
    assert (found["level"], found["replicates"]) == (LEVELS[-2], 32)
