"""Reduce a study's replicates to everything that a report shows, one block at a time."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from vgdist import analysis
from vgdist.analysis.biases import Limit, measure
from vgdist.analysis.cost import level_cost
from vgdist.analysis.intervals import moments
from vgdist.analysis.rates import effective_levels
from vgdist.analysis.replicates import ROUNDING, labelled
from vgdist.analysis.rounding import ruined_levels
from vgdist.analysis.variance import reduction_factor
from vgdist.payoffs import STOPPING_LEVEL
from vgdist.report.limits import CONFIDENCE, find_limits
from vgdist.report.references import ExactPrices
from vgdist.report.subject import PLAIN, subject_of, with_every_axis

BLOCK_VALUES = 2_000_000
WARM_UP = 3  # times the median; a slower replicate also loaded kernels or built tables
ROUND_RATE = 0.1  # a fitted rate this close to a multiple of 1/2 is taken to be that multiple
LOG_TERM_LEVELS = 5
BLANKS = {"f": np.nan, "i": 0, "b": False}  # by the kind of an array's dtype
# Of estimators that are the same numbers, the first of these gives them their name.
NAMESAKES = (PLAIN, "trapezoid", "low", "high")

Progress = Callable[[str, float], None]  # what is being done, and the share of it that is over


def silent(stage: str, share: float) -> None:
    pass


def summarize(dataset: xr.Dataset, exact_limit: float, progress: Progress = silent) -> xr.Dataset:
    """The study's dimensions without `replicate`; no more than a block is in memory at once."""
    dataset = with_every_axis(dataset)
    cost = _cost(dataset)
    blocks = dataset[["estimate", "path_variance"]].assign(cost=cost.mean("replicate"))
    work = _Work(ExactPrices(exact_limit), progress, dataset["estimate"][..., 0, 0, 0].size)
    seconds = analysis.mean_interval(cost)
    summary = _in_blocks(blocks, work).assign(
        _prefixed(analysis.cost_model(cost), "line") | _prefixed(analysis.cost_rate(cost), "work")
    )
    summary = summary.assign(
        cost=seconds["mean"],
        cost_half_width=seconds["half_width"],
        cpu_seconds=dataset["seconds"].sum(("m", "replicate")).compute(),
    )
    return summary.assign_attrs(dataset.attrs, replicates=dataset.sizes["replicate"])


@dataclass
class _Work:
    exact: ExactPrices
    progress: Progress
    total: int  # cells × payoffs
    done: int = 0

    def step(self) -> None:
        self.done += 1
        self.progress("analysing", self.done / self.total)


def _cost(dataset: xr.Dataset) -> xr.DataArray:
    if "level_seconds" in dataset:
        cost = dataset["level_seconds"].compute()
    else:
        subject, levels = subject_of(dataset), dataset["m"].values.tolist()
        parts = [
            level_cost(dataset["seconds"].sel(sampler=[name]), subject.coupled_levels(name, levels))
            for name in dataset["sampler"].values.tolist()
        ]
        cost = xr.concat(parts, "sampler")
    return cost.where(cost <= WARM_UP * cost.fillna(np.inf).median("replicate"))


def _in_blocks(data: xr.Dataset, work: _Work) -> xr.Dataset:
    """Split along any axis but n, which a block needs whole for the variance's rate."""
    subject, size = subject_of(data), data["estimate"].size
    for dim in (*subject.cell_dims, "payoff"):
        if size > BLOCK_VALUES and dim != "n" and (length := data.sizes[dim]) > 1:
            step = max(1, length * BLOCK_VALUES // size)
            parts = [data.isel({dim: slice(i, i + step)}) for i in range(0, length, step)]
            return _joined([_in_blocks(part, work) for part in parts], dim)
    return _by_shared_levels(data.compute(), work)


def _by_shared_levels(data: xr.Dataset, work: _Work) -> xr.Dataset:
    """Payoffs go together if they share their dates and, in a store that has grown, their levels.

    Differences between successive levels must step over a level that was not run.
    """
    subject = subject_of(data)
    run = data["estimate"].notnull().any(["estimator", "replicate"])
    run = run.any("n") if "n" in run.dims else run
    gaps = ~run.values & run.values.cumsum(-1).astype(bool)
    gaps &= run.values[..., ::-1].cumsum(-1).astype(bool)[..., ::-1]
    for dim in run.dims[:-2] if gaps.any() else ():
        if (length := data.sizes[dim]) > 1:
            parts = [_by_shared_levels(data.isel({dim: [i]}), work) for i in range(length)]
            return _joined(parts, str(dim))
    groups = defaultdict(list)
    skipped = gaps.reshape(-1, *gaps.shape[-2:]).any(0)
    for name, own in zip(data["payoff"].values.tolist(), skipped, strict=True):
        groups[subject.payoffs[name].dates, tuple(data["m"].values[~own])].append(name)
    parts = []
    for (dates, levels), names in groups.items():
        part = _block(data.sel(payoff=names, m=list(levels)), dates, work)
        blanks = {name: BLANKS.get(values.dtype.kind, "") for name, values in part.items()}
        parts.append(part.reindex(m=data["m"], fill_value=blanks, copy=False))
    return _joined(parts, "payoff").sel(payoff=data["payoff"].values)


def _joined(parts: list[xr.Dataset], dim: str) -> xr.Dataset:
    return parts[0] if len(parts) == 1 else xr.concat(parts, dim, data_vars="all", join="exact")


def _block(data: xr.Dataset, dates: int | None, work: _Work) -> xr.Dataset:
    estimate, levels = data["estimate"], data["m"].values
    ruined = xr.Variable(estimate.dims[:-1], ruined_levels(estimate.values, levels))
    means = analysis.mean_interval(estimate)
    estimate = estimate.where(~ruined) if ruined.any() else estimate
    limits = find_limits(data.assign(estimate=estimate), work.exact, work.step)
    path_variance = means["mean"].copy(data=moments(data["path_variance"].values).mean)

    evened = estimate.assign_coords(m=effective_levels(levels, dates))
    fit = analysis.bias_rate(evened, dates=dates)
    rate = _extrapolation_rate(limits.known_rate, limits.has_log, fit)
    has_log = rate.copy(data=limits.has_log)
    extrapolated = _extrapolated(evened, rate, has_log, dates).assign_coords(m=data["m"])
    n = data["n"].astype(float) if "n" in data.coords else xr.DataArray(np.nan)

    parts: list[Any] = [
        means[["mean", "half_width", "variance", "replicates"]],
        {"path_variance": path_variance, "extrapolation_rate": rate, "extrapolation_log": has_log},
        {"same_as": _same_as(means["mean"]), "ruined": xr.DataArray(ruined)},
        limits.headlines,
        _prefixed(fit, "fit"),
        _prefixed(analysis.mean_interval(extrapolated)[["mean", "half_width"]], "extrapolated"),
        _prefixed(_errors(estimate, limits.limit, data["cost"]), "plain"),
        _prefixed(_errors(extrapolated, limits.limit, data["cost"]), "richardson"),
        _prefixed(analysis.local_slopes(evened, dates=dates), "local"),
        _prefixed(analysis.level_differences(evened, dates=dates), "difference"),
        _prefixed(reduction_factor(means, path_variance, n, CONFIDENCE), "reduction"),
        _log_term(evened, dates),
    ]
    if {"low", "high"} <= set(data["estimator"].values):
        parts.append(analysis.bracket(estimate)[["gap", "gap_half_width"]])
    if data.sizes.get("n", 1) > 1:
        parts.append(_prefixed(analysis.variance_rate(estimate), "growth"))
    variables = {name: part[name].variable for part in parts for name in part}
    for name in ("half_width", "extrapolated_half_width"):  # a rare event is never 0 ± 0
        variables[name] = variables[name].where(variables[name] > 0)
    return xr.Dataset(variables, means.coords)


def _prefixed(found: xr.Dataset, prefix: str) -> dict[str, xr.DataArray]:
    return {f"{prefix}_{name}": values for name, values in found.items()}


def _errors(estimate: xr.DataArray, limit: Limit, cost: xr.DataArray) -> xr.Dataset:
    """The bias and the efficiency of each estimator and level."""
    estimate = estimate.where(estimate["estimator"] != STOPPING_LEVEL)
    found = measure(estimate.values, estimate["m"].values, limit, CONFIDENCE)
    truth = np.where(
        (found["reference"] == "exact")[..., None], limit.exact[..., None], limit.replicates
    )
    efficiency = analysis.efficiency(
        estimate,
        cost,
        estimate.copy(data=truth),
        replicates=estimate.count("replicate"),
        envelope=True,
    )
    return efficiency.drop_vars("cost").assign(labelled(estimate, found))


def _same_as(mean: xr.DataArray) -> xr.DataArray:
    """For each estimator, the name of the first that gives the same numbers at every level."""
    present = mean["estimator"].values.tolist()
    names = [name for name in dict.fromkeys([*NAMESAKES, *present]) if name in present]
    own, others = mean.values[..., None, :], mean.sel(estimator=names).values[..., None, :, :]
    same = np.isclose(own, others, rtol=ROUNDING, atol=0, equal_nan=True).all(-1)
    found = np.where(np.isfinite(mean.values).any(-1), np.array(names)[same.argmax(-1)], present)
    return mean.isel(m=0, drop=True).copy(data=found.astype(object))


def _log_term(estimate: xr.DataArray, dates: int | None) -> dict[str, xr.DataArray]:
    """The coefficient of m^-2 log m on the deepest levels that have a bias."""
    biased = max(1, int(np.searchsorted(estimate["m"].values, dates or np.inf)))
    deepest = estimate.isel(m=slice(max(0, biased - LOG_TERM_LEVELS), biased))
    last = analysis.bias_expansion(deepest, dates=dates).isel(term=-1, drop=True)
    return _prefixed(last[["mean", "half_width"]], "log_term")


def _extrapolation_rate(known: np.ndarray, has_log: np.ndarray, fit: xr.Dataset) -> xr.DataArray:
    """The model's own rate unless the fit is far from it; else the fit, rounded if near.

    A factor log m lowers every fitted rate, so it is no evidence against the model's form.
    """
    fitted = fit["bias_rate"].values
    rounded = np.round(2 * fitted) / 2
    rate = np.where((np.abs(rounded - fitted) <= ROUND_RATE) & (rounded > 0), rounded, fitted)
    far = (known < fit["low"].values - ROUND_RATE) | (known > fit["high"].values + ROUND_RATE)
    return fit["bias_rate"].copy(data=np.where((far & ~has_log) | np.isnan(known), rate, known))


def _extrapolated(
    estimate: xr.DataArray, rate: xr.DataArray, has_log: xr.DataArray, dates: int | None
) -> xr.DataArray:
    found = analysis.richardson(estimate, rate=rate, dates=dates)
    for value in np.unique(rate.values[has_log.values]):
        twice = analysis.richardson(estimate, rate=(value, value), dates=dates)
        found = found.where(~has_log | (rate != value), twice)
    return found
