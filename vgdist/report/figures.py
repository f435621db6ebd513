"""Figures as matplotlib functions of a study's dataset, or of whatever else `Report` takes.

Each draws on `ax`, or on a new pyplot figure, and returns the axes. Name the `payoff` if there are
several. Keywords such as `n=4096` or `barrier=[110, 120]` choose among swept values, and those that
are left get a curve each.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from vgdist.errors import InputError
from vgdist.report import drawing, sample_path, selection, style
from vgdist.report.references import DEFAULT_LIMIT
from vgdist.report.selection import PRECISION_KEYS, STORE, Case
from vgdist.report.sources import Source, datasets
from vgdist.report.subject import subject_of
from vgdist.report.summary import summarize

__all__ = [
    "plot_bias",
    "plot_bracket",
    "plot_differences",
    "plot_efficiency",
    "plot_path",
    "plot_variance",
]

Names = str | Sequence[str] | None


def plot_bias(
    dataset: Source,
    payoff: str | None = None,
    *,
    extrapolated: bool = False,
    estimator: Names = None,
    against: str = "m",
    m: int | Sequence[int] = (),
    ax: Axes | None = None,
    **cell: Any,
) -> Axes:
    """The size of the bias against m with its fitted rate, or the signed bias against a swept key.

    Parameters
    ----------
    dataset : Dataset, DataFrame, or a dict of them by name
    payoff : str, optional
        A label, or one entry of a sweep.
    extrapolated : bool
        Whether to show the bias that Richardson extrapolation leaves.
    estimator : str or sequence of str, optional
        By default the few that matter, or the plain one if the curves are swept values.
    against : str
        A swept key for the x axis, such as "barrier" or "nu".
    m : int or sequence of int, optional
        The levels to show against that key.
    ax : Axes, optional
    **cell
        A value, or a list of values, for any swept key.
    """
    needs = "a level with a bias, and a limit to measure it from"
    levels = np.atleast_1d(m).tolist()
    if against == "m":
        if levels:
            raise InputError("m chooses the levels of a figure against a swept key. Add against=.")
        draw = drawing.extrapolated_bias if extrapolated else drawing.bias
        return _plot(draw, needs, _comparable(dataset, payoff, cell), estimator, ax)
    if extrapolated:
        raise InputError("the extrapolated bias is drawn against m only. Remove against.")
    cases = _comparable(dataset, payoff, cell, against)
    run = sorted({level for case in cases for level in case.summary["m"].values.tolist()})
    if not set(levels) <= set(run):
        raise InputError(f"choose m among {run}.")
    return _plot(partial(drawing.sweep, key=against, levels=levels), needs, cases, estimator, ax)


def plot_differences(
    dataset: Source,
    payoff: str | None = None,
    *,
    estimator: Names = None,
    ax: Axes | None = None,
    **cell: Any,
) -> Axes:
    """The variance of each level's difference from the one before it, with its fitted rate.

    Parameters
    ----------
    dataset, payoff, estimator, ax, **cell
        As for `plot_bias`.
    """
    cases = _comparable(dataset, payoff, cell)
    return _plot(drawing.differences, "three levels that differ", cases, estimator, ax)


def plot_efficiency(
    dataset: Source,
    payoff: str | None = None,
    *,
    estimator: Names = None,
    ax: Axes | None = None,
    **cell: Any,
) -> Axes:
    """1/(cost × mean square error) against m; for one cell, with and without extrapolation.

    Parameters
    ----------
    dataset, payoff, estimator, ax, **cell
        As for `plot_bias`. By default the plain estimator and the most efficient other one.
    """
    cases = _few(_cases(dataset, payoff, cell), cell)
    return _plot(drawing.efficiency, "two levels, their costs and a limit", cases, estimator, ax)


def plot_bracket(
    dataset: Source, payoff: str | None = None, *, ax: Axes | None = None, **cell: Any
) -> Axes:
    """The gap between low and high against m, beside its a priori bound where there is one.

    Parameters
    ----------
    dataset, payoff, ax, **cell
        As for `plot_bias`, with one value for each swept key.
    """
    cases = _cases(dataset, payoff, cell)
    _require_one(cases, selection.varying_keys(cases))
    return _plot(drawing.bracket, "low and high at two levels", cases, None, ax)


def plot_variance(
    dataset: Source,
    payoff: str | None = None,
    *,
    estimator: Names = None,
    ax: Axes | None = None,
    **cell: Any,
) -> Axes:
    """The variance of a replicate against n, for each point set, at the deepest level.

    Parameters
    ----------
    dataset, payoff, estimator, ax, **cell
        As for `plot_bias`, with one value for each swept key but `points` and `n`.
    """
    cases = _cases(dataset, payoff, cell, exact_limit=0)
    _require_one(
        cases, [key for key in selection.varying_keys(cases) if key not in ("points", "n")]
    )
    return _plot(drawing.variance, "two values of n", cases, estimator, ax)


def plot_path(
    dataset: Source,
    *,
    levels: Sequence[int] = (4, 16),
    seed: int = 0,
    ax: Axes | None = None,
    **cell: Any,
) -> Axes:
    """A path of the study's model, drawn for this figure, inside the bounds of each level.

    Parameters
    ----------
    dataset, ax, **cell
        As for `plot_bias`, with one value for each swept key of the model.
    levels : sequence of int
        Powers of 2.
    seed : int
    """
    cases = selection.cases_of(_selected(dataset, cell))
    fixed = ("sampler", *PRECISION_KEYS, *(key for case in cases for key in case.payoff.swept))
    _require_one(cases, [key for key in selection.varying_keys(cases) if key not in fixed])
    model = cases[0].subject.model_at(cases[0].at)
    if model is None or not model.has_bounds:
        raise InputError("only variance gamma and bilateral gamma have bounds to draw.")
    ax = ax or _new_axes()
    sample_path.draw(ax, model, levels, seed)
    return ax


def _plot(
    draw: Callable[..., bool], needs: str, cases: list[Case], estimator: Names, ax: Axes | None
) -> Axes:
    if estimator is not None:
        names = [estimator] if isinstance(estimator, str) else list(estimator)
        run = (case.data["replicates"].max("m").to_series() for case in cases)
        offered = list(dict.fromkeys(name for counts in run for name in counts.index[counts > 0]))
        for name in set(names) - set(offered):
            raise InputError(f"the estimator {name!r} was not run here. Choose among {offered}.")
        draw = partial(draw, chosen=names)
    ax = ax or _new_axes()
    if not draw(ax, cases):
        raise InputError(f"there is nothing to draw: this figure needs {needs}.")
    return ax


def _comparable(
    source: Source, payoff: str | None, cell: dict[str, Any], against: str | None = None
) -> list[Case]:
    """Cases whose biases differ; those of two values of n would only repeat each other."""
    cases = _cases(source, payoff, cell)
    keys = selection.varying_keys(cases)
    if against is not None and against not in keys:
        raise InputError(f"{against} is not swept here. Draw against {' or '.join(['m', *keys])}.")
    _require_one(
        cases, [key for key in keys if key in PRECISION_KEYS and key not in (*cell, against)]
    )
    return _few(cases, cell, against)


def _few(cases: list[Case], cell: dict[str, Any], against: str | None = None) -> list[Case]:
    """Where the curves would be many, thin one key that was not chosen, and hold the others."""
    keys = [key for key in selection.varying_keys(cases) if key != against]
    curves = {tuple(case.keys.get(key) for key in keys) for case in cases}
    chosen = [key for key in keys if key in cell]
    if len(curves) <= selection.MOST_CURVES + 1 or chosen == keys:
        return cases
    kept = selection.held(cases, [against or "", *(chosen or keys[:1])])
    return kept if chosen else selection.thinned(kept, keys[0])


def _require_one(cases: list[Case], keys: list[str]) -> None:
    for key in keys:
        raise _choose(key, selection.values_of(cases, key))


def _choose(key: str, offered: list[Any]) -> InputError:
    return InputError(f"choose one {key} among {offered}, as in {key}={offered[0]!r}.")


def _cases(
    source: Source, payoff: str | None, cell: dict[str, Any], exact_limit: float = DEFAULT_LIMIT
) -> list[Case]:
    chosen = _selected(source, cell if payoff is None else cell | {"payoff": payoff})
    labels = list(dict.fromkeys(case.payoff.label for case in selection.cases_of(chosen)))
    if len(labels) > 1:
        raise _choose("payoff", labels)
    return selection.cases_of({name: summarize(one, exact_limit) for name, one in chosen.items()})


def _selected(source: Source, at: dict[str, Any]) -> dict[str, xr.Dataset]:
    """Narrow each dataset that has a key to its chosen values."""
    found = datasets(source)
    for key, value in at.items():
        wanted = list(value) if isinstance(value, list | tuple | np.ndarray) else [value]
        options = {store: _options(store, dataset, key) for store, dataset in found.items()}
        offered = list(dict.fromkeys(v for _, names in options.values() for v, _ in names))
        if not offered:
            cases = selection.cases_of(found)
            keys = dict.fromkeys(key for case in cases for key in (*case.at, "payoff", *case.keys))
            raise InputError(f"{key} is not a dimension of this study. Use {', '.join(keys)}.")
        if not wanted or any(one not in offered for one in wanted):
            raise _choose(key, offered)
        for store, (dim, names) in options.items():
            if kept := list(dict.fromkeys(name for one, name in names if one in wanted)):
                found[store] = found[store].sel({dim: kept})
            elif names:
                del found[store]
    return found


def _options(store: str, dataset: xr.Dataset, key: str) -> tuple[str, list[tuple[Any, Any]]]:
    """The dimension along which a key varies, and each of its values with a label there."""
    subject = subject_of(dataset)
    if key in subject.cell_dims:
        return key, [(value, value) for value in dataset[key].values.tolist()]
    payoffs = {name: subject.payoffs[name] for name in dataset["payoff"].values.tolist()}
    if key == STORE and store:
        return "payoff", [(store, name) for name in payoffs]
    if key == "payoff" and subject.study:
        labels = [(payoff.label, name) for name, payoff in payoffs.items()]
        return key, labels + [(name, name) for name in payoffs]
    terms = ((payoff.terms.get(key), name) for name, payoff in payoffs.items())
    return "payoff", [(value, name) for value, name in terms if value is not None]


def _new_axes() -> Axes:
    from matplotlib import pyplot

    return pyplot.subplots(figsize=style.SIZE, layout="constrained")[1]
