"""Richardson extrapolation, and least-squares expansions of the bias in powers of 1/m."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from vgdist.analysis.intervals import mean_interval
from vgdist.analysis.rates import bias_rate, capped
from vgdist.analysis.replicates import Array, ordered, quiet, spread_over
from vgdist.errors import InputError

Rate = float | Sequence[float] | xr.DataArray


def bias_terms(levels: Array, rates: Sequence[float], dates: int | None) -> Array:
    """One column m^-rate − dates^-rate for each rate; a repeated rate gains a factor log m."""
    if len(rates) == 0 or not all(0 < rate < np.inf for rate in rates):
        raise InputError(f"the rates are {list(rates)} and must be positive numbers.")

    def terms(m: Array) -> Array:
        logs = [list(rates[:i]).count(rate) for i, rate in enumerate(rates)]
        return m[:, None] ** -np.array(rates, dtype=float) * np.log(m)[:, None] ** np.array(logs)

    at_levels = terms(np.asarray(levels, dtype=float))
    return at_levels if dates is None else at_levels - terms(np.array([float(dates)]))


def richardson_weights(levels: Array, rates: Sequence[float], dates: int | None) -> Array:
    """Weights on len(rates) + 1 levels that add up to 1 and cancel each term of the bias."""
    terms = bias_terms(levels, rates, dates)
    system = np.vstack([np.ones(len(levels)), (terms / np.abs(terms).max(0)).T])
    return np.linalg.solve(system, np.eye(len(levels))[0])


def richardson(estimate: xr.DataArray, *, rate: Rate, dates: int | None = None) -> xr.DataArray:
    """Cancel the m^-rate term of the bias (Avramidis and L'Ecuyer 2006, eq. 11).

    Works within each replicate, so intervals keep the correlation between levels. Each level is
    combined with the one before it, whatever their ratio; the first is NaN. Several rates, such
    as (1, 2), cancel several terms, and (1, 2, 2) also cancels m^-2 log m. A DataArray gives each
    series its own rate. With `dates`, the aim is the price on that many dates, and levels from
    there on are returned as they are.
    """
    data = ordered(estimate, "m", "replicate")
    levels = capped(data["m"].values, dates)
    values = data.values
    result = np.full(values.shape, np.nan)
    if isinstance(rate, xr.DataArray):
        result[..., 1:, :] = _own_rates(values, levels, spread_over(rate, data)[..., 1:], dates)
    else:
        rates = np.atleast_1d(rate).tolist()
        bias_terms(levels, rates, dates)  # refuses bad rates even with too few levels
        for last in range(len(rates), int(np.searchsorted(levels, dates or np.inf))):
            window = slice(last - len(rates), last + 1)
            weights = richardson_weights(levels[window], rates, dates)
            result[..., last, :] = weights @ values[..., window, :]
    exact = levels == dates
    result[..., exact, :] = values[..., exact, :]
    return data.copy(data=result).transpose(*estimate.dims)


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
    """`mean_interval` of `richardson` at each level; without `rate`, at the fitted rate.

    With a fitted rate the interval spans both ends of the rate's own interval. It covers noise,
    not the terms of the bias that are left.
    """

    def at(rate: Rate) -> xr.Dataset:
        return mean_interval(richardson(estimate, rate=rate, dates=dates), confidence=confidence)

    if rate is not None:
        return at(rate)
    fit = bias_rate(estimate, dates=dates, confidence=confidence)
    found, slow, fast = at(fit["bias_rate"]), at(fit["low"]), at(fit["high"])
    low, high = np.minimum(slow["low"], fast["low"]), np.maximum(slow["high"], fast["high"])
    half_width = np.maximum(high - found["mean"], found["mean"] - low)
    return found.assign(low=low, high=high, half_width=half_width)


def bias_expansion(
    estimate: xr.DataArray,
    *,
    rates: Sequence[float] = (1, 2, 2),
    dates: int | None = None,
    confidence: float = 0.95,
) -> xr.Dataset:
    """Fit limit + Σ c·m^-rate over all levels, within each replicate, by least squares.

    A repeated rate gains a factor log m, so the default is c₁/m + (c₂ + c₃ log m)/m². Gives
    `mean_interval` of the coefficients along `term`; NaN with fewer levels than terms.
    """
    data = ordered(estimate, "m", "replicate")
    levels, first = np.unique(capped(data["m"].values, dates), return_index=True)
    design = np.column_stack([np.ones(len(levels)), bias_terms(levels, rates, dates)])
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
