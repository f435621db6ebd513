"""Simulated prices against references, and the promises about levels."""

import os
import subprocess
import sys
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from reference import PRICES, ROWS, A
from simulating import (
    block_of,
    model_with,
    payments,
    results,
    standard_errors_from,
    study_of,
    table_of,
)

from vgdist import Contract, Model, RunError
from vgdist.simulation.simulate import simulate

ASIAN = Contract(kind="asian", strike=100)
LOOKBACK = Contract(kind="lookback")
BARRIER = Contract(kind="up-and-in", strike=100, barrier=120)
THREE = {"asian": ASIAN, "lookback": LOOKBACK, "barrier": BARRIER}


@pytest.mark.parametrize("row", ROWS, ids=str)
def test_reference_prices_are_matched_within_four_standard_errors(row):
    level = row.trapezoid or row.contract.dates or (512 if row.contract.kind == "asian" else 2**22)
    estimator = "trapezoid" if row.contract.kind == "asian" else "discrete"
    payoff = table_of(row.contract, estimators=[estimator])
    found = results(study_of(row.model, {"it": payoff}, 32, n=2**13, m=level))
    assert standard_errors_from(row.price, found.estimate.squeeze(), row.accuracy / 4) < 4


def test_a_short_maturity_is_priced():
    model = Model(theta=-0.14, sigma=0.12, nu=0.2, rate=0.1, spot=100, maturity=9 / 360)
    found = results(study_of(model, {"it": Contract(kind="european", strike=98)}, n=2**16, m=1))
    assert standard_errors_from(2.473177, found.estimate.sel(estimator="low").squeeze()) < 4


def test_uneven_dates_agree_with_a_plain_simulation():
    dates, count = (0.01, 0.05, 0.06, 0.2, 0.33), 400_000
    times, rng = np.array([*dates, A.maturity]), np.random.default_rng(0)
    clock = rng.gamma(np.diff(times, prepend=0) / A.nu, A.nu, (count, len(times)))
    x = np.cumsum(A.theta * clock + A.sigma * np.sqrt(clock) * rng.normal(size=clock.shape), axis=1)
    spots = A.spot * np.exp(A.drift * times + x)
    seen, final = spots[:, :-1], spots[:, -1]
    plain = {
        "asian": seen.mean(axis=1) - 100,
        "lookback": final - np.minimum(seen.min(axis=1), A.spot),
        "barrier": (final - 100) * (seen.max(axis=1) >= 120),
    }
    contracts = {label: replace(contract, monitoring=dates) for label, contract in THREE.items()}
    for sampler in ("dgbs", "bgss"):
        found = results(study_of(A, contracts, sampler=sampler, n=2**14, m=5)).estimate
        for label, gains in plain.items():
            ours = found.sel(payoff=label, estimator="discrete").mean().item()
            assert (
                standard_errors_from(ours, A.discount * np.maximum(gains, 0), noise=ours / 100) < 4
            )


def assert_within_the_promise(first, second):
    for name, size in (("estimate", A.spot), ("path_variance", A.spot**2)):
        ours, theirs = xr.align(first[name], second[name])
        assert ours.size and (ours.isnull() == theirs.isnull()).all()
        assert (abs(ours - theirs) / np.maximum(abs(ours), size)).max() < 1e-11


@pytest.mark.parametrize("sampler", ["dgbs", "bgbs", "sticks", "poisson", "dgss"])
def test_a_level_does_not_depend_on_what_else_is_asked(sampler):
    payoffs = THREE | {
        "monthly": table_of(replace(ASIAN, monitoring=12), control_variates=sampler != "poisson"),
        "listed": replace(LOOKBACK, monitoring=(0.1, 0.15, 0.3)),
        "halved": replace(BARRIER, monitoring=16),
        "digital": Contract(kind="digital", strike=100),
        "helped": table_of(ASIAN, control_variates=sampler != "poisson"),
    }
    keys = {"replicates": 2, "sampler": sampler, "n": 200, "m": [1, 4, 6, 12, 16, 512]}
    coupled = results(study_of(A, payoffs, **keys))
    assert_within_the_promise(coupled, results(study_of(A, payoffs, **keys, levels="separate")))
    assert_within_the_promise(coupled, results(study_of(A, payoffs, **keys, prune=False)))
    for label, payoff in payoffs.items():
        alone = results(study_of(A, {label: payoff}, **keys | {"m": [4, 12]}))
        assert_within_the_promise(coupled, alone)


def test_moments_are_those_of_the_paths_in_range():
    study = study_of(
        A, {"it": table_of(LOOKBACK, estimators=["high"])}, seed=0, points="random", n=2**15, m=8
    )
    paid = payments(A, [LOOKBACK], [8], block_of(2**15))[0]["high"][0, 16384:32761] * A.discount
    moments, seconds = simulate(study, study.cells[0], 0, [8], 16384, 32761)
    assert moments.mean.item() == pytest.approx(paid.mean(), rel=1e-13)
    assert moments.variance.item() == pytest.approx(paid.var(ddof=1), rel=1e-12)
    assert seconds.shape == (1,)


def test_memory_does_not_grow_with_n():
    def peak(n):
        study = study_of(A, THREE, n=n, m=[4, 16])
        tracemalloc.start()
        simulate(study, study.cells[0], 0, (4, 16), 0, n)
        return tracemalloc.get_traced_memory()[1], tracemalloc.stop()

    peak(2**14)
    assert peak(2**20)[0] < 1.2 * peak(2**15)[0]


def test_stopping_levels_match_table_1_of_2006():
    """The published means are of 10^6 paths; ours are compared within both noises."""
    published = {4: 2.204, 16: 2.554, 64: 2.894, 256: 3.221, 1024: 3.598, 4096: 3.893}
    payoff = table_of(BARRIER, estimators=["stopping-level"])
    found = results(study_of(A, {"it": payoff}, n=2**16, m=list(published))).squeeze()
    for m, mean in published.items():
        noise = np.sqrt(found.path_variance.sel(m=m).mean().item() / 1e6) + 0.0005 / 4
        assert standard_errors_from(mean, found.estimate.sel(m=m), noise, noise=mean / 50) < 4


def test_importance_sampling_gains_a_thousandfold_on_a_far_barrier():
    far = table_of(replace(BARRIER, barrier=180), estimators=["low"])
    plain = results(study_of(A, {"it": far}, 32, n=2**19, m=1024)).squeeze()
    twisted = results(study_of(A, {"it": far | {"importance_sampling": True}}, n=2**13, m=1024))
    assert plain.path_variance.mean() > 1000 * twisted.path_variance.mean()
    price = twisted.estimate.mean().item()
    assert standard_errors_from(price, plain.estimate, noise=price / 20) < 4


@pytest.mark.parametrize("sampler", ["dgbs", "dgss"])
@pytest.mark.parametrize("key", ["control_variates", "importance_sampling"])
@pytest.mark.parametrize(
    "name", ["A-asian-call-100-12", "A-lookback-call-64", "A-up-and-in-call-100-16"]
)
def test_variance_reduction_keeps_the_mean_and_lowers_the_variance(name, key, sampler):
    contract = next(row.contract for row in ROWS if row.name == name)
    plain = table_of(contract, estimators=["discrete"])
    payoffs = {"plain": plain, "reduced": plain | {key: True}}
    found = results(study_of(A, payoffs, 32, sampler=sampler, points="random", n=2048, m=64))
    estimates = found.estimate.sel(payoff="reduced").squeeze()
    assert standard_errors_from(PRICES[name], estimates, noise=PRICES[name] / 100) < 4
    plain_variance, reduced = found.path_variance.mean("replicate").squeeze()
    assert reduced < 0.7 * plain_variance


@pytest.mark.parametrize("option", ["call", "put"])
@pytest.mark.parametrize("m", [4, 16, 64])
def test_the_controls_of_a_continuous_asian_have_mean_zero(option, m):
    plain = table_of(replace(ASIAN, option=option), estimators=["trapezoid"])
    payoffs = {"plain": plain, "reduced": plain | {"control_variates": True}}
    found = results(study_of(A, payoffs, 32, n=2**14, m=m)).squeeze()
    assert standard_errors_from(0, found.estimate.diff("payoff").squeeze(), noise=5e-4) < 4
    if m == 16:  # the level of the controls
        plain_variance, reduced = found.estimate.var("replicate")
        assert reduced < plain_variance / 4


def test_an_overflowing_bound_is_reported_and_not_stored():
    wild = replace(model_with(1e6, 0.0), sigma=2.0)
    study = study_of(wild, {"it": ASIAN}, n=16, m=1)
    with pytest.raises(RunError, match=r"overflows at m = 1"):
        results(study)


def test_many_workers_start_safely_on_a_cold_cache(tmp_path):
    code = (
        "import numpy as np; from vgdist.numerics import quantiles as q;"
        "print(q.to_gamma(np.full(16, 0.5), 1.0, 1.0)[0]);"
        "print(len(q._invert_logarithm.stats.cache_misses))"
    )
    settings = {"env": os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}, "stdout": subprocess.PIPE}
    workers = [subprocess.Popen([sys.executable, "-c", code], **settings) for _ in range(4)]
    medians, compilations = np.array(
        [worker.communicate()[0].split() for worker in workers], float
    ).T
    np.testing.assert_allclose(medians, np.log(2), rtol=1e-13)
    assert compilations.sum() == 1
