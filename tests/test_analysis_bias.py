"""Biases on shared paths, the differences between levels, and levels that rounding has ruined."""

import numpy as np
import pytest
import xarray as xr
from reference import PRICES, A
from synthetic import LEVELS, coupled

from vgdist import Contract, VgdistWarning, analysis

M = xr.DataArray(list(LEVELS), {"m": list(LEVELS)})


def shared_noise(size, trials=400, replicates=16):
    values = np.random.default_rng(1).normal(0, size, (trials, replicates))
    return xr.DataArray(values, dims=("trial", "replicate"))


def coverage(found, truth):
    return (abs(found["bias"] - truth) <= found["half_width"]).mean("trial")


def test_pairing_removes_the_shared_noise_and_covers_the_lookbacks_exact_biases():
    levels = [*LEVELS, 1024]
    means = np.array([PRICES[f"A-lookback-call-{m}"] for m in levels])
    data = coupled(lambda m: means, levels, trials=400, replicates=16, decay=1) + shared_noise(1)
    found = analysis.bias(data, Contract(kind="lookback"), A)
    truth = xr.DataArray(means - PRICES["A-lookback-call-continuous"], {"m": levels})
    assert coverage(found, truth).min() >= 0.93
    assert (found["half_width"] < 0.1 * abs(truth)).all()  # alone, each would be ± 0.5


def test_the_references_own_bias_is_in_the_interval():
    data = coupled(lambda m: 9 - 2 / m - 3 * m**-1.5, LEVELS[:4], noise=1e-9)
    found = analysis.bias(data, rate=1)
    error = abs(found["bias"] - (-2 / M - 3 * M**-1.5))
    assert (error > 1e-3).all()
    assert (error < found["half_width"]).all()


@pytest.mark.parametrize(
    ("shared", "reference"), [(1e-4, "exact"), (0.1, "simulated"), (0.004, "")]
)
def test_the_narrower_reference_is_chosen_and_still_covers(shared, reference):
    steps = coupled(lambda m: 0 * m, trials=1000, replicates=16, noise=0.02, decay=0.75)
    data = 5 + 1 / M + steps - steps.sel(m=16, drop=True) + shared_noise(shared, 1000)
    found = analysis.bias(data, rate=1, exact=5).sel(m=16)
    assert coverage(found, 1 / 16) >= 0.935
    chosen = set(found["reference"].values)
    assert chosen == ({reference} if reference else {"exact", "simulated"})


def test_there_is_no_bias_from_the_contracts_dates_on():
    found = analysis.bias(coupled(lambda m: 1 / np.minimum(m, 64), noise=1e-6), dates=64)
    assert found["bias"].values[:5] == pytest.approx(1 / M.values[:5] - 1 / 64, abs=1e-5)
    assert (found[["bias", "half_width"]].to_array()[:, 5:] == 0).all()


def test_a_series_without_a_limit_has_no_bias():
    found = analysis.bias(coupled(np.log))
    assert found["bias"].isnull().all()
    assert "no limit" in found["reason"].values[0]


def test_the_variance_of_the_differences_and_its_rate():
    found = analysis.level_differences(coupled(lambda m: 1 / m, trials=400, decay=0.75))
    assert found["variance"].mean("trial")[1:].values == pytest.approx(
        1e-4 * M.values[1:] ** -1.5, rel=0.05
    )
    assert ((found["low"] <= 1.5) & (found["high"] >= 1.5)).mean() >= 0.93
    assert (found["high"] - found["low"]).median() < 0.6
    assert found["rare"].mean() < 0.002


def test_a_difference_in_one_replicate_is_rare_and_not_known_to_be_small():
    data = coupled(lambda m: 1 / m)
    data[-1] = data[-2]
    data[-1, 3] += 1e-6
    assert analysis.level_differences(data)["rare"].values.tolist() == [False] * 7 + [True]


def test_the_cost_rate_is_that_of_the_deep_levels():
    cost = (1 + M**1.5) * (1 + shared_noise(0.01, 1).squeeze())
    assert analysis.cost_rate(cost)["cost_rate"] == pytest.approx(1.5, abs=0.005)


@pytest.mark.parametrize(
    ("function", "limit"),
    [
        (lambda m: (2 * np.cos(1 / m) - 2) * m**2, -1),
        (lambda m: (np.exp(1 / m) - 1 - 1 / m) * m**2, 0.5),
        (lambda m: (np.sqrt(1 + m**-2) - 1) * m**2, 0.5),
    ],
)
@pytest.mark.parametrize("rate", [None, 1, 2])
def test_rounding_does_not_pass_for_convergence(function, limit, rate):
    data = coupled(function, 2 ** np.arange(1, 31), replicates=4, noise=0)
    with pytest.warns(VgdistWarning, match="rounding|left out"):
        found = analysis.extrapolate(data, rate=rate)
    assert "rounding" in found["reason"].values[-1]
    assert found["mean"].dropna("m")[-1] == pytest.approx(limit, abs=1e-4)


def test_a_bias_that_crosses_zero_is_neither_rounding_nor_efficient():
    data = coupled(lambda m: 5 + 1 / m - 16 / m**2, noise=1e-3, decay=2)
    assert analysis.extrapolate(data, rate=1)["mean"][1:].notnull().all()
    lucky, judged = (
        analysis.efficiency(data, M, 5, envelope=envelope) for envelope in (False, True)
    )
    assert lucky["efficiency"].idxmax("m") == 16
    assert judged["efficiency"].idxmax("m") == 256
    assert judged["squared_bias"].sel(m=16) == pytest.approx(2 * 64.0**-2, rel=0.02)
