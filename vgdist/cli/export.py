"""`vgdist export`"""

from typing import Annotated

import typer

from vgdist.cli.options import Store


def export(
    store: Store,
    file: Annotated[str, typer.Argument(metavar="FILE", help="Ends in .zip, .nc, .csv or .toml.")],
) -> None:
    """Write a store as one zip, netCDF or CSV file, or its study as TOML.

    The user's code is written beside the study.

    \b
    Examples:
      vgdist export study.zarr study.zip
      vgdist export study.zarr again/study.toml
    """
    from vgdist.store.exporting import export_store

    export_store(store, file)
