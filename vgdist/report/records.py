"""The summary as tables of plain records: the source of the JSON and of every printed table."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from vgdist import analysis
from vgdist.payoffs import STOPPING_LEVEL
from vgdist.report import subject

Record = dict[str, Any]
NO_REFERENCE = "no reference price to measure the bias from"


def _records(columns: Mapping[str, xr.DataArray], keep: xr.DataArray) -> list[Record]:
    """One record for each true element of `keep`, led by its coordinates; NaN and "" are None."""
    where = np.nonzero(keep.values)
    index = dict(zip(keep.dims, where, strict=True))
    table = {str(dim): keep[dim].values[i].tolist() for dim, i in index.items()}
    for name, column in columns.items():
        shared = [dim for dim in keep.dims if dim in column.dims]
        values = column.variable.transpose(*shared, ...).values[tuple(index[d] for d in shared)]
        missing = ~np.isfinite(values) if values.dtype.kind == "f" else values == ""
        table[name] = np.where(missing, np.array(None), values.astype(object)).tolist()
    return [dict(zip(table, row, strict=True)) for row in zip(*table.values(), strict=True)]


def _columns(summary: xr.Dataset, prefix: str, *names: str) -> dict[str, xr.DataArray]:
    return {name: summary[prefix + name] for name in names}


def _asked(summary: xr.Dataset) -> xr.DataArray:
    """Over (cell, payoff): whether the study asks for it."""
    asked = xr.zeros_like(summary["reference"], dtype=bool)
    for index in subject.cells(summary):
        asked.values[index] = True
    return asked


def _applies(summary: xr.Dataset) -> xr.DataArray:
    """Over (cell, payoff, estimator): whether the study asks for it as a price."""
    study, dims = subject.study_of(summary), ("sampler", "payoff", "estimator")
    samplers, labels, names = (summary[dim].values for dim in dims)
    offered = [[np.isin(names, study.estimators(p, s)) for p in labels] for s in samplers]
    table = xr.DataArray(np.array(offered), {dim: summary[dim] for dim in dims}, dims)
    return _asked(summary) & table & (summary["estimator"] != STOPPING_LEVEL)


def _last(data: xr.DataArray, valid: xr.DataArray) -> xr.DataArray:
    """`data` at the deepest valid level; NaN where there is none."""
    depth = valid.variable * xr.Variable("m", np.arange(1, valid.sizes["m"] + 1))
    index = xr.DataArray(depth.argmax("m"))
    return data.isel(m=index).drop_vars("m").where(valid.any("m"))


def _whole(records: list[Record], *keys: str) -> list[Record]:
    for record in records:
        for key in keys:
            record[key] = int(record[key]) if record[key] else None
    return records


def prices(summary: xr.Dataset) -> list[Record]:
    study = subject.study_of(summary)
    shown = ("price", "half_width", "noise", "bias_bound", "bias", "method", "estimator", "m")
    columns = _columns(summary, "headline_", *shown, "replicates", "reason")
    columns |= _columns(summary, "", "exact", "exact_error")
    records = _whole(_records(columns, _asked(summary)), "m")
    for record in records:
        sampled = study.entries[record["payoff"]].kind != "integrand"
        record["approximate"] = sampled and study.sampler_entry(record["sampler"]).approximate
        record["contract"] = subject.describe(study, record["payoff"])
    return records


def rates(summary: xr.Dataset) -> list[Record]:
    reached = summary["extrapolated_half_width"].notnull()
    columns = _columns(summary, "fit_", "bias_rate", "low", "high", "constant", "power_law")
    columns |= {
        "levels_used": summary["fit_used"],
        "reason": summary["fit_reason"],
        "extrapolated": _last(summary["extrapolated_mean"], reached),
        "extrapolated_half_width": _last(summary["extrapolated_half_width"], reached),
        "extrapolation_rate": summary["extrapolation_rate"],
        "log_term": summary["log_term_mean"],
        "log_term_half_width": summary["log_term_half_width"],
    }
    records, levels = _records(columns, _applies(summary)), summary["m"].values.tolist()
    for record in records:
        used = zip(levels, record["levels_used"], strict=True)
        record["levels_used"] = [m for m, flag in used if flag]
        if record["reason"]:
            record["power_law"] = None
    return records


def levels(summary: xr.Dataset) -> list[Record]:
    columns = _columns(summary, "", "mean", "half_width", "replicates", "path_variance")
    columns |= {
        "bias": summary["mean"] - summary["reference"],
        "bias_half_width": summary["half_width"] + summary["reference_error"],
        "extrapolated": summary["extrapolated_mean"],
        "extrapolated_half_width": summary["extrapolated_half_width"],
        **{f"slope{end}": summary[f"local{end or '_slope'}"] for end in ("", "_low", "_high")},
        "efficiency": summary["plain_efficiency"],
        "extrapolated_efficiency": summary["richardson_efficiency"],
    }
    return _records(columns, _applies(summary) & (summary["replicates"] > 0))


def stopping_levels(summary: xr.Dataset) -> list[Record]:
    if STOPPING_LEVEL not in summary["estimator"].values:
        return []
    found = summary.sel(estimator=STOPPING_LEVEL, drop=True)
    return _records(_columns(found, "", "mean", "half_width"), found["replicates"] > 0)


def brackets(summary: xr.Dataset) -> list[Record]:
    """Low and high at the deepest level, unless they have met."""
    if "gap" not in summary:
        return []
    valid = summary["gap"].notnull()
    columns = {"m": _last(summary["m"], valid)}
    columns |= {end: _last(summary["mean"].sel(estimator=end), valid) for end in ("low", "high")}
    columns |= {name: _last(summary[name], valid) for name in ("gap", "gap_half_width")}
    records = _whole(_records(columns, columns["gap"] > 0), "m")
    for record in records:
        bound = gap_bound(summary, record, [record["m"]])
        record["a_priori_bound"] = None if bound is None else float(bound[0])
    return records


def gap_bound(summary: xr.Dataset, at: Mapping[str, Any], m: Any) -> xr.DataArray | None:
    study = subject.study_of(summary)
    contract, model = study.entries[at["payoff"]].contract, subject.model_at(study, at)
    bound = contract.gap_bound(model, np.asarray(m)) if contract and model else None
    return None if bound is None else xr.DataArray(bound, {"m": m}, "m")


def _at_headline(summary: xr.Dataset, names: list[str]) -> xr.Dataset:
    """Variables at the estimator and level that the headline used; `low` for a bracket."""
    position = {name: i for i, name in enumerate(summary["estimator"].values)}
    used = summary["headline_estimator"]
    first = [position.get(text.partition(" ")[0], 0) for text in used.values.ravel()]
    depth = np.searchsorted(summary["m"].values, summary["headline_m"].values)
    index = {"estimator": np.reshape(first, used.shape), "m": depth}
    return summary[names].isel({dim: used.copy(data=values) for dim, values in index.items()})


def variances(summary: xr.Dataset) -> list[Record]:
    keys = {"path_variance": "path_variance", "variance": "variance"}
    keys |= {name: f"reduction_{name}" for name in ("factor", "low", "high", "reason")}
    found = _at_headline(summary, list(keys.values()))
    columns = {
        key: found[name] for key, name in ({"estimator": "estimator", "m": "m"} | keys).items()
    }
    return _records(columns, summary["headline_replicates"] > 0)


def variance_rates(summary: xr.Dataset) -> list[Record]:
    if "growth_variance_rate" not in summary:
        return []
    keys = ("variance_rate", "low", "high", "reason")
    found = _at_headline(summary, [f"growth_{key}" for key in keys])
    columns = _columns(found, "", "estimator", "m") | _columns(found, "growth_", *keys)
    done = summary["headline_replicates"] > 0
    records = _records(columns, done & (summary["n"] == summary["n"].where(done).max("n")))
    return [{key: value for key, value in r.items() if key != "n"} for r in records]


def costs(summary: xr.Dataset) -> list[Record]:
    columns = {"seconds": summary["cost"], "half_width": summary["cost_half_width"]}
    return _records(columns, summary["cost"].notnull())


def cost_models(summary: xr.Dataset) -> list[Record]:
    """Only for the full bridge: a pruned path's cost is not a straight line."""
    pruned = (summary["sampler"] == "dgbs") & subject.study_of(summary).sampling.prune
    keys = ("c0", "c0_half_width", "c1", "c1_half_width", "misfit")
    return _records(_columns(summary, "line_", *keys), summary["line_c1"].notnull() & ~pruned)


def _candidates(summary: xr.Dataset) -> xr.Dataset:
    keys = ("efficiency", "low", "high", "squared_bias", "variance")
    kinds = [xr.Dataset(_columns(summary, prefix, *keys)) for prefix in ("plain_", "richardson_")]
    return xr.concat(kinds, "extrapolated").assign_coords(extrapolated=[False, True])


def efficiencies(summary: xr.Dataset) -> list[Record]:
    """The recommended estimator and level. The interval's low end decides, to discount luck."""
    every = _candidates(summary)
    score = every["low"].where(summary["replicates"].max("m") > 2, every["efficiency"])
    choice = score.fillna(0).argmax(["extrapolated", "m", "estimator"])
    best = every.isel(choice)
    known = best["efficiency"].notnull()
    columns = {name: best[name].where(known) for name in ("estimator", "m")}
    rate = summary["extrapolation_rate"].isel(estimator=choice["estimator"])
    columns["extrapolation_rate"] = rate.where(known & best["extrapolated"])
    columns |= _columns(best, "", "efficiency", "low", "high")
    columns |= {"reference": summary["source"]}
    records = _records(columns, _asked(summary))
    for record in records:
        why = "no measured cost or variance" if record["reference"] else NO_REFERENCE
        record["reason"] = None if record["efficiency"] else why
        record["estimator"] = record["estimator"] if record["efficiency"] else None
    return _whole(records, "m")


def budgets(summary: xr.Dataset) -> list[Record]:
    """The best setting for a tenth of the CPU time that the cell took, and for all of it."""
    spent = summary["cpu_seconds"].where(summary["cpu_seconds"] > 0)
    budget = spent * xr.DataArray([0.1, 1], {"share": [0.1, 1]})
    every = _candidates(summary)
    unresolved = every["variance"] / summary["replicates"]  # a bias that the run could not see
    every = every.assign(cost=summary["cost"], squared_bias=every["squared_bias"] + unresolved)
    every = every.rename(n="size")  # each n is a cell of its own here
    plans = analysis.best_for_budget(every, budget.rename(n="size")).rename(size="n")
    best = plans.isel(plans["rmse"].fillna(np.inf).argmin(["extrapolated", "estimator"]))
    columns = {"seconds": budget}
    columns |= _columns(best, "", "estimator", "extrapolated", "m", "replicates", "rmse")
    keep = best["rmse"].notnull().transpose(*summary["reference"].dims, "share")
    records = _whole(_records(columns, keep), "m", "replicates")
    return [{key: value for key, value in r.items() if key != "share"} for r in records]


TABLES: dict[str, Callable[[xr.Dataset], list[Record]]] = {
    table.__name__: table
    for table in (
        prices,
        rates,
        efficiencies,
        budgets,
        brackets,
        stopping_levels,
        variances,
        variance_rates,
        cost_models,
        costs,
        levels,
    )
}
