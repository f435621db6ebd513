"""Every figure that a study supports, named and rendered without a display."""

import io
import re
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import NamedTuple

from matplotlib.figure import Figure

from vgdist.errors import InputError, warn
from vgdist.report import selection
from vgdist.report.cases import Case
from vgdist.report.findings import Findings
from vgdist.report.plots import bias, efficiency, rates, sample_path, style, sweep, variance
from vgdist.report.plots.curves import title
from vgdist.report.selection import PRECISION_KEYS
from vgdist.report.summary import Progress, Summary, silent

MOST_SAVED = 100  # This many cases get files of their own.
# Fixed margins hold every label that `style` makes. A layout engine would draw each figure twice.
MARGINS = {"left": 0.16, "right": 0.965, "bottom": 0.125, "top": 0.885}
UNDATED: dict[str, dict[str, None]] = {
    "pdf": {"CreationDate": None},
    "svg": {"Date": None},
    "png": {},
}


class Kind(NamedTuple):
    """A kind of figure. `draw` takes axes and findings, and says whether it drew anything."""

    name: str
    draw: Callable[..., bool]
    caption: str


BIAS = Kind(
    "bias",
    bias.bias,
    "Bias against the level, with 95% intervals. A line is solid over the levels that its fit "
    "used. A faint triangle is an upper limit.",
)
RATE = Kind(
    "rate",
    rates.slopes,
    "The slope of the bias from each three successive levels, with 95% intervals. The band is the "
    "limiting rate's interval, and the dotted line is the known rate.",
)
OF_EACH_CASE = (
    BIAS,
    RATE,
    Kind(
        "extrapolated-bias",
        bias.extrapolated_bias,
        "Bias after Richardson extrapolation from each level and those before it.",
    ),
    Kind(
        "differences",
        variance.differences,
        "Variance, in one replicate, of each level minus the one before it.",
    ),
    Kind(
        "efficiency",
        efficiency.efficiency,
        "Efficiency at this study's n and replicates, with 95% intervals.",
    ),
    Kind("bracket", bias.bracket, "The mean gap between the high and low estimators."),
)
SWEEP = Kind("sweep", sweep.bias, "Bias across the sweep, with 95% intervals.")
VALUES = Kind("values", sweep.value, "The headline across the sweep, with 95% intervals.")
VARIANCE = Kind(
    "variance", variance.against_n, "Variance against the number of points, with 95% intervals."
)
PATH = Kind(
    "path",
    sample_path.draw,
    "One path, drawn for illustration, and the bounds that its sampled dates imply.",
)


class Plan(NamedTuple):
    """A figure that may be drawn.

    Attributes
    ----------
    about, suffix
        The cases and the quantity in words, which together name its file.
    leads
        Whether it is part of the answer, and not of the details.
    arguments
        For its kind's `draw`, after the axes.
    """

    kind: Kind
    about: str
    suffix: str
    leads: bool
    arguments: tuple[object, ...]


class Drawn(NamedTuple):
    """A finished figure. Its name is distinct, and safe as a file's."""

    name: str
    plan: Plan
    figure: Figure


def draw_all(
    summaries: Sequence[Summary],
    limit: int,
    progress: Progress = silent,
    every_entry: bool = False,
    quiet: bool = False,
    blank: Callable[[], Figure] = lambda: Figure(style.SIZE),
) -> Iterator[Drawn]:
    """The figures across each sweep, and then those of the first `limit` cases."""
    plans = _plans(
        [found for one in summaries for found in one.findings], limit, every_entry, quiet
    )
    taken: set[str] = set()
    for position, plan in enumerate(plans):
        progress("drawing", position / len(plans))
        figure = blank()
        if plan.kind.draw(figure.subplots(gridspec_kw=MARGINS), *plan.arguments):
            words = f"{plan.about[:120]} {plan.suffix[:60]}".lower()
            stem = re.sub(r"[^a-z0-9.]+", "-", words).strip("-.")
            taken.add(name := stem if stem not in taken else f"{stem}-{len(taken)}")
            yield Drawn(name, plan, figure)


def _plans(findings: list[Findings], limit: int, every_entry: bool, quiet: bool) -> list[Plan]:
    if not findings:
        return []
    of_case = {found.case: found for found in findings}
    cases = list(of_case)
    by_label = list(_grouped(cases, lambda case: case.label).values())
    swept = [group for group in by_label if _bias_keys(group)]
    plans = [plan for group in swept[:limit] for plan in _across(group, of_case)]

    singles = [case for case in cases if every_entry or not _is_entry_of_sweep(case)]
    singles = singles or selection.held(by_label[0], ())
    if len(singles) > limit and not quiet:
        warn(
            f"only the first {limit} of {len(singles):,} cells and payoffs have figures of their "
            "own. Draw others with vgdist.report.figures."
        )
    leading = [selection.held(group, ())[0] for group in by_label if group not in swept]
    by_size = _grouped(cases, _without_size)
    for case in singles[:limit]:
        for kind in OF_EACH_CASE:
            leads = kind in (BIAS, RATE) and case in leading
            plans.append(Plan(kind, title([case]), kind.name, leads, ([of_case[case]],)))
        if group := by_size.pop(_without_size(case), None):
            sizes = [of_case[one] for one in group]
            plans.append(Plan(VARIANCE, title(group), VARIANCE.name, False, (sizes,)))
    model, estimators = cases[0].model, cases[0].source.estimators
    if model and model.has_gammas and {"low", "high"} <= set(estimators):
        plans.append(Plan(PATH, "", PATH.name, False, (model,)))
    return plans


def _across(cases: list[Case], of_case: dict[Case, Findings]) -> Iterator[Plan]:
    """The bias against each swept number, the terms first; then against the level, by each key."""
    keys, label = _bias_keys(cases), cases[0].label
    for key in sorted(keys, key=lambda key: key not in cases[0].swept):
        if selection.is_numeric(selection.values_of(cases, key)):
            others = [name for name in keys if name != key][:1]
            chosen = selection.held(cases, [key, *others])
            chosen = selection.thinned(chosen, others[0]) if others else chosen
            findings = [of_case[case] for case in chosen]
            yield Plan(SWEEP, label, f"bias against {key}", True, (findings, key))
            if all(len(found.levels) == 1 for found in findings):
                yield Plan(VALUES, label, f"value against {key}", True, (findings, key))
    for key in keys:
        chosen = selection.thinned(selection.held(cases, [key]), key)
        for kind in (BIAS, RATE):
            arguments = ([of_case[case] for case in chosen],)
            yield Plan(kind, label, f"{kind.name} by {key}", kind is BIAS, arguments)


def _is_entry_of_sweep(case: Case) -> bool:
    return case.entry is not None and not set(case.swept) <= {"output"}


def _without_size(case: Case) -> Hashable:
    fixed = (value for key, value in case.cell.items() if key not in ("points", "n"))
    return case.source, case.name, *fixed


def _grouped(cases: Sequence[Case], key: Callable[[Case], Hashable]) -> dict[Hashable, list[Case]]:
    groups = defaultdict(list)
    for case in cases:
        groups[key(case)].append(case)
    return groups


def _bias_keys(cases: Sequence[Case]) -> list[str]:
    return [key for key in selection.varying_keys(cases) if key not in PRECISION_KEYS]


def render(figure: Figure, format: str) -> bytes:
    """The same bytes for the same figure, with fonts that journals accept."""
    if format not in UNDATED:
        raise InputError(f"the format is {format!r} and must be pdf, svg or png.")
    buffer = io.BytesIO()
    with style.rendering({"pdf.fonttype": 42}):
        figure.savefig(buffer, format=format, dpi=200, metadata=UNDATED[format])
    return buffer.getvalue()
