"""Every model, term and sweep that a study's tables can hold."""

from collections import defaultdict
from dataclasses import replace

import numpy as np
import pytest
from reference import CONTRACT_ROWS, LEVY_ROWS, A, B
from running import small_study

import vgdist
from vgdist import Contract, InputError, Model, Study, VgdistWarning
from vgdist.analysis.intervals import half_width

MARKET = {"rate": 0.05, "spot": 100, "maturity": 1}
BROWNIAN = {"kind": "black-scholes", "sigma": 0.2, **MARKET}
CGM = {"C": 1.3574, "G": 5.8704, "M": 14.2699}
BARRIER = {"kind": "up-and-out", "strike": 100, "barrier": 120}
FUNCTION = {
    "kind": "python",
    "function": "f.py:f",
    "source": "def f(spots, times, cap):\n    spots -= cap\n    return spots[:, -1]",
}


def run(model, payoffs, replicates=2, **sampling):
    tables = {"model": model, "payoffs": payoffs, "sampling": {"n": 256, **sampling}}
    return vgdist.run({"replicates": replicates, **tables}, workers=0)


def assert_near(price, replicates, precision=0.01):
    """Within four standard errors, which must themselves be a small share of the price."""
    values = np.ravel(replicates)
    allowed = half_width(values, confidence=0.999)
    assert abs(values.mean() - price) < allowed < precision * price


ROWS_BY_MODEL = defaultdict(list)
for row in (*CONTRACT_ROWS, *LEVY_ROWS):
    ROWS_BY_MODEL[row.model].append(row)


@pytest.mark.parametrize("model", ROWS_BY_MODEL, ids=lambda model: model.kind)
def test_studies_match_the_reference_prices_on_dates(model):
    rows = {row.name: row for row in ROWS_BY_MODEL[model] if row.contract.dates}
    payoffs = {
        name: {"contract": row.contract, "estimators": "discrete"} for name, row in rows.items()
    }
    found = run(model, payoffs, 16, n=2**14).estimate.sel(estimator="discrete")
    for name, row in rows.items():
        assert_near(row.price, found.sel(payoff=name), 0.02)


@pytest.mark.parametrize("row", [row for row in LEVY_ROWS if not row.contract.dates], ids=str)
def test_a_report_finds_the_continuous_reference_prices(row):
    dataset = run(row.model, {"it": row.contract}, 16, n=4096, m=[16, 32, 64, 128, 256, 512])
    (found,) = vgdist.report.Report(dataset, exact_limit=0).records("prices")
    assert abs(found["price"] - row.price) < 1.5 * found["half_width"] < 0.15


@pytest.mark.parametrize("kind", ["black-scholes", "normal-inverse-gaussian", "bilateral-gamma"])
def test_each_model_has_its_own_samplers_and_the_first_is_the_default(kind):
    row = next(r for r in LEVY_ROWS if r.model.kind == kind and r.contract.kind == "asian")
    samplers = [name for name, entry in row.model.samplers.items() if not entry.approximate]
    payoffs = {"it": {"contract": row.contract, "estimators": "discrete"}}
    assert run(row.model, payoffs).sampler.item() == samplers[0]
    found = run(row.model, payoffs, 16, n=2048, sampler=samplers).estimate
    for sampler in samplers:
        assert_near(row.price, found.sel(sampler=sampler), 0.03)


def test_other_forms_of_the_parameters_are_swept_under_their_own_names():
    payoffs = {"it": {"kind": "asian", "strike": 100}}
    swept = run({"c": CGM["C"], "G": CGM["G"], "m": [CGM["M"], 20], **MARKET}, payoffs, m=[2, 4])
    assert swept.cgm_m.values.tolist() == [CGM["M"], 20] and swept.m.values.tolist() == [2, 4]
    c, g, m = CGM.values()
    converted = {"theta": c * (1 / m - 1 / g), "sigma": (2 * c / g / m) ** 0.5, "nu": 1 / c}
    plain = run(converted | MARKET, payoffs, m=[2, 4])
    np.testing.assert_allclose(swept.estimate.sel(cgm_m=m), plain.estimate, rtol=1e-12)
    nig = {"kind": "Normal_Inverse_Gaussian", "alpha": [6, 8], "beta": -3, "delta": 0.16}
    assert run(nig | MARKET, payoffs, m=2).sizes["alpha"] == 2


def test_preintegration_keeps_the_price_and_cuts_the_noise():
    row = next(row for row in CONTRACT_ROWS if row.contract.kind == "up-and-in")
    table = {"contract": row.contract, "preintegration": [False, True], "estimators": "discrete"}
    plain, smooth = run(row.model, {"it": table}, 16, n=4096).estimate.squeeze()
    assert_near(row.price, smooth, 0.002)
    assert smooth.std() < plain.std() / 3


def test_a_sweep_gives_each_entry_the_values_of_its_own_table():
    swept = BARRIER | {"strike": [102.5, 95], "option": ["call", "put"]}
    swept["sweep"] = {"monitoring": [4, "continuous", [0.1, 0.3]]}
    found = run(A, {"uo": swept, "asian": Contract(kind="asian")}, m=[2, 4])
    assert found.label.values.tolist() == ["uo"] * 12 + ["asian"]
    assert np.isnan(found.strike[-1]) and found.kind[-1] == "asian"
    name = "uo[monitoring=[0.1, 0.3], option=put, strike=102.5]"
    one = found.sel(payoff=name)
    assert (one.strike, one.option, one.kind) == (102.5, "put", "up-and-out")
    terms = {"strike": 102.5, "option": "put", "monitoring": [0.1, 0.3]}
    alone = run(A, {"uo": BARRIER | terms}, m=[2, 4]).estimate.squeeze("payoff")
    np.testing.assert_allclose(one.estimate, alone, rtol=1e-11)


def test_a_name_does_not_change_when_the_sweep_grows():
    def names(strikes):
        study = Study.from_dict(small_study(payoffs={"uo": BARRIER | {"strike": strikes}}))
        assert Study.from_record(study.to_dict()).axes == study.axes
        return set(study.axes["payoff"])

    assert names([100]) < names([100.0, 90]) < names([90, 100, 100.0000001, "1/3"])
    assert len(names([100, 100.0, 100.0000001])) == 2


def test_a_users_parameter_is_swept_on_the_same_paths():
    found = run(A, {"it": FUNCTION | {"sweep": {"cap": [10, 30]}}}, m=2)
    assert found.cap.values.tolist() == [10, 30]
    np.testing.assert_allclose(found.estimate.diff("payoff"), -20 * A.discount, rtol=1e-12)


def test_a_list_of_dates_from_0_puts_the_spot_into_the_average():
    table = {"kind": "asian", "strike": 100, "monitoring": [0, "1/10", 0.2]}
    study = Study.from_dict(small_study(payoffs={"it": table}))
    expected = Contract(kind="asian", strike=100, monitoring=[0.1, 0.2], include_spot=True)
    assert Study.from_record(study.to_dict()).entries["it"].contract == expected


def test_without_m_every_payoff_gets_all_of_its_dates():
    payoffs = {
        "a": BARRIER | {"sweep": {"monitoring": [3, 12]}},
        "b": Contract(kind="digital", strike=9),
    }
    assert run(B, payoffs).m.values.tolist() == [12]


def test_one_exact_value_for_a_whole_sweep_gets_a_warning():
    with pytest.warns(VgdistWarning, match="same exact value is used for every cap"):
        run(A, {"it": FUNCTION | {"exact": 1, "sweep": {"cap": [1, 2]}}}, m=2)


@pytest.mark.parametrize(
    ("model", "payoff", "sampling", "complaint"),
    [
        (BROWNIAN | {"nu": 1}, BARRIER, {}, "black-scholes has no nu. Its parameters are sigma"),
        (BROWNIAN | {"kind": "heston"}, BARRIER, {}, r"\[model\] kind: 'heston' is unknown"),
        (BROWNIAN | {"kind": ["black-scholes"]}, BARRIER, {}, "one kind of model"),
        (CGM | MARKET | {"nu": 1}, BARRIER, {}, "mix two forms"),
        ({"C": 1, "G": 5} | MARKET, BARRIER, {}, r"\[model\] M is missing"),
        (A.to_dict() | {"nu": 0}, BARRIER, {}, "black-scholes"),
        (BROWNIAN, BARRIER, {"sampler": "dgbs"}, "no sampler dgbs. The choices are bridge, seq"),
        (A, BARRIER, {"sampler": "bridge"}, "variance-gamma has no sampler bridge"),
        (BROWNIAN, BARRIER | {"estimators": "low"}, {}, "low does not apply .* discrete"),
        (BROWNIAN, BARRIER | {"importance_sampling": True}, {}, "needs the model variance-gamma"),
        (BROWNIAN, BARRIER | {"preintegration": True}, {}, "preintegration needs the model"),
        (A, BARRIER | {"preintegration": True}, {"sampler": "dgss"}, "serve the sampler dgss"),
        (A, BARRIER | {"preintegration": True, "estimators": "midpath"}, {}, "serve .* midpath"),
        (A, {"kind": "asian", "preintegration": True}, {}, "not the kind asian"),
        (A, {"kind": "asian", "rebate": 1}, {}, "asian has no rebate"),
        (A, BARRIER | {"barrier": [120, -1]}, {}, r"it\[barrier=-1\]\]: barrier is -1"),
        (A, BARRIER | {"strike": []}, {}, "strike: the list has 0 values"),
        (A, BARRIER | {"strike": [1], "sweep": {"Strike": [2]}}, {}, "strike is swept twice"),
        (A, BARRIER | {"sweep": {"strik": [2]}}, {}, "Did you mean strike"),
        (A, BARRIER | {"strike": range(1, 99), "rebate": range(99)}, {}, "9,702 payoffs"),
        (A, BARRIER | {"exact": 1}, {}, "exact does not apply"),
        (A, FUNCTION | {"sweep": {"strike": [1, 2]}}, {}, "strike cannot be swept"),
        (A, FUNCTION | {"sweep": {"n": [1, 2]}}, {}, "n cannot be swept"),
        (A.to_dict() | {"nu": [0.1]}, FUNCTION | {"sweep": {"nu": [1]}}, {}, "nu cannot be swept"),
        (A, FUNCTION | {"exact": {"mean": 1}}, {}, "exact names 'mean', no output"),
        (A, BARRIER, {"m": None}, r"m is missing, and \[payoffs.it\] has no dates"),
    ],
)
def test_what_a_model_or_a_kind_cannot_do_is_refused_by_name(model, payoff, sampling, complaint):
    sampling = {key: value for key, value in ({"m": 4} | sampling).items() if value}
    with pytest.raises(InputError, match=complaint):
        run(model, {"it": payoff}, **sampling)


def test_objects_give_the_same_study_as_their_tables():
    tables = small_study(payoffs={"it": BARRIER | {"rebate": 2}}) | {"model": BROWNIAN}
    objects = {
        "model": Model(**BROWNIAN),
        "payoffs": {"it": replace(Contract(**BARRIER), rebate=2)},
    }
    assert Study.from_dict(tables | objects).to_dict() == Study.from_dict(tables).to_dict()
