"""Draw cases of a summary. Each function says whether it had anything to draw."""

import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from vgdist.analysis.rates import effective_levels
from vgdist.payoffs import STOPPING_LEVEL
from vgdist.report import selection, style, text
from vgdist.report.limits import CONFIDENCE
from vgdist.report.records import gap_bound
from vgdist.report.selection import Case
from vgdist.report.subject import PLAIN

LEVEL = "time steps $m$"
WIDE_RANGE = 20  # a swept key whose values differ by this factor gets a logarithmic axis

Estimators = Sequence[str] | None  # None for those that matter


class Curve(NamedTuple):
    label: str
    look: dict[str, Any]
    series: xr.Dataset  # over m
    dates: int | None

    @property
    def shown(self) -> np.ndarray:
        """The levels that have a bias, less one that is only there as the reference."""
        m = self.series["m"].values
        run = m[self.series["replicates"].values > 0].tolist()
        return np.isin(m, selection.without_reference(run)) & (m < (self.dates or np.inf))


def _estimators(case: Case, chosen: Estimators, most: int) -> list[str]:
    data = case.data
    if chosen is not None:
        run = data["estimator"].values[data["replicates"].values.any(-1)]
        return [name for name in chosen if name in run]
    rank = selection.ranks(case.summary.sel({**case.at, "payoff": [case.name]})).values[0]
    return [str(data["estimator"].values[i]) for i in np.argsort(rank) if 0 < rank[i] <= most]


def _names_estimator(case: Case, name: str) -> bool:
    return case.payoff.is_option or name != PLAIN


def _curves(cases: Sequence[Case], chosen: Estimators) -> tuple[list[Curve], str]:
    """One case has a curve for each estimator. Also gives the estimator, if there is only one."""
    keys, most = selection.varying_keys(cases), selection.MOST_ESTIMATORS if len(cases) == 1 else 1
    pairs = [(case, name) for case in cases for name in _estimators(case, chosen, most)]
    shared = len(cases) > 1 and len({name for _, name in pairs}) == 1
    curves = []
    for position, (case, name) in enumerate(pairs):
        parts = [text.coordinates({key: case.keys[key] for key in keys if key in case.keys})]
        parts += [name] * (not shared and _names_estimator(case, name))
        by_name = len(cases) == 1 and case.payoff.is_option
        look = style.marks(name) if by_name else style.nth_marks(position)
        label = style.literal(", ".join(filter(None, parts)))
        curves.append(Curve(label, look, case.data.sel(estimator=name), case.payoff.dates))
    return curves, pairs[0][1] if shared and _names_estimator(*pairs[0]) else ""


def title(cases: Sequence[Case]) -> str:
    """The label, and the swept values that the cases share."""
    varying = selection.varying_keys(cases)
    shared = {
        key: value for case in cases for key, value in case.keys.items() if key not in varying
    }
    label = cases[0].payoff.label
    return f"{label} ({text.coordinates(shared)})" if shared else label


def _heading(cases: Sequence[Case]) -> str:
    """The title, with the kind of contract if the cases share it."""
    label, contracts = cases[0].payoff.label, [case.payoff.contract for case in cases]
    kinds = {f"{contract.kind} {contract.option}" if contract else "" for contract in contracts}
    kind = kinds.pop() if len(kinds) == 1 else ""
    lead = kind if label in kind else ": ".join(filter(None, [label, kind]))
    return lead + re.sub(r"\bnu = ", "ν = ", title(cases).removeprefix(label))


def _of(quantity: str, estimator: str) -> str:
    return f"{quantity} of the {style.literal(estimator)} estimator" if estimator else quantity


def _entry(label: str, words: str) -> str:
    return f"{label}: {words}" if label else words


def _rate(series: xr.Dataset, rate: str, high: str) -> str:
    value = float(series[rate])
    return (
        text.rate(value, float(series[high]) - value) if np.isfinite(value) else text.UNDETERMINED
    )


def _points(ax: Axes, x: Any, y: Any, half_width: Any, **look: Any) -> None:
    """Error bars on a logarithmic axis; one that would reach zero stops two decades down."""
    below = np.minimum(half_width, 0.99 * y)
    ax.errorbar(x, y, yerr=np.nan_to_num([below, half_width]), elinewidth=0.8, **look)


def _log_axes(ax: Axes, levels: Sequence[float], heights: Sequence[float]) -> None:
    ax.set_yscale("log")
    margin = max(1.5, (max(heights) / min(heights)) ** 0.06)
    ax.set_ylim(min(heights) / margin**2, max(heights) * margin)
    style.doubling_axis(ax, np.unique(levels))


def bias(ax: Axes, cases: Sequence[Case], chosen: Estimators = None, kind: str = "plain") -> bool:
    """A bias that cannot be told from zero is drawn as a faint upper limit."""
    curves, estimator = _curves(cases, chosen)
    levels, heights = [], []
    for curve in curves:
        series = curve.series
        m, size = series["m"].values, np.abs(series[f"{kind}_bias"].values)
        noise = series[f"{kind}_half_width"].values
        clear, faint = curve.shown & (size > noise), curve.shown & (size <= noise) & (noise > 0)
        if not (clear | faint).any():
            continue
        if kind == "plain":
            words, joined = _rate(series, "fit_bias_rate", "fit_high"), not _fitted_line(ax, curve)
        else:
            words, joined = f"{float(series['extrapolation_rate']):.3g}", True
            words += " with log $m$" * bool(series["extrapolation_log"])
        line = {"linewidth": 0.9} if joined else {"linestyle": "none"}
        label = _entry(curve.label, words)
        _points(ax, m[clear], size[clear], noise[clear], label=label, **curve.look, **line)
        limits = (size + noise)[faint]
        ax.plot(m[faint], limits, ls="none", marker=11, color=curve.look["color"], alpha=0.45)
        levels += [*m[clear | faint]]
        heights += [*size[clear], *limits]
    if not levels:
        return False
    _log_axes(ax, levels, heights)
    legend = "fitted rate, 95%" if kind == "plain" else "extrapolated at rate"
    style.finish(ax, _heading(cases), LEVEL, _of("|bias|", estimator), legend)
    return True


def extrapolated_bias(ax: Axes, cases: Sequence[Case], chosen: Estimators = None) -> bool:
    return bias(ax, cases, chosen, "richardson")


def _fitted_line(ax: Axes, curve: Curve) -> bool:
    """Solid over the levels that the fit used."""
    series = curve.series
    if np.isnan(rate := float(series["fit_bias_rate"])):
        return False
    m = series["m"].values.astype(float)
    powers = effective_levels(m, curve.dates) ** -rate - (curve.dates or np.inf) ** -rate
    line = abs(float(series["fit_constant"])) * powers
    for part, dashes in ((curve.shown, ":"), (curve.shown & series["fit_used"].values, "-")):
        ax.plot(m[part], line[part], dashes, color=curve.look["color"], linewidth=0.9)
    return True


def sweep(
    ax: Axes, cases: Sequence[Case], key: str, chosen: Estimators = None, levels: Sequence[int] = ()
) -> bool:
    """The signed bias against a swept key: at a few levels, or for each value of other keys."""
    cases = [case for case in cases if key in case.keys]
    others = [name for name in selection.varying_keys(cases) if name != key]
    groups: dict[str, list[Case]] = {}
    for case in cases:
        at = {name: case.keys[name] for name in others if name in case.keys}
        groups.setdefault(text.coordinates(at), []).append(case)
    names = _estimators(cases[0], chosen, 1) if cases else []
    if not names or not (levels := levels or _sweep_levels(cases, names[0], len(groups) > 1)):
        return False
    values = selection.values_of(cases, key)
    numeric = selection.is_numeric(values)
    combinations = [(label, name, m) for label in groups for name in names for m in levels]
    for position, (label, name, m) in enumerate(combinations):
        group = sorted(groups[label], key=lambda case: values.index(case.keys[key]))
        x = [case.keys[key] if numeric else values.index(case.keys[key]) for case in group]
        y, noise = np.transpose([_bias_at(case, name, m) for case in group])
        parts = [label, name * (len(names) > 1), f"m = {m}" * (len(levels) > 1)]
        look = style.nth_marks(position)
        look["label"] = style.literal(", ".join(filter(None, parts)))
        if len(x) > 4 * selection.MOST_CURVES:
            ax.fill_between(x, y - noise, y + noise, color=look["color"], alpha=0.25, linewidth=0)
            ax.plot(x, y, linewidth=1.2, color=look["color"], label=look["label"])
        else:
            ax.errorbar(x, y, noise, linewidth=1.1, elinewidth=0.8, capsize=2, **look)
    ax.axhline(0, color=style.GREY, linewidth=0.8)
    if not numeric:
        ax.set_xticks(range(len(values)), [style.literal(text.number(v, 12)) for v in values])
    elif values[0] > 0 and values[-1] >= WIDE_RANGE * values[0]:
        ax.set_xscale("log")
        ticks = selection.spread_out(values, style.MOST_TICKS - 2)
        ax.set_xticks(ticks, [text.number(value, 4) for value in ticks])
        ax.set_xticks([], minor=True)
    named = names[0] if len(names) == 1 and _names_estimator(cases[0], names[0]) else ""
    y_label = _of("bias", named) + f" at $m$ = {levels[0]}" * (len(levels) == 1)
    style.finish(ax, _heading(cases), style.literal(key), y_label)
    return True


def _sweep_levels(cases: Sequence[Case], name: str, single: bool) -> list[int]:
    """Of the levels that have a bias in the most cases, a few, or the middle one."""
    counts: dict[int, int] = {}
    for case in cases:
        run = case.summary["m"].values.tolist()
        for m in selection.without_reference(run):
            counts[m] = counts.get(m, 0) + bool(abs(_bias_at(case, name, m)[0]) > 0)
    most = max(counts.values())
    few = selection.few_levels(sorted(m for m in counts if counts[m] == most > 0), 3)
    return few[len(few) // 2 :][:1] if single else few


def _bias_at(case: Case, name: str, m: int) -> tuple[float, float]:
    at = {**case.at, "payoff": case.name, "estimator": name, "m": m}
    bias, half_width = case.summary["plain_bias"], case.summary["plain_half_width"]
    try:
        index = tuple(case.summary.indexes[dim].get_loc(at[str(dim)]) for dim in bias.dims)
    except KeyError:  # another store's level or estimator
        return np.nan, np.nan
    return bias.values[index], half_width.values[index]


def differences(ax: Axes, cases: Sequence[Case], chosen: Estimators = None) -> bool:
    """A variance that rests on a few replicates is faint."""
    curves, estimator = _curves(cases, chosen)
    levels, heights = [], []
    for curve in curves:
        series = curve.series
        m, variance = series["m"].values, series["difference_variance"].values
        shown = curve.shown & series["difference_half_width"].notnull().values
        if shown.sum() < 2:
            continue
        rare = series["difference_rare"].values
        label = _entry(curve.label, _rate(series, "difference_variance_rate", "difference_high"))
        ax.plot(m[shown & ~rare], variance[shown & ~rare], linewidth=0.9, label=label, **curve.look)
        ax.plot(m[shown & rare], variance[shown & rare], ls="none", alpha=0.3, **curve.look)
        levels += [*m[shown]]
        heights += [*variance[shown]]
    if not levels:
        return False
    _log_axes(ax, levels, heights)
    words = "variance of the level's difference" + f" ({estimator})" * bool(estimator)
    style.finish(ax, _heading(cases), LEVEL, words, "fitted rate, 95%")
    return True


def efficiency(ax: Axes, cases: Sequence[Case], chosen: Estimators = None) -> bool:
    """By default, the plain estimator and the most efficient other one."""
    if chosen is None and len(cases) == 1:
        chosen = [*_estimators(cases[0], None, 1), *_most_efficient(cases[0].data)]
        chosen = list(dict.fromkeys(chosen))[:2]
    curves, estimator = _curves(cases, chosen)
    kinds = {"plain": "", "richardson": "extrapolated"} if len(cases) == 1 else {"plain": ""}
    levels = []
    for curve in curves:
        for kind, words in kinds.items():
            series = curve.series.isel(m=curve.series[f"{kind}_efficiency"].notnull().values)
            if len(m := series["m"].values) < 2:
                continue
            look: dict[str, Any] = curve.look | {
                "linewidth": 0.9,
                "label": ", ".join(filter(None, [curve.label, words])),
            }
            look |= {"linestyle": "--", "markerfacecolor": "white"} if words else {}
            ax.plot(m, series[f"{kind}_efficiency"].values, **look)
            ends = series[f"{kind}_low"].values, series[f"{kind}_high"].values
            ax.vlines(m, *ends, color=look["color"], linewidth=0.6, alpha=0.5)
            levels += [*m]
    if not levels:
        return False
    ax.set_yscale("log")
    style.doubling_axis(ax, np.unique(levels))
    style.finish(ax, _heading(cases), LEVEL, "1 / (CPU seconds × mean square error)", estimator)
    return True


def _most_efficient(data: xr.Dataset) -> Iterator[str]:
    best = np.fmax(data["plain_low"].values, data["richardson_low"].values)
    for i in np.argsort(-np.nan_to_num(best).max(-1)):
        if (name := data["estimator"].values[i]) == data["same_as"].values[i] != STOPPING_LEVEL:
            yield str(name)


def bracket(ax: Axes, cases: Sequence[Case]) -> bool:
    (case,) = cases
    one = case.data
    if "gap" not in one or (one["gap"] > 0).sum() < 2:
        return False
    m, gap = one["m"].values, one["gap"].where(one["gap"] > 0).values
    look = {"color": style.BLACK, "marker": "o", "markersize": 5, "linewidth": 1}
    _points(ax, m, gap, one["gap_half_width"].values, label="high − low", **look)
    for name, label, sign in (("high", "high − price", 1), ("low", "price − low", -1)):
        side = one.sel(estimator=name)
        distance, noise = sign * side["plain_bias"], side["plain_half_width"]
        if (distance > noise).any():
            clear = distance.where(distance > noise).values
            _points(ax, m, clear, noise.values, label=label, linewidth=0.9, **style.marks(name))
    if (bound := gap_bound(one, {**case.at, "payoff": case.name}, m)) is not None:
        ax.plot(m, bound, "--", color=style.GREY, linewidth=1, label="a priori bound")
    ax.set_yscale("log")
    style.doubling_axis(ax, m)
    style.finish(ax, _heading(cases), LEVEL, "width of the bracket")
    return True


def variance(ax: Axes, cases: Sequence[Case], chosen: Estimators = None) -> bool:
    """The cases differ in n, and perhaps in the point set. They are drawn at the deepest level."""
    case = cases[0]
    if "growth_variance_rate" not in case.summary:
        return False
    fixed = {key: value for key, value in case.at.items() if key not in ("points", "n")}
    sizes, names = case.summary.sel(fixed | {"payoff": case.name}), _estimators(case, chosen, 1)
    sizes = sizes.sel(estimator=names)
    enough = ((sizes["variance"] > 0).sum("n") >= 2).any("points").all("estimator")
    if not names or not enough.any():
        return False
    level = sizes["m"].values[enough.values][-1]
    deepest = sizes.sel(m=level)
    pairs = [(points, name) for points in deepest["points"].values for name in names]
    for position, (points, name) in enumerate(pairs):
        label = style.literal(points + f", {name}" * (len(names) > 1))
        series = deepest.sel(points=points, estimator=name)
        _variance_series(ax, series, label, style.nth_marks(position))
    n = deepest["n"].values
    plain = float(deepest["path_variance"].mean()) / n
    ax.plot(n, plain, "--", color=style.GREY, linewidth=1, label="Monte Carlo: 1")
    ax.set_yscale("log")
    style.doubling_axis(ax, n)
    named = f"{names[0]}, " * (len(names) == 1 and _names_estimator(case, names[0]))
    y = f"variance of a replicate ({named}$m$ = {level})"
    style.finish(ax, _heading(cases), "points $n$", y, "fitted rate, 95%")
    return True


def _variance_series(ax: Axes, series: xr.Dataset, label: str, look: dict[str, Any]) -> None:
    from scipy.special import chdtri

    rate, high, constant = (
        float(series[f"growth_{key}"].max()) for key in ("variance_rate", "high", "constant")
    )
    series = series.isel(n=series["variance"].values > 0)
    n, value, freedom = (
        series["n"].values,
        series["variance"].values,
        series["replicates"].values - 1,
    )
    ends = [value * freedom / chdtri(freedom, (1 + side * CONFIDENCE) / 2) for side in (1, -1)]
    label += ": " + (text.rate(rate, high - rate) if np.isfinite(rate) else text.UNDETERMINED)
    ax.plot(n, value, linestyle="none", label=label, **look)
    ax.vlines(n, *ends, color=look["color"], linewidth=0.8)
    ax.plot(n, constant * n.astype(float) ** -rate, color=look["color"], linewidth=0.9)
