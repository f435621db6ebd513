"""`python` payoffs and general integrands."""

import numpy as np
import pytest
from reference import A
from simulating import results, standard_errors_from, study_of

import vgdist
from vgdist import Contract, InputError, RunError

SOURCE = """
import numpy as np

def asian(spots, times, strike):
    assert spots.shape[1] == len(times) and times[0] == 0
    return np.maximum(spots[:, 1:].mean(axis=1) - strike, 0)

def power_sum(uniforms, m, parameters):
    return (uniforms ** parameters["power"]).sum(axis=1)

def raises(spots, times):
    return 1 / 0

def not_a_number(spots, times):
    return np.where(np.arange(len(spots)) == 7, np.nan, 0)

def misshapen(spots, times):
    return spots

def columns(m, parameters):
    return m * m + 2

def counted(u, m, parameters):
    return {"columns": np.full(len(u), u.shape[1]), "level": np.full(len(u), m)}

def powers(u, m, parameters):
    return {str(k): u[:, 0] ** k for k in (1, 2)}

def asian_on_two_dates(spots, times):
    assert np.allclose(times, [0, 0.1, 0.2, 0.40504])
    return np.maximum(spots[:, 1:-1].mean(axis=1) - 100, 0)
"""


@pytest.fixture(autouse=True)
def _beside_the_study(tmp_path, monkeypatch):
    (tmp_path / "mine.py").write_text(SOURCE)
    monkeypatch.chdir(tmp_path)


def own(name, kind="python", **keys):
    return {"kind": kind, "function": f"mine.py:{name}", **keys}


@pytest.mark.parametrize("sampler", ["dgbs", "bgss"])
def test_a_python_payoff_sees_the_same_paths_as_a_built_in_one(sampler):
    payoffs = {
        "own": own("asian", parameters={"strike": 100}),
        "built-in": Contract(kind="asian", strike=100),
    }
    found = results(study_of(A, payoffs, 2, sampler=sampler, n=1000, m=[4, 12]))
    ours, theirs = found.estimate.sel(estimator="discrete").transpose("payoff", ...)
    np.testing.assert_allclose(ours, theirs, rtol=1e-12)


def test_an_integrand_needs_no_model():
    payoff = own("power_sum", "integrand", uniforms_per_step=3, parameters={"power": 2})
    found = results(study_of(None, {"it": payoff}, points="random", n=2000, m=[1, 5])).squeeze()
    for m in (1, 5):
        assert standard_errors_from(3 * m / 3, found.estimate.sel(m=m)) < 4


@pytest.mark.parametrize(
    ("name", "complaint"),
    [
        (
            "raises",
            r"\[payoffs.it\] mine.py:raises, at m = 4, .*ZeroDivisionError at mine.py, line 12",
        ),
        ("not_a_number", r"replicate 0: .* returned nan for point 7"),
        ("misshapen", r"shape \(64, 5\).*shape \(64,\)"),
    ],
)
def test_a_fault_is_reported_with_its_place(name, complaint):
    with pytest.raises(RunError, match=complaint):
        results(study_of(A, {"it": own(name)}, n=64, m=4))


def test_a_missing_function_is_refused_before_any_work(tmp_path):
    with pytest.raises(InputError, match="no function 'absent'"):
        vgdist.run(study_of(A, {"it": own("absent")}, n=64, m=4), "out.zarr", workers=0)
    assert not (tmp_path / "out.zarr").exists()


def test_a_changed_function_cannot_extend_a_store_and_opening_runs_no_code(tmp_path):
    marker = tmp_path / "ran"
    (tmp_path / "mine.py").write_text(f"{SOURCE}\nopen({str(marker)!r}, 'w').close()")
    payoffs = {"it": own("asian", parameters={"strike": 100})}
    vgdist.run(study_of(A, payoffs, 2, n=64, m=4), "out.zarr", workers=0)
    marker.unlink()
    assert vgdist.open_study("out.zarr").estimate.notnull().all()
    assert not marker.exists()
    (tmp_path / "mine.py").write_text(SOURCE.replace("- strike", "- strike - 1"))
    with pytest.raises(InputError, match="source"):
        vgdist.run(study_of(A, payoffs, 4, n=64, m=4), "out.zarr", workers=0)


def test_named_outputs_become_entries_with_their_own_exact_values_and_dimension():
    keys = {"dimension": "columns", "exact": {"columns": 5}, "bias_rate": 2}
    study = study_of(None, {"it": own("counted", "integrand", **keys)}, 2, n=64, m=[1, 4])
    declared = {name: (entry.exact, entry.bias_rate) for name, entry in study.entries.items()}
    assert declared == {"it.columns": (5, 2), "it.level": (None, 2)}
    found = vgdist.run(study, workers=0)
    assert found.output.values.tolist() == ["columns", "level"]
    assert found.estimate.mean("replicate").squeeze().values.tolist() == [[3, 18], [1, 4]]


def test_outputs_that_are_not_spelt_out_must_be_listed():
    with pytest.raises(RunError, match=r"Write outputs = \['1', '2'\]"):
        results(study_of(None, {"it": own("powers", "integrand")}, n=64, m=1))
    found = results(study_of(None, {"it": own("powers", "integrand", outputs="2")}, n=256, m=1))
    assert found.estimate.sel(payoff="it.2").mean() == pytest.approx(1 / 3, abs=1e-3)


def test_spots_has_one_more_column_when_the_last_date_is_before_maturity():
    payoffs = {
        "own": own("asian_on_two_dates", monitoring=[0.1, 0.2]),
        "built-in": Contract(kind="asian", strike=100, monitoring=[0.1, 0.2]),
    }
    ours, theirs = (
        vgdist.run(study_of(A, payoffs, 2, n=64), workers=0)
        .estimate.sel(estimator="discrete")
        .squeeze()
    )
    np.testing.assert_allclose(ours, theirs, rtol=1e-12)
