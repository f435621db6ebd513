"""A study to a tolerance."""

import json
import math

import numpy as np
import pytest
from reference import PRICES
from typer.testing import CliRunner

import vgdist
from vgdist import InputError, VgdistWarning
from vgdist.cli.app import app
from vgdist.execution import connect
from vgdist.execution.filling import Filler
from vgdist.execution.tolerance import search
from vgdist.report import Report

PAPER = {"theta": -0.2859, "sigma": 0.1927, "nu": 0.2505, "rate": 0.0548, "spot": 100}
PAPER |= {"maturity": 0.40504}
BROWNIAN = {"kind": "black-scholes", "sigma": 0.25, "rate": 0.04, "spot": 100, "maturity": 1}
OPEN = {
    "model": PAPER,
    "payoffs": {"asian": {"kind": "asian", "strike": 100}, "lookback": {"kind": "lookback"}},
}
TRUTH = [PRICES["A-asian-call-100-continuous"], PRICES["A-lookback-call-continuous"]]


def run(study, store=None, **goal):
    return vgdist.run(study, store, workers=0, **goal)


def cli(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)))


def choice(dataset):
    return json.loads(dataset.attrs["tolerance"])[-1]


def records(dataset, table="prices", **options):
    return Report(dataset, exact_limit=0, **options).records(table)


def own(function, **keys):
    return {"payoffs": {"value": {"kind": "integrand", "function": function, **keys}}}


def test_a_study_without_sizes_meets_its_tolerance_at_one_n():
    dataset = run(OPEN, tolerance=0.004)
    for record, truth in zip(records(dataset), TRUTH, strict=True):
        assert record["half_width"] <= 0.004
        assert record["price"] == pytest.approx(truth, abs=0.008)
    assert dataset.n.values.tolist() == [choice(dataset)["n"]]
    assert choice(dataset)["converged"]
    assert Report(dataset, exact_limit=0).to_dict()["provenance"]["tolerance"] == [choice(dataset)]


def test_the_result_is_the_ordinary_study_of_the_chosen_sizes():
    dataset = run(OPEN, tolerance=0.01)
    sizes = choice(dataset)
    fixed = OPEN | {"replicates": sizes["replicates"], "sampling": {k: sizes[k] for k in "nm"}}
    np.testing.assert_allclose(dataset.estimate, run(fixed).estimate, rtol=1e-12)


@pytest.mark.parametrize("budget", [None, 3600])
def test_a_killed_run_goes_on_without_pilots_and_gives_the_same_bits(tmp_path, monkeypatch, budget):
    goal = {"tolerance": 0.01, "max_cpu_seconds": budget}
    whole = run(OPEN, **goal)

    def interrupt(now):
        if now.total == whole.done.size and now.done and (tmp_path / "s").exists():
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run(OPEN, tmp_path / "s", **goal, progress=interrupt)
    assert choice(vgdist.open_study(tmp_path / "s"))["converged"] is None
    monkeypatch.delattr(search.Search, "choose")
    again = run(OPEN, tmp_path / "s", **goal)
    np.testing.assert_array_equal(again.estimate, whole.estimate)
    assert choice(again) == choice(whole)


def test_a_tighter_tolerance_grows_the_store_and_keeps_what_it_had(tmp_path):
    loose = run(OPEN, tmp_path, tolerance=0.03)
    tight = run(OPEN, tmp_path, tolerance=0.006)
    store = vgdist.open_study(tmp_path)
    assert tight.sizes["n"] == 1 < store.sizes["n"]
    kept = store.estimate.sel(n=loose.n, m=loose.m, replicate=loose.replicate)
    np.testing.assert_array_equal(kept, loose.estimate)
    assert [one["tolerance"] for one in json.loads(store.attrs["tolerance"])] == [0.03, 0.006]


def test_given_sizes_are_where_it_starts():
    given = OPEN | {"replicates": 20, "sampling": {"n": 2048, "m": [8, 16, 32, 64]}}
    sizes = choice(run(given, tolerance=1))
    assert (sizes["n"], sizes["m"], sizes["replicates"]) == (2048, [8, 16, 32, 64], 20)


def test_a_rate_tolerance_finds_the_brownian_lookbacks_half():
    study = {"model": BROWNIAN, "payoffs": {"top": {"kind": "lookback", "strike": 100}}}
    record = records(run(study, rate_tolerance=0.08), "rates")[0]
    assert record["high"] - record["bias_rate"] <= 0.08
    assert record["bias_rate"] == pytest.approx(0.5, abs=0.08)


def test_a_rate_tolerance_holds_on_the_levels_that_are_to_be_fitted():
    study = {"model": BROWNIAN, "payoffs": {"top": {"kind": "lookback"}}}
    fit = {"fit_from": 32, "fit_to": 512}
    record = records(run(study, rate_tolerance=0.2, **fit), "rates", **fit)[0]
    assert record["high"] - record["bias_rate"] <= 0.2
    assert record["bias_rate"] == pytest.approx(0.5, abs=0.2)


def test_along_a_step_only_n_is_chosen():
    def rule(uniforms, m, parameters):
        return np.exp(uniforms[:, 0] + uniforms[:, 1]) * (1 + parameters["h"])

    study = own(rule, sweep={"h": [0.2, 0.1, 0.05, 0.025, 0.0125]}, dimension=2)
    dataset = run(study | {"sampling": {"m": 4}}, tolerance=0.002, step="h")
    (record,) = records(dataset, step="h")
    assert choice(dataset)["m"] == [4]
    assert record["half_width"] <= 0.002
    assert record["price"] == pytest.approx((math.e - 1) ** 2, abs=0.004)


def test_a_bound_on_the_bias_that_is_mostly_noise_does_not_end_the_search():
    def rule(uniforms, m, parameters):
        noise = np.floor(uniforms[:, 1] + uniforms[:, 2] * 0.5) - 0.25
        return 1 + parameters["h"] * (1 + 4 * noise * parameters["h"] ** -0.5)

    study = own(rule, sweep={"h": [2.0**-k for k in range(2, 9)]}, dimension=3)
    dataset = run(study, tolerance=0.001, step="h")
    (record,) = records(dataset, step="h")
    assert record["half_width"] <= 0.001
    assert record["price"] == pytest.approx(1, abs=0.002)


def test_a_rate_that_fades_into_the_noise_gets_more_points_and_not_more_levels():
    def euler(uniforms, m, parameters):
        w = vgdist.paths.brownian_paths(uniforms, np.arange(1, m + 1) / m)
        return np.prod(1 + 0.3 / m + 0.4 * np.diff(w, axis=1, prepend=0), axis=1) ** 2

    dataset = run(own(euler, uniforms_per_step=1), rate_tolerance=0.15)
    (record,) = records(dataset, "rates")
    assert record["high"] - record["bias_rate"] <= 0.15
    assert record["bias_rate"] == pytest.approx(1, abs=0.15)
    assert max(one["m"][-1] for one in choice(dataset)["pilots"]) <= 1024


def test_a_rate_on_too_few_dates_is_given_up_at_once():
    study = {"model": PAPER, "payoffs": {"mean": {"kind": "asian", "strike": 100, "monitoring": 4}}}
    with pytest.warns(VgdistWarning, match="fewer than 3 levels"):
        assert len(choice(run(study, rate_tolerance=0.1))["pilots"]) == 1


def test_a_sweep_on_a_cluster_has_the_choice_and_the_bits_of_one_thread():
    payoffs = {"asian": {"kind": "asian", "strike": [95, 105]}}
    study = {"model": PAPER | {"nu": [0.1, 0.3]}, "payoffs": payoffs}
    with connect(workers=2) as client:
        shared = vgdist.run(study, client=client, tolerance=0.01)
    alone = run(study, tolerance=0.01)
    assert [record["half_width"] <= 0.01 for record in records(shared)] == [True] * 4
    assert choice(shared) == choice(alone)
    np.testing.assert_array_equal(shared.estimate, alone.estimate)


def test_a_function_is_tried_before_any_pilot(monkeypatch):
    def pilot(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(Filler, "fill", pilot)
    study = own(
        lambda uniforms, m, parameters: np.random.default_rng().random(len(uniforms)), dimension=1
    )
    with pytest.warns(VgdistWarning, match="random"), pytest.raises(KeyboardInterrupt):
        run(study, tolerance=0.1)


def test_levels_that_do_not_settle_are_named_after_the_pilots():
    study = own(lambda uniforms, m, parameters: uniforms[:, 0] + math.log(m), dimension=1)
    with pytest.warns(VgdistWarning, match="cannot reach the tolerance: no limit in m"):
        dataset = run(study, tolerance=0.01)
    assert choice(dataset)["converged"] is False


def test_an_absurd_cost_is_refused_and_no_store_is_made(tmp_path):
    with pytest.raises(InputError, match="CPU-hours"):
        run(OPEN, tmp_path / "s", tolerance=1e-10)
    assert not (tmp_path / "s").exists()


def test_a_budget_stops_with_what_was_reached_and_the_cost_of_the_rest():
    with pytest.warns(VgdistWarning, match="time ran out.*would take about"):
        dataset = run(OPEN, tolerance=1e-6, max_cpu_seconds=0.3)
    for record, truth in zip(records(dataset), TRUTH, strict=True):
        assert record["price"] == pytest.approx(truth, abs=2 * record["half_width"])


def test_a_budget_holds_against_the_given_n_too():
    with pytest.warns(VgdistWarning, match="time ran out"):
        dataset = run(OPEN | {"sampling": {"n": 2**26}}, tolerance=1e-5, max_cpu_seconds=0.2)
    assert choice(dataset)["n"] < 2**20


@pytest.mark.parametrize(
    ("goal", "words"),
    [
        ({"tolerance": -1}, "tolerance"),
        ({"tolerance": math.nan}, "tolerance"),
        ({"rate_tolerance": 0.001}, "at least 0.01"),
        ({"tolerance": 1, "fit_from": math.inf}, "no study is that deep"),
        ({"max_cpu_seconds": 5}, "Add --tolerance"),
        ({}, "run with --tolerance"),
    ],
)
def test_a_bad_goal_is_refused(goal, words):
    with pytest.raises(InputError, match=words):
        run(OPEN, **goal)


def test_plan_prints_the_choice_that_run_then_makes(tmp_path):
    file = tmp_path / "open.toml"
    terms = ", ".join(f"{key} = {value}" for key, value in PAPER.items())
    file.write_text(f'model = {{ {terms} }}\npayoffs.top = {{ kind = "lookback" }}\n')
    planned = json.loads(cli("plan", file, "--tolerance", 0.01, "--json").stdout)["tolerance"]
    ran = cli("run", file, "--out", tmp_path / "s", "--tolerance", 0.01, "--workers", 0, "--json")
    (made,) = json.loads(ran.stdout)["provenance"]["tolerance"]
    assert made["finals"][0] == planned["finals"][0]
    assert f"Chose n = {made['n']:,}" in ran.stderr
