"""The `report` command, and the report that ends a run."""

import time
from contextlib import suppress
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from vgdist.cli.options import Json
from vgdist.cli.output import print_json, print_message
from vgdist.errors import InputError

if TYPE_CHECKING:
    from vgdist.report import Report
    from vgdist.report.sources import Source

FigureFormat = StrEnum("FigureFormat", ["pdf", "svg", "png"])
TableFormat = StrEnum("TableFormat", ["csv", "md", "tex"])
QUIET_SECONDS = 3.0  # before the first line of progress, and between lines

_OWN = "A CSV file of your own"
Everything = Annotated[
    bool,
    typer.Option("--all", help="Show every table, estimator and level, and save every figure."),
]
Html = Annotated[Path | None, typer.Option(metavar="FILE", help="Write one self-contained page.")]
Figures = Annotated[Path | None, typer.Option(metavar="FOLDER", help="Save the figures.")]
FigureFormatOption = Annotated[
    FigureFormat, typer.Option(case_sensitive=False, help="The format of saved figures.")
]


def report(
    stores: Annotated[
        list[str],
        typer.Argument(
            metavar="STORE...",
            help="A folder, a zip file or an s3:// URL; or a CSV file of levels, replicates and "
            "estimates. Several are set side by side.",
        ),
    ],
    as_json: Json = False,
    everything: Everything = False,
    html: Html = None,
    figures: Figures = None,
    figure_format: FigureFormatOption = FigureFormat.pdf,
    tables: Annotated[Path | None, typer.Option(metavar="FOLDER", help="Save every table.")] = None,
    table_format: Annotated[
        TableFormat, typer.Option(case_sensitive=False, help="The format of saved tables.")
    ] = TableFormat.csv,
    exact_limit: Annotated[
        int | None,
        typer.Option(
            min=0,
            metavar="N",
            help="Compute at most N slow exact prices, of about a second each; 6 by default.",
        ),
    ] = None,
    column: Annotated[
        list[str] | None,
        typer.Option(
            metavar="ROLE=NAME",
            help="The heading of the level, replicate or estimate. Repeatable.",
            rich_help_panel=_OWN,
        ),
    ] = None,
    by: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="A column that tells series apart. Repeatable.",
            rich_help_panel=_OWN,
        ),
    ] = None,
    level_base: Annotated[
        int | None,
        typer.Option(metavar="B", help="Level l has B^l steps.", rich_help_panel=_OWN),
    ] = None,
) -> None:
    """Show prices, biases, their rates and efficiency.

    \b
    Examples:
      vgdist report study.zarr --html report.html --figures figures
      vgdist report gamma.zarr brownian.zarr
      vgdist report mine.csv --column estimate=price
    """
    found = analysed(_sources(stores, column or [], by, level_base), exact_limit)
    save(found, html, figures, figure_format, everything)
    if tables:
        print_message(f"Wrote {len(found.save_tables(tables, table_format))} files in {tables}")
    show(found, as_json, "all" if everything else "usual")


def _sources(
    stores: list[str], columns: list[str], by: list[str] | None, level_base: int | None
) -> dict[str, Any]:
    from vgdist.analysis.tables import read_table
    from vgdist.report.sources import is_table, names_for

    if (columns or by or level_base is not None) and not any(map(is_table, stores)):
        raise InputError("--column, --by and --level-base apply to a CSV file. Remove them.")
    for text in (text for text in columns if "=" not in text):
        raise InputError(f"--column is {text!r} and must be ROLE=NAME, such as estimate=price.")
    headings = dict(text.split("=", 1) for text in columns)
    return {
        name: read_table(one, columns=headings, by=by, level_base=level_base)
        if is_table(one)
        else one
        for name, one in zip(names_for(stores), stores, strict=True)
    }


def analysed(source: "Source", exact_limit: int | None) -> "Report":
    from vgdist.report import Report
    from vgdist.report.references import DEFAULT_LIMIT

    due = time.monotonic() + QUIET_SECONDS

    def progress(stage: str, share: float) -> None:
        nonlocal due
        if time.monotonic() >= due and share < 1:
            with suppress(OSError):  # a full or closed log must not stop the report
                print_message(f"{share:4.0%}  {stage}")
            due = time.monotonic() + QUIET_SECONDS

    limit = DEFAULT_LIMIT if exact_limit is None else exact_limit
    return Report(source, exact_limit=limit, progress=progress)


def save(
    found: "Report", html: Path | None, figures: Path | None, format: str, everything: bool
) -> None:
    from vgdist.report.files import write

    if html:
        write(html, found.to_html().encode())
        print_message(f"Wrote {html}")
    if figures:
        files = found.save_figures(figures, format, every_entry=everything)
        first = f", starting with {files[0].name}" if files else ""
        print_message(f"Wrote {len(files)} files in {figures}{first}")


def show(found: "Report", as_json: bool, detail: str) -> None:
    if as_json:
        print_json(found.to_dict())
    else:
        print(found.to_text(detail), flush=True)
