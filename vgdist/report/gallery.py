"""Every figure that a study supports, named and rendered without a display."""

import io
import re
import warnings
from collections.abc import Iterator
from typing import NamedTuple

import matplotlib
import xarray as xr
from matplotlib.figure import Figure

from vgdist.errors import InputError, warn
from vgdist.report import drawing, notes, sample_path, style, subject
from vgdist.report.text import coordinates

MOST_SAVED = 100  # cells × payoffs
UNDATED: dict[str, dict[str, None]] = {
    "pdf": {"CreationDate": None},
    "svg": {"Date": None},
    "png": {},
}
KINDS = {
    "bias": drawing.bias,
    "extrapolated-bias": drawing.extrapolated_bias,
    "efficiency": drawing.efficiency,
    "bracket": drawing.bracket,
}


class Plate(NamedTuple):
    name: str  # safe as a file name, and distinct
    kind: str
    subject: str
    figure: Figure


def plates(summary: xr.Dataset, limit: int) -> Iterator[Plate]:
    """The figures of the first `limit` cells and payoffs."""
    taken: set[str] = set()
    for kind, title, figure in _figures(summary, limit):
        stem = re.sub(r"[^a-z0-9.]+", "-", f"{title[:120]} {kind}".lower()).strip("-.")
        name = stem if stem not in taken else f"{stem}-{len(taken)}"
        taken.add(name)
        yield Plate(name, kind, title, figure)


def _figures(summary: xr.Dataset, limit: int) -> Iterator[tuple[str, str, Figure]]:
    swept, cells = notes.swept_dims(summary), subject.cells(summary)
    pairs = [(label, at) for at in cells.values() for label in summary["payoff"].values.tolist()]
    if len(pairs) > limit:
        warn(
            f"only the first {limit} of {len(pairs):,} cells and payoffs have figures. Draw others "
            "with vgdist.report.figures."
        )
    seen = set()
    for label, at in pairs[:limit]:
        title = _title(label, {name: at[name] for name in swept})
        for kind, draw in KINDS.items():
            figure = _blank()
            if draw(figure.add_subplot(), summary.sel(at).sel(payoff=label), title):
                yield kind, title, figure
        fixed = {name: value for name, value in at.items() if name not in ("points", "n")}
        title = _title(label, {name: fixed[name] for name in swept if name in fixed})
        if "n" in swept and title not in seen:
            seen.add(title)
            figure = _blank()
            if drawing.variance(figure.add_subplot(), summary.sel(fixed).sel(payoff=label), title):
                yield "variance", title, figure
    if (
        "gap" in summary
        and pairs
        and (model := subject.model_at(subject.study_of(summary), pairs[0][1]))
    ):
        figure = _blank()
        sample_path.draw(figure.add_subplot(), model, levels=(4, 16), seed=0)
        yield "path", "", figure


def _title(label: str, at: dict[str, object]) -> str:
    return f"{label} ({coordinates(at)})" if at else label


def _blank() -> Figure:
    return Figure(style.SIZE, layout="constrained")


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
