"""The HTML page: no script, and nothing fetched from elsewhere."""

import base64
import json
from collections.abc import Iterable, Mapping
from html import escape
from itertools import groupby

import xarray as xr

from vgdist.display import printable
from vgdist.report import gallery, notes
from vgdist.report.formats import as_html
from vgdist.report.subject import subject_of
from vgdist.report.summary import Progress
from vgdist.report.tables import Table
from vgdist.report.text import number

MOST_SHOWN = 6  # cells × payoffs with figures of their own
MOST_STACKED = 30  # rows; on a phone, a longer table scrolls sideways instead
OPEN = ("differences", "efficiencies", "variances", "variance_rates", "stopping_levels")
MOST_OPEN = 12  # rows
POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
CAPTIONS = {
    "sweep": "Bias across the sweep, with 95% intervals.",
    "bias": "Bias against the level, with 95% intervals. A line is solid over the levels that its "
    "fit used. A faint triangle is an upper limit.",
    "extrapolated-bias": "Bias after Richardson extrapolation from each level and those before it.",
    "differences": "Variance, in one replicate, of each level minus the one before it.",
    "efficiency": "Efficiency at this study's n and replicates, with 95% intervals.",
    "bracket": "The mean gap between the high and low estimators.",
    "variance": "Variance against the number of points, with 95% intervals.",
    "path": "One path, drawn for illustration, and the bounds that its sampled dates imply.",
}
STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c1c1c; background: #fff;
       max-width: 74rem; margin: 2rem auto; padding: 0 1.25rem; }
h1 { font-size: 1.7rem; margin-bottom: 0; }
h2 { font-size: 1.25rem; margin-top: 2.5rem; border-bottom: 1px solid #ccc; }
.table { overflow-x: auto; margin: 1.5rem 0 .4rem; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; min-width: 60%; }
caption { text-align: left; font-weight: 600; padding-bottom: .3rem; }
th, td { text-align: left; padding: .2rem 1.4rem .2rem .4rem; white-space: nowrap; }
th { border-top: 2px solid #1c1c1c; border-bottom: 1px solid #1c1c1c; font-weight: 500; }
tbody { border-bottom: 2px solid #1c1c1c; }
tbody tr:nth-child(even) { background: #f5f6f7; }
.note, figcaption { color: #555; font-size: .87rem; margin: .1rem 0; overflow-wrap: anywhere; }
.warning { overflow-wrap: anywhere;
           border-left: 4px solid #D55E00; background: #fdf3ec; padding: .4rem .8rem; }
.figures { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(22rem, 100%), 1fr));
           gap: 1.5rem; margin: 1.5rem 0; }
figure { margin: 0; break-inside: avoid; }
img { width: 100%; }
details { margin: 1rem 0; }
details caption { display: none; }
summary { cursor: pointer; font-weight: 600; overflow-wrap: anywhere; }
.lead { grid-template-columns: repeat(auto-fit, minmax(min(28rem, 100%), 1fr)); }
.lead figure { max-width: 36rem; }
@media (max-width: 40rem) {
  body { margin: 1rem auto; padding: 0 .8rem; }
  .stacked table, .stacked caption, .stacked tbody, .stacked tr { display: block; }
  .stacked thead, .stacked td:empty { display: none; }
  .stacked tr { padding: .35rem 0; border-top: 1px solid #ccc; }
  .stacked td { display: grid; grid-template-columns: 7.6rem 1fr; padding: 0 .4rem;
               white-space: normal; overflow-wrap: anywhere; }
  .stacked td::before { content: attr(data-heading); color: #555; }
  .stacked td:first-child { font-weight: 600; }
}
pre { background: #f5f6f7; padding: .8rem; overflow-x: auto; }
"""


def page(
    summaries: Mapping[str, xr.Dataset],
    leading: Mapping[str, Table],
    rest: Mapping[str, Table],
    warnings: list[str],
    progress: Progress,
) -> str:
    """The answer comes first: its tables and then its figures, or the reverse if there are many."""
    drawn, explained = [], set()
    for plate in gallery.plates(summaries, MOST_SHOWN, progress, quiet=True):
        caption = "" if plate.leads and plate.kind in explained else CAPTIONS[plate.kind]
        explained |= {plate.kind} if plate.leads else set()
        drawn.append((plate.leads, plate.subject, _figure(plate, caption)))
    answer = [
        "".join(map(_stackable, leading.values())),
        _grid((figure for leads, _, figure in drawn if leads), "figures lead"),
    ]
    first, second = reversed(answer) if "overview" in leading else answer
    details = groupby((plate for plate in drawn if not plate[0]), lambda plate: plate[1])
    body = [
        "<h1>vgdist report</h1>",
        first,
        *(f'<p class="warning">{escape(printable(text))}</p>' for text in warnings),
        second,
        "<h2>Details</h2>",
        *(_detail(name, rest[name]) for name in sorted(rest, key=lambda name: name not in OPEN)),
        *(
            _folded(f"Figures: {title or 'the bounds'}", _grid(figure for _, _, figure in plates))
            for title, plates in details
        ),
        *(part for store, summary in summaries.items() for part in _provenance(store, summary)),
    ]
    return (
        '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{POLICY}">\n'
        f"<title>vgdist report</title>\n<style>{STYLE}</style>\n</head>\n<body>\n"
        + "\n".join(body)
        + "\n</body>\n</html>\n"
    )


def _stackable(table: Table) -> str:
    stacked = len(table.rows) <= MOST_STACKED
    return f'<div class="stacked">{as_html(table)}</div>' if stacked else as_html(table)


def _detail(name: str, table: Table) -> str:
    is_open = name in OPEN and len(table.rows) <= MOST_OPEN
    return _stackable(table) if is_open else _folded(table.title, as_html(table))


def _grid(figures: Iterable[str], classes: str = "figures") -> str:
    return f'<div class="{classes}">{"".join(figures)}</div>'


def _figure(plate: gallery.Plate, caption: str) -> str:
    image = base64.b64encode(gallery.render(plate.figure, "svg")).decode()
    return (
        f'<figure><img alt="{plate.name}" src="data:image/svg+xml;base64,{image}">'
        f"<figcaption>{escape(caption)}</figcaption></figure>"
    )


def _folded(title: str, content: str) -> str:
    return f"<details><summary>{escape(printable(title))}</summary>{content}</details>"


def _provenance(store: str, summary: xr.Dataset) -> list[str]:
    subject, facts = subject_of(summary), notes.provenance(summary)
    if (study := facts.pop("study")) is None:
        return []
    facts |= facts.pop("versions")
    dims = ["points", "n", "m"]
    if subject.has_options or summary.sizes["sampler"] > 1:
        dims.insert(0, "sampler")
    else:  # the user's function draws its own paths
        study["sampling"].pop("sampler", None)
        study["outputs"] = study.pop("payoffs")
    values = study.get("model", {}) | {name: summary[name].values.tolist() for name in dims}
    values["replicates"] = summary.attrs["replicates"]
    setting = "; ".join(f"{name} = {_few(value)}" for name, value in values.items())
    rows = [[key.replace("_", " "), printable(number(value))] for key, value in facts.items()]
    return [
        f"<h2>{escape(printable(f'The study {store}'.strip()))}</h2>",
        f'<p class="note">{escape(printable(setting))}</p>',
        _folded("The run", as_html(Table("", ["item", "value"], rows, []))),
        _folded("Every key", f"<pre>{escape(json.dumps(study, indent=2))}</pre>"),
    ]


def _few(value: object) -> str:
    texts = [number(item, 12) for item in (value if isinstance(value, list) else [value])]
    return ", ".join(texts if len(texts) <= 6 else [*texts[:2], "…", texts[-1]])
