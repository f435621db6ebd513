"""The laws of the Black–Scholes, normal inverse Gaussian and bilateral gamma samplers."""

import pkgutil
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from simulating import BILATERAL, block_of, payments

from vgdist import Contract
from vgdist.models import BlackScholes, NormalInverseGaussian
from vgdist.samplers import SamplerOptions
from vgdist.samplers.base import make_sampler
from vgdist.samplers.tree import Tree

MARKET = {"rate": 0.05, "spot": 100, "maturity": 0.5}
BROWNIAN = BlackScholes(sigma=0.3, **MARKET)
NIG = NormalInverseGaussian(theta=-0.2, sigma=0.25, nu=0.3, **MARKET)
MODELS = {"bs": BROWNIAN, "nig": NIG, "bilateral": BILATERAL}
MODELS |= {"nig-rare": replace(NIG, nu=300, theta=-0.04), "nig-busy": replace(NIG, nu=1e-4)}
CASES = [
    pytest.param(model, name, id=f"{label}-{name}")
    for label, model in MODELS.items()
    for name, entry in model.samplers.items()
    if not entry.approximate
]
UNEVEN = (0.001, 0.08, 0.1, 0.11, 0.3, 0.45)
SIGNIFICANCE = 1e-5  # the file makes about 250 comparisons


def sampler_of(model, name, dates):
    tree = Tree(dates, dates if isinstance(dates, int) else len(dates), model.maturity)
    return make_sampler(model.samplers[name], model.process, tree, SamplerOptions())


def plain_increments(model, width, size, rng):
    """From NumPy's own generators."""
    if model is BILATERAL:
        up = rng.gamma(model.alpha_up * width, 1 / model.lambda_up, size)
        return up - rng.gamma(model.alpha_down * width, 1 / model.lambda_down, size)
    if model is BROWNIAN:
        return rng.normal(0, model.sigma * np.sqrt(width), size)
    clock = rng.wald(width, width**2 / model.nu, size)
    return rng.normal(model.theta * clock, model.sigma * np.sqrt(clock))


def assert_same_law(ours, theirs):
    censored = (np.where(abs(x) < 1e-12, 0, x) for x in (ours, theirs))
    assert stats.ks_2samp(*censored, method="asymp").pvalue > SIGNIFICANCE


@pytest.mark.parametrize("dates", [5, UNEVEN], ids=["equal", "uneven"])
@pytest.mark.parametrize(("model", "name"), CASES)
def test_increments_have_their_law_and_are_independent(model, name, dates):
    sampler, rng, count = sampler_of(model, name, dates), np.random.default_rng(0), 2**14
    moves = np.diff(sampler.values(block_of(count)), axis=0)
    widths = [*sampler.grid.widths, model.maturity]
    for width, x in zip(widths, [*moves, moves.sum(axis=0)], strict=True):
        assert_same_law(x, plain_increments(model, width, 2 * count, rng))
    for rows in (moves, abs(moves)):
        ranks = stats.rankdata(np.where(abs(rows) < 1e-12, 0, rows), axis=1)
        assert abs(np.corrcoef(ranks) - np.eye(len(rows))).max() < 5 / np.sqrt(count)


@pytest.mark.parametrize("model", [BROWNIAN, NIG])
def test_a_bridge_couples_its_levels(model):
    coarse, fine = (sampler_of(model, "bridge", m).values(block_of(64)) for m in (4, 32))
    np.testing.assert_allclose(coarse, fine[::8], rtol=0, atol=1e-14)
    lookback = [Contract(kind="lookback", monitoring=UNEVEN)]
    (alone,), (both,) = (
        payments(model, lookback, m, block_of(64), ["discrete"]) for m in ([2], [2, 6])
    )
    np.testing.assert_allclose(alone["discrete"][0], both["discrete"][0], rtol=0, atol=1e-11)


class Corners:
    """The smallest uniform, the largest, and 1/2, in many combinations."""

    def coordinates(self, count):
        u = np.random.default_rng(0).choice([2.0**-53, 0.5, 1 - 2.0**-53], (count, 256))
        u[:, :2] = 2.0**-53, 1 - 2.0**-53
        return u


@pytest.mark.parametrize(("model", "name"), CASES)
def test_the_extreme_uniforms_give_finite_paths(model, name):
    for dates in (64, UNEVEN):
        assert np.isfinite(sampler_of(model, name, dates).values(Corners())).all()


def extremes(model, uniforms, side, depth):
    return pkgutil.resolve_name(model.extreme_sampler)(model).draw(uniforms, side, [2, depth])


@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize("label", [label for label in MODELS if label != "bilateral"])
def test_continuous_extremes_have_the_law_of_independent_sticks(label, side):
    model, rng, count = MODELS[label], np.random.default_rng(1), 2**14
    x, (coarse, reach) = extremes(model, block_of(count), side, 22)
    end = side * (x + model.drift * model.maturity)
    left = model.maturity * np.cumprod([np.ones(count), *rng.random((30, count))], axis=0)
    sticks = -np.diff(left, axis=0)
    moves = side * (plain_increments(model, sticks, None, rng) + model.drift * sticks)
    assert_same_law(end, moves.sum(axis=0))
    assert_same_law(reach, np.maximum(moves, 0).sum(axis=0))
    assert_same_law(np.maximum(reach - end, 0), np.maximum(-moves, 0).sum(axis=0))
    assert (np.maximum(end, 0) - 1e-12 <= coarse).all()
    assert (coarse <= reach + 1e-12).all()
    assert np.isfinite(np.vstack(extremes(model, Corners(), side, 30))).all()
