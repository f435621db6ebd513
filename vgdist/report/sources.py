"""Whatever a report or a figure is given, as datasets by name."""

import os
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import PurePath
from typing import TypeAlias

import pandas as pd
import xarray as xr

from vgdist.analysis.replicates import as_array
from vgdist.analysis.tables import read_table
from vgdist.errors import InputError
from vgdist.report.subject import from_estimates, with_every_axis

One: TypeAlias = xr.Dataset | xr.DataArray | pd.DataFrame | str | os.PathLike[str]
Source: TypeAlias = One | Mapping[str, One] | Sequence[One]
TABLE_SUFFIXES = (".csv", ".tsv", ".txt")


def datasets(source: Source) -> dict[str, xr.Dataset]:
    """A single one has the name ""."""
    if isinstance(source, list | tuple):
        source = dict(zip(names_for(source), source, strict=True))
    if isinstance(source, xr.Dataset) or not isinstance(source, Mapping):
        return {"": _dataset(source)}  # type: ignore[arg-type]
    if not source:
        raise InputError("there is nothing to report on. Give at least one dataset.")
    return {str(name) if len(source) > 1 else "": _dataset(one) for name, one in source.items()}


def names_for(sources: Sequence[One]) -> list[str]:
    """A file's stem, or its whole path where stems repeat, or else its position."""
    paths = [os.fspath(one) if isinstance(one, str | os.PathLike) else "" for one in sources]
    for names in ([PurePath(path).stem for path in paths], paths):
        if all(names) and max(Counter(names).values(), default=1) == 1:
            return names
    return [str(position + 1) for position in range(len(paths))]


def is_table(path: str | os.PathLike[str]) -> bool:
    return os.fspath(path).lower().endswith(TABLE_SUFFIXES)


def _dataset(source: One) -> xr.Dataset:
    if isinstance(source, str | os.PathLike):
        from vgdist.store import open_study

        source = read_table(source) if is_table(source) else open_study(source)
    if isinstance(source, xr.DataArray | pd.DataFrame):
        source = from_estimates(as_array(source))
    return with_every_axis(source)
