"""Richardson extrapolation, and least-squares expansions of the bias in powers of 1/m."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from vgdist.analysis.facts import leading_rates
from vgdist.analysis.intervals import Array, quiet
from vgdist.analysis.rates import bias_rate, capped
from vgdist.analysis.replicates import as_array, mean_interval, ordered, reasons, spread_over
from vgdist.analysis.rounding import RUINED, ruined_levels, without_ruined
from vgdist.contracts import Contract
from vgdist.errors import InputError, warn
from vgdist.models.base import Model

Rate = float | Sequence[float] | xr.DataArray


def bias_basis(levels: Array, rates: Sequence[float], dates: int | None) -> Array:
    """One column m^-rate − dates^-rate for each rate; a repeated rate gains a factor log m."""
    if len(rates) == 0 or not all(0 < rate < np.inf for rate in rates):
        raise InputError(f"the rates are {list(rates)} and must be positive numbers.")

    def columns(m: Array) -> Array:
        logs = [list(rates[:i]).count(rate) for i, rate in enumerate(rates)]
        return m[:, None] ** -np.array(rates, dtype=float) * np.log(m)[:, None] ** np.array(logs)

    at_levels = columns(np.asarray(levels, dtype=float))
    return at_levels if dates is None else at_levels - columns(np.array([float(dates)]))


def richardson_weights(levels: Array, rates: Sequence[float], dates: int | None) -> Array:
    """Weights on len(rates) + 1 levels that add up to 1 and cancel each term of the bias."""
    basis = bias_basis(levels, rates, dates)
    system = np.vstack([np.ones(len(levels)), (basis / np.abs(basis).max(0)).T])
    return np.linalg.solve(system, np.eye(len(levels))[0])


def richardson(
    estimate: xr.DataArray,
    *,
    rate: Rate | None = None,
    dates: int | None = None,
    contract: Contract | None = None,
    model: Model | None = None,
) -> xr.DataArray:
    """Cancel the m^-rate term of the bias (Avramidis and L'Ecuyer 2006, eq. 11).

    Works within each replicate, so intervals keep the correlation between levels. Each level is
    combined with the one before it, whatever their ratio; the first is NaN.

    Parameters
    ----------
    estimate : DataArray
        Has the dimensions `m` and `replicate`.
    rate : float, sequence of float or DataArray, optional
        Several rates, such as (1, 2), cancel several terms, and (1, 2, 2) also cancels m^-2 log m.
        A DataArray gives each series its own rate. By default it is the model's, or else fitted.
    dates : int, optional
        The aim is the price on that many dates, and levels from there on are returned as they are.
    contract : Contract, optional
    model : Model, optional
        Together they give the dates, and each estimator's leading term with its logarithm.

    Examples
    --------
    >>> estimate = xr.DataArray([[5.5], [5.25]], {"m": [4, 8]}, ("m", "replicate"))
    >>> richardson(estimate, rate=1).sel(m=8).item()
    5.0
    """
    estimate = as_array(estimate)
    data = ordered(estimate, "m", "replicate")
    if (contract is None) != (model is None):
        raise InputError("the form of the bias takes a contract and a model. Give both or neither.")
    dates = contract.dates if contract else dates
    if rate is None and contract and model:
        return _in_the_models_form(data, contract, model).transpose(*estimate.dims)
    if rate is None:
        rate = bias_rate(data, dates=dates)["bias_rate"]
    levels = capped(data["m"].values, dates)
    values = data.values
    result = np.full(values.shape, np.nan)
    if isinstance(rate, xr.DataArray):
        result[..., 1:, :] = _own_rates(values, levels, spread_over(rate, data)[..., 1:], dates)
    else:
        rates = np.atleast_1d(rate).tolist()
        bias_basis(levels, rates, dates)  # refuses bad rates even with too few levels
        for last in range(len(rates), int(np.searchsorted(levels, dates or np.inf))):
            window = slice(last - len(rates), last + 1)
            weights = richardson_weights(levels[window], rates, dates)
            result[..., last, :] = weights @ values[..., window, :]
    exact = levels == dates
    result[..., exact, :] = values[..., exact, :]
    return data.copy(data=result).transpose(*estimate.dims)


def _in_the_models_form(data: xr.DataArray, contract: Contract, model: Model) -> xr.DataArray:
    if "estimator" not in data.coords:
        raise InputError("the form of the bias depends on the estimator. Keep that coordinate.")
    if "estimator" in data.dims:
        parts = (data.sel(estimator=name) for name in data["estimator"].values)
        return xr.concat(
            [_in_the_models_form(part, contract, model) for part in parts], "estimator"
        )
    form = model.bias_form(contract, data["estimator"].item())
    return richardson(data, rate=leading_rates(form) if form else None, dates=contract.dates)


@quiet
def _own_rates(values: Array, levels: Array, rates: Array, dates: int | None) -> Array:
    fine, coarse = levels[1:], levels[:-1]
    left = 1 - (fine / dates) ** rates if dates else 1
    factor = np.where(rates > 0, left / ((fine / coarse) ** rates - 1), np.nan)
    return values[..., 1:, :] + factor[..., None] * np.diff(values, axis=-2)


def extrapolate(
    estimate: xr.DataArray,
    *,
    rate: Rate | None = None,
    dates: int | None = None,
    confidence: float = 0.95,
) -> xr.Dataset:
    """`mean_interval` of `richardson` at each level.

    The interval covers noise, not the terms of the bias that are left. Levels that rounding has
    ruined are NaN, and give a VgdistWarning.

    Parameters
    ----------
    estimate : DataArray
        Has the dimensions `m` and `replicate`.
    rate : float, sequence of float or DataArray, optional
        As for `richardson`. Without it the rate is fitted, and the interval spans both ends of
        the rate's own.
    dates : int, optional
        The contract's number of dates; None in continuous time.
    confidence : float

    Returns
    -------
    Dataset
        The variables of `mean_interval`, and `reason`, which says why a level is NaN.
    """
    estimate = as_array(estimate)
    data = _without_ruined(estimate)

    def at(rate: Rate) -> xr.Dataset:
        values = richardson(data, rate=rate, dates=dates).transpose(*estimate.dims)
        return mean_interval(values, confidence=confidence)

    if rate is not None:
        found = at(rate)
    else:
        fit = bias_rate(data, dates=dates, confidence=confidence)
        found, slow, fast = at(fit["bias_rate"]), at(fit["low"]), at(fit["high"])
        low, high = np.minimum(slow["low"], fast["low"]), np.maximum(slow["high"], fast["high"])
        half_width = np.maximum(high - found["mean"], found["mean"] - low)
        found = found.assign(low=low, high=high, half_width=half_width)
    ruined = data["ruined"].broadcast_like(found["mean"]).values
    unfitted = False if rate is not None else (fit["reason"] != "").broadcast_like(found["mean"])
    missing = found["mean"].isnull().values
    reason = reasons(
        (ruined, RUINED),
        (missing & np.asarray(unfitted), "the rate is undetermined"),
        (missing, "too few levels up to this one"),
    )
    return found.drop_vars("ruined").assign(reason=(found["mean"].dims, reason))


def _without_ruined(estimate: xr.DataArray) -> xr.DataArray:
    """The estimate with NaN at the levels that its new coordinate `ruined` marks."""
    data = ordered(estimate, "m", "replicate")
    ruined = xr.Variable(data.dims[:-1], ruined_levels(data.values, data["m"].values))
    if ruined.any():
        first = data["m"].values[np.nonzero(ruined.values)[-1].min()]
        warn(f"levels from m = {first} on are left out: {RUINED}.")
    return data.where(~ruined).assign_coords(ruined=ruined)


def bias_expansion(
    estimate: xr.DataArray,
    *,
    rates: Sequence[float] = (1, 2, 2),
    dates: int | None = None,
    confidence: float = 0.95,
) -> xr.Dataset:
    """Fit limit + Σ c·m^-rate over all levels, within each replicate, by least squares.

    Parameters
    ----------
    estimate : DataArray
        Has the dimensions `m` and `replicate`.
    rates : sequence of float
        A repeated rate gains a factor log m, so the default is c₁/m + (c₂ + c₃ log m)/m².
    dates : int, optional
        The contract's number of dates; None in continuous time.
    confidence : float

    Returns
    -------
    Dataset
        `mean_interval` of the coefficients along `term`. NaN with fewer levels than terms, or if
        rounding has ruined a level.
    """
    data = ordered(estimate, "m", "replicate")
    data = data.copy(data=without_ruined(data.values, data["m"].values))
    levels, first = np.unique(capped(data["m"].values, dates), return_index=True)
    design = np.column_stack([np.ones(len(levels)), bias_basis(levels, rates, dates)])
    if len(levels) < design.shape[1]:
        solver = np.full(design.T.shape, np.nan)
    else:
        scale = np.abs(design).max(0)
        solver = np.linalg.pinv(design / scale) / scale[:, None]
    names = [
        f"m^-{rate:g}" + " log m" * list(rates[:i]).count(rate) for i, rate in enumerate(rates)
    ]
    template = data.isel(m=0, drop=True).expand_dims(term=["limit", *names], axis=-2)
    coefficients = template.copy(data=solver @ data.values[..., first, :])
    return mean_interval(coefficients, confidence=confidence)
