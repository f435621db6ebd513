"""The law of every sampler's increments, and the public path functions."""

import numpy as np
import pytest
from reference import PRICES, A, B
from scipy import stats
from simulating import block_of, model_with, results, standard_errors_from, study_of

from vgdist import Contract, InputError, paths
from vgdist.numerics.eigen import principal_increments
from vgdist.points import POINT_SETS
from vgdist.samplers import SAMPLERS, SamplerOptions, stick_count
from vgdist.samplers.base import make_sampler
from vgdist.samplers.tree import Tree

EXACT = [name for name, entry in SAMPLERS.items() if not entry.approximate]
CENSORED = 1e-12
SIGNIFICANCE = 1e-5  # the file makes about a thousand comparisons


def increments(name, model, dates, count, **options):
    steps = dates if isinstance(dates, int) else len(dates)
    tree = Tree(dates, steps, model.maturity)
    sampler = make_sampler(SAMPLERS[name], model.process, tree, SamplerOptions(**options))
    parts = [sampler.increments(block_of(256, seed)) for seed in range(count // 256)]
    return sampler.grid.widths, *np.concatenate(parts, axis=2)


def censored(x):
    return np.where(abs(x) < CENSORED, 0, x)


def distance_from_law(model, width, x):
    """Kolmogorov and Smirnov's test of X's increments against NumPy's gamma generator."""
    gammas = np.random.default_rng(0).gamma(width / model.nu, model.scales, (100_000, 2))
    return stats.ks_2samp(censored(x), censored(gammas[:, 0] - gammas[:, 1]), method="asymp")


def assert_independent(rows):
    ranks = stats.rankdata(censored(rows), axis=1)
    correlations = np.corrcoef(ranks) - np.eye(len(rows))
    assert abs(correlations).max() < 5 / np.sqrt(rows.shape[1])


@pytest.mark.parametrize("shape", [0.03, 1.6, 1000])
@pytest.mark.parametrize("name", EXACT)
def test_increments_have_their_law_and_are_independent(name, shape):
    model = model_with(shape, 0.1)
    count = 1024 if (name, shape) == ("sticks", 1000) else 8192
    for dates in (5, tuple(model.maturity * np.array([0.1, 0.15, 0.6, 0.9]))):
        widths, up, down = increments(name, model, dates, count)
        for width, x in zip(widths, up - down, strict=True):
            assert distance_from_law(model, width, x).pvalue > SIGNIFICANCE
        assert (
            distance_from_law(model, model.maturity, (up - down).sum(axis=0)).pvalue > SIGNIFICANCE
        )
        assert_independent(up - down)
        assert_independent(abs(up - down))
        if SAMPLERS[name].bounds:
            assert_independent(np.vstack([up, down]))


@pytest.mark.parametrize(
    ("shape", "epsilons"), [(0.03, (1e-2, 1e-6, 1e-14)), (1.6, (0.1, 1e-3, 1e-9))]
)
def test_poisson_converges_as_epsilon_falls(shape, epsilons):
    model = model_with(shape, 0.1)
    tests = []
    for epsilon in epsilons:
        widths, up, down = increments("poisson", model, 8, 4096, epsilon=epsilon)
        tests.append(distance_from_law(model, widths[0], (up - down).ravel()))
    assert tests[0].statistic > tests[1].statistic > tests[2].statistic
    assert tests[0].pvalue < SIGNIFICANCE < tests[2].pvalue
    assert_independent(up - down)


def test_poisson_gives_the_small_jumps_their_mean_and_variance():
    model = model_with(1000, 0.1)
    widths, up, down = increments("poisson", model, 4, 4096, epsilon=0.01)
    assert distance_from_law(model, widths[0], (up - down).ravel()).pvalue > SIGNIFICANCE


def test_dirbs_converges_as_m_grows_past_the_number_of_sticks():
    tests = []
    for m in (4, 32, 1024):
        _, up, down = increments("dirbs", A, m, 8192, epsilon=1e-13)
        quarters = (up - down).reshape(4, m // 4, -1).sum(axis=1)
        tests.append(distance_from_law(A, A.maturity / 4, quarters.ravel()))
    assert tests[0].statistic > tests[1].statistic > tests[2].statistic
    assert tests[0].pvalue < SIGNIFICANCE < tests[2].pvalue
    assert_independent(quarters)


@pytest.mark.parametrize("dates", [64, tuple(np.linspace(0.1, 0.6, 64) ** 2)])
def test_dirbs_gives_each_stick_its_own_step(dates):
    _, up, down = increments("dirbs", A, dates, 256)
    assert set(np.count_nonzero(up, axis=0)) == {39 + 1}
    assert set(np.count_nonzero(down, axis=0)) == {42 + 1}


def test_stick_counts_are_those_of_the_2009_paper():
    """k* = 38.7357 is printed there. The other figures are from its equations (9) and (10)."""
    epsilon = 1e-6 / A.scales[0]
    assert stick_count.remainder_excess(38.7357, A.shape, epsilon) == pytest.approx(2e-5, rel=2e-3)
    assert stick_count.stick_counts(A.process, SamplerOptions(), "dirbs") == (39, 42)
    assert [stick_count.mean_count(A.shape, epsilon, p) for p in (0.99, 0.99998)] == [26, 28]
    assert [stick_count.poisson_count(A.shape, epsilon, p) for p in (0.99, 0.99998)] == [30, 41]


@pytest.mark.parametrize("name", EXACT)
def test_every_exact_sampler_with_every_point_set_prices_the_2003_asian(name):
    asian = {"kind": "asian", "strike": 101, "monitoring": 16, "estimators": ["discrete"]}
    study = study_of(B, {"a": asian}, 32, sampler=name, points=list(POINT_SETS), n=2048, m=16)
    for cell in range(len(study.cells)):
        estimates = results(study, cell).estimate.squeeze()
        assert standard_errors_from(PRICES["B-asian-call-101-16"], estimates) < 4


def test_sticks_bracket_the_continuous_prices_at_any_level():
    contracts = {
        "A-asian-call-100-continuous": Contract(kind="asian", strike=100),
        "A-lookback-call-continuous": Contract(kind="lookback"),
        "A-lookback-put-continuous": Contract(kind="lookback", option="put"),
        "A-up-and-in-call-100-continuous": Contract(kind="up-and-in", strike=100, barrier=120),
    }
    fine, rough = (
        results(study_of(A, contracts, sampler="sticks", n=4096, m=2, **keys)).estimate.squeeze()
        for keys in ({}, {"epsilon": 0.02, "stick_probability": 0.9})
    )
    for label in contracts:
        low, high = fine.sel(payoff=label, estimator=["low", "high"]).T
        assert standard_errors_from(PRICES[label], low) < 4
        assert 0 <= (high - low).min() <= (high - low).max() < 1e-9
    assert (rough.sel(estimator="low") < fine.sel(estimator="low")).all()
    assert (rough.sel(estimator="high") > fine.sel(estimator="high")).all()


@pytest.mark.parametrize("shape", [1e-6, 1.6, 1000])
@pytest.mark.parametrize("name", SAMPLERS)
def test_the_extreme_uniforms_give_finite_paths(name, shape):
    terms = {"theta": -0.2, "sigma": 0.2, "nu": 1 / shape, "sampler": name}
    times = [0.1, 0.4, 0.5, 1.0]
    u = np.random.default_rng(0).choice([0.0, 0.5, 1.0], (16, paths.dimension(times, **terms)))
    u[:2] = [[0.0], [1.0]]
    assert np.isfinite(paths.vg_paths(u, times, **terms)).all()


def test_principal_increments_follow_the_covariance_eigenvectors():
    for clock in np.random.default_rng(0).gamma(2, size=(5, 12)):
        found = np.cumsum(principal_increments(np.tile(clock[:, None], 12), np.eye(12)), axis=0)
        times = np.cumsum(clock)
        variances, vectors = np.linalg.eigh(np.minimum.outer(times, times))
        expected = (vectors * np.sqrt(variances))[:, ::-1]
        np.testing.assert_allclose(
            found * np.sign((found * expected).sum(axis=0)), expected, atol=1e-8
        )
        assert (found[-1] > -1e-12).all()


def test_principal_increments_keep_their_law_when_the_clock_stands_still():
    clock = np.array([0, 1e-200, 0.3, 0, 1e-14, 0.5, 0.0])
    matrix = principal_increments(np.tile(clock[:, None], 7), np.eye(7))
    np.testing.assert_allclose(matrix @ matrix.T, np.diag(clock), atol=1e-14)


@pytest.mark.parametrize("name", ["dg-pcas", "dg-pcab", "bg-pcas", "bg-pcab"])
def test_pca_puts_the_leading_component_first(name):
    """For nearly Gaussian paths, it carries 8/π² of the variance of a Brownian motion."""
    times, u = np.arange(1, 33) / 32, np.random.default_rng(0).random((2000, 64))
    terms = {"theta": 0.0, "sigma": 1.0, "nu": 1e-5, "sampler": name}
    whole = paths.vg_paths(u, times, **terms)
    u[:, ~np.isin(range(64), [0, 32] if name.startswith("bg") else [0, 1])] = 0.5
    leading = paths.vg_paths(u, times, **terms)
    assert (leading**2).sum() / (whole**2).sum() == pytest.approx(8 / np.pi**2, abs=0.02)


@pytest.mark.parametrize("method", ["bridge", "sequential", "pcas", "pcab"])
def test_gamma_paths_have_their_mean_and_shape(method):
    times, u = [0.5, 0.7, 2.0], np.random.default_rng(1).random((5001, 3))
    values = paths.gamma_paths(u, times, nu=0.4, mean=3.0, method=method)
    for time, column in zip(times, values.T, strict=True):
        assert stats.kstest(column, stats.gamma(time / 0.4, scale=1.2).cdf).pvalue > SIGNIFICANCE


@pytest.mark.parametrize(
    ("u", "times", "complaint"),
    [
        (np.full((4, 3), 0.5), [1, 2], "at least 4 columns"),
        (np.full((4, 4), np.nan), [1, 2], "between 0 and 1"),
        (np.full((4, 4), 0.5), [0, 1], "positive, increasing"),
    ],
)
def test_path_functions_refuse_bad_input(u, times, complaint):
    with pytest.raises(InputError, match=complaint):
        paths.vg_paths(u, times, theta=0, sigma=1, nu=1)
