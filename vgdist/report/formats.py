"""Tables as terminal text, CSV, Markdown, LaTeX and HTML. A label stays text in each."""

import csv
import html
import io
import re
import string
import textwrap
from typing import Any

from rich.cells import cell_len

from vgdist.display import printable
from vgdist.report.records import Record
from vgdist.report.tables import Table

NOTE_WIDTH = 100
LATEX = {
    **{char: "\\" + char for char in "&%$#_{}"},
    **{char: "{" + char + "}" for char in "[]*"},  # after \\, these would start an argument
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "±": r"$\pm$",
    "×": r"$\times$",
    "·": r"$\cdot$",
    "²": "$^2$",
    "–": "--",
}
MARKDOWN_SPECIALS = re.compile(
    f"[{re.escape(''.join(set(string.punctuation) - set('.,;()%=+-/')))}]"
)


def as_text(table: Table) -> str:
    """Aligned columns that are never cut or wrapped, so that every digit can be copied."""
    widths = [
        max(map(cell_len, column)) for column in zip(table.headings, *table.rows, strict=True)
    ]
    lines = [
        "  ".join(
            text + " " * (width - cell_len(text)) for text, width in zip(row, widths, strict=True)
        )
        for row in (table.headings, ["-" * width for width in widths], *table.rows)
    ]
    return "\n".join([table.title, *map(str.rstrip, lines), *map(wrapped, table.notes)])


def wrapped(note: str) -> str:
    return textwrap.fill(note, NOTE_WIDTH, subsequent_indent="    ", break_long_words=False)


def as_csv(records: list[Record]) -> str:
    """Every key at full precision."""
    buffer = io.StringIO()
    writer = csv.writer(buffer, lineterminator="\n")
    writer.writerow(records[0] if records else ())
    writer.writerows(map(_spreadsheet_value, record.values()) for record in records)
    return buffer.getvalue()


def _spreadsheet_value(value: Any) -> Any:
    if isinstance(value, list):
        return " ".join(map(str, value))
    if not isinstance(value, str):
        return value
    text = value if value.isprintable() else printable(value)
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text


def as_markdown(table: Table) -> str:
    def escaped(text: str) -> str:
        return MARKDOWN_SPECIALS.sub(r"\\\g<0>", text)

    rows = [
        map(escaped, row) for row in (table.headings, ["---"] * len(table.headings), *table.rows)
    ]
    grid = "\n".join(f"| {' | '.join(row)} |" for row in rows)
    return "\n\n".join([escaped(table.title), grid, *map(escaped, table.notes)]) + "\n"


def as_latex(table: Table) -> str:
    """Needs no package."""

    def escaped(text: str) -> str:
        return "".join(LATEX.get(char, char) for char in text)

    heading, *rows = (" & ".join(map(escaped, r)) + r" \\" for r in (table.headings, *table.rows))
    lines = [
        r"\begin{table}",
        r"\centering",
        rf"\caption{{{escaped(table.title)}}}",
        rf"\begin{{tabular}}{{{'l' * len(table.headings)}}}",
        *(r"\hline", heading, r"\hline", *rows, r"\hline"),
        r"\end{tabular}",
        *(rf"\par{{\footnotesize {escaped(note)}}}" for note in table.notes),
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"


def as_html(table: Table) -> str:
    def row(tag: str, texts: list[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{html.escape(text)}</{tag}>" for text in texts) + "</tr>"

    body = "\n".join(row("td", texts) for texts in table.rows)
    notes = "".join(f'<p class="note">{html.escape(note)}</p>' for note in table.notes)
    return (
        f'<div class="table"><table><caption>{html.escape(table.title)}</caption>'
        f"<thead>{row('th', table.headings)}</thead><tbody>{body}</tbody></table></div>{notes}"
    )
