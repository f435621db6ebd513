"""Results with a known bias and correlated noise, for testing the analysis and the report."""

import json

import numpy as np
import xarray as xr

from vgdist import Study

MODEL = {"theta": -0.2859, "sigma": 0.1927, "nu": 0.2505, "rate": 0.0548, "spot": 100}
MODEL["maturity"] = 0.40504
LEVELS = (2, 4, 8, 16, 32, 64, 128, 256)


def coupled(mean, levels=LEVELS, *, trials=1, replicates=32, noise=0.01, decay=0.5, seed=0):
    """Each level is the one before it plus new noise that falls like m^-decay."""
    m = np.array(levels, dtype=float)
    steps = np.random.default_rng(seed).normal(size=(trials, len(m), replicates))
    values = mean(m)[:, None] + (noise * m[:, None] ** -decay * steps).cumsum(1)
    data = xr.DataArray(values, {"m": list(levels)}, ("trial", "m", "replicate"))
    return data if trials > 1 else data.isel(trial=0)


def dataset(payoffs, *, replicates=16, model=MODEL, price=5.0, **sampling):
    """Bias ∓1/m for low and high, 1/m² for trapezoid, else 0.5/m; variance 0.1/n^1.5."""
    table = {"replicates": replicates, "model": model, "payoffs": payoffs}
    study = Study.from_dict(table | {"sampling": {"n": 1024, "m": LEVELS} | sampling})
    axes = {name: list(values) for name, values in study.axes.items()}
    blank = xr.DataArray(np.zeros([len(axis) for axis in axes.values()]), axes)
    m, name = blank["m"].astype(float), blank["estimator"]
    constant = xr.where(
        name.str.startswith("low"), -1, xr.where(name.str.startswith("high"), 1, 0.5)
    )
    bias = xr.where(name == "trapezoid", m**-2, constant / m)
    shared = blank.isel(estimator=0, drop=True)
    steps = shared + np.random.default_rng(0).normal(size=shared.shape)
    noise = (steps / m * m[0]).cumsum("m") * (0.1 / blank["n"] ** 1.5) ** 0.5
    estimate = blank + price + bias + noise
    for label in axes["payoff"]:
        for sampler in axes["sampler"]:
            absent = [e for e in axes["estimator"] if e not in study.estimators(label, sampler)]
            estimate.loc[{"payoff": label, "sampler": sampler, "estimator": absent}] = np.nan
    seconds = shared.isel(payoff=0, drop=True) + 1e-3 * m
    variables = {"estimate": estimate, "path_variance": 0 * estimate + 20, "seconds": seconds}
    return xr.Dataset(variables, attrs={"study": json.dumps(study.to_dict())})
