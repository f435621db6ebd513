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
    found = results(study_of(None, {"it": payoff}, points="random", n=500, m=[1, 5])).squeeze()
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
