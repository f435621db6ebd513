"""Every study in experiments/papers runs at the quick size that its header gives."""

import re
from pathlib import Path

import numpy as np
import pytest
from reference import PRICES

import vgdist
from vgdist.report import Report

STUDIES = sorted((Path(__file__).parents[1] / "experiments" / "papers").glob("*.toml"))

# Each price, and how far a quick run may be from it: several times that run's noise.
EXPECTED = {
    "2003-table-1": {"asian": (PRICES["B-asian-call-101-16"], 0.1)},
    "2008-table-1": {"mean": (33 / 64, 0.005)},
    "2008-table-2": {"mean": (33 / 64, 0.03)},
    "2008-table-3": {"asian": (PRICES["C-asian-call-101-32"], 5)},
    "2006-bias": {
        "asian": (PRICES["A-asian-call-100-continuous"], 0.1),
        "lookback": (PRICES["A-lookback-call-continuous"], 0.1),
        "barrier": (PRICES["A-up-and-in-call-100-continuous"], 0.3),
    },
}


@pytest.mark.parametrize("file", STUDIES, ids=lambda file: file.stem)
def test_the_quick_size_runs_and_reports(file, tmp_path):
    overrides = re.findall(r"--set (\S+)", re.search(r"# Quick: .*", file.read_text())[0])
    study = vgdist.Study.from_file(file, overrides=overrides)
    prices = Report(vgdist.run(study, tmp_path / "out.zarr", workers=0)).records("prices")
    assert len(prices) == len(study.cells) * len(study.payoffs)
    for record in prices:
        assert np.isfinite(record["price"])
        if file.stem in EXPECTED:
            expected, allowed = EXPECTED[file.stem][record["payoff"]]
            assert record["price"] == pytest.approx(expected, abs=allowed)


def test_the_queue_follows_lindleys_recursion(monkeypatch):
    monkeypatch.syspath_prepend(STUDIES[0].parent)
    from integrands import mean_sojourn
    from scipy import stats

    u = np.random.default_rng(0).random((5, 16))
    gaps, services = (
        stats.gamma.ppf(u[:, ::2], 2, scale=0.5),
        stats.gamma.ppf(u[:, 1::2], 2, scale=0.4),
    )
    sojourns = [services[:, 0]]
    for gap, service in zip(gaps.T[1:], services.T[1:], strict=True):
        sojourns.append(np.maximum(sojourns[-1] - gap, 0) + service)
    parameters = {"method": "sequential", "gap": [1, 0.5], "service": [0.8, 0.32]}
    np.testing.assert_allclose(
        mean_sojourn(u, 8, parameters), np.mean(sojourns, axis=0), rtol=1e-10
    )
