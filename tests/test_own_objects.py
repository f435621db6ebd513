"""A function or class that is given as an object gives what a direct call would give."""

import dataclasses
import json
import os
import shutil
import sqlite3
import subprocess
import sys
from pathlib import Path

import nbclient
import nbformat
import numpy as np
import pytest
from running import assert_same_bits, command, contents, run_here, unpacked

import vgdist
from vgdist import InputError, Study, VgdistWarning
from vgdist.execution import connect
from vgdist.store.exporting import export_store

OBJECTS = Path(__file__).parent / "objects"
KINDS = (OBJECTS / "kinds.py").read_text()
STRICT = "import warnings; warnings.simplefilter('error', vgdist.VgdistWarning)\n"
EVERYWHERE = """
import json
from vgdist.execution import connect
tables = vgdist.Study.from_dict(study()).to_dict()
with open("study.json", "w") as file:
    json.dump(tables, file)
results = [vgdist.run(study(), "out.zarr", workers=1, processes=True)]
results += [vgdist.run(tables, workers=0)]
results += [vgdist.run(study(), workers=0), vgdist.run(study(), workers=2)]
with connect(workers=1, processes=True) as client:
    results.append(vgdist.run(study(), client=client))
for dataset in results:
    check(dataset)
"""


def run_script(folder, text, hash_seed="random"):
    shutil.copytree(OBJECTS, folder, dirs_exist_ok=True)
    (folder / "script.py").write_text(text)
    variables = os.environ | {"PYTHONHASHSEED": hash_seed}
    done = subprocess.run(
        [sys.executable, "script.py"], cwd=folder, env=variables, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr


def test_every_kind_of_object_gives_its_own_values_everywhere_and_later(tmp_path):
    run_script(tmp_path / "first", KINDS + STRICT + EVERYWHERE, hash_seed="1")
    store = (tmp_path / "first/out.zarr").rename(tmp_path / "out.zarr")
    tables = (tmp_path / "first/study.json").read_text()
    shutil.rmtree(tmp_path / "first")

    # With none of the user's files, the exported study and `to_dict` both run.
    export_store(store, tmp_path / "again/study.toml")
    done = command("run", "study.toml", "--out", "s", "--workers", 0, cwd=tmp_path / "again")
    assert done.returncode == 0, done.stderr
    assert_same_bits(vgdist.open_study(tmp_path / "again/s"), vgdist.open_study(store))
    assert json.loads(tables)["payoffs"].keys() == set(vgdist.open_study(store).payoff.values)

    # The script moves and gains lines, and it is still the same code.
    grow = f"check(vgdist.run(study(3), {str(store)!r}, workers=0))"
    run_script(tmp_path / "moved", "# A note.\n\n" + KINDS + STRICT + grow, hash_seed="2")


def test_every_kind_of_object_runs_from_a_real_notebook(tmp_path):
    shutil.copytree(OBJECTS, tmp_path, dirs_exist_ok=True)
    cells = [
        *KINDS.split("\n# "),
        "\ncheck(vgdist.run(study(), workers=1, processes=True))",
        "\nstudy = lambda k: {'replicates': k, 'sampling': {'n': 16, 'm': 1}, 'payoffs': "
        "{'f': {'kind': 'integrand', 'function': KINDS['decorated']}}}",
        "\nassert 'return 2.5 + u[:, 0]' in vgdist.run(study(2), 'out.zarr').attrs['study']",
        "\nassert vgdist.run(study(4), 'out.zarr').done.all()",
    ]
    cells[1:] = ["# " + cell for cell in cells[1:]]
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, cells)))
    resources = {"metadata": {"path": str(tmp_path)}}
    # The kernel is this Python, whatever other kernels the machine has.
    spec = tmp_path / "kernels" / "this"
    spec.mkdir(parents=True)
    argv = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
    (spec / "kernel.json").write_text(json.dumps({"argv": argv, "language": "python"}))
    with pytest.MonkeyPatch.context() as patch:
        for name in ("JUPYTER_PATH", "JUPYTER_RUNTIME_DIR", "IPYTHONDIR"):
            patch.setenv(name, str(tmp_path))
        nbclient.NotebookClient(notebook, kernel_name="this", resources=resources).execute()


def of(function, replicates=2):
    payoffs = {"f": {"kind": "integrand", "function": function}}
    return {"replicates": replicates, "sampling": {"n": 16, "m": 1}, "payoffs": payoffs}


def test_this_process_runs_the_object_itself_and_its_own_changes_are_no_edit(tmp_path):
    calls = []

    def f(u, m, p):
        calls.append(m)
        return u[:, 0]

    run_here(of(f), tmp_path)
    assert len(calls) >= 2
    assert run_here(of(f, 4), tmp_path).done.all()


def test_a_study_keeps_the_values_that_its_object_had_when_it_was_read():
    level = [1]
    study = Study.from_dict(of(lambda u, m, p: level[0] + 0 * u[:, 0]))
    level[0] = 2
    assert run_here(study, None).estimate.mean() == 1


def test_the_listing_of_an_object_is_never_run():
    table = Study.from_dict(of(lambda u, m, p: 3 + 0 * u[:, 0])).to_dict()
    assert "lambda u, m, p: 3 + 0 * u[:, 0]" in table["payoffs"]["f"]["source"]
    table["payoffs"]["f"]["source"] = "raise SystemExit"
    assert run_here(table, None).estimate.mean() == 3


def test_opening_a_store_unpickles_nothing(tmp_path):
    run_here(of(lambda u, m, p: u[:, 0]), tmp_path / "s")
    script = """if True:
        import pickle, sys, vgdist
        from vgdist.report import Report
        from vgdist.store.exporting import export_store
        from vgdist.store.growth.merging import merge_stores
        from vgdist.store.inspection import store_status, verify_store
        def forbid(event, arguments):
            assert event != "pickle.find_class", arguments
        sys.addaudithook(forbid)
        Report(vgdist.open_study("s")).to_dict(), store_status("s"), verify_store("s")
        export_store("s", "again/study.toml"), merge_stores(["s", "s"], "both")
    """
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True)
    assert done.returncode == 0, done.stderr


def test_a_large_pickle_is_exported_beside_its_study(tmp_path):
    table = np.random.default_rng(0).random(200_000)
    stored = run_here(of(lambda u, m, p: table[-1] + u[:, 0]), tmp_path / "s")
    export_store(tmp_path / "s", tmp_path / "again/study.toml")
    assert_same_bits(run_here(tmp_path / "again/study.toml", None), stored)


def test_an_object_that_cannot_be_pickled_runs_here_and_is_refused_elsewhere(tmp_path):
    database = sqlite3.connect(":memory:", check_same_thread=False)

    def f(u, m, p):
        return database.execute("select 7").fetchone()[0] + 0 * u[:, 0]

    with pytest.warns(VgdistWarning, match="cannot be sent to workers or recorded"):
        assert run_here(of(f), tmp_path / "here").estimate.mean() == 7
    with pytest.raises(InputError, match=r"sqlite3\.Connection.*inside the function"):
        vgdist.run(of(f), tmp_path / "there", workers=1, processes=True)
    assert not (tmp_path / "there").exists()


def test_a_default_or_a_class_attribute_that_cannot_be_pickled_is_made_again_on_a_worker():
    class Table:
        database = sqlite3.connect(":memory:", check_same_thread=False)

        def seven(self):
            return self.database.execute("select 7").fetchone()[0]

    def f(u, m, p, *, other=sqlite3.connect(":memory:", check_same_thread=False)):  # noqa: B008
        return Table().seven() + other.execute("select 7").fetchone()[0] + 0 * u[:, 0]

    with pytest.warns(VgdistWarning, match=r"sqlite3\.connect.*evaluates that again"):
        assert vgdist.run(of(f), workers=1, processes=True).estimate.mean() == 14


def test_another_pythons_pickle_is_refused_by_name():
    table = Study.from_dict(of(lambda u, m, p: u[:, 0])).to_dict()
    payoff = table["payoffs"]["f"]
    payoff["pickle"] = "cpython-3.9 " + payoff["pickle"].partition(" ")[2]
    with pytest.raises(InputError, match=r"pickled by cpython-3\.9"):
        run_here(table, None)


SCALE = 0.1


@dataclasses.dataclass(frozen=True, kw_only=True, slots=True)
class Scaled(vgdist.Model):
    share: float = 1.0

    def check_parameters(self):
        object.__setattr__(self, "_sigma", lambda: self.share * SCALE)

    def cumulant(self, z):
        return (self._sigma() * z) ** 2 / 2

    def paths(self, uniforms, times):
        return self._sigma() * vgdist.paths.brownian_paths(uniforms, times)


def test_a_price_follows_a_variable_that_its_model_reads(monkeypatch):
    market = {"rate": 0.05, "spot": 100, "maturity": 1}
    model, call = Scaled(**market), vgdist.Contract(kind="european", strike=100)
    black_scholes = {0.1: 6.804958, 0.3: 14.231255}
    with connect(workers=1, processes=True) as client:
        for sigma, expected in black_scholes.items():
            monkeypatch.setitem(globals(), "SCALE", sigma)
            for where in ({"client": client}, {}):
                found = vgdist.price(call, model, tolerance=0.005, **where)
                assert found.price == pytest.approx(expected, abs=0.01)


# Release 0.1.0 made objects-0.1.0.zip by running this script, and exported its `sound.zarr`.
RELEASED_SCRIPT = """
import functools, sys
from types import SimpleNamespace
import numpy as np, vgdist

SHIFT, WEIGHTS = 2.0, np.array([0.5, 0.5])

class Brownian(vgdist.Model):
    sigma: float
    def cumulant(self, z): return (self.sigma * z) ** 2 / 2
    def paths(self, u, times): return self.sigma * vgdist.paths.brownian_paths(u, times)

def mean(u, m, p): return u[:, :2] @ WEIGHTS + SHIFT

def power(k, u, m, p): return u[:, 0] ** k

def study(functions):
    payoffs = {name: {"kind": "integrand", "function": f} for name, f in functions.items()}
    model = Brownian(sigma=0.2, rate=0.05, spot=100, maturity=1)
    payoffs["call"] = {"kind": "european", "strike": 100}
    sampling = {"n": 64, "m": [1, 2]}
    return dict(replicates=int(sys.argv[1]), model=model, sampling=sampling, payoffs=payoffs)

sound = {"mean": mean, "square": functools.partial(power, 2), "file": "u.py:cube"}
vgdist.run(study(sound), "sound.zarr", workers=0)
spoiled = {}
for size in (100, 200, 300):
    terms = SimpleNamespace(size=size)
    spoiled[f"p{size}"] = lambda u, m, p, terms=terms: terms.size + 0 * u[:, 0]
vgdist.run(study(spoiled), "spoiled.zarr", workers=0)
"""


@pytest.mark.filterwarnings("ignore:.*other library versions")
def test_stores_of_the_last_release_grow_under_the_same_script_unless_it_spoiled_them(tmp_path):
    def run(script):
        (tmp_path / "script.py").write_text(script)
        arguments = [sys.executable, "script.py", "3"]
        return subprocess.run(arguments, cwd=tmp_path, capture_output=True, text=True).stderr

    unpacked("objects-0.1.0.zip", tmp_path)
    before, spoiled = (
        vgdist.open_study(tmp_path / "sound.zarr"),
        contents(tmp_path / "spoiled.zarr"),
    )
    exported = Study.from_file(tmp_path / "exported/study.toml").to_dict()
    if sys.version_info[:2] != (3, 11):
        del exported["payoffs"]["square"]  # That release pickled it, for Python 3.11 alone.
    again = run_here(exported, None).estimate
    np.testing.assert_allclose(again, before.estimate.sel(payoff=again.payoff), rtol=1e-11)
    assert "payoffs.mean.source" in run(RELEASED_SCRIPT.replace("2.0, np", "2.5, np"))
    errors = run(RELEASED_SCRIPT)
    assert "spoiled.zarr would mix" in errors and "is 300.0, and the code now gives 100.0" in errors
    assert contents(tmp_path / "spoiled.zarr") == spoiled
    grown = vgdist.open_study(tmp_path / "sound.zarr")
    assert_same_bits(grown.isel(replicate=[0, 1]), before)
    assert grown.sizes["replicate"] == 3 and grown.done.all()
