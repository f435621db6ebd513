"""The HTML page: no script, and nothing fetched from elsewhere."""

import base64
import json
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from itertools import groupby

from vgdist.display import printable
from vgdist.report import notes
from vgdist.report.formats import as_html
from vgdist.report.plots import gallery, web
from vgdist.report.summary import Progress, Summary
from vgdist.report.tables import OVERVIEW, Definition, Place, Table
from vgdist.report.text import number

MOST_SHOWN = 6  # This many cases get figures of their own.
MOST_STACKED = 30  # On a phone, a table with more rows scrolls sideways and is not stacked.
MOST_OPEN = 12  # A table of details with more rows starts folded.
POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c1c1c; background: #fff;
       max-width: 74rem; margin: 2rem auto; padding: 0 1.25rem; }
h1 { font-size: 1.7rem; margin-bottom: 0; overflow-wrap: anywhere; }
h2 { font-size: 1.25rem; margin-top: 2.5rem; border-bottom: 1px solid #ccc; }
.table { overflow-x: auto; margin: 1.5rem 0 .4rem; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; min-width: 60%; }
caption { text-align: left; font-weight: 600; padding-bottom: .3rem; }
th, td { text-align: left; padding: .2rem 1.4rem .2rem .4rem; white-space: nowrap; }
th { border-top: 2px solid #1c1c1c; border-bottom: 1px solid #1c1c1c; font-weight: 500; }
tbody { border-bottom: 2px solid #1c1c1c; }
tbody tr:nth-child(even) { background: #f5f6f7; }
.note, figcaption { color: #555; font-size: .87rem; margin: .1rem 0; overflow-wrap: anywhere; }
.about { white-space: pre-line; max-width: 50rem; overflow-wrap: anywhere; }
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
    summaries: Sequence[Summary],
    leading: Mapping[Definition, Table],
    rest: Mapping[Definition, Table],
    warnings: list[str],
    progress: Progress,
) -> str:
    """The answer comes first: its tables and then its figures, or the reverse if there are many."""
    leads, details, explained = [], [], set()
    for drawn in gallery.draw_all(
        summaries, MOST_SHOWN, progress, quiet=True, blank=web.blank_figure
    ):
        kind = drawn.plan.kind
        if drawn.plan.leads:
            leads.append(_figure(drawn, "" if kind in explained else kind.caption))
            explained.add(kind)
        else:
            details.append((drawn.plan.about, _figure(drawn, kind.caption)))
    answer = ["".join(map(_stackable, leading.values())), _grid(leads, "figures lead")]
    first, second = reversed(answer) if OVERVIEW in leading else answer
    studies = [summary.source.study for summary in summaries if summary.source.study]
    titles = dict.fromkeys(study.title for study in studies if study.title)
    title = escape(printable("; ".join(titles) or "vgdist report"))
    by_place = sorted(rest, key=lambda definition: definition.place is Place.APPENDIX)
    body = [
        f"<h1>{title}</h1>",
        *(f'<p class="about">{_text(study.notes)}</p>' for study in studies if study.notes),
        first,
        *(f'<p class="warning">{escape(printable(text))}</p>' for text in warnings),
        second,
        "<h2>Details</h2>",
        *(_detail(definition, rest[definition]) for definition in by_place),
        *(
            _folded(f"Figures: {about or 'the bounds'}", _grid(figure for _, figure in figures))
            for about, figures in groupby(details, lambda detail: detail[0])
        ),
        *(part for summary in summaries for part in _provenance(summary)),
    ]
    return (
        '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{POLICY}">\n'
        f"<title>{title}</title>\n<style>{STYLE}</style>\n</head>\n<body>\n"
        + "\n".join(body)
        + "\n</body>\n</html>\n"
    )


def _text(notes: str) -> str:
    """A user's paragraphs, with their line breaks."""
    return "\n".join(escape(printable(line)) for line in notes.strip().splitlines())


def _stackable(table: Table) -> str:
    stacked = len(table.rows) <= MOST_STACKED
    return f'<div class="stacked">{as_html(table)}</div>' if stacked else as_html(table)


def _detail(definition: Definition, table: Table) -> str:
    is_open = definition.place is not Place.APPENDIX and len(table.rows) <= MOST_OPEN
    return _stackable(table) if is_open else _folded(table.title, as_html(table))


def _grid(figures: Iterable[str], classes: str = "figures") -> str:
    return f'<div class="{classes}">{"".join(figures)}</div>'


def _figure(drawn: gallery.Drawn, caption: str) -> str:
    image = base64.b64encode(web.as_svg(drawn.figure)).decode()
    return (
        f'<figure><img alt="{drawn.name}" src="data:image/svg+xml;base64,{image}">'
        f"<figcaption>{escape(caption)}</figcaption></figure>"
    )


def _folded(title: str, content: str) -> str:
    return f"<details><summary>{escape(printable(title))}</summary>{content}</details>"


def _provenance(summary: Summary) -> list[str]:
    source, facts = summary.source, notes.provenance(summary)
    dataset, store = source.dataset, source.name
    if (study := facts.pop("study")) is None:
        return []
    facts |= facts.pop("versions")
    dims = ["points", "n", "m"]
    if source.has_options or dataset.sizes["sampler"] > 1:
        dims.insert(0, "sampler")
    else:  # The user's function draws its own paths, so no sampler is named.
        study["sampling"].pop("sampler", None)
        study["outputs"] = study.pop("payoffs")
    values = study.get("model", {}) | {name: dataset[name].values.tolist() for name in dims}
    values["replicates"] = dataset.sizes["replicate"]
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
