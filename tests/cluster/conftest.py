import os

import pytest
from running import OPTIONS, gated_study, run_here, write_toml


@pytest.fixture(scope="session", autouse=True)
def private_network():
    if "VGDIST_TEST_NAMESPACE" not in os.environ:
        pytest.fail("run these through tests/cluster/run.sh, which isolates their network")


@pytest.fixture
def gated(tmp_path):
    """A study file that is slow until its gate is removed, and the result of a local run."""
    gate = tmp_path / "gate"
    study = gated_study(gate, replicates=600, m=[2, 4, 8])
    study["payoffs"] |= OPTIONS
    local = run_here(study, tmp_path / "local")
    gate.touch()
    return write_toml(tmp_path / "study.toml", study), gate, local
