"""`vgdist export`"""

from pathlib import Path
from typing import Annotated

import typer

from vgdist.cli.options import Store


def export(
    store: Store,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="Ends in .zip, .nc or .csv.")],
) -> None:
    """Write a store as one zip, netCDF or CSV file.

    \b
    Example:
      vgdist export study.zarr study.zip
    """
    from vgdist.store.exporting import export_store

    export_store(store, file)
