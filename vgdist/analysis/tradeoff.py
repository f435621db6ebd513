"""Bias against variance against cost (Avramidis and L'Ecuyer 2006, section 5.1)."""

import numpy as np
import xarray as xr

from vgdist.analysis.replicates import (
    ROUNDING,
    Array,
    Jackknife,
    labelled,
    ordered,
    quiet,
    spread_over,
    student,
)
from vgdist.errors import InputError


@quiet
def efficiency(
    estimate: xr.DataArray,
    cost: xr.DataArray,
    reference: float | xr.DataArray,
    *,
    replicates: int | xr.DataArray = 1,
    confidence: float = 0.95,
) -> xr.Dataset:
    """1/(cost × mean square error) of the mean of `replicates` replicates (the paper's eq. 22).

    `cost` is the seconds that one replicate takes; its noise is neglected. Gives `efficiency`,
    `low`, `high`, and the `squared_bias`, `variance` and `cost` of one replicate. The squared bias
    has its own noise subtracted. For the efficiency with extrapolation, pass `richardson(...)`.
    """
    data = ordered(estimate, "replicate")
    seconds = spread_over(cost.mean("replicate") if "replicate" in cost.dims else cost, data)
    count = spread_over(replicates, data)
    truth = spread_over(reference, data)
    sample = Jackknife(data.values - truth[..., None])
    size, bias, variance = sample.full
    varies = variance > (ROUNDING * truth) ** 2
    squared_bias = _squared_bias(bias, variance, size)
    value = np.where(
        varies & (seconds > 0), 1 / (seconds * (count * squared_bias + variance)), np.nan
    )

    variances = sample.variances()
    errors = (
        count[..., None] * _squared_bias(sample.means(), variances, size[..., None]) + variances
    )
    log_error = np.linalg.norm(sample.spread(np.log(errors)), axis=-1)
    factor = np.exp(student(sample.groups, confidence) * np.where(size >= 3, log_error, np.nan))
    return labelled(
        data,
        {
            "efficiency": value,
            "low": value / factor,
            "high": value * factor,
            "squared_bias": squared_bias,
            "variance": variance,
            "cost": seconds,
        },
    )


def _squared_bias(bias: Array, variance: Array, size: Array) -> Array:
    return np.maximum(bias**2 - variance / size, 0)


def best_for_budget(measured: xr.Dataset, budget: float | xr.DataArray) -> xr.Dataset:
    """The level, and n if it is a dimension, with the least error for `budget` CPU seconds.

    `measured` is the result of `efficiency`. Only measured settings that fit in the budget
    compete, so this holds for any cost curve and for RQMC. Gives `m`, `n` (if it competes),
    `replicates` and `rmse`; NaN where nothing fits.
    """
    _check_budget(budget)
    count = np.floor(budget / measured["cost"].where(measured["cost"] > 0))
    error = (measured["squared_bias"] + measured["variance"] / count).where(count >= 1)
    dims = [name for name in ("n", "m") if name in error.dims]
    best = error.fillna(np.inf).argmin(dims)
    assert isinstance(best, dict)
    settings = {name: error[name].drop_vars(name) for name in dims}
    table = xr.Dataset({"replicates": count, "rmse": error**0.5}).drop_vars(dims)
    chosen = table.isel(best).assign({name: settings[name][best[name]] for name in dims})
    return chosen.where(chosen["rmse"].notnull())


def optimal_level(
    rate: xr.Dataset,
    line: xr.Dataset,
    path_variance: float | xr.DataArray,
    budget: float | xr.DataArray,
) -> xr.Dataset:
    """Monte Carlo's `best_m` and `paths` for `budget` CPU seconds, and their `rmse` (eq. 21).

    `rate` comes from `bias_rate`, and `line` from `cost_model` of the cost of one path.
    """
    _check_budget(budget)
    gamma, squared = rate["bias_rate"], rate["constant"] ** 2
    slope = line["c1"].where(line["c1"] > 0)
    m = (2 * gamma * squared * budget / (slope * path_variance)) ** (1 / (2 * gamma + 1))
    paths = budget / (line["c0"] + slope * m)
    rmse = (squared * m ** (-2 * gamma) + path_variance / paths) ** 0.5
    return xr.Dataset({"best_m": m, "paths": paths, "rmse": rmse})


def _check_budget(budget: float | xr.DataArray) -> None:
    if np.any(np.asarray(budget) <= 0):
        raise InputError(f"budget is {np.min(np.asarray(budget))} and must be positive seconds.")
