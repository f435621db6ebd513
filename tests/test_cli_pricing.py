"""`init`, `price` and `exact` on the command line, and every command on damaged arguments."""

import json
import random
import subprocess
import sys
import warnings
from dataclasses import asdict

import pytest
import typer
from reference import CONTRACT_ROWS, LEVY_ROWS
from test_study_files import AWKWARD

from vgdist import InputError, vocabulary
from vgdist.cli.app import app
from vgdist.contracts import TERMS
from vgdist.models import MODELS

USAGE_ERROR = typer.BadParameter.__base__  # its public name differs between releases
FANG_OOSTERLEE = (
    "--theta -0.14 --sigma 0.12 --nu 0.2 --rate 0.1 --spot 100 --maturity 1 --strike 90"
)


def vgdist(line, folder=None):
    command = [sys.executable, "-m", "vgdist", *line.split()]
    return subprocess.run(command, capture_output=True, text=True, cwd=folder)


def test_init_writes_a_study_and_never_overwrites_one(tmp_path):
    assert vgdist("init", tmp_path).returncode == 0
    (tmp_path / "study.toml").write_text("mine")
    again = vgdist("init study.toml", tmp_path)
    assert again.returncode == 2 and "already exists" in again.stderr
    assert (tmp_path / "study.toml").read_text() == "mine"


def test_exact_prints_the_published_call():
    found = json.loads(vgdist(f"exact European {FANG_OOSTERLEE} --json").stdout)
    assert found["price"] == pytest.approx(19.099354724, abs=1e-9)
    assert found["error"] < 1e-9


def test_exact_says_when_no_method_applies():
    refused = vgdist(f"exact up_and_in {FANG_OOSTERLEE} --barrier 120")
    assert refused.returncode == 2 and "vgdist price" in refused.stderr


def test_price_prints_the_documented_json_on_worker_processes():
    line = f"price european {FANG_OOSTERLEE} --tolerance 0.002 --greeks --json --workers 1"
    found = json.loads(vgdist(line).stdout)
    assert found["price"] == pytest.approx(19.099354724, abs=0.004)
    assert (found["confidence"], found["bias_bound"]) == (0.95, 0)
    assert found["half_width"] <= 0.002
    names = ["delta", "gamma", "rho", "d_maturity", "d_theta", "d_sigma", "d_nu"]
    assert list(found["greeks"]) == names
    assert all(greek["half_width"] > 0 for greek in found["greeks"].values())


def test_every_key_of_a_model_or_a_contract_is_a_flag():
    keys = {key for law in MODELS.values() for key in (*law.keys(), *law.other_keys)}
    assert {*vocabulary.MARKET, *vocabulary.PARAMETERS} == keys
    assert set(vocabulary.TERMS) == set(TERMS)


def exact_from_flags(line, capsys):
    app(["exact", *line.split(), "--json"], standalone_mode=False)
    return json.loads(capsys.readouterr().out)["price"]


@pytest.mark.parametrize("row", [*CONTRACT_ROWS[1::2], CONTRACT_ROWS[-1], *LEVY_ROWS[::9]], ids=str)
def test_flags_give_the_reference_prices(row, capsys):
    keys = asdict(row.contract) | asdict(row.model) | {"model": row.model.kind}
    kind, _ = keys.pop("kind"), keys.pop("include_spot")
    flags = (f"--{key.replace('_', '-')} {v}" for key, v in keys.items() if v is not None)
    found = exact_from_flags(f"{kind} {' '.join(flags)}", capsys)
    assert found == pytest.approx(row.price, abs=1e-5)


def test_fractions_and_the_other_form_of_a_model_can_be_typed(capsys):
    call = "european --spot 100 --strike 98 --rate 0.1 --maturity 9/360"
    found = exact_from_flags(f"{call} --theta -0.14 --sigma 0.12 --nu 1/5", capsys)
    assert found == pytest.approx(2.473177, abs=1e-6)
    c, g, m = 1.3574, 5.8704, 14.2699
    usual = f"--theta {c / m - c / g} --sigma {(2 * c / g / m) ** 0.5} --nu {1 / c}"
    other = exact_from_flags(f"{call} --C {c} --G {g} --M {m}", capsys)
    assert other == pytest.approx(exact_from_flags(f"{call} {usual}", capsys), rel=1e-12)


def test_a_model_of_ones_own_is_priced_on_a_worker_process(tmp_path):
    (tmp_path / "mine.py").write_text(
        "import vgdist\n"
        "class Brownian(vgdist.Model):\n"
        "    vol: float\n"
        "    def cumulant(self, z): return (self.vol * z) ** 2 / 2\n"
        "    def paths(self, u, times):\n"
        "        return self.vol * vgdist.paths.brownian_paths(u[:, : len(times)], times)\n"
    )
    line = "price european --model mine.py:Brownian --vol 0.2 --spot 100 --strike 100 --rate 0.05"
    done = vgdist(f"{line} --maturity 1 --tolerance 0.01 --workers 1 --json", tmp_path)
    assert json.loads(done.stdout)["price"] == pytest.approx(10.45058357, abs=0.02)


@pytest.mark.parametrize("dates", ["[0.25, 0.5]", "0.5,0.25", "[0.25 0.5]"])
def test_a_list_of_dates_can_be_typed_in_several_ways(dates, capsys):
    arguments = ["exact", "geometric-asian", *FANG_OOSTERLEE.split(), "--monitoring", dates]
    app(arguments, standalone_mode=False)
    assert "2 listed dates, S(0) left out" in capsys.readouterr().out


def test_damaged_arguments_give_a_result_or_a_message(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    app(["init"], standalone_mode=False)
    tiny = "--set sampling.n=16 --set replicates=2 --set sampling.m=[2,4]"
    app(f"run study.toml --out study.zarr --workers 0 {tiny}".split(), standalone_mode=False)
    lines = [
        *[f"exact european {FANG_OOSTERLEE} --json"] * 6,
        *[f"exact geometric-asian {FANG_OOSTERLEE} --monitoring 4 --option put"] * 4,
        *[f"price digital {FANG_OOSTERLEE} --tolerance 0.1 --seed 1 --max-seconds 0.1"] * 2,
        f"price down-and-in {FANG_OOSTERLEE} --barrier 80 --tolerance 0.5 --max-seconds 0.1",
        f"run study.toml --out study.zarr --workers 0 {tiny}",
        "status study.zarr --json",
        "report study.zarr --exact-limit 0",
        "verify study.zarr",
        "export study.zarr out.csv",
        "merge study.zarr study.zarr --out both.zarr",
        "init other.toml",
    ]
    words = [word.strip('"') for word in AWKWARD] + ["5%", "0,2", "--", "-x", "é\n\x1b", "."]
    rng, results = random.Random(0), 0
    for _ in range(800):
        arguments = rng.choice(lines).split()
        at, word = rng.randrange(1, len(arguments)), rng.choice(words)
        if arguments[at - 1] in ("--workers", "--max-seconds"):
            continue  # a valid value there asks for real work
        key, equals, _ = arguments[at].partition("=")
        arguments[at : at + 1] = rng.choice([[], *[[key + equals + word if equals else word]] * 5])
        try:
            with warnings.catch_warnings(action="ignore"):
                results += app(arguments, standalone_mode=False) is None
        except (InputError, USAGE_ERROR) as error:
            assert str(error) or error.format_message(), arguments
        capsys.readouterr()
    assert results > 40
