"""A study's report, in every form that it takes."""

import html
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from vgdist.analysis.rates import UNBIASED
from vgdist.display import printable
from vgdist.errors import InputError
from vgdist.report import formats, notes
from vgdist.report.files import write
from vgdist.report.limits import CONFIDENCE
from vgdist.report.records import TABLES, Record, with_terms
from vgdist.report.references import DEFAULT_LIMIT
from vgdist.report.sources import Source, datasets
from vgdist.report.summary import Progress, silent, summarize
from vgdist.report.tables import Layout, Table

SHOWN_ROWS = 200
MOST_DETAILED = 6  # cells × payoffs; more than these get one row each
DETAILS = ("differences", "efficiencies", "variances", "variance_rates")
TABLE_FORMATS = {"md": formats.as_markdown, "tex": formats.as_latex}


class Report:
    """Prices, biases, rates and efficiency. It prints as text, and as tables in a notebook.

    Parameters
    ----------
    dataset : Dataset, DataFrame, DataArray, path, or a dict or list of those
        A study's dataset or a selection from it, a store, or a table of one's own as
        `analysis.read_table` takes or gives it. Several are set side by side.
    exact_limit : float
        Some exact prices take a second each; at most this many are computed for each dataset.
    progress : callable, optional
        Is called with the name of a long stage, and the share of it that is over.

    Examples
    --------
    >>> import pandas as pd
    >>> rows = [(m, r, 5 + 2 / m + r / 100) for m in (4, 8, 16, 32) for r in range(-2, 3)]
    >>> report = Report(pd.DataFrame(rows, columns=["level", "replicate", "estimate"]))
    >>> report.to_dataframe("rates")[["bias_rate", "extrapolated"]].round(3)
       bias_rate  extrapolated
    0        1.0           5.0
    """

    def __init__(
        self, dataset: Source, *, exact_limit: float = DEFAULT_LIMIT, progress: Progress = silent
    ) -> None:
        self._progress = progress
        self._summaries = {
            name: summarize(one, exact_limit, progress) for name, one in datasets(dataset).items()
        }
        self._layout = Layout.of(self._summaries)
        self._records: dict[str, list[Record]] = {}

    def records(self, table: str) -> list[Record]:
        """One table as a list of dictionaries, with None for what is undetermined.

        Parameters
        ----------
        table : str
            Such as "prices", "biases", "rates" or "levels".
        """
        if table not in TABLES:
            raise InputError(f"the table is {table!r} and must be one of {', '.join(TABLES)}.")
        if table not in self._records:
            parts = [
                with_terms(TABLES[table](summary), summary, store)
                for store, summary in self._summaries.items()
            ]
            self._records[table] = parts[0] if len(parts) == 1 else _with_every_key(parts)
        return self._records[table]

    def to_dataframe(self, table: str = "prices") -> pd.DataFrame:
        """One table, with a column for each swept key and term.

        Parameters
        ----------
        table : str
            As for `records`.
        """
        return pd.DataFrame(self.records(table))

    def table(self, table: str, format: str = "md") -> str:
        """One table as text, with all its rows.

        Parameters
        ----------
        table : str
            As for `records`.
        format : {"md", "csv", "tex"}
            CSV has every key at full precision. LaTeX needs the package booktabs.
        """
        records = self.records(table)
        if format == "csv":
            return formats.as_csv(records)
        if format not in TABLE_FORMATS:
            raise InputError(f"the format is {format!r} and must be csv, md or tex.")
        return TABLE_FORMATS[format](self._layout.table(table, self.records))

    def to_dict(self) -> dict[str, Any]:
        """What `vgdist report --json` prints: every table but the long `levels`."""
        origins = {store: notes.provenance(summary) for store, summary in self._summaries.items()}
        return {
            **{name: self.records(name) for name in TABLES if name != "levels"},
            "confidence": CONFIDENCE,
            "warnings": self._warnings(),
            "provenance": origins.get("", origins),
        }

    def to_text(self, detail: str = "usual") -> str:
        """The prices, and then the biases.

        Parameters
        ----------
        detail : {"usual", "brief", "all"}
            "usual" adds multilevel rates, recommended settings and variances, unless there are many
            payoffs. "all" has every table, with every estimator and level.
        """
        tables = self._shown(self._names(detail)).values()
        cautions = [
            formats.wrapped(f"Warning: {printable(text)}") for text in self._warnings(detail)
        ]
        return "\n\n".join(filter(None, [*map(formats.as_text, tables), "\n".join(cautions)]))

    def to_html(self) -> str:
        """One self-contained page."""
        from vgdist.report.page import page

        leading = self._shown(self._answer())
        rest = self._shown(name for name in TABLES if name not in leading)
        return page(self._summaries, leading, rest, self._warnings(), self._progress)

    def save_tables(self, folder: str | os.PathLike[str], format: str = "csv") -> list[Path]:
        """Write each table that has rows, and return the files.

        Parameters
        ----------
        folder : path
        format : {"csv", "md", "tex"}
        """
        names = [name for name in TABLES if self.records(name)]
        return [
            write(Path(folder, f"{name}.{format}"), self.table(name, format).encode())
            for name in names
        ]

    def save_figures(
        self, folder: str | os.PathLike[str], format: str = "pdf", *, every_entry: bool = False
    ) -> list[Path]:
        """Write the figures across each sweep and those of each payoff, and return the files.

        Parameters
        ----------
        folder : path
        format : {"pdf", "svg", "png"}
        every_entry : bool
            Whether each value of a swept term also gets figures of its own.
        """
        from vgdist.report import gallery

        plates = gallery.plates(self._summaries, gallery.MOST_SAVED, self._progress, every_entry)
        return [
            write(Path(folder, f"{plate.name}.{format}"), gallery.render(plate.figure, format))
            for plate in plates
        ]

    def __str__(self) -> str:
        return self.to_text()

    def _repr_html_(self) -> str:
        tables = [formats.as_html(table) for table in self._shown(self._names("usual")).values()]
        cautions = [f"<p>Warning: {html.escape(printable(text))}</p>" for text in self._warnings()]
        return "".join([*tables[:1], *cautions, *tables[1:]])

    def _warnings(self, detail: str = "all") -> list[str]:
        skipped = notes.skipped_references(self._summaries) if detail != "brief" else []
        return notes.warnings(self._summaries) + skipped

    def _answer(self) -> tuple[str, ...]:
        many = len(self.records("prices")) > MOST_DETAILED
        return ("overview",) if many else ("prices", "biases")

    def _names(self, detail: str) -> tuple[str, ...]:
        if detail not in ("brief", "usual", "all"):
            raise InputError(f"detail is {detail!r} and must be brief, usual or all.")
        if detail == "all":
            return tuple(TABLES)
        answer = self._answer()
        if detail == "usual" and "prices" in answer:
            return (*answer, "stopping_levels", *DETAILS)
        compares = {"sampler", "points"} & set(self._layout.cell_keys)
        return (*answer, "stopping_levels", "variance_rates", *["variances"] * bool(compares))

    def _shown(self, names: Iterable[str]) -> dict[str, Table]:
        """The tables for a screen: none that is empty, and no row that cannot have a rate."""
        single = all(summary.sizes["m"] == 1 for summary in self._summaries.values())
        rates = [r for r in self.records("rates") if not single and r["reason"] != UNBIASED]
        layout = self._layout.limited(SHOWN_ROWS)
        tables = {
            name: layout.table(name, (lambda _: rates) if name == "rates" else self.records)
            for name in names
        }
        return {name: table for name, table in tables.items() if table.rows}


def _with_every_key(parts: list[list[Record]]) -> list[Record]:
    """Stores may differ in their swept keys; each new one goes before its successor."""
    keys: list[str] = []
    for own in (list(part[0]) for part in parts if part):
        position = len(keys)
        for key in reversed(own):
            if key not in keys:
                keys.insert(position, key)
            position = keys.index(key)
    return [{key: record.get(key) for key in keys} for part in parts for record in part]
