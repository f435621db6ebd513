"""Reduce a study's replicates to everything that a report shows, one block at a time."""

from collections import defaultdict
from typing import Any

import numpy as np
import xarray as xr

from vgdist import analysis
from vgdist.analysis.cost import level_cost
from vgdist.analysis.enclosures import enclose
from vgdist.analysis.headline import best_price
from vgdist.analysis.intervals import moments
from vgdist.analysis.rates import effective_levels
from vgdist.analysis.variance import reduction_factor
from vgdist.payoffs import STOPPING_LEVEL
from vgdist.report import subject
from vgdist.report.references import ExactPrices, Reference
from vgdist.study.levels import level_groups

CONFIDENCE = 0.95
BLOCK_VALUES = 2_000_000
WARM_UP = 3  # times the median; a slower replicate also loaded kernels or built tables
ROUND_RATE = 0.1  # a fitted rate this close to a multiple of 1/2 is taken to be that multiple


def summarize(dataset: xr.Dataset, exact_limit: float) -> xr.Dataset:
    """The study's dimensions without `replicate`; no more than a block is in memory at once."""
    dataset = subject.with_every_axis(dataset)
    cost = _cost(dataset)
    blocks = dataset.drop_vars("seconds").assign(cost=cost.mean("replicate"))
    summary = _in_blocks(blocks, ExactPrices(exact_limit)).sel(payoff=dataset["payoff"].values)
    line = _prefixed(analysis.cost_model(cost), "line")
    seconds = analysis.mean_interval(cost)
    summary = summary.assign(line.data_vars).assign(
        cost=seconds["mean"],
        cost_half_width=seconds["half_width"],
        cpu_seconds=dataset["seconds"].sum(("m", "replicate")).compute(),
    )
    return summary.assign_attrs(dataset.attrs, replicates=dataset.sizes["replicate"])


def _cost(dataset: xr.Dataset) -> xr.DataArray:
    study = subject.study_of(dataset)
    levels = dataset["m"].values.tolist()
    parts = [
        level_cost(dataset["seconds"].sel(sampler=[name]), level_groups(study, name, levels))
        for name in dataset["sampler"].values
    ]
    cost = xr.concat(parts, "sampler")
    return cost.where(cost <= WARM_UP * cost.median("replicate"))


def _in_blocks(data: xr.Dataset, exact: ExactPrices) -> xr.Dataset:
    """Split along any axis but n, which a block needs whole for the variance's rate."""
    size = data["estimate"].size
    for dim in (*subject.cell_dims(data), "payoff"):
        if size > BLOCK_VALUES and dim != "n" and (length := data.sizes[dim]) > 1:
            step = max(1, length * BLOCK_VALUES // size)
            parts = [data.isel({dim: slice(i, i + step)}) for i in range(0, length, step)]
            return _joined([_in_blocks(part, exact) for part in parts], dim)
    data = data.compute()
    payoffs = subject.study_of(data).entries
    by_dates = defaultdict(list)
    for label in data["payoff"].values:
        by_dates[payoffs[label].dates].append(label)
    parts = [_block(data.sel(payoff=labels), dates, exact) for dates, labels in by_dates.items()]
    return _joined(parts, "payoff").sel(payoff=data["payoff"].values)


def _joined(parts: list[xr.Dataset], dim: str) -> xr.Dataset:
    return parts[0] if len(parts) == 1 else xr.concat(parts, dim, data_vars="all", join="exact")


def _block(data: xr.Dataset, dates: int | None, exact: ExactPrices) -> xr.Dataset:
    estimate = data["estimate"]
    means = analysis.mean_interval(estimate)
    path_variance = means["mean"].copy(data=moments(data["path_variance"].values).mean)
    prices = _prices(data, path_variance, exact)
    evened = estimate.assign_coords(m=effective_levels(data["m"].values, dates))
    fit = analysis.bias_rate(evened, dates=dates)
    rate = _extrapolation_rate(data, fit)
    extrapolated = analysis.richardson(evened, rate=rate, dates=dates).assign_coords(m=data["m"])
    limits = analysis.mean_interval(extrapolated)[["mean", "half_width"]]
    n = data["n"].astype(float)

    def efficiency(values: xr.DataArray) -> xr.Dataset:
        found = analysis.efficiency(
            values, data["cost"], prices["reference"], replicates=means["replicates"]
        )
        return found.drop_vars("cost").where(data["estimator"] != STOPPING_LEVEL)

    parts: list[Any] = [
        means[["mean", "half_width", "variance", "replicates"]],
        {"path_variance": path_variance, "extrapolation_rate": rate},
        prices,
        _prefixed(fit, "fit"),
        _prefixed(limits, "extrapolated"),
        _prefixed(efficiency(estimate), "plain"),
        _prefixed(efficiency(extrapolated), "richardson"),
        _prefixed(analysis.local_slopes(evened, dates=dates), "local"),
        _prefixed(reduction_factor(means, path_variance, n, CONFIDENCE), "reduction"),
        _log_term(evened, dates),
    ]
    if {"low", "high"} <= set(data["estimator"].values):
        parts.append(analysis.bracket(estimate)[["gap", "gap_half_width"]])
    if data.sizes["n"] > 1:
        parts.append(_prefixed(analysis.variance_rate(estimate), "growth"))
    variables = {name: part[name].variable for part in parts for name in part}
    for name in ("half_width", "extrapolated_half_width"):  # a rare event is never 0 ± 0
        variables[name] = variables[name].where(variables[name] > 0)
    return xr.Dataset(variables, means.coords)


def _prefixed(found: xr.Dataset, prefix: str) -> xr.Dataset:
    return found.rename({name: f"{prefix}_{name}" for name in found.data_vars})


def _log_term(estimate: xr.DataArray, dates: int | None) -> xr.Dataset:
    """The coefficient of m^-2 log m on the five deepest levels that have a bias."""
    biased = max(1, int(np.searchsorted(estimate["m"].values, dates or np.inf)))
    deepest = estimate.isel(m=slice(max(0, biased - 5), biased))
    last = analysis.bias_expansion(deepest, dates=dates).isel(term=-1, drop=True)
    return _prefixed(last[["mean", "half_width"]], "log_term")


def _extrapolation_rate(data: xr.Dataset, fit: xr.Dataset) -> xr.DataArray:
    """The contract's own rate unless the fit is far from it; else the fit, rounded if near."""
    fitted = fit["bias_rate"]
    payoffs = subject.study_of(data).entries
    contracts = [payoffs[label].contract for label in data["payoff"].values]
    names = data["estimator"].values
    model = subject.study_of(data).cells[0].model
    forms = [[c and model and model.bias_form(c, name) for name in names] for c in contracts]
    known = np.array([[form.rates[0] if form else np.nan for form in row] for row in forms])
    rounded = np.round(2 * fitted.values) / 2
    rate = np.where(
        (np.abs(rounded - fitted.values) <= ROUND_RATE) & (rounded > 0), rounded, fitted
    )
    far = (known < fit["low"].values - ROUND_RATE) | (known > fit["high"].values + ROUND_RATE)
    return fitted.copy(data=np.where(far | np.isnan(known), rate, known))


def _prices(data: xr.Dataset, path_variance: xr.DataArray, exact: ExactPrices) -> xr.Dataset:
    """The headline of each cell and payoff, and the reference that its biases are measured from."""
    study = subject.study_of(data)
    values, variances = data["estimate"].values, data["path_variance"].values
    names, levels = data["estimator"].values.tolist(), data["m"].values
    labels, shape = data["payoff"].values.tolist(), values.shape[:-3]
    asked = subject.cells(data)
    rows: list[dict[str, Any]] = []
    for index in np.ndindex(shape[:-1]):
        at = asked.get(index, {"sampler": "dgbs", "n": 1})  # the others hold only NaN
        model = subject.model_at(study, at) if index in asked else None
        for i, label in enumerate(labels):
            terms = subject.terms_of(study, label, at["sampler"], model)
            enclosed = enclose(values[index][i], names, levels, terms)
            found = best_price(enclosed, variances[index][i], levels, at["n"], terms, CONFIDENCE)
            known = exact.get(terms.contract, model if found.replicates else None)
            reference = _reference(known, found.price, found.half_width, found.bias)
            rows.append(
                {f"headline_{key}": value for key, value in vars(found).items()}
                | {"exact": known.price, "exact_error": known.error, "exact_status": known.source}
                | dict(zip(("reference", "reference_error", "source"), reference, strict=True))
            )
    dims = data["estimate"].dims[:-3]
    variables = {key: (dims, np.reshape([row[key] for row in rows], shape)) for key in rows[0]}
    return xr.Dataset(variables, {dim: data[dim] for dim in dims})


def _reference(exact: Reference, price: float, half_width: float, bias: str) -> Reference:
    if exact.source == "exact" and not exact.error > half_width:
        return exact
    if np.isfinite(half_width) and bias != "unassessed":
        return Reference(price, half_width, "simulated")
    return Reference(np.nan, np.nan, "")
