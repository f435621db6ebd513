"""The bracket between the low and high estimators, measured and known in advance."""

import math

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from vgdist.analysis.intervals import mean_interval
from vgdist.analysis.replicates import ordered
from vgdist.errors import InputError
from vgdist.model import Model


def bracket(estimate: xr.DataArray, *, confidence: float = 0.95) -> xr.Dataset:
    """The means `low` and `high`, their `gap`, and a `_half_width` for each of the three."""
    estimate = ordered(estimate, "estimator", "replicate")
    if not {"low", "high"} <= set(estimate["estimator"].values):
        raise InputError('a bracket needs the estimators "low" and "high". Add them to the study.')
    low, high = (estimate.sel(estimator=name, drop=True) for name in ("low", "high"))
    found: dict[str, xr.DataArray] = {}
    for name, values in {"low": low, "high": high, "gap": high - low}.items():
        interval = mean_interval(values, confidence=confidence)
        found |= {name: interval["mean"], f"{name}_half_width": interval["half_width"]}
    return xr.Dataset(found)


def asian_gap_bound(model: Model, m: ArrayLike) -> xr.DataArray:
    """A bound on E[high − low] for a continuous arithmetic Asian option, without sampling.

    Avramidis and L'Ecuyer (2006, eq. 12), whose printed form has the wrong sign for r > q.
    """
    levels = np.atleast_1d(np.asarray(m))
    up, down = model.scales
    log_upper = model.maturity * max(model.drift, 0) - model.shape * math.log1p(-up)
    log_lower = model.maturity * min(model.drift, 0) - model.shape * math.log1p(down)
    carry = (model.rate - model.dividend) * model.maturity
    mean_growth = math.expm1(carry) / (levels * np.expm1(carry / levels)) if carry else 1
    with np.errstate(over="ignore"):
        step_gap = np.expm1(log_upper / levels) - np.expm1(log_lower / levels)
    return xr.DataArray(model.spot * model.discount * step_gap * mean_growth, {"m": levels}, "m")
