"""The commands that run studies and look after stores, as a user types them."""

import json
import os
import pty
import subprocess
import sys
from contextlib import suppress

import pytest
from running import COMMAND, OPTIONS, command, integrand, run_here, small_study, started, write_toml
from typer.testing import CliRunner

import vgdist
from vgdist.cli.app import app
from vgdist.cli.output import print_json


def invoke(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).stdout


def test_help_imports_no_heavy_library():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "vgdist", "--help"],
        capture_output=True,
        text=True,
    )
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"numpy", "scipy", "numba", "dask", "xarray", "zarr", "pydantic"}
    assert "vgdist run study.toml" in done.stdout


def test_version():
    assert invoke("--version") == f"vgdist {vgdist.__version__}\n"


def test_run_prints_only_json_and_sends_the_rest_to_standard_error(tmp_path):
    payoffs = OPTIONS | integrand("print('chatter')")
    file = write_toml(tmp_path / "étude 1.toml", small_study(payoffs=payoffs))
    options = "--workers", 0, "--json", "--set", "sampling.n=100"
    done = command("run", file, "--out", tmp_path / "ré sultat", *options)
    assert {price["payoff"] for price in json.loads(done.stdout)["prices"]} == set(payoffs)
    assert done.stderr.startswith("warning: ")  # n is not a power of 2
    assert "100%  24 of 24 results" in done.stderr
    assert "\x1b" not in done.stderr


def test_a_terminal_gets_a_bar_with_the_time_remaining(tmp_path):
    study = small_study(payoffs=integrand("time.sleep(0.3)"), m=[2], replicates=5)
    arguments = "run", write_toml(tmp_path / "s.toml", study), "--out", tmp_path / "s"
    screen, terminal = pty.openpty()
    environment, shown = {**os.environ, "TERM": "xterm", "COLUMNS": "100"}, b""
    with started(*arguments, "--workers", 0, stderr=terminal, env=environment):
        os.close(terminal)
        with suppress(OSError), os.fdopen(screen, "rb", buffering=0) as stream:
            while part := stream.read(4096):
                shown += part
    assert b"\x1b[" in shown
    assert b" s left" in shown


def test_bad_input_exits_with_2_and_makes_nothing(tmp_path):
    file = write_toml(tmp_path / "s.toml", small_study(model={"theta": 5}))
    done = command("run", file, "--out", tmp_path / "s")
    assert (done.returncode, len(done.stderr.splitlines())) == (2, 1)
    assert not (tmp_path / "s").exists()


def test_verify_exits_with_1_and_names_the_damage(tmp_path):
    run_here(small_study(), tmp_path)
    assert "No damage. 24 of 24" in invoke("verify", tmp_path)
    (tmp_path / "estimate/c/0/0/0/1/0/0/0").unlink()
    done = command("verify", tmp_path)
    assert (done.returncode, done.stdout.split()[0]) == (1, "estimate/c/0/0/0/1/0/0/0")


def test_plan_merge_export_and_status_work_together(tmp_path):
    file = write_toml(tmp_path / "s.toml", small_study())
    assert json.loads(invoke("plan", file, "--set", "replicates=5", "--json"))["results"] == 15
    assert "CPU time" in invoke("plan", file)
    run_here(file, tmp_path / "a"), run_here(small_study(seed=1), tmp_path / "b")
    assert "16 replicates" in invoke(
        "merge", tmp_path / "a", tmp_path / "b", "--out", tmp_path / "c"
    )
    invoke("export", tmp_path / "c", tmp_path / "c.zip")
    status = json.loads(invoke("status", tmp_path / "c.zip", "--json"))
    assert (status["done"], status["total"]) == (48, 48)


def test_a_quoted_tilde_is_the_home_folder_in_every_path(tmp_path, monkeypatch):
    for name in ("home", "work"):
        (tmp_path / name).mkdir()
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.chdir(tmp_path / "work")
    write_toml(tmp_path / "home/s.toml", small_study())
    run_here("~/s.toml", "~/a"), run_here(small_study(seed=1), "~/b")
    invoke("merge", "~/a", "~/b", "--out", "~/c")
    invoke("export", "~/c", "~/c.zip"), invoke("export", "~/c.zip", "~/again/s.toml")
    assert "48 of 48" in invoke("status", "~/c.zip") and "48 of 48" in invoke("verify", "~/c")
    assert "CPU time" in invoke("plan", "~/again/s.toml")
    (tmp_path / "home/cluster.toml").write_text('kind = "local"\nworkers = 1\n')
    assert vgdist.run("~/s.toml", "~/a", cluster="~/cluster.toml").done.all()
    with pytest.raises(vgdist.InputError, match="inside it"):
        invoke("export", "~/c", "~/c/c.csv")
    assert not list((tmp_path / "work").iterdir())


def test_labels_stay_text_in_an_ascii_terminal(tmp_path):
    run_here(small_study(payoffs={"é\x1b[2J": OPTIONS["asian"]}), tmp_path)
    done = command("status", tmp_path, env={**os.environ, "PYTHONIOENCODING": "ascii"})
    assert r"\xe9\x1b[2J" in done.stdout


def test_a_closed_pipe_gives_no_traceback():
    reading, writing = os.pipe()
    os.close(reading)
    done = subprocess.run([*COMMAND, "--version"], stdout=writing, stderr=subprocess.PIPE)
    os.close(writing)
    assert (done.returncode, done.stderr) == (1, b"")


@pytest.mark.parametrize("value", [float("nan"), float("inf")])
def test_json_is_strict(capsys, value):
    print_json({"a": [(value, 1.5)]})
    assert json.loads(capsys.readouterr().out) == {"a": [[None, 1.5]]}


def test_every_printed_asian_price_says_what_it_averages(tmp_path):
    monthly = {"asian": OPTIONS["asian"] | {"monitoring": 12}}
    study = small_study(payoffs=monthly, m=12, sampler=["dgbs", "dgss"])
    ran = invoke(
        "run", write_toml(tmp_path / "s.toml", study), "--out", tmp_path / "s", "--workers=0"
    )
    assert "Variance reduction" in ran and "Bias rates" not in ran
    terms = [f"--{key}={value}" for key, value in (study["model"] | monthly["asian"]).items()]
    terms.remove("--kind=asian")
    others = [("report", tmp_path / "s"), ("exact", "asian", *terms)]
    others.append(("price", "asian", "--tolerance=0.1", *terms))
    for text in (ran, *(invoke(*line, *form) for line in others for form in ([], ["--json"]))):
        assert "S(0) left out of the average" in text
