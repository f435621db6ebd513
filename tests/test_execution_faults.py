"""Each fault ends with one message, a store that resumes, and no process left behind."""

import json
import os
import signal
import subprocess
import sys
from contextlib import contextmanager

import psutil
import pytest
from running import (
    assert_same_bits,
    gated_study,
    integrand,
    is_alive,
    run_here,
    small_study,
    started,
    wait_for_results,
    wait_until,
    write_toml,
)

import vgdist
from vgdist import RunError
from vgdist.execution import connect
from vgdist.execution.clusters import connection
from vgdist.store.inspection import store_status

LOOPBACK_ONLY = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@contextmanager
def cluster_by_hand(folder, **worker_options):
    """A scheduler and one worker, started with Dask's own commands. Yields the scheduler."""
    file, quiet = folder / "scheduler.json", {"stderr": subprocess.DEVNULL, "cwd": folder}
    options = [*LOOPBACK_ONLY, "--scheduler-file", file]
    scheduler = [sys.executable, "-m", "distributed.cli.dask_scheduler", "--idle-timeout", "300"]
    worker = [sys.executable, "-m", "distributed.cli.dask_worker", "--no-nanny", "--nthreads", "1"]
    with (
        started(*options, "--port", 0, program=scheduler, **quiet) as process,
        started(*options, "--death-timeout", 120, program=worker, **quiet, **worker_options),
    ):
        text = wait_until(
            lambda: file.exists() and file.read_text().endswith("}") and file.read_text()
        )
        yield process, json.loads(text)["address"]


def messages(stderr):
    return [line for line in stderr.splitlines() if " results" not in line[:30]]


@pytest.mark.parametrize(("number", "workers"), [(signal.SIGINT, 1), (signal.SIGTERM, 0)])
def test_a_signal_stops_a_run_cleanly(tmp_path, number, workers):
    gate, store = tmp_path / "gate", tmp_path / "s"
    gate.touch()
    study = gated_study(gate, replicates=500)
    file = write_toml(tmp_path / "s.toml", study)
    with started("run", file, "--out", store, "--workers", workers, start_new_session=True) as run:
        wait_for_results(store, run)
        children = psutil.Process(run.pid).children(recursive=True)
        os.killpg(run.pid, number)  # as a terminal does
        stdout, stderr = run.communicate(timeout=60)
    (message,) = messages(stderr)
    assert (run.returncode, stdout, message[:11]) == (130, "", "Interrupted")
    assert len(children) == 2 * workers  # with the process that supervises it
    assert not any(map(is_alive, children))
    gate.unlink()
    assert_same_bits(run_here(study, store), run_here(study, tmp_path / "undisturbed"))


def test_a_lost_scheduler_ends_the_run_with_one_message(tmp_path):
    gate, store = tmp_path / "gate", tmp_path / "s"
    gate.touch()
    study = gated_study(gate, replicates=500)
    file = write_toml(tmp_path / "s.toml", study)
    with (
        cluster_by_hand(tmp_path) as (scheduler, address),
        started("run", file, "--out", store, "--scheduler", address) as run,
    ):
        wait_for_results(store, run)
        scheduler.kill()
        _, stderr = run.communicate(timeout=60)
    (message,) = messages(stderr)
    assert (run.returncode, "lost the scheduler" in message) == (1, True)
    gate.unlink()
    assert_same_bits(run_here(study, store), run_here(study, tmp_path / "undisturbed"))


def test_a_worker_without_vgdist_is_reported_before_any_work(tmp_path):
    (tmp_path / "vgdist.py").write_text("raise ModuleNotFoundError(\"No module named 'vgdist'\")")
    with (
        cluster_by_hand(tmp_path) as (_, address),
        pytest.raises(RunError, match="no usable vgdist"),
    ):
        vgdist.run(small_study(), tmp_path / "s", scheduler=address)
    assert store_status(tmp_path / "s")["done"] == 0


def test_a_client_is_used_and_left_open_and_other_code_on_it_is_refused(tmp_path, monkeypatch):
    with connect(workers=2) as client:
        found = vgdist.run(small_study(), tmp_path / "s", client=client)
        assert_same_bits(found, run_here(small_study(), tmp_path / "here"))
        assert sum(client.nthreads().values()) == 2
        monkeypatch.setattr(connection, "release_expected_on", lambda _: "vgdist 0.0")
        with pytest.raises(RunError, match=r"has vgdist .* the driver has vgdist 0\.0"):
            vgdist.run(small_study(), tmp_path / "refused", client=client)
        assert not (tmp_path / "refused").exists()
        # A worker that joins after the first check.
        monkeypatch.undo()
        monkeypatch.setattr(
            "vgdist.execution.clusters.dask_executor.release_expected_on", lambda _: "vgdist 0.0"
        )
        with pytest.raises(RunError, match=r"the driver has vgdist 0\.0"):
            vgdist.run(small_study(), tmp_path / "late", client=client)
        assert store_status(tmp_path / "late")["done"] == 0


def test_a_task_that_kills_its_worker_fails_alone(tmp_path):
    payoffs = integrand("if m == 2: os._exit(1)")
    study = small_study(payoffs=payoffs, replicates=1, m=[1, 2, 4, 8], levels="separate")
    with pytest.raises(RunError, match=r"1 task failed.*m 2, replicate 0.*worker died"):
        vgdist.run(study, tmp_path, workers=1, processes=True)
    assert vgdist.open_study(tmp_path).done.values.ravel().tolist() == [True, False, True, True]


def test_a_script_needs_no_main_guard_and_reaches_only_loopback(tmp_path):
    (tmp_path / "script.py").write_text(
        "import sys, vgdist\n"
        "def only_loopback(event, arguments):\n"
        "    if event in ('socket.connect', 'socket.bind') and arguments[1][0] != '127.0.0.1':\n"
        "        print(event, arguments[1])\n"
        "        raise OSError('not loopback')\n"
        "sys.addaudithook(only_loopback)\n"
        f"study = {small_study()!r}\n"
        "print(int(vgdist.run(study, 'threads').done.sum()), 'distributed' in sys.modules)\n"
        "print(int(vgdist.run(study, 'processes', workers=2, processes=True).done.sum()))\n"
    )
    done = subprocess.run(
        [sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True
    )
    assert (done.stdout, done.stderr) == ("24 False\n24\n", "")
    assert_same_bits(*(vgdist.open_study(tmp_path / name) for name in ("threads", "processes")))


def test_a_signal_that_arrives_inside_a_finalizer_still_stops_the_program():
    script = """if True:
        import signal, time
        from vgdist.cli.interrupts import stopping_on_signals
        class Doomed:
            def __del__(self):
                signal.raise_signal(signal.SIGTERM)
        with stopping_on_signals():
            try:
                Doomed()
                for _ in range(600):
                    time.sleep(0.1)
                print("went on")
            finally:
                signal.raise_signal(signal.SIGTERM)  # `timeout` sends two
                print("tidied", flush=True)
    """
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (130, "tidied\n", 1)
