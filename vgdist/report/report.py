"""A study's report, in every form that it takes."""

import html
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import xarray as xr

from vgdist.analysis.rates import UNBIASED
from vgdist.display import printable
from vgdist.errors import InputError
from vgdist.report import formats, notes
from vgdist.report.files import write
from vgdist.report.records import TABLES, Record
from vgdist.report.references import DEFAULT_LIMIT
from vgdist.report.summary import CONFIDENCE, summarize
from vgdist.report.tables import Table, lay_out

SHOWN_ROWS = 200
BRIEF = ("prices", "rates", "stopping_levels")
FULL = (*BRIEF, "efficiencies", "brackets", "variances", "variance_rates", "cost_models")
TABLE_FORMATS = {"md": formats.as_markdown, "tex": formats.as_latex}


class Report:
    """Prices, bias rates and efficiency of a study's dataset, or of a selection from it.

    Biases are measured from exact prices where they exist. Some take a second each, and
    `exact_limit` bounds how many of those are computed.
    """

    def __init__(self, dataset: xr.Dataset, *, exact_limit: float = DEFAULT_LIMIT) -> None:
        self._summary = summarize(dataset, exact_limit)
        self._records: dict[str, list[Record]] = {}

    def records(self, table: str) -> list[Record]:
        """One table as a list of dictionaries, which `pandas.DataFrame` accepts."""
        if table not in TABLES:
            raise InputError(f"the table is {table!r} and must be one of {', '.join(TABLES)}.")
        if table not in self._records:
            self._records[table] = TABLES[table](self._summary)
        return self._records[table]

    def table(self, table: str, format: str = "md") -> str:
        """One whole table as "csv", "md" (Markdown) or "tex" (LaTeX)."""
        if format == "csv":
            return formats.as_csv(self.records(table))
        if format not in TABLE_FORMATS:
            raise InputError(f"the format is {format!r} and must be csv, md or tex.")
        return TABLE_FORMATS[format](self._laid_out(table, self.records(table), None))

    def to_dict(self) -> dict[str, Any]:
        """What `vgdist report --json` prints: every table but the long `levels`."""
        return {
            **{name: self.records(name) for name in TABLES if name != "levels"},
            "confidence": CONFIDENCE,
            "warnings": self._warnings(),
            "provenance": notes.provenance(self._summary),
        }

    def to_html(self) -> str:
        """One self-contained page."""
        from vgdist.report.page import page

        return page(self._summary, self._shown(TABLES), self._warnings())

    def save_tables(self, folder: str | os.PathLike[str], format: str = "csv") -> list[Path]:
        """Write each table that has rows to `folder`, as "csv", "md" or "tex"."""
        names = [name for name in TABLES if self.records(name)]
        return [
            write(Path(folder, f"{name}.{format}"), self.table(name, format).encode())
            for name in names
        ]

    def save_figures(self, folder: str | os.PathLike[str], format: str = "pdf") -> list[Path]:
        """Write every figure of every cell and payoff to `folder`, as "pdf", "svg" or "png"."""
        from vgdist.report import gallery

        return [
            write(Path(folder, f"{plate.name}.{format}"), gallery.render(plate.figure, format))
            for plate in gallery.plates(self._summary, limit=gallery.MOST_SAVED)
        ]

    def __str__(self) -> str:
        return self._text(FULL, self._warnings())

    def _repr_html_(self) -> str:
        tables = [formats.as_html(table) for table in self._shown(FULL).values()]
        cautions = [f"<p>Warning: {html.escape(printable(text))}</p>" for text in self._warnings()]
        return "".join([tables[0], *cautions, *tables[1:]] if tables else cautions)

    def _warnings(self) -> list[str]:
        return notes.warnings(self._summary) + notes.skipped_references(self._summary)

    def _laid_out(self, name: str, records: list[Record], limit: int | None) -> Table:
        return lay_out(name, records, notes.swept_dims(self._summary), limit)

    def _shown(self, names: Iterable[str]) -> dict[str, Table]:
        """The tables for a screen: none that is empty, and no row that cannot have a rate."""
        records = {name: self.records(name) for name in names}
        single = self._summary.sizes["m"] == 1
        records["rates"] = [r for r in records["rates"] if not single and r["reason"] != UNBIASED]
        return {
            name: self._laid_out(name, rows, SHOWN_ROWS) for name, rows in records.items() if rows
        }

    def _text(self, names: tuple[str, ...], warnings: list[str]) -> str:
        """The prices come last, where a terminal leaves them in view."""
        tables = self._shown((*names[1:], names[0])).values()
        cautions = "\n".join(formats.wrapped(f"Warning: {printable(text)}") for text in warnings)
        return "\n\n".join(filter(None, [*map(formats.as_text, tables), cautions]))


def brief_text(dataset: xr.Dataset) -> str:
    """The tables that need no exact price, so that a short run ends at once."""
    report = Report(dataset, exact_limit=0)
    compares = dataset.sizes["sampler"] * dataset.sizes["points"] > 1
    names = (*BRIEF, "variances") if compares else BRIEF
    return report._text(names, notes.warnings(report._summary))
