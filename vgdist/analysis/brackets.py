"""The bracket between the low and high estimators, measured and known in advance."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from vgdist.analysis.replicates import mean_interval, ordered
from vgdist.errors import InputError
from vgdist.models.base import Model


def bracket(estimate: xr.DataArray, *, confidence: float = 0.95) -> xr.Dataset:
    """The gap between the estimators that bound the payoff on every path.

    Parameters
    ----------
    estimate : DataArray
        Has a `replicate` dimension, and "low" and "high" along `estimator`.
    confidence : float

    Returns
    -------
    Dataset
        The means `low` and `high`, their `gap`, and a `_half_width` for each of the three.
    """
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

    Parameters
    ----------
    model : Model
        A difference of two gamma processes.
    m : array_like
        The levels.
    """
    levels = np.atleast_1d(np.asarray(m))
    if not hasattr(model, "average_gap_bound"):
        raise InputError("this bound needs a difference of two gamma processes. Use such a model.")
    return xr.DataArray(model.average_gap_bound(levels), {"m": levels}, "m")
