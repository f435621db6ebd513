"""Figures as matplotlib functions of a study's dataset.

Each draws on `ax`, or on a new pyplot figure, and returns the axes. Name the `payoff` if there are
several, and choose a cell with keywords such as `n=4096` or `sampler="dgbs"`.
"""

from collections.abc import Callable, Sequence
from typing import Any

import xarray as xr
from matplotlib.axes import Axes

from vgdist.errors import InputError
from vgdist.report import drawing, sample_path, style, subject
from vgdist.report.references import DEFAULT_LIMIT
from vgdist.report.summary import summarize

__all__ = ["plot_bias", "plot_bracket", "plot_efficiency", "plot_path", "plot_variance"]


def plot_bias(
    dataset: xr.Dataset,
    payoff: str | None = None,
    *,
    extrapolated: bool = False,
    ax: Axes | None = None,
    **cell: Any,
) -> Axes:
    """|bias| against m, with 95% intervals, fitted slopes and the noise floor."""
    draw = drawing.extrapolated_bias if extrapolated else drawing.bias
    return _plot(draw, "a level with a bias, and a reference price", dataset, payoff, ax, cell)


def plot_efficiency(
    dataset: xr.Dataset, payoff: str | None = None, *, ax: Axes | None = None, **cell: Any
) -> Axes:
    """1/(cost × mean square error) against m, with and without extrapolation."""
    return _plot(drawing.efficiency, "two levels and a reference price", dataset, payoff, ax, cell)


def plot_bracket(
    dataset: xr.Dataset, payoff: str | None = None, *, ax: Axes | None = None, **cell: Any
) -> Axes:
    """The gap between low and high against m, beside its a priori bound where there is one."""
    return _plot(drawing.bracket, "low and high at two levels", dataset, payoff, ax, cell)


def plot_variance(
    dataset: xr.Dataset, payoff: str | None = None, *, ax: Axes | None = None, **cell: Any
) -> Axes:
    """The variance of a replicate against n, for each point set, at the deepest level."""
    return _plot(drawing.variance, "two values of n", dataset, payoff, ax, cell, ("points", "n"))


def plot_path(
    dataset: xr.Dataset,
    *,
    levels: Sequence[int] = (4, 16),
    seed: int = 0,
    ax: Axes | None = None,
    **cell: Any,
) -> Axes:
    """A path of the study's model, drawn for this figure, inside the bounds of each level."""
    one = _selected(dataset, cell, free=("sampler", "points", "n", "qmc_dimensions", "payoff"))
    at = {name: one[name].values[0] for name in subject.cell_dims(one)}
    model = subject.model_at(subject.study_of(dataset), at)
    if model is None:
        raise InputError("this study has no [model], so it has no path to draw.")
    ax = ax or _new_axes()
    sample_path.draw(ax, model, levels, seed)
    return ax


def _plot(
    draw: Callable[[Axes, xr.Dataset, str], bool],
    needs: str,
    dataset: xr.Dataset,
    payoff: str | None,
    ax: Axes | None,
    cell: dict[str, Any],
    free: tuple[str, ...] = (),
) -> Axes:
    chosen = _selected(dataset, cell if payoff is None else cell | {"payoff": payoff}, free)
    summary = summarize(chosen, 0 if free else DEFAULT_LIMIT)
    one = summary.squeeze(
        [dim for dim in (*subject.cell_dims(summary), "payoff") if dim not in free]
    )
    ax = ax or _new_axes()
    if not draw(ax, one, one["payoff"].item()):
        raise InputError(f"there is nothing to draw: this figure needs {needs}.")
    return ax


def _selected(dataset: xr.Dataset, at: dict[str, Any], free: tuple[str, ...]) -> xr.Dataset:
    """Narrow each dimension, but those in `free`, to one value."""
    dataset = subject.with_every_axis(dataset)
    dims = (*subject.cell_dims(dataset), "payoff")
    for name in at.keys() - set(dims):
        raise InputError(f"{name} is not a dimension of this study. Use {', '.join(dims)}.")
    for name in dims:
        offered = dataset[name].values.tolist()
        if name in at and at[name] in offered:
            dataset = dataset.sel({name: [at[name]]})
        elif name in at or (len(offered) > 1 and name not in free):
            raise InputError(f"choose one {name} among {offered}, as in {name}={offered[0]!r}.")
    return dataset


def _new_axes() -> Axes:
    from matplotlib import pyplot

    return pyplot.subplots(figsize=style.SIZE, layout="constrained")[1]
