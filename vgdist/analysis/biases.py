"""The bias of each level, measured on the paths that it shares with the deepest."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from vgdist.analysis.differences import rests_on_few, rounding_of
from vgdist.analysis.enclosures import NOT_A_PRICE, Enclosed, Enclosure, enclose
from vgdist.analysis.facts import Facts
from vgdist.analysis.intervals import Array, half_width, moments, quiet, student
from vgdist.analysis.rates import capped
from vgdist.analysis.replicates import labelled, ordered, reasons, spread_over
from vgdist.analysis.rounding import RUINED, ruined_levels
from vgdist.contracts import Contract
from vgdist.errors import InputError
from vgdist.models.base import Model

CLEARLY = 0.99  # the quantile of Fisher's F past which one interval is not narrower by chance
DISAGREEMENT = 2  # half-widths; a simulated limit this far from the exact one is wrong


class Limit(NamedTuple):
    """What biases are measured from. Each field is a number, or an array once `stacked`."""

    replicates: Array  # the limit in m as each replicate sees it; NaN if there is none
    bound: Any = math.nan  # on the bias of that
    reason: Any = ""  # why there is none
    unbiased_from: Any = math.inf
    exact: Any = math.nan
    exact_error: Any = 0.0


def bias(
    estimate: xr.DataArray,
    contract: Contract | None = None,
    model: Model | None = None,
    *,
    rate: float | None = None,
    dates: int | None = None,
    exact: float | xr.DataArray | None = None,
    exact_error: float | xr.DataArray = 0.0,
    confidence: float = 0.95,
) -> xr.Dataset:
    """The bias at each level, against the deepest levels of the same replicates.

    Coupled levels share their paths, so most of the noise cancels in the difference. The reference
    is the deepest level, extrapolated, or the middle of its bracket if that is sharper. The bound
    on the reference's own bias is part of the half-width.

    Parameters
    ----------
    estimate : DataArray
        Has the dimensions `m` and `replicate`. If it has `estimator` too, all estimators are
        measured from the best one's limit.
    contract : Contract, optional
    model : Model, optional
        Together they give the form of the bias and the dates.
    rate : float, optional
        The known rate of the bias. Without it or a contract, the rate is fitted.
    dates : int, optional
        The level from which there is no bias, where no contract says so.
    exact, exact_error : float or DataArray, optional
        The true value and a bound on its error. It is the reference at the levels where that
        gives the narrower interval.
    confidence : float

    Returns
    -------
    Dataset
        By level: `bias`, `half_width`, `reference` ("simulated" or "exact"), `rare` (the
        difference rests on a few replicates) and `reason`, which says why the bias is NaN.

    Examples
    --------
    >>> m = xr.DataArray([4, 8, 16, 32], dims="m")
    >>> shared_noise = xr.DataArray([0.3, -0.1, 0.2, -0.5], dims="replicate")
    >>> estimate = (5 + 2 / m + shared_noise).assign_coords(m=m)
    >>> bias(estimate, rate=1)["bias"].values.round(6)
    array([0.5   , 0.25  , 0.125 , 0.0625])
    """
    if (contract is None) != (model is None):
        raise InputError("the form of the bias takes a contract and a model. Give both or neither.")
    data = ordered(estimate, "m", "replicate")
    several = "estimator" in data.dims
    data = data.transpose(..., "estimator", "m", "replicate") if several else data
    values, levels = data.values if several else data.values[..., None, :, :], data["m"].values
    names = np.atleast_1d(data.coords.get("estimator", "discrete")).tolist()
    if len(names) != values.shape[-3]:
        raise InputError("the coordinate estimator must name each estimator once. Set it.")
    facts = Facts(contract, model, contract.dates if contract else dates, rate)
    capped(levels, facts.dates)  # refuses bad dates
    ruined = ruined_levels(values, levels)
    unpriced = np.equal(names, NOT_A_PRICE)[:, None]
    values = np.where((ruined | unpriced)[..., None], np.nan, values)

    shape = values.shape[:-3]
    truth, error = (
        spread_over(np.nan if value is None else value, data).reshape(*shape, -1)[..., 0]
        for value in (exact, exact_error)
    )
    limits = []
    for at in np.ndindex(shape):
        known = Limit(np.full(values.shape[-1], np.nan), exact=truth[at], exact_error=error[at])
        limits.append(limit_of(enclose(values[at], names, levels, facts), known, facts, confidence))
    found = measure(values, levels, stacked(limits, shape), confidence)
    found["reason"] = np.select(
        [ruined, unpriced], [RUINED, "this is not a price"], found["reason"]
    )
    return labelled(data, {name: array.reshape(data.shape[:-1]) for name, array in found.items()})


@quiet
def limit_of(enclosed: Enclosed | None, known: Limit, facts: Facts, confidence: float) -> Limit:
    """Add to `known` the sharper enclosure, once the noise that all levels share is left out."""
    if enclosed is None:
        return known._replace(reason="no results")
    options = [
        (one.centre, one.hull(confidence, paired=True).half_width)
        for one in (enclosed.proved, enclosed.estimated)
        if isinstance(one, Enclosure) and one.bias != "unassessed"
    ]
    if not options:
        estimated = enclosed.estimated
        return known._replace(reason=estimated if isinstance(estimated, str) else "one level")

    def differ(apart: Array, bounds: float, margin: float = 1) -> bool:
        allowed = bounds + half_width(apart, confidence=confidence)
        return bool(abs(moments(apart).mean) > margin * allowed)

    (safe, safe_bound), (centre, bound) = options[0], options[-1]
    if safe_bound <= bound or differ(centre - safe, safe_bound + bound):
        centre, bound = safe, safe_bound
    rounding = float(rounding_of(centre))
    wrong = differ(centre - known.exact, bound + known.exact_error + rounding, DISAGREEMENT)
    if wrong and facts.certain_price is None and np.ptp(centre) > rounding:
        return known
    return known._replace(replicates=centre, bound=bound, unbiased_from=facts.unbiased_from)


def stacked(limits: Sequence[Limit], shape: tuple[int, ...]) -> Limit:
    """One limit whose fields are arrays over (*shape, estimator, level)."""
    fields = zip(*limits, strict=True)
    return Limit(*(np.reshape(field, (*shape, 1, 1, *np.shape(field[0]))) for field in fields))


@quiet
def measure(values: Array, levels: Array, limit: Limit, confidence: float) -> dict[str, Array]:
    """`bias` for `values` over (..., estimator, level, replicate), and a `stacked` limit."""
    plain, rounding = moments(values), rounding_of(values)
    plain_noise = half_width(values, confidence=confidence)
    alone = np.where(plain_noise > rounding, plain_noise, np.nan) + limit.exact_error
    alone = np.where(np.isnan(limit.exact), np.nan, alone)

    differences = values - limit.replicates
    rare = rests_on_few(differences, rounding)
    noise = _with_unseen(half_width(differences, confidence=confidence), rare, plain_noise, levels)
    paired = np.where(noise + limit.bound > 0, np.maximum(noise + limit.bound, rounding), np.nan)
    paired = np.where(rare & (noise == 0), np.nan, paired)

    from_exact = (alone < paired) | (np.isnan(paired) & ~np.isnan(alone))
    width = np.fmin(alone, paired) * _price_of_choosing(alone, paired, plain.size, confidence)
    mean = np.where(from_exact, plain.mean - limit.exact, moments(differences).mean)
    unbiased = (levels >= limit.unbiased_from) & (plain.size > 0)
    measured = ~np.isnan(width) & ~unbiased
    cause = reasons((plain.size < 2, "fewer than 2 replicates"), (True, "no replicate differs"))
    return {
        "bias": np.select([unbiased, measured], [0.0, mean], np.nan),
        "half_width": np.where(unbiased, 0.0, width),
        "reference": reasons((measured & from_exact, "exact"), (measured | unbiased, "simulated")),
        "rare": rare & measured & ~from_exact,
        "reason": np.select([measured | unbiased, limit.reason != ""], ["", limit.reason], cause),
    }


def _with_unseen(noise: Array, rare: Array, plain_noise: Array, levels: Array) -> Array:
    """Where a difference rests on a few replicates, its noise is at least what coarser ones imply.

    The chance that a path's payment depends on what happens within one step falls like 1/m, and so
    the noise like its root. If no replicate moved at the first level, the estimate's own noise
    stands in.
    """
    noise = noise.copy()
    unseen = rare[..., 0] & (noise[..., 0] < 1e-6 * plain_noise[..., 0])
    noise[..., 0] = np.where(unseen, plain_noise[..., 0], noise[..., 0])
    for i in range(1, len(levels)):
        implied = noise[..., i - 1] * math.sqrt(levels[i - 1] / levels[i])
        noise[..., i] = np.where(rare[..., i], np.fmax(noise[..., i], implied), noise[..., i])
    return noise


def _price_of_choosing(first: Array, second: Array, size: Array, confidence: float) -> Array:
    """The factor that keeps the coverage of the narrower of two intervals.

    Where chance may decide which is narrower, each is allowed half of the misses (Bonferroni).
    """
    from scipy.special import fdtri

    sizes, where = np.unique(size, return_inverse=True)
    clear = np.sqrt(fdtri(sizes - 1, sizes - 1, CLEARLY))[where].reshape(size.shape)
    close = np.maximum(first, second) < clear * np.minimum(first, second)
    return np.where(close, student(size, (1 + confidence) / 2) / student(size, confidence), 1)
