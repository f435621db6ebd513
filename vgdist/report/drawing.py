"""Draw the summary of one cell and payoff. Each function says whether it had anything to draw."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from vgdist.analysis.rates import effective_levels
from vgdist.analysis.replicates import ROUNDING
from vgdist.payoffs import STOPPING_LEVEL
from vgdist.report import style, subject
from vgdist.report.records import gap_bound
from vgdist.report.summary import CONFIDENCE

LEVEL = "truncation level $m$"


def _estimators(one: xr.Dataset) -> list[tuple[str, xr.Dataset]]:
    names = [name for name in one["estimator"].values if name != STOPPING_LEVEL]
    return [(name, one.sel(estimator=name)) for name in names]


def _points(ax: Axes, x: Any, y: Any, half_width: Any, **look: Any) -> None:
    """Error bars on a logarithmic axis; one that would reach zero stops two decades down."""
    below = np.minimum(half_width, 0.99 * y)
    ax.errorbar(x, y, yerr=np.nan_to_num([below, half_width]), elinewidth=0.8, **look)


def _biases(ax: Axes, one: xr.Dataset, prefix: str, title: str) -> bool:
    """Solid where the bias exceeds its interval, and faint where it is noise."""
    m, reference = one["m"].values, float(one["reference"])
    size = np.abs(one[f"{prefix}mean"].values - reference)
    noise = one[f"{prefix}half_width"].values + float(one["reference_error"])
    dates = subject.study_of(one).entries[one["payoff"].item()].dates
    shown = (size > ROUNDING * abs(reference)) & np.isfinite(noise) & (m < (dates or np.inf))
    if not shown.any():
        return False
    for i, name in enumerate(one["estimator"].values):
        if name == STOPPING_LEVEL or not shown[i].any():
            continue
        series, look = one.isel(estimator=i), style.marks(name)
        clear, faint = shown[i] & (size[i] > noise[i]), shown[i] & (size[i] <= noise[i])
        label = _rate_used(name, series) if prefix else _fitted_line(ax, name, series, dates)
        line = {"linewidth": 0.9} if prefix else {"linestyle": "none"}
        _points(ax, m, np.where(clear, size[i], np.nan), noise[i], label=label, **look, **line)
        ax.plot(m[faint], size[i][faint], linestyle="none", alpha=0.3, **look)
    floor = np.fmin.reduce(np.where(shown, noise, np.nan), axis=0)
    bottom = max(np.nanmin(floor), 1e-14 * size[shown].max(), 1e-300) / 8
    ax.fill_between(m, bottom, floor, color="#ededed", linewidth=0, zorder=0)
    ax.plot(m, floor, "--", color=style.GREY, linewidth=0.9, label="noise floor")
    ax.set_yscale("log")
    ax.set_ylim(bottom, 2 * max(size[shown].max(), np.nanmax(floor)))
    style.doubling_axis(ax, m[shown.any(0)])
    legend = "extrapolated at rate" if prefix else "fitted rate, 95%"
    style.finish(ax, title, LEVEL, f"|bias| from the {one['source'].item()} price", legend)
    return True


def _rate_used(name: str, series: xr.Dataset) -> str:
    return f"{name}: {float(series['extrapolation_rate']):.3g}"


def _fitted_line(ax: Axes, name: str, series: xr.Dataset, dates: int | None) -> str:
    """Draw the fit, solid over the levels that it used, and return the legend's entry."""
    rate = float(series["fit_bias_rate"])
    if np.isnan(rate):
        return f"{name}: undetermined"
    m = series["m"].values.astype(float)
    line = abs(float(series["fit_constant"])) * (
        effective_levels(m, dates) ** -rate - (dates or np.inf) ** -rate
    )
    colour = style.marks(name)["color"]
    for part, dashes in ((line > 0, ":"), ((line > 0) & series["fit_used"].values, "-")):
        ax.plot(m[part], line[part], dashes, color=colour, linewidth=0.9)
    return f"{name}: {rate:.2f} ± {np.ceil(100 * (float(series['fit_high']) - rate)) / 100:.2f}"


def bias(ax: Axes, one: xr.Dataset, title: str) -> bool:
    return _biases(ax, one, "", title)


def extrapolated_bias(ax: Axes, one: xr.Dataset, title: str) -> bool:
    return _biases(ax, one, "extrapolated_", title)


def efficiency(ax: Axes, one: xr.Dataset, title: str) -> bool:
    if (one["plain_efficiency"].count("m") < 2).all():
        return False
    m = one["m"].values
    for name, series in _estimators(one):
        look = style.marks(name)
        for prefix, dashes, label in (("plain", ":", None), ("richardson", "-", name)):
            if series["plain_efficiency"].count():
                values = series[f"{prefix}_efficiency"].values
                ax.plot(m, values, linestyle=dashes, linewidth=0.9, label=label, **look)
                ends = series[f"{prefix}_low"].values, series[f"{prefix}_high"].values
                ax.vlines(m, *ends, color=look["color"], linewidth=0.6, alpha=0.35)
    ax.plot([], [], "-", color=style.GREY, label="extrapolated")
    ax.plot([], [], ":", color=style.GREY, label="not extrapolated")
    ax.set_yscale("log")
    style.doubling_axis(ax, m)
    style.finish(ax, title, LEVEL, "1 / (CPU seconds × mean square error)")
    return True


def bracket(ax: Axes, one: xr.Dataset, title: str) -> bool:
    if "gap" not in one or (one["gap"] > 0).sum() < 2:
        return False
    m, gap = one["m"].values, one["gap"].where(one["gap"] > 0).values
    look = {"color": style.BLACK, "marker": "o", "markersize": 5, "linewidth": 1}
    _points(ax, m, gap, one["gap_half_width"].values, label="high − low", **look)
    for name, label, sign in (("high", "high − price", 1), ("low", "price − low", -1)):
        side = one.sel(estimator=name)
        distance, noise = (
            sign * (side["mean"] - one["reference"]),
            side["half_width"] + one["reference_error"],
        )
        if (distance > noise).any():
            clear = distance.where(distance > noise).values
            _points(ax, m, clear, noise.values, label=label, linewidth=0.9, **style.marks(name))
    at = {str(name): value.item() for name, value in one.coords.items() if not value.ndim}
    if (bound := gap_bound(one, at, m)) is not None:
        ax.plot(m, bound, "--", color=style.GREY, linewidth=1, label="a priori bound")
    ax.set_yscale("log")
    style.doubling_axis(ax, m)
    style.finish(ax, title, LEVEL, "width of the bracket")
    return True


def variance(ax: Axes, sizes: xr.Dataset, title: str) -> bool:
    """`sizes` keeps the dimension n, and may keep `points`; it is drawn at its deepest level."""
    measured = (sizes["variance"] > 0) & (sizes["estimator"] != STOPPING_LEVEL)
    sizes = sizes if "points" in sizes.dims else sizes.expand_dims("points")
    enough = (measured.sum("n") >= 2).any([d for d in measured.dims if d == "points"])
    if not enough.any():
        return False
    names = sizes["estimator"].values[enough.any("m").values]
    name = "discrete" if "discrete" in names else names[0]
    level = sizes["m"].values[enough.sel(estimator=name).values][-1]
    chosen = sizes.sel(estimator=name, m=level)
    looks = ("low", "high", "average", "trapezoid", "geometric", "linear", "discrete", "midpath")
    for i, points in enumerate(chosen["points"].values):
        _variance_series(ax, chosen.isel(points=i), points, style.marks(looks[i % len(looks)]))
    n = chosen["n"].values
    plain = float(chosen["path_variance"].mean()) / n
    ax.plot(n, plain, "--", color=style.GREY, linewidth=1, label="Monte Carlo: 1")
    ax.set_yscale("log")
    style.doubling_axis(ax, n)
    y = f"variance of a replicate ({name}, $m$ = {level})"
    style.finish(ax, title, "points $n$", y, "fitted rate, 95%")
    return True


def _variance_series(ax: Axes, series: xr.Dataset, points: str, look: dict[str, Any]) -> None:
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
    label = f"{points}: " + (
        f"{rate:.2f} ± {high - rate:.2f}" if np.isfinite(rate) else "undetermined"
    )
    ax.plot(n, value, linestyle="none", label=label, **look)
    ax.vlines(n, *ends, color=look["color"], linewidth=0.8)
    ax.plot(n, constant * n.astype(float) ** -rate, color=look["color"], linewidth=0.9)
