"""`price`: tolerances, rare events, deadlines and Greeks."""

from dataclasses import replace

import pytest
from reference import ROWS, A
from simulating import model_with

from vgdist import Contract, InputError, Model, VgdistWarning, exact_price, price

ASIAN = Contract(kind="asian", strike=100)
CERTAIN = 0.9999  # so that a hundred comparisons can all be expected to hold


def assert_covers(result, expected, accuracy=0.0):
    assert abs(result.price - expected) <= result.half_width + result.bias_bound + accuracy


@pytest.mark.parametrize("row", [row for row in ROWS if not row.trapezoid], ids=str)
def test_every_reference_price_is_met_to_the_tolerance(row):
    tolerance = 0.01 * max(1, row.price / 10)
    result = price(row.contract, row.model, tolerance=tolerance, confidence=CERTAIN)
    assert result.converged and 0 < result.half_width + result.bias_bound <= tolerance
    assert_covers(result, row.price, row.accuracy)
    kinds = {"asian": "estimated"}
    assert result.bias == ("none" if row.contract.dates else kinds.get(row.contract.kind, "proved"))


@pytest.mark.parametrize("shape", [0.03, 30, 1000])
@pytest.mark.parametrize(
    "contract",
    [
        Contract(kind="geometric-asian", option="put", strike=102),
        Contract(kind="asian", option="put", strike=102, monitoring=252, include_spot=True),
        Contract(kind="geometric-asian", strike=99, monitoring=(0.01, 0.02, 0.05)),
        Contract(kind="lookback", option="put"),
        Contract(kind="digital", option="put", strike=97),
    ],
    ids=Contract.describe,
)
def test_other_models_agree_with_exact_prices(contract, shape):
    model = replace(model_with(shape, -0.1), dividend=0.02)
    exact = exact_price(contract, model)
    result = price(contract, model, tolerance=exact.price / 500, confidence=CERTAIN)
    assert_covers(result, exact.price, exact.error)


def test_a_tight_tolerance_uses_several_levels_and_controls():
    result = price(ASIAN, A, tolerance=1e-3, confidence=CERTAIN)
    assert "multilevel" in result.method and "control variates" in result.method
    assert_covers(result, 3.68534977)


def test_a_contract_is_simulated_even_when_its_price_is_known():
    contract = Contract(kind="geometric-asian", strike=100, monitoring=16)
    result = price(contract, A, tolerance=1e-3)
    assert abs(result.price - exact_price(contract, A).price) > 1e-8


def test_the_seed_fixes_the_price_whatever_the_workers():
    prices = [
        price(ASIAN, A, tolerance=0.01, **keys).price for keys in ({}, {"workers": 2}, {"seed": 1})
    ]
    assert prices[0] == prices[1] != prices[2]


@pytest.mark.parametrize("option", [("call", 250), ("put", 20)])
def test_a_rare_event_gets_a_price_with_a_small_relative_error(option):
    contract = Contract(kind="digital", option=option[0], strike=option[1])
    result, exact = price(contract, A, tolerance=1e-3, confidence=CERTAIN), exact_price(contract, A)
    assert 0 < result.half_width < exact.price / 4 < 1e-6
    assert_covers(result, exact.price)


@pytest.mark.parametrize("terms", [("european", "call", 1e25), ("digital", "put", 1e4)])
def test_an_outcome_that_is_never_seen_is_not_reported_as_certain(terms):
    contract = Contract(**dict(zip(("kind", "option", "strike"), terms, strict=True)))
    with pytest.warns(VgdistWarning, match="rarer outcome"):
        assert price(contract, A, tolerance=1e-3 * contract.strike).half_width > 0


def test_a_crossed_barrier_is_priced_as_the_contract_says():
    crossed = Contract(kind="up-and-in", strike=100, barrier=95)
    with pytest.warns(VgdistWarning, match="already crossed"):
        assert_covers(price(crossed, A, tolerance=0.01, confidence=CERTAIN), 6.78315833)
        assert price(replace(crossed, kind="up-and-out"), A, tolerance=0.01).price == 0


def test_infinite_variance_is_named_and_tamed():
    heavy = Model(theta=0.5, sigma=0.3, nu=1.2, rate=0.02, spot=100, maturity=1)
    call = Contract(kind="european", strike=100)
    with pytest.warns(VgdistWarning, match="infinite variance"):
        result = price(call, heavy, tolerance=0.05, confidence=CERTAIN)
    assert_covers(result, exact_price(call, heavy).price)


def test_running_out_of_time_returns_what_there_is():
    with pytest.warns(VgdistWarning, match="time ran out"):
        result = price(ASIAN, A, tolerance=1e-8, max_seconds=0.2, confidence=CERTAIN)
    assert not result.converged
    assert_covers(result, 3.68534977)


def test_a_hopeless_tolerance_is_refused():
    with pytest.raises(InputError, match="hours"):
        price(Contract(kind="digital", strike=100), A, tolerance=1e-11)


def exact_greeks(contract, model, steps=None):
    usual = {"spot": 0.25, "rate": 1e-3, "maturity": 2e-3, "theta": 1e-3, "sigma": 1e-3, "nu": 2e-3}
    steps = steps or usual
    middle, found = exact_price(contract, model).price, {}
    for name, step in steps.items():
        moved = (replace(model, **{name: getattr(model, name) + by}) for by in (step, -step))
        above, below = (exact_price(contract, other).price for other in moved)
        found[{"spot": "delta", "rate": "rho"}.get(name, f"d_{name}")] = (above - below) / (
            2 * step
        )
        if name == "spot":
            found["gamma"] = (above - 2 * middle + below) / step**2
    return found


@pytest.mark.parametrize(
    "contract",
    [
        Contract(kind="european", strike=100),
        Contract(kind="digital", strike=100),
        Contract(kind="asian", strike=100, monitoring=4),
        Contract(kind="lookback"),
        Contract(kind="up-and-in", strike=100, barrier=120, monitoring=4),
    ],
    ids=lambda contract: contract.kind,
)
def test_every_greek_agrees_with_differences_of_exact_prices(contract):
    result = price(contract, A, tolerance=0.01, greeks=True, confidence=CERTAIN)
    expected = exact_greeks(contract, A)
    assert result.greeks.keys() == expected.keys()
    for name, greek in result.greeks.items():
        assert (
            abs(greek.value - expected[name])
            <= greek.half_width + 2e-4 * abs(expected[name]) + 1e-8
        )
    assert result.greeks["delta"].half_width < 0.05 * abs(expected["delta"])
    assert result.greeks["d_sigma"].half_width < 0.1 * abs(expected["d_sigma"])


MILD = Model(theta=-0.1, sigma=0.2, nu=0.3, rate=0.03, spot=100, maturity=1)


@pytest.mark.parametrize(
    ("contract", "changes"),
    [
        (Contract(kind="lookback", strike=99.5, monitoring=12), {}),
        (Contract(kind="digital", strike=101.7), {"maturity": 0.17}),
        (Contract(kind="european", strike=100), {"maturity": 0.004, "dividend": 0.07}),
    ],
    ids=["lookback", "digital", "european"],
)
def test_a_step_stops_short_of_a_nearby_kink(contract, changes):
    model = replace(MILD, **changes)
    result = price(contract, model, tolerance=0.01, greeks=True, confidence=CERTAIN)
    assert not result.warnings
    for name, expected in exact_greeks(contract, model, {"spot": 1e-3, "rate": 1e-5}).items():
        assert abs(result.greeks[name].value - expected) <= result.greeks[name].half_width + 1e-5


def test_a_greek_at_a_kink_is_named_and_spans_both_sides():
    contract = Contract(kind="lookback", strike=100, monitoring=12)
    with pytest.warns(VgdistWarning, match="so delta, gamma may not exist") as caught:
        delta = price(contract, MILD, tolerance=0.02, greeks=True).greeks["delta"]
    assert caught[0].filename == __file__
    from_above = exact_greeks(contract, replace(MILD, spot=101), {"spot": 0.5})["delta"]
    assert abs(delta.value - from_above) <= 1.1 * delta.half_width < 0.1


def test_a_knocked_out_contract_has_no_greeks():
    contract = Contract(kind="down-and-out", strike=100, barrier=100, monitoring=4)
    with pytest.warns(VgdistWarning, match="worthless"):
        result = price(contract, MILD, tolerance=0.02, greeks=True)
    assert {greek.value for greek in result.greeks.values()} == {0}


def test_swapped_arguments_are_named():
    with pytest.raises(InputError, match="got a Model and a Contract"):
        price(A, ASIAN, tolerance=0.1)
