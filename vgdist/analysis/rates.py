"""The rate γ at which the bias c·m^-γ falls."""

from collections.abc import Callable
from functools import partial
from numbers import Integral

import numpy as np
import xarray as xr

from vgdist.analysis.intervals import Array, quiet, student
from vgdist.analysis.powerlaw import SAME_RATE, Differences, deepest_run, fit_asymptote, fit_windows
from vgdist.analysis.replicates import (
    MAX_GROUPS,
    ROUNDING,
    TOO_FEW_TO_FIT,
    labelled,
    ordered,
    reasons,
    spread_over,
)
from vgdist.analysis.rounding import without_ruined
from vgdist.errors import InputError

UNBIASED = "no bias at any level"
BATCH_VALUES = 500_000


def capped(levels: Array, dates: int | None) -> Array:
    """The number of dates that each level really samples."""
    if dates is not None and not (isinstance(dates, Integral) and dates >= 1):
        raise InputError(f"dates is {dates!r} and must be a positive whole number, or None.")
    return np.minimum(np.asarray(levels, dtype=float), dates or np.inf)


def effective_levels(levels: Array, dates: int | None) -> Array:
    """The number of equal steps that would have the same sum of squared lengths.

    Halving dates that are not a power of 2 gives steps of two lengths, and a first-order bias
    follows that sum, not 1/m. Between powers of 2 the steps are halved one at a time.
    """
    if dates is None:
        return np.asarray(levels)
    counts = np.minimum(2 ** np.arange(int(dates).bit_length() + 1), dates)
    short, longer = np.divmod(dates, counts)
    squares = (longer * (short + 1) ** 2 + (counts - longer) * short**2) / dates**2
    return np.where(levels < dates, 1 / np.interp(levels, counts, squares), levels)


def bias_rate(
    estimate: xr.DataArray, *, dates: int | None = None, confidence: float = 0.95
) -> xr.Dataset:
    """Fit the bias rate on the differences between coupled levels; no reference price is needed.

    The bias is constant·(m^-rate − dates^-rate). Levels that are noise, not yet asymptotic or
    ruined by rounding are left out.

    Parameters
    ----------
    estimate : DataArray
        Has the dimensions `m` and `replicate`.
    dates : int, optional
        The contract's number of dates; None in continuous time.
    confidence : float

    Returns
    -------
    Dataset
        `bias_rate`, `low`, `high`, `constant`, `used` (by level), `power_law` (false if one rate
        does not describe the levels) and `reason`, which says why the rate is NaN.

    Examples
    --------
    >>> m = xr.DataArray([2, 4, 8, 16], dims="m")
    >>> shared_noise = xr.DataArray([0.3, -0.1, 0.2, -0.5], dims="replicate")
    >>> estimate = (5 + m**-1.5 + shared_noise).assign_coords(m=m)
    >>> round(float(bias_rate(estimate)["bias_rate"]), 6)
    1.5
    """
    data = ordered(estimate, "m", "replicate")
    fit = partial(fit_rates, levels=data["m"].values, dates=dates, confidence=confidence)
    return labelled(data, in_batches(fit, without_ruined(data.values, data["m"].values)))


@quiet
def fit_rates(
    values: Array, *, levels: Array, dates: int | None, confidence: float
) -> dict[str, Array]:
    """`bias_rate` for an array over (series, level, replicate)."""
    count = len(np.unique(capped(levels, dates)))
    empty = ~np.isfinite(values).any((-1, -2))
    if count < 3:
        exact = dates is not None and levels[0] >= dates
        why = reasons((empty, "no results"), (exact, UNBIASED), (True, "fewer than 3 levels"))
        return _undetermined(values, why)
    data, rounding = _differences(values[:, :count], capped(levels, dates)[:count])
    run = deepest_run(data.clear_of_noise(rounding), np.sign(data.mean))
    fit = fit_asymptote(data, run, confidence)
    reason = reasons(
        (empty, "no results"),
        ((data.groups > 0).sum(-1) < 2, "fewer than 3 levels"),
        ((data.groups >= 3).sum(-1) < 2, TOO_FEW_TO_FIT),
        (~(np.abs(data.mean) > rounding).any(-1), "the estimate does not change with m"),
        (~run.any(-1), "fewer than 3 successive levels differ, in one direction, beyond the noise"),
        (
            ~(fit.rate > np.maximum(fit.noise, SAME_RATE)),
            "the differences between levels do not clearly shrink",
        ),
    )
    used = np.zeros(values.shape[:2], dtype=bool)
    used[:, : count - 1] = fit.used
    used[:, 1:count] |= fit.used
    sign = -np.sign(np.where(fit.used, data.mean, 0).sum(-1))
    found = _result(fit.rate, fit.half_width, sign * fit.constant, used, reason)
    return found | {"power_law": fit.fits}


def reference_rate(
    estimate: xr.DataArray,
    reference: float | xr.DataArray,
    *,
    reference_error: float | xr.DataArray = 0.0,
    dates: int | None = None,
    confidence: float = 0.95,
) -> xr.Dataset:
    """Regress log|mean − reference| on log m, as Avramidis and L'Ecuyer (2006, section 5.2) do.

    Uses, with equal weights, every level whose bias exceeds twice its half-width plus twice
    `reference_error`, asymptotic or not.

    Parameters
    ----------
    estimate : DataArray
        Has the dimensions `m` and `replicate`.
    reference, reference_error : float or DataArray
        The true value, and a bound on its error.
    dates : int, optional
        The contract's number of dates; None in continuous time.
    confidence : float

    Returns
    -------
    Dataset
        The variables of `bias_rate` but `power_law`.
    """
    data = ordered(estimate, "m", "replicate")
    levels = capped(data["m"].values, dates)
    bias = without_ruined(data.values, levels) - spread_over(reference, data)[..., None]
    floor = 2 * spread_over(reference_error, data) + ROUNDING * np.abs(spread_over(reference, data))

    @quiet
    def fit(values: Array, floor: Array) -> dict[str, Array]:
        ends = np.where(levels == dates, 2 * levels, dates or np.inf)  # exact levels go unused
        found = Differences.of(values, levels, ends)
        noise = student(found.groups, confidence) * found.standard_error
        used = (np.abs(found.mean) > 2 * noise + floor) & (levels != dates) & (found.groups >= 3)
        line = fit_windows(found, used[:, None].astype(float))
        groups = np.where(used, found.groups, MAX_GROUPS).min(-1)
        reason = reasons(
            (found.groups.max(-1) < 3, TOO_FEW_TO_FIT),
            (used.sum(-1) < 2, "fewer than 2 levels have a bias beyond the noise"),
        )
        half_width = student(groups, confidence) * line.standard_error[:, 0]
        sign = np.sign(np.where(used, found.mean, 0).sum(-1))
        return _result(line.rate[:, 0], half_width, sign * line.constant[:, 0], used, reason)

    return labelled(data, in_batches(fit, bias, floor))


def local_slopes(
    estimate: xr.DataArray, *, dates: int | None = None, confidence: float = 0.95
) -> xr.Dataset:
    """The rate that each level and the two before it imply.

    Parameters
    ----------
    estimate : DataArray
        Has the dimensions `m` and `replicate`.
    dates : int, optional
        The contract's number of dates; None in continuous time.
    confidence : float

    Returns
    -------
    Dataset
        `slope`, `low` and `high`. NaN where either difference is noise, or where the two have
        opposite signs.
    """
    data = ordered(estimate, "m", "replicate")
    levels = np.unique(capped(data["m"].values, dates))
    count = len(levels)

    def fit(values: Array) -> dict[str, Array]:
        slope, half_width = np.full((2, *values.shape[:2]), np.nan)
        if count >= 3:
            found, rounding = _differences(values[:, :count], levels)
            sign = np.where(found.clear_of_noise(rounding), np.sign(found.mean), 0)
            pairs = np.eye(count - 2, count - 1) + np.eye(count - 2, count - 1, 1)
            lines = fit_windows(found, (sign[:, 1:] * sign[:, :-1] > 0)[..., None] * pairs)
            quantile = student(np.minimum(found.groups[:, 1:], found.groups[:, :-1]), confidence)
            slope[:, 2:count], half_width[:, 2:count] = lines.rate, quantile * lines.standard_error
        return {"slope": slope, "low": slope - half_width, "high": slope + half_width}

    return labelled(data, in_batches(fit, without_ruined(data.values, data["m"].values)))


def _differences(values: Array, levels: Array) -> tuple[Differences, Array]:
    rounding = ROUNDING * np.fmax.reduce(np.abs(values[:, 1:]), axis=-1)
    return Differences.of(np.diff(values, axis=1), levels[:-1], levels[1:]), rounding


def _result(
    rate: Array, half_width: Array, constant: Array, used: Array, reason: Array
) -> dict[str, Array]:
    known = reason == ""
    rate = np.where(known, rate, np.nan)
    return {
        "bias_rate": rate,
        "low": rate - half_width,
        "high": rate + half_width,
        "constant": np.where(known, constant, np.nan),
        "used": used & known[:, None],
        "reason": reason,
    }


def _undetermined(values: Array, reason: Array) -> dict[str, Array]:
    blank = np.full(len(values), np.nan)
    unused = np.zeros(values.shape[:2], dtype=bool)
    return _result(blank, blank, blank, unused, reason) | {"power_law": ~unused[:, 0]}


def in_batches(
    fit: Callable[..., dict[str, Array]], values: Array, *others: Array
) -> dict[str, Array]:
    """Apply `fit` to a few series at a time, so that its work arrays stay small."""
    *lead, levels, replicates = values.shape
    flat = [array.reshape(-1, *array.shape[len(lead) :]) for array in (values, *others)]
    size = max(1, BATCH_VALUES // (levels * max(levels, replicates)))
    parts = [fit(*(array[i : i + size] for array in flat)) for i in range(0, len(flat[0]), size)]
    joined = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    return {name: array.reshape((*lead, *array.shape[1:])) for name, array in joined.items()}
