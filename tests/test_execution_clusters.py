"""Cluster descriptions, and batch jobs against stand-ins for the PBS commands."""

import os
from pathlib import Path

import pytest
from running import assert_same_bits, integrand, run_here, small_study, write_toml

import vgdist
from vgdist import InputError
from vgdist.execution.clusters.descriptions import describe

EXAMPLES = sorted((Path(__file__).parents[1] / "cluster").glob("*.toml"))
PBS = {"kind": "pbs", "jobs": 1, "cores": 1, "memory": "1GB", "host": "127.0.0.1"}

# A job is a background shell, named by its process id, that leaves a file while it runs.
STAND_INS = {
    "qsub": """cat > "$JOBS/$$.sh"; touch "$JOBS/$$.server"
               (timeout 300 bash "$JOBS/$$.sh"; rm -f "$JOBS/$$.server") > /dev/null 2>&1 &
               echo "$$.server" """,
    "qstat": """shift; for id; do
                  if [ -e "$JOBS/$id" ]; then printf 'Job Id: %s\\n    job_state = R\\n' "$id"
                  else echo "qstat: Unknown Job Id $id" >&2; fi
                done""",
    "qdel": 'echo "$@" > "$JOBS/deleted"',
}


@pytest.mark.parametrize("file", EXAMPLES, ids=lambda file: file.name)
def test_each_shipped_description_reads_with_its_optional_keys(file, tmp_path):
    lines = file.read_text().splitlines()
    complete = [line.removeprefix("# ") if " = " in line[:25] else line for line in lines]
    (tmp_path / "complete.toml").write_text("\n".join(complete))
    for path in (file, tmp_path / "complete.toml"):
        assert describe(None, None, path, True).kind == file.stem


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"kind": "slurn"}, "Did you mean slurm"),
        (PBS | {"wall_time": "1:00"}, "Did you mean walltime"),
        (PBS | {"jobs": 0}, "jobs: .* positive"),
        (PBS | {"cores": 3, "threads": 2}, "must divide"),
        ({"kind": "ssh", "hosts": []}, "hosts"),
        ({"kind": "scheduler", "address": "127.0.0.1:1", "key": "key.pem"}, "tls://"),
    ],
)
def test_a_faulty_description_is_refused_with_its_key(tmp_path, table, message):
    with pytest.raises(InputError, match=message):
        describe(None, None, write_toml(tmp_path / "cluster.toml", table), True)


def test_a_job_that_expires_is_replaced_and_the_run_finishes(tmp_path, monkeypatch):
    jobs, doom = tmp_path / "jobs", tmp_path / "doom"
    jobs.mkdir()
    for name, body in STAND_INS.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{body}\n")
        (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setenv("JOBS", str(jobs))
    expire = "if m == 8 and os.path.exists(p['doom']): os.remove(p['doom']); os.kill(os.getppid(), 9); time.sleep(60)"
    study = small_study(payoffs=integrand(expire, doom=str(doom)))
    local = run_here(study, tmp_path / "local")
    doom.touch()
    cluster = write_toml(tmp_path / "pbs.toml", PBS | {"poll_seconds": 0.2, "walltime": "00:05:00"})
    assert_same_bits(vgdist.run(study, tmp_path / "s", cluster=cluster), local)
    scripts = [file.read_text() for file in jobs.glob("*.sh")]
    assert len(scripts) == 2
    assert all("#PBS -l walltime=00:05:00" in text and "tls://" in text for text in scripts)
    assert (jobs / "deleted").exists()
