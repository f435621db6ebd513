"""Each estimator against its definition, and the orderings between them."""

from dataclasses import replace

import brute_force
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import A
from simulating import BILATERAL, block_of, model_with, payments

from vgdist import Contract
from vgdist.models import BilateralGamma
from vgdist.payoffs import price_estimators
from vgdist.points.randomization import Block, Randomization
from vgdist.simulation import walks
from vgdist.simulation.passes import Method, Pass, Reading

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=40)
models = st.builds(
    model_with, st.floats(-2, 3).map(lambda power: 10**power), st.sampled_from([-0.3, 0.0, 0.25])
)
UNEVEN = (0.01, 0.02, 0.07, 0.2, 0.21, 0.3, 0.35, 0.38, 0.39)


def contracts(monitoring, spot=100):
    def made(kind, option, strike=spot, **terms):
        return Contract(kind=kind, option=option, strike=strike, monitoring=monitoring, **terms)

    found = []
    for option in ("call", "put"):
        found += [made("asian", option), made("geometric-asian", option)]
        found += [made("lookback", option, None), made("lookback", option)]
        found += [made(f"up-and-{end}", option, barrier=1.06 * spot) for end in ("in", "out")]
        found += [made(f"down-and-{end}", option, barrier=0.93 * spot) for end in ("in", "out")]
    if monitoring != "continuous":
        found += [made(kind, "call", include_spot=True) for kind in ("asian", "geometric-asian")]
    past = {"past_time": 0.3} if monitoring == "continuous" else {"past_fixings": 5}
    for kind, option in (("asian", "call"), ("geometric-asian", "put")):
        found += [made(kind, option, None), made(kind, option, past_average=97, **past)]
        found += [made(kind, option, None, past_average=104, **past)]
    found += [made("lookback", "call", None, past_extreme=96)]
    found += [made("lookback", "call", past_extreme=103)]
    found += [made("up-and-out", "call", barrier=108, rebate=2)]
    found += [made("down-and-in", "put", barrier=90, rebate=6)]
    corridor = {"lower_barrier": 88, "upper_barrier": 109}
    found += [made("double-knock-out", "call", 95, **corridor)]
    found += [made("double-knock-in", "put", **corridor, rebate=3)]
    if monitoring != "continuous":
        found += [made("asian", "put", include_spot=True, past_average=97, **past)]
        found += [made("lookback", option, None, observe_spot=False) for option in ("call", "put")]
        found += [made("down-and-out", "call", barrier=100.5, observe_spot=False)]
    return found


@pytest.mark.parametrize("model", [A, replace(BILATERAL, rate=-0.3), model_with(3, 0.0)], ids="+-0")
@pytest.mark.parametrize(
    ("monitoring", "levels"),
    [
        ("continuous", (1, 2, 8)),
        ("continuous", (6,)),
        (16, (1, 4, 16, 64)),
        (12, (2, 8, 16)),
        (12, (7,)),
        (32, (5,)),
        (UNEVEN, (1, 4, 8, 9)),
        (UNEVEN, (6,)),
    ],
)
def test_each_estimator_is_its_definition_on_every_path(model, monitoring, levels):
    block = block_of(16, seed=4)
    u, options = block.coordinates(40), contracts(monitoring)
    for contract, found in zip(options, payments(model, options, levels, block), strict=True):
        for row, level in enumerate(levels):
            expected = brute_force.estimates(u, model, contract, level)
            for name, values in found.items():
                place = f"{contract.describe()}: {name} at {level}"
                np.testing.assert_allclose(values[row], expected[name], 0, 1e-10, err_msg=place)


def test_without_drift_the_tiniest_increments_decide_a_barrier_at_the_spot():
    """On the first of 256 dates, most paths are within 1e-17 of S(0)."""
    model, block = model_with(1.6, 0.0), block_of(256)
    terms = {"strike": 0, "barrier": 100, "monitoring": 256, "observe_spot": False}
    (found,) = payments(model, [Contract(kind="up-and-in", **terms)], [256], block, ["discrete"])
    _, gammas = brute_force.bridge(block.coordinates(512), model, np.linspace(0, 0.5, 257), 256)
    above = (gammas[1:, 0] >= gammas[1:, 1]).any(axis=0)
    comparable = gammas[1].max(axis=0) > 1e-100  # the bridge's own floor is near 1e-120
    assert comparable.mean() > 0.8
    np.testing.assert_array_equal((found["discrete"][0] > 0)[comparable], above[comparable])


@pytest.mark.parametrize("kind", ["european", "digital"])
@pytest.mark.parametrize("option", ["call", "put"])
def test_terminal_payoffs_are_the_same_at_every_level(kind, option):
    contract, block = Contract(kind=kind, option=option, strike=103), block_of(64)
    expected = brute_force.estimates(block.coordinates(2), A, contract, 1)["discrete"]
    for values in payments(A, [contract], (1, 8), block)[0].values():
        np.testing.assert_allclose(values, [expected, expected], rtol=0, atol=1e-11)


@settings(seeded, max_examples=20)
@given(models, st.sampled_from(["continuous", 64, 52]), st.integers(0, 99))
def test_bounds_are_ordered_and_narrow_with_each_level(model, monitoring, seed):
    for found in payments(model, contracts(monitoring), (2, 4, 16, 64), block_of(32, seed)):
        slack = 1e-11 * np.maximum(found["high-step"], model.spot)
        for name in ("average", "midpath", "geometric", "linear"):
            chain = [found[key] for key in ("low-step", "low", name, "high", "high-step")]
            assert (np.diff(chain, axis=0) >= -slack).all()
        for low, high in (("low", "high"), ("low-step", "high-step")):
            assert (np.diff(found[low], axis=0) >= -slack[:-1]).all()
            assert (np.diff(found[high], axis=0) <= slack[:-1]).all()


@seeded
@given(models, st.sampled_from(["continuous", 12]), st.sampled_from([80, 97, 100, 104, 130]))
def test_in_and_out_add_up_to_the_european(model, monitoring, barrier):
    for side, option in (("up", "call"), ("up", "put"), ("down", "call"), ("down", "put")):
        european = Contract(kind="european", option=option, strike=101, monitoring=monitoring)
        pair = [
            replace(european, kind=f"{side}-and-{end}", barrier=barrier) for end in ("in", "out")
        ]
        inside, outside, whole = payments(model, [*pair, european], (2, 16), block_of(64))
        np.testing.assert_array_equal(inside["low"] + outside["high"], whole["discrete"])
        np.testing.assert_array_equal(inside["high"] + outside["low"], whole["discrete"])


@pytest.mark.parametrize("integrated", [0, 1, -1])
def test_in_and_out_add_up_to_the_european_and_the_rebate(integrated):
    european = Contract(kind="european", strike=97)
    corridor = {"lower_barrier": 90, "upper_barrier": 112}
    single = {1: ("up-and", {"barrier": 110}), -1: ("down-and", {"barrier": 92})}
    for family, levels in (single[integrated or 1], ("double-knock", corridor)):
        pair = [
            Contract(kind=f"{family}-{end}", strike=97, rebate=4, **levels) for end in ("in", "out")
        ]
        inside, outside, whole = payments(
            A, [*pair, european], (2, 16), block_of(64), integrated=integrated
        )
        for ours, theirs in (("low", "high"), ("high", "low"), ("discrete", "discrete")):
            total = inside[ours] + outside[theirs]
            np.testing.assert_allclose(total, whole["discrete"] + 4, rtol=0, atol=1e-11)


@pytest.mark.parametrize("sampler", BilateralGamma.samplers)
def test_bilateral_gamma_with_equal_shapes_is_variance_gamma(sampler):
    up, down = A.scales
    market = {"rate": A.rate, "spot": A.spot, "maturity": A.maturity}
    twin = BilateralGamma(
        alpha_up=1 / A.nu, lambda_up=1 / up, alpha_down=1 / A.nu, lambda_down=1 / down, **market
    )
    ours, theirs = (
        payments(model, contracts("continuous")[:5], [64], block_of(32), sampler=sampler)
        for model in (twin, A)
    )
    for found, expected in zip(ours, theirs, strict=True):
        for name in expected:
            np.testing.assert_allclose(found[name], expected[name], rtol=0, atol=1e-11 * A.spot)


def assert_pruning_changes_nothing(model, options, levels, block):
    full = payments(model, options, levels, block, prune=False)
    together = payments(model, options, levels, block)
    for contract, expected, shared in zip(options, full, together, strict=True):
        (alone,) = payments(model, [contract], levels, block)
        for name, values in expected.items():
            allowed = 1e-11 * np.maximum(abs(values), model.spot)
            assert (abs(alone[name] - values) <= allowed).all(), (contract, name)
            assert (abs(shared[name] - values) <= allowed).all(), (contract, name)


@seeded
@given(models, st.sampled_from(["continuous", 1024, 1000]), st.integers(0, 99), st.data())
def test_pruned_and_full_bridges_agree_on_every_path(model, monitoring, seed, data):
    options = data.draw(st.lists(st.sampled_from(contracts(monitoring)), min_size=2, max_size=4))
    levels = [2**k for k in range(13)]
    assert_pruning_changes_nothing(model, options, levels, block_of(32, seed, "sobol"))


@pytest.mark.parametrize("shape", [0.01, 1.6, 1000])
def test_pruned_and_full_bridges_agree_at_deep_levels(shape):
    options, levels = contracts("continuous")[:5], (2**10, 2**14, 2**17)
    assert_pruning_changes_nothing(model_with(shape, -0.2), options, levels, block_of(16))


@pytest.mark.parametrize(("monitoring", "levels"), [(UNEVEN, (2, 8, 9)), (1000, (700,))])
def test_pruning_is_exact_on_irregular_trees(monitoring, levels):
    assert_pruning_changes_nothing(A, contracts(monitoring), levels, block_of(64))


@pytest.mark.parametrize("model", [A, model_with(0.05, -0.3), model_with(1, 0.0)], ids="+-0")
@pytest.mark.parametrize(
    ("sampler", "monitoring", "levels"),
    [
        ("dirbs", "continuous", (4096,)),
        ("dirbs", 1000, (1000,)),
        ("sticks", "continuous", (1, 8, 1024)),
        ("sticks", 2048, (2, 512, 2048)),
        ("sticks", 1536, (4, 512, 1536)),
    ],
)
def test_payoffs_read_off_the_jumps_are_those_of_the_whole_grid(
    model, sampler, monitoring, levels, monkeypatch
):
    readings = tuple(Reading(c, price_estimators(c), levels) for c in contracts(monitoring))
    sparse = Pass(model, Method(sampler), readings, 32)
    monkeypatch.setattr(walks, "_STEPS_PER_JUMP", np.inf)
    dense = Pass(model, Method(sampler), readings, 32)
    assert (type(sparse.walk), type(dense.walk)) == (walks.JumpWalk, walks.GridWalk)
    for found, expected in zip(*(p.payments(block_of(32)) for p in (sparse, dense)), strict=True):
        for name, values in expected.items():
            np.testing.assert_allclose(found[name], values, rtol=0, atol=1e-10, err_msg=name)


@pytest.mark.parametrize("integrated", [0, 1])
@pytest.mark.parametrize("qmc_dimensions", [None, 0, 37])
def test_a_level_read_alone_by_subtrees_is_the_level_read_among_all(qmc_dimensions, integrated):
    block = Block(Randomization("sobol", 512, 0, 0, qmc_dimensions=qmc_dimensions), 0, 512)
    options = contracts("continuous")[4:5] if integrated else contracts("continuous")[:5]
    alone, among_all = (
        payments(A, options, levels, block, prune=False, integrated=integrated)
        for levels in ([128], [1, 128])
    )
    for found, expected in zip(alone, among_all, strict=True):
        for name, values in expected.items():
            np.testing.assert_allclose(found[name][0], values[1], rtol=0, atol=1e-11)


def test_the_deepest_level_closes_every_bracket():
    for found in payments(A, contracts("continuous")[:5], (2**29, 2**30), block_of(64)):
        assert (found["high"] - found["low"]).max() < 1e-7
        np.testing.assert_allclose(found["low"][0], found["low"][1], rtol=0, atol=1e-7)
