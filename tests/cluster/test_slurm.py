"""A real one-node Slurm."""

import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
from running import (
    assert_same_bits,
    command,
    gated_study,
    run_here,
    started,
    wait_for_results,
    wait_until,
    write_toml,
)

import vgdist
from vgdist.store.inspection import store_status

pytestmark = pytest.mark.cluster

SLURM = {"kind": "slurm", "jobs": 2, "cores": 1, "memory": "1GB", "walltime": "00:10:00"}
SLURM |= {"host": "127.0.0.1", "poll_seconds": 0.5}


def output(*words):
    return subprocess.run(words, capture_output=True, text=True, timeout=60).stdout.split()


def jobs():
    return output("squeue", "--noheader", "--format=%i")


@pytest.fixture(scope="module", autouse=True)
def slurm(private_network):
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        folder.chmod(0o755)  # munged insists
        (folder / "spool").mkdir()
        (folder / "munge.key").write_bytes(os.urandom(128))
        (folder / "munge.key").chmod(0o600)
        text = (Path(__file__).parent / "slurm.conf.in").read_text().replace("@DIR@", str(folder))
        text = text.replace("@HOST@", socket.gethostname().partition(".")[0])
        (folder / "slurm.conf").write_text(text)
        patch = stack.enter_context(pytest.MonkeyPatch.context())
        patch.setenv("SLURM_CONF", str(folder / "slurm.conf"))

        def serve(*words):
            daemon = stack.enter_context(subprocess.Popen(["timeout", "1800", *words]))
            stack.callback(daemon.terminate)

        files = (f"--{name}-file={folder}/munge.{name}" for name in ("key", "pid", "seed"))
        serve("munged", "--foreground", f"--socket={folder}/munge.sock", *files)
        wait_until((folder / "munge.sock").exists)
        serve("slurmctld", "-D")
        serve("slurmd", "-D")
        wait_until(lambda: output("sinfo", "--noheader", "--format=%T") == ["idle"])
        yield
        output("scancel", "--me")
        wait_until(lambda: not jobs())


def test_cancelled_jobs_are_replaced_and_the_bits_are_those_of_a_local_run(tmp_path, gated):
    (file, gate, local), store = gated, tmp_path / "s"
    cluster = write_toml(tmp_path / "slurm.toml", SLURM)
    filtered = {"cwd": tmp_path, "env": os.environ | {"SQUEUE_PARTITION": "other"}}
    with started("run", file, "--out", store, "--cluster", cluster, **filtered) as run:
        wait_for_results(store, run)
        first = jobs()
        assert "tls://" in " ".join(output("scontrol", "write", "batch_script", first[0], "-"))
        files = (
            file for file in tmp_path.rglob("*") if file.is_file() and store not in file.parents
        )
        assert not any(b"PRIVATE KEY" in file.read_bytes() for file in files)
        output("scancel", *first)  # all of them, so that only a replacement can finish
        wait_until(lambda: not set(first) & set(jobs()))
        gate.unlink()
        _, stderr = run.communicate(timeout=300)
    assert (run.returncode, len(first)) == (0, 2), stderr
    assert_same_bits(vgdist.open_study(store), local)
    wait_until(lambda: not jobs(), seconds=30)


def test_workers_stay_busy_while_jobs_expire_one_after_another(tmp_path, monkeypatch):
    """Six jobs of a minute, Slurm's least, begun 8 s apart. The work is sleep, so two cores do."""
    (tmp_path / "sbatch").write_text(f'#!/bin/sh\nsleep 8\nexec {shutil.which("sbatch")} "$@"\n')
    (tmp_path / "sbatch").chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    gate, logs, replicates, census = tmp_path / "gate", tmp_path / "logs", 4000, []
    study = gated_study(gate, replicates=replicates)
    local = run_here(study, tmp_path / "local")
    gate.touch()
    expiring = {"jobs": 6, "cores": 2, "walltime": "00:01:00", "log_directory": str(logs)}
    found = vgdist.run(
        study,
        tmp_path / "s",
        cluster=write_toml(tmp_path / "slurm.toml", SLURM | expiring),
        progress=lambda progress: census.append((time.monotonic(), progress.threads)),
    )
    assert_same_bits(found, local)
    times, threads = np.array(census).T
    busy = replicates * 0.3 / (np.diff(times) @ threads[:-1])  # work done twice does not count
    errors = [file.read_text() for file in logs.glob("*.err")]
    print(f"{len(errors)} jobs in {np.ptp(times):.0f} s; workers {busy:.1%} busy while connected")
    assert len(errors) >= 12
    assert not any("TIME LIMIT" in text for text in errors)  # each retired in time
    assert 0.85 <= busy <= 1
    wait_until(lambda: not jobs(), seconds=30)


def test_jobs_that_cannot_start_a_worker_end_the_run(tmp_path, gated):
    cluster = write_toml(tmp_path / "slurm.toml", SLURM | {"jobs": 1, "python": "/bin/false"})
    done = command("run", gated[0], "--out", tmp_path / "s", "--cluster", cluster, cwd=tmp_path)
    assert (done.returncode, "ended before any worker joined" in done.stderr) == (1, True)


def test_a_refused_submission_is_reported(tmp_path, gated):
    cluster = write_toml(tmp_path / "slurm.toml", SLURM | {"queue": "absent"})
    done = command("run", gated[0], "--out", tmp_path / "s", "--cluster", cluster, cwd=tmp_path)
    assert (done.returncode, "invalid partition" in done.stderr.lower()) == (1, True)


def test_the_batch_script_queues_itself_again_at_its_time_limit(tmp_path, gated, monkeypatch):
    (file, gate, local), store = gated, tmp_path / "s"
    monkeypatch.setenv("PYTHON", sys.executable)
    script = Path(__file__).parents[2] / "cluster" / "batch.sh"
    (job,) = output("sbatch", "--parsable", f"--chdir={tmp_path}", script, file, store)
    wait_until(lambda: store.exists() and store_status(store)["done"])
    output("scancel", "--batch", "--signal=USR1", job)  # the warning that Slurm gives
    wait_until(lambda: output("squeue", "--noheader", "--format=%T") == ["PENDING"])
    gate.unlink()
    time.sleep(2)  # slurmd refuses a restart in the same second in which it revoked the job
    output("scontrol", "update", f"JobId={job}", "StartTime=now")
    wait_until(lambda: not jobs(), seconds=300)
    assert_same_bits(vgdist.open_study(store), local)
