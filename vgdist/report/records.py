"""The summary as tables of plain records: the source of the JSON and of every printed table."""

from collections.abc import Callable, Mapping
from itertools import compress, groupby
from operator import itemgetter
from typing import Any

import numpy as np
import xarray as xr

from vgdist import analysis
from vgdist.payoffs import STOPPING_LEVEL
from vgdist.report.selection import STORE, ranks
from vgdist.report.subject import subject_of

Record = dict[str, Any]
NO_REFERENCE = "no reference price to measure the bias from"


def _records(columns: Mapping[str, xr.DataArray], keep: xr.DataArray) -> list[Record]:
    """One record for each true element of `keep`, led by its coordinates; NaN and "" are None."""
    where = np.nonzero(keep.values)
    index = dict(zip(keep.dims, where, strict=True))
    table = {str(dim): keep[dim].values[i].tolist() for dim, i in index.items()}
    for name, column in columns.items():
        column = column if column.ndim else column.broadcast_like(keep)
        shared = [dim for dim in keep.dims if dim in column.dims]
        values = column.variable.transpose(*shared, ...).values[tuple(index[d] for d in shared)]
        missing = ~np.isfinite(values) if values.dtype.kind == "f" else values == ""
        table[name] = np.where(missing, np.array(None), values.astype(object)).tolist()
    return [dict(zip(table, row, strict=True)) for row in zip(*table.values(), strict=True)]


def _columns(summary: xr.Dataset, prefix: str, *names: str) -> dict[str, xr.DataArray]:
    return {name: summary[prefix + name] for name in names}


def _asked(summary: xr.Dataset) -> xr.DataArray:
    """Over (cell, payoff): whether the study asks for it."""
    asked = xr.zeros_like(summary["exact"], dtype=bool)
    for index in subject_of(summary).cells(summary):
        asked.values[index] = True
    # A store that has grown has combinations that no run asked for.
    finished = summary.attrs.get("results_done", -1) == summary.attrs.get("results_asked")
    return asked & (summary["headline_replicates"] > 0) if finished else asked


def _applies(summary: xr.Dataset) -> xr.DataArray:
    """Over (cell, payoff, estimator): whether the study asks for it as a price."""
    offered = subject_of(summary).offered(summary)
    return _asked(summary) & offered & (summary["estimator"] != STOPPING_LEVEL)


def _aliases(summary: xr.Dataset) -> dict[str, xr.DataArray]:
    """`same_as` is the estimator that gives the same numbers, and stands for this one in print."""
    return {"same_as": summary["same_as"].where(summary["same_as"] != summary["estimator"], "")}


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
    subject = subject_of(summary)
    shown = ("price", "half_width", "noise", "bias_bound", "bias", "method", "estimator", "m")
    columns = _columns(summary, "headline_", *shown, "replicates", "reason")
    columns |= _columns(summary, "", "exact", "exact_error")
    records = _whole(_records(columns, _asked(summary)), "m")
    for record in records:
        record["approximate"] = subject.is_approximate(record["payoff"], record)
        record["contract"] = subject.payoffs[record["payoff"]].description or None
    return records


def biases(summary: xr.Dataset) -> list[Record]:
    """Only for the estimators that matter, in their order; `levels` has them all."""
    rank = ranks(summary)
    columns = _columns(summary, "plain_", "bias", "half_width", "reference", "rare", "reason")
    columns |= {"rank": rank, "bias_rate": summary["fit_bias_rate"]}
    columns |= {"rate_half_width": summary["fit_high"] - summary["fit_bias_rate"]}
    keep = _asked(summary) & (rank > 0) & (summary["replicates"] > 0)
    return _by_rank(_records(columns, keep), summary)


def _by_rank(records: list[Record], summary: xr.Dataset) -> list[Record]:
    cases = groupby(records, itemgetter(*summary["exact"].dims))
    return [record for _, group in cases for record in sorted(group, key=itemgetter("rank"))]


def differences(summary: xr.Dataset) -> list[Record]:
    """The three rates of a multilevel estimator, for the estimators that matter."""
    columns = {"bias_rate": summary["fit_bias_rate"]}
    columns |= {"bias_rate_half_width": summary["fit_high"] - summary["fit_bias_rate"]}
    for prefix, name in (("difference_", "variance_rate"), ("work_", "cost_rate")):
        rate = summary[prefix + name]
        columns |= {name: rate, f"{name}_half_width": summary[f"{prefix}high"] - rate}
    columns |= {"rare_levels": rare_differences(summary), "reason": summary["difference_reason"]}
    differ = (summary["difference_variance"] > 0).sum("m") > 1
    rank = ranks(summary)
    records = _records(columns | {"rank": rank}, _asked(summary) & (rank > 0) & differ)
    return _as_levels(_by_rank(records, summary), "rare_levels", summary)


def rare_differences(summary: xr.Dataset) -> xr.DataArray:
    """Where a level differs from the one before it in only a few replicates."""
    return summary["difference_rare"] & summary["difference_half_width"].notnull()


def _as_levels(records: list[Record], key: str, summary: xr.Dataset) -> list[Record]:
    levels = summary["m"].values.tolist()
    return [record | {key: list(compress(levels, record[key]))} for record in records]


def rates(summary: xr.Dataset) -> list[Record]:
    reached = summary["extrapolated_half_width"].notnull()
    columns = _columns(summary, "fit_", "bias_rate", "low", "high", "constant", "power_law")
    columns |= {
        "levels_used": summary["fit_used"],
        "reason": summary["fit_reason"],
        "extrapolated": _last(summary["extrapolated_mean"], reached),
        "extrapolated_half_width": _last(summary["extrapolated_half_width"], reached),
        "extrapolation_rate": summary["extrapolation_rate"],
        "extrapolation_log": summary["extrapolation_log"],
        "log_term": summary["log_term_mean"],
        "log_term_half_width": summary["log_term_half_width"],
    }
    records = _records(columns | _aliases(summary), _applies(summary))
    records = _as_levels(records, "levels_used", summary)
    for record in records:
        if record["reason"]:
            record["power_law"] = None
    return records


def levels(summary: xr.Dataset) -> list[Record]:
    columns = _columns(summary, "", "mean", "half_width", "replicates", "path_variance")
    columns |= {
        "bias": summary["plain_bias"],
        "bias_half_width": summary["plain_half_width"],
        "extrapolated": summary["extrapolated_mean"],
        "extrapolated_half_width": summary["extrapolated_half_width"],
        **{f"slope{end}": summary[f"local{end or '_slope'}"] for end in ("", "_low", "_high")},
        "efficiency": summary["plain_efficiency"],
        "extrapolated_efficiency": summary["richardson_efficiency"],
        "reference": summary["plain_reference"],
        "extrapolated_bias": summary["richardson_bias"],
        "extrapolated_bias_half_width": summary["richardson_half_width"],
        "difference": summary["difference_mean"],
        **_columns(summary, "", "difference_half_width", "difference_variance", "difference_rare"),
        **_aliases(summary),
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
    subject = subject_of(summary)
    contract, model = subject.payoffs[at["payoff"]].contract, subject.model_at(at)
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
    return _records(columns, (summary["headline_replicates"] > 0) & ("n" in summary.coords))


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
    subject = subject_of(summary)
    if subject.study is None:
        return []
    pruned = (summary["sampler"] == "dgbs") & subject.study.sampling.prune & subject.has_options
    keys = ("c0", "c0_half_width", "c1", "c1_half_width", "misfit")
    return _records(_columns(summary, "line_", *keys), summary["line_c1"].notnull() & ~pruned)


def _candidates(summary: xr.Dataset) -> xr.Dataset:
    keys = ("efficiency", "low", "high", "squared_bias", "variance", "reference", "half_width")
    kinds = [xr.Dataset(_columns(summary, prefix, *keys)) for prefix in ("plain_", "richardson_")]
    return xr.concat(kinds, "extrapolated").assign_coords(extrapolated=[False, True])


def efficiencies(summary: xr.Dataset) -> list[Record]:
    """The recommended estimator and level. The interval's low end decides, to discount luck."""
    if subject_of(summary).study is None:
        return []
    every = _candidates(summary)
    score = every["low"].where(summary["replicates"].max("m") > 2, every["efficiency"])
    score = score.where(summary["same_as"] == summary["estimator"])
    choice = score.fillna(0).argmax(["extrapolated", "m", "estimator"])
    best = every.isel(choice)
    known = best["efficiency"].notnull()
    columns = {name: best[name].where(known) for name in ("estimator", "m")}
    rate = summary["extrapolation_rate"].isel(estimator=choice["estimator"])
    columns["extrapolation_rate"] = rate.where(known & best["extrapolated"])
    columns |= _columns(best, "", "efficiency", "low", "high")
    sources = (every["reference"] != "").any(["extrapolated", "m", "estimator"])
    columns["reference"] = best["reference"].where(known, xr.where(sources, "simulated", ""))
    has_log = summary["extrapolation_log"].isel(estimator=choice["estimator"])
    columns["extrapolation_log"] = has_log & best["extrapolated"] & known
    records = _records(columns, _asked(summary))
    for record in records:
        why = "no measured cost or variance" if record["reference"] else NO_REFERENCE
        record["reason"] = None if record["efficiency"] else why
        record["estimator"] = record["estimator"] if record["efficiency"] else None
    return _whole(records, "m")


def budgets(summary: xr.Dataset) -> list[Record]:
    """The best setting for a tenth of the CPU time that the cell took, and for all of it."""
    if subject_of(summary).study is None:
        return []
    spent = summary["cpu_seconds"].where(summary["cpu_seconds"] > 0)
    budget = spent * xr.DataArray([0.1, 1], {"share": [0.1, 1]})
    every = _candidates(summary)
    unresolved = (every["half_width"] / 2) ** 2  # a bias that the run could not see
    every = every.assign(cost=summary["cost"], squared_bias=every["squared_bias"] + unresolved)
    every = every.rename(n="size")  # each n is a cell of its own here
    plans = analysis.best_for_budget(every, budget.rename(n="size")).rename(size="n")
    best = plans.isel(plans["rmse"].fillna(np.inf).argmin(["extrapolated", "estimator"]))
    columns = {"seconds": budget}
    columns |= _columns(best, "", "estimator", "extrapolated", "m", "replicates", "rmse")
    keep = best["rmse"].notnull().transpose(*summary["exact"].dims, "share")
    records = _whole(_records(columns, keep), "m", "replicates")
    return [{key: value for key, value in r.items() if key != "share"} for r in records]


TABLES: dict[str, Callable[[xr.Dataset], list[Record]]] = {
    table.__name__: table
    for table in (
        prices,
        biases,
        rates,
        differences,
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


def with_terms(records: list[Record], summary: xr.Dataset, store: str) -> list[Record]:
    """Each record with its store first, and its payoff's terms after the payoff."""
    subject, lead = subject_of(summary), {STORE: store} if store else {}
    if not records or "payoff" not in records[0]:
        return [lead | record for record in records]
    cell = [key for key in (*subject.cell_dims, "payoff") if key in records[0]]
    terms = {
        name: {term_column(key, records[0]): value for key, value in payoff.terms.items()}
        for name, payoff in subject.payoffs.items()
    }
    return [lead | {key: r[key] for key in cell} | terms[r["payoff"]] | r for r in records]


def term_column(key: str, record: Record) -> str:
    """A user's parameter may have the name of one of the table's own columns."""
    return f"swept_{key}" if key in record or key == STORE else key
