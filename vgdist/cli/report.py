"""The `report` command."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from vgdist.cli.options import Json, Store
from vgdist.cli.output import print_json, print_message

if TYPE_CHECKING:
    import xarray as xr

FigureFormat = StrEnum("FigureFormat", ["pdf", "svg", "png"])
TableFormat = StrEnum("TableFormat", ["csv", "md", "tex"])


def report(
    store: Store,
    as_json: Json = False,
    html: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write one self-contained page.")
    ] = None,
    figures: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Save every figure.")
    ] = None,
    figure_format: Annotated[
        FigureFormat, typer.Option(case_sensitive=False, help="The format of saved figures.")
    ] = FigureFormat.pdf,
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
) -> None:
    """Show prices, bias rates, extrapolated values and efficiency.

    Example: vgdist report study.zarr --html report.html --figures figures
    """
    from vgdist.report import Report
    from vgdist.report.files import write
    from vgdist.report.references import DEFAULT_LIMIT
    from vgdist.store import open_study

    limit = DEFAULT_LIMIT if exact_limit is None else exact_limit
    found = Report(open_study(store), exact_limit=limit)
    if html:
        print_message(f"Wrote {write(html, found.to_html().encode())}")
    if figures:
        print_message(f"Wrote {len(found.save_figures(figures, figure_format))} files in {figures}")
    if tables:
        print_message(f"Wrote {len(found.save_tables(tables, table_format))} files in {tables}")
    if as_json:
        print_json(found.to_dict())
    else:
        print(found)


def show_report(dataset: "xr.Dataset", *, as_json: bool) -> None:
    """The report that ends a run."""
    from vgdist.report.report import Report, brief_text

    if as_json:
        print_json(Report(dataset).to_dict())
    else:
        print(brief_text(dataset), flush=True)
        print_message("\n`vgdist report STORE` adds exact prices, efficiency and figures.")
