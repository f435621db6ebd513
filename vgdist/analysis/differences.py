"""The differences between successive levels, as multilevel Monte Carlo looks at them."""

from functools import partial

import numpy as np
import xarray as xr

from vgdist.analysis.intervals import Array, half_width, moments, quiet, student
from vgdist.analysis.powerlaw import Differences, fit_windows
from vgdist.analysis.rates import capped, in_batches
from vgdist.analysis.replicates import (
    MAX_GROUPS,
    ROUNDING,
    TOO_FEW_TO_FIT,
    TOO_NOISY,
    WIDEST_RATE,
    labelled,
    ordered,
    reasons,
)

ENOUGH_MOVED = 10  # replicates; a count of 10 is known to about a third
FITTED_DIFFERENCES = 5  # the deepest this many are fitted, or the deeper half if that is more
FALSE_ALARM = 1e-4  # the chance that normal replicates are called rare


def level_differences(
    estimate: xr.DataArray, *, dates: int | None = None, confidence: float = 0.95
) -> xr.Dataset:
    """Each level minus the one before it, and the rate at which that difference's variance falls.

    Parameters
    ----------
    estimate : DataArray
        Has the dimensions `m` and `replicate`.
    dates : int, optional
        The contract's number of dates. Levels past the first that reaches it are NaN.
    confidence : float

    Returns
    -------
    Dataset
        By level: the difference's `mean` and `half_width`, its `variance` in one replicate, and
        `rare`, which is true where it rests on a few replicates. By series: `variance_rate`, the
        β of variance ∝ m^−β, with `low`, `high` and `reason`. Rare levels are not fitted.
    """
    data = ordered(estimate, "m", "replicate")
    levels = np.unique(capped(data["m"].values, dates))
    describe = partial(_describe, levels=levels, confidence=confidence)
    return labelled(data, in_batches(describe, data.values))


@quiet
def _describe(values: Array, levels: Array, confidence: float) -> dict[str, Array]:
    count = len(levels)
    steps = np.diff(values[:, :count], axis=1)
    found, rounding = moments(steps), rounding_of(values[:, 1:count])
    rare = rests_on_few(steps, rounding)
    mean, width, variance = np.full((3, *values.shape[:2]), np.nan)
    flags = np.zeros(values.shape[:2], dtype=bool)
    mean[:, 1:count], variance[:, 1:count], flags[:, 1:count] = found.mean, found.variance, rare
    varies = found.variance > rounding**2
    width[:, 1:count] = np.where(varies, half_width(steps, confidence=confidence), np.nan)

    rate, margin = np.full((2, len(values)), np.nan)
    usable = varies & ~rare & (found.size >= 3)
    if count >= 3:
        # A variance is too noisy to show where its rate settles, so the window is fixed.
        total = usable.sum(-1, keepdims=True)
        used = usable & (total - usable.cumsum(-1) < np.maximum(total / 2, FITTED_DIFFERENCES))
        data = Differences.of_variances(steps, levels[:-1], levels[1:])
        fit = fit_windows(data, used[:, None].astype(float))
        quantile = student(np.where(used, data.groups, MAX_GROUPS).min(-1), confidence)
        rate, margin = fit.rate[:, 0], quantile * fit.standard_error[:, 0]
    reason = reasons(
        ((found.size > 0).sum(-1) < 2, "fewer than 3 levels"),
        ((found.size >= 3).sum(-1) < 2, TOO_FEW_TO_FIT),
        (~np.isfinite(rate + margin), "fewer than 3 levels differ in enough replicates"),
        (margin > WIDEST_RATE, TOO_NOISY),
    )
    rate = np.where(reason == "", rate, np.nan)
    return {
        "mean": mean,
        "half_width": width,
        "variance": variance,
        "rare": flags,
        "variance_rate": rate,
        "low": rate - margin,
        "high": rate + margin,
        "reason": reason,
    }


def rounding_of(values: Array) -> Array:
    """The difference from `values` that may be rounding alone."""
    return ROUNDING * np.fmax.reduce(np.abs(values), axis=-1)


@quiet
def rests_on_few(differences: Array, rounding: Array) -> Array:
    """Whether few replicates differ from zero, or one holds most of the variance.

    The second is Grubbs's test: in a normal sample of size R, the share of the squared deviations
    that leaving out a given replicate removes is Beta(1/2, R/2 − 1).
    """
    from scipy.special import betainccinv

    size, mean, variance = moments(differences)
    moved = (np.abs(differences) > rounding[..., None]).sum(-1)
    largest = np.fmax.reduce((differences - mean[..., None]) ** 2, axis=-1)
    share = largest * size / ((size - 1.0) ** 2 * variance)
    sizes, where = np.unique(size, return_inverse=True)
    limit = betainccinv(0.5, sizes / 2 - 1, FALSE_ALARM / sizes)[where].reshape(size.shape)
    dominated = (share > np.maximum(limit, 0.5)) & (variance > rounding**2)
    return (moved < np.minimum(size / 2, ENOUGH_MOVED)) | dominated
