"""The HTML page: no script, and nothing fetched from elsewhere."""

import base64
import json
from html import escape
from itertools import groupby

import xarray as xr

from vgdist.display import printable
from vgdist.report import gallery, notes
from vgdist.report.formats import as_html
from vgdist.report.tables import Table
from vgdist.report.text import number

MOST_SHOWN = 8  # cells × payoffs with figures
LEADING = ("prices", "efficiencies")
FOLDED = ("costs", "levels")
POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
CAPTIONS = {
    "bias": "Bias against the level, with 95% intervals. A line is solid over the levels that its "
    "fit used. Faint points cannot be told from zero.",
    "extrapolated-bias": "Bias after Richardson extrapolation from each level and the one before.",
    "efficiency": "Efficiency at this study's n and replicates, with 95% intervals.",
    "bracket": "The mean gap between the high and low estimators.",
    "variance": "Variance against the number of points, with 95% intervals.",
    "path": "One path, drawn for illustration, and the bounds that its sampled dates imply.",
}
STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c1c1c; background: #fff;
       max-width: 72rem; margin: 2rem auto; padding: 0 1.25rem; }
h1 { font-size: 1.7rem; margin-bottom: 0; }
h2 { font-size: 1.25rem; margin-top: 2.5rem; border-bottom: 1px solid #ccc; }
h3 { font-size: 1rem; overflow-wrap: anywhere; }
.table { overflow-x: auto; margin: 1.5rem 0 .4rem; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; min-width: 60%; }
caption { text-align: left; font-weight: 600; padding-bottom: .3rem; }
th, td { text-align: left; padding: .2rem 1.4rem .2rem .4rem; white-space: nowrap; }
th { border-top: 2px solid #1c1c1c; border-bottom: 1px solid #1c1c1c; font-weight: 500; }
tbody { border-bottom: 2px solid #1c1c1c; }
tbody tr:nth-child(even) { background: #f5f6f7; }
.note, figcaption { color: #555; font-size: .87rem; margin: .1rem 0; overflow-wrap: anywhere; }
.warning { border-left: 4px solid #D55E00; background: #fdf3ec; padding: .4rem .8rem; }
.figures { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(30rem, 100%), 1fr));
           gap: 1.5rem; margin-bottom: 1.5rem; }
figure { margin: 0; break-inside: avoid; }
img { width: 100%; }
details { margin: 1rem 0; }
summary { cursor: pointer; font-weight: 600; }
pre { background: #f5f6f7; padding: .8rem; overflow-x: auto; }
"""


def page(summary: xr.Dataset, tables: dict[str, Table], warnings: list[str]) -> str:
    rest = [name for name in tables if name not in (*LEADING, *FOLDED)]
    body = [
        "<h1>vgdist report</h1>",
        f'<p class="note">{escape(_setting(summary))}</p>',
        *(as_html(tables[name]) for name in LEADING if name in tables),
        *(f'<p class="warning">{escape(printable(text))}</p>' for text in warnings),
        "<h2>Figures</h2>",
        *_figures(summary),
        "<h2>Tables</h2>",
        *(as_html(tables[name]) for name in rest),
        *(_folded(tables[name].title, as_html(tables[name])) for name in FOLDED if name in tables),
        "<h2>Provenance</h2>",
        *_provenance(summary),
    ]
    return (
        '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{POLICY}">\n'
        f"<title>vgdist report</title>\n<style>{STYLE}</style>\n</head>\n<body>\n"
        + "\n".join(body)
        + "\n</body>\n</html>\n"
    )


def _setting(summary: xr.Dataset) -> str:
    study = json.loads(summary.attrs["study"])
    axes = {name: summary[name].values.tolist() for name in ("sampler", "points", "n", "m")}
    values = study.get("model", {}) | axes | {"replicates": summary.attrs["replicates"]}
    return "; ".join(f"{name} = {_few(value)}" for name, value in values.items())


def _few(value: object) -> str:
    texts = [number(item, 12) for item in (value if isinstance(value, list) else [value])]
    return ", ".join(texts if len(texts) <= 6 else [*texts[:2], "…", texts[-1]])


def _figures(summary: xr.Dataset) -> list[str]:
    groups = groupby(gallery.plates(summary, MOST_SHOWN), lambda plate: plate.subject)
    return [
        f"<h3>{escape(printable(title or 'The bounds'))}</h3>"
        f'<div class="figures">{"".join(map(_figure, plates))}</div>'
        for title, plates in groups
    ] or ['<p class="note">These results have too few levels or sizes for a figure.</p>']


def _figure(plate: gallery.Plate) -> str:
    image = base64.b64encode(gallery.render(plate.figure, "svg")).decode()
    return (
        f'<figure><img alt="{plate.name}" src="data:image/svg+xml;base64,{image}">'
        f"<figcaption>{escape(CAPTIONS[plate.kind])}</figcaption></figure>"
    )


def _folded(title: str, content: str) -> str:
    return f"<details><summary>{escape(title)}</summary>{content}</details>"


def _provenance(summary: xr.Dataset) -> list[str]:
    facts = notes.provenance(summary)
    study = json.dumps(facts.pop("study"), indent=2)
    facts |= facts.pop("versions")
    rows = [[key.replace("_", " "), printable(number(value))] for key, value in facts.items()]
    return [
        as_html(Table("The run", ["item", "value"], rows, [])),
        _folded("The study", f"<pre>{escape(study)}</pre>"),
    ]
