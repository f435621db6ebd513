"""Every figure that a study supports, named and rendered without a display."""

import io
import re
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import matplotlib
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from vgdist.errors import InputError, warn
from vgdist.report import drawing, sample_path, selection, style
from vgdist.report.selection import PRECISION_KEYS, STORE, Case
from vgdist.report.summary import Progress, silent

MOST_SAVED = 100  # cells × payoffs
UNDATED: dict[str, dict[str, None]] = {
    "pdf": {"CreationDate": None},
    "svg": {"Date": None},
    "png": {},
}
KINDS: dict[str, Callable[[Axes, Sequence[Case]], bool]] = {
    "bias": drawing.bias,
    "extrapolated-bias": drawing.extrapolated_bias,
    "differences": drawing.differences,
    "efficiency": drawing.efficiency,
    "bracket": drawing.bracket,
}


class Plate(NamedTuple):
    name: str  # safe as a file name, and distinct
    kind: str
    subject: str
    leads: bool  # it is part of the answer, and not of the details
    figure: Figure


class _Plan(NamedTuple):
    kind: str
    suffix: str  # of the file's name
    subject: str
    leads: bool
    draw: Callable[[Axes], bool]


def plates(
    summaries: Mapping[str, xr.Dataset],
    limit: int,
    progress: Progress = silent,
    every_entry: bool = False,
    quiet: bool = False,
) -> Iterator[Plate]:
    """The figures across each sweep, and then those of the first `limit` cells and payoffs."""
    cases = selection.cases_of(summaries)
    by_label = _grouped(cases, lambda case: case.payoff.label)
    swept = {label: group for label, group in by_label.items() if _bias_keys(group)}
    plans = [plan for group in list(swept.values())[:limit] for plan in _across(group)]
    singles = [case for case in cases if every_entry or not _is_entry_of_sweep(case)]
    singles += [] if singles else selection.held(next(iter(by_label.values())), ())
    if len(singles) > limit and not quiet:
        warn(
            f"only the first {limit} of {len(singles):,} cells and payoffs have figures of their "
            "own. Draw others with vgdist.report.figures."
        )
    sharpest = [
        selection.held(group, ())[0] for label, group in by_label.items() if label not in swept
    ]
    plans += _own(singles[:limit], sharpest, cases)

    taken: set[str] = set()
    for position, plan in enumerate(plans):
        progress("drawing", position / len(plans))
        figure = Figure(style.SIZE, layout="constrained")
        if plan.draw(figure.add_subplot()):
            words = f"{plan.subject[:120]} {plan.suffix[:60]}".lower()
            stem = re.sub(r"[^a-z0-9.]+", "-", words).strip("-.")
            taken.add(name := stem if stem not in taken else f"{stem}-{len(taken)}")
            yield Plate(name, plan.kind, plan.subject, plan.leads, figure)


def _is_entry_of_sweep(case: Case) -> bool:
    return case.subject.study is not None and not set(case.payoff.swept) <= {"output"}


def _grouped(cases: Sequence[Case], key: Callable[[Case], Any]) -> dict[Any, list[Case]]:
    groups: dict[Any, list[Case]] = {}
    for case in cases:
        groups.setdefault(key(case), []).append(case)
    return groups


def _bias_keys(cases: Sequence[Case]) -> list[str]:
    return [key for key in selection.varying_keys(cases) if key not in PRECISION_KEYS]


def _across(cases: list[Case]) -> Iterator[_Plan]:
    """The bias against each swept number, the terms first; then against m, by each swept key."""
    keys, label = _bias_keys(cases), cases[0].payoff.label
    for key in sorted(keys, key=lambda key: key not in cases[0].payoff.swept):
        if selection.is_numeric(selection.values_of(cases, key)):
            others = [name for name in keys if name != key][:1]
            chosen = selection.held(cases, [key, *others])
            chosen = selection.thinned(chosen, others[0]) if others else chosen
            draw = partial(drawing.sweep, cases=chosen, key=key)
            yield _Plan("sweep", f"bias against {key}", label, True, draw)
    for key in keys:
        chosen = selection.thinned(selection.held(cases, [key]), key)
        yield _Plan("bias", f"bias by {key}", label, True, partial(drawing.bias, cases=chosen))


def _own(singles: list[Case], leading: list[Case], every: list[Case]) -> Iterator[_Plan]:
    def without_size(case: Case) -> tuple[Any, ...]:
        fixed = (value for key, value in case.at.items() if key not in ("points", "n"))
        return case.keys.get(STORE), case.name, *fixed

    sizes = _grouped(every, without_size)
    for case in singles:
        title = drawing.title([case])
        for kind, draw in KINDS.items():
            leads = kind == "bias" and case in leading
            yield _Plan(kind, kind, title, leads, partial(draw, cases=[case]))  # type: ignore[call-arg]
        if group := sizes.pop(without_size(case), None):
            draw_sizes = partial(drawing.variance, cases=group)
            yield _Plan("variance", "variance", drawing.title(group), False, draw_sizes)
    model = every[0].subject.model_at(every[0].at)
    if "gap" in every[0].summary and model and model.has_bounds:
        yield _Plan("path", "path", "", False, partial(sample_path.draw, model=model))


def render(figure: Figure, format: str) -> bytes:
    """The same bytes for the same figure, with fonts that journals accept."""
    if format not in UNDATED:
        raise InputError(f"the format is {format!r} and must be pdf, svg or png.")
    buffer = io.BytesIO()
    settings = matplotlib.rc_context({"svg.hashsalt": "vgdist", "pdf.fonttype": 42})
    with settings, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font")  # in a user's label
        figure.savefig(buffer, format=format, dpi=200, metadata=UNDATED[format])
    return buffer.getvalue()
