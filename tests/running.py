"""Small studies, and ways to run and compare them, for the tests of stores and workers."""

import json
import subprocess
import sys
import time
import warnings
import zipfile
from contextlib import contextmanager, suppress
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import psutil
import xarray as xr

import vgdist
from vgdist.store.inspection import store_status

MODEL = {"theta": -0.2859, "sigma": 0.1927, "nu": 0.2505, "rate": 0.0548, "spot": 100}
OPTIONS = {
    "asian": {"kind": "asian", "strike": 100},
    "barrier": {"kind": "up-and-in", "strike": 100, "barrier": 120},
}
DATA = Path(__file__).parent / "data"
COMMAND = [sys.executable, "-m", "vgdist"]


def small_study(*, replicates=8, seed=7, first=0, payoffs=OPTIONS, model=(), **sampling):
    return {
        "seed": seed,
        "replicates": replicates,
        "first_replicate": first,
        "model": {**MODEL, "maturity": 0.40504, **dict(model)},
        "sampling": {"n": 256, "m": [2, 4, 8], **sampling},
        "payoffs": payoffs,
    }


def integrand(*lines, **parameters):
    """Payoffs with one integrand, which runs `lines` and then averages its uniforms."""
    body = "".join(f"    {line}\n" for line in lines)
    source = f"import os, time\ndef f(u, m, p):\n{body}    return u.mean(axis=1)\n"
    table = {"kind": "integrand", "function": "f.py:f", "source": source, "parameters": parameters}
    return {"f": table}


def gated_study(gate, *, replicates=24, **sampling):
    """A study in which each call takes a while for as long as the file `gate` exists."""
    payoffs = integrand("time.sleep(0.3 * os.path.exists(p['gate']))", gate=str(gate))
    return small_study(replicates=replicates, payoffs=payoffs, **{"m": [2], **sampling})


def write_toml(file, table):
    def value(item):
        if isinstance(item, dict):
            return "{" + ", ".join(f"{json.dumps(k)} = {value(v)}" for k, v in item.items()) + "}"
        return json.dumps(item)

    file.write_text("".join(f"{key} = {value(item)}\n" for key, item in table.items()))
    return file


def run_here(study, store):
    return vgdist.run(study, store, workers=0)


def assert_same_bits(first, second):
    assert np.isfinite(first.estimate.values).any()
    for name in ("estimate", "path_variance", "done"):
        assert first[name].dims == second[name].dims
        np.testing.assert_array_equal(first[name].values, second[name].values)


def assert_agree(first, second):
    """The same labels, and values as close as those of a level computed with other levels."""
    assert np.isfinite(first.estimate.values).any()
    for name, scale in (("estimate", MODEL["spot"]), ("path_variance", MODEL["spot"] ** 2)):
        xr.testing.assert_allclose(first[name], second[name], rtol=0, atol=1e-11 * scale)


def assert_kept(before, after):
    """Every value and time is still under its labels, to the bit."""
    part = after.sel({dim: before[dim].values for dim in before.dims})
    assert_same_bits(before, part)
    np.testing.assert_array_equal(part.seconds, before.seconds)


def plain(store):
    """The store as xarray reads it without vgdist."""
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        return xr.open_zarr(store, consolidated=False, chunks=None).load()


def unpacked(name, folder):
    with zipfile.ZipFile(DATA / name) as archive:
        archive.extractall(folder)
    return folder


def spy_on_simulate(monkeypatch, seconds=None):
    """The calls of the simulator from now on. `seconds(call)` replaces the time that one took."""
    from vgdist.simulation import simulate as simulation

    calls, real = [], simulation.simulate

    def spy(study, cell, replicate, levels, start, stop, **options):
        call = SimpleNamespace(study=study, cell=cell, replicate=replicate, levels=levels)
        call.payoffs = options.get("payoffs")
        calls.append(call)
        moments, spent = real(study, cell, replicate, levels, start, stop, **options)
        return moments, np.array(seconds(call), float) if seconds else spent

    monkeypatch.setattr(simulation, "simulate", spy)
    return calls


def contents(folder):
    files = (file for file in folder.rglob("*") if file.is_file() and file.suffix != ".lock")
    return {file.relative_to(folder).as_posix(): file.read_bytes() for file in files}


def command(*arguments, **options):
    return subprocess.run(
        [*COMMAND, *map(str, arguments)], capture_output=True, text=True, timeout=300, **options
    )


@contextmanager
def started(*arguments, program=COMMAND, **options):
    """A process that is killed on the way out, if it has not ended."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([*program, *map(str, arguments)], **{**pipes, **options}) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_until(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.1)
    return found


def wait_for_results(store, driver, more_than=0):
    def count():
        assert driver.poll() is None, driver.communicate()[1]
        done = store_status(store)["done"] if (store / "zarr.json").exists() else 0
        return done if done > more_than else 0

    return wait_until(count)


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def listening(processes):
    found = (link for process in processes for link in process.net_connections())
    return [link.laddr for link in found if link.status == psutil.CONN_LISTEN]
