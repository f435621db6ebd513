"""A table of one's own, with a row for each level and replicate, as an array of estimates."""

import math
import os
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from vgdist.analysis import spreadsheets
from vgdist.errors import InputError
from vgdist.files import real_path

HEADINGS = {
    "level": ("level", "m", "steps"),
    "replicate": ("replicate", "replication", "rep"),
    "estimate": ("estimate", "value"),
}
MOST_VALUES = 100_000_000
STRAY_SHARE = 0.1  # of the rows; with more values of their own, a column holds no labels
DEEPEST = 2**53  # whole numbers are exact up to here


def read_table(
    table: pd.DataFrame | str | os.PathLike[str],
    *,
    columns: Mapping[str, str] | None = None,
    by: Sequence[str] | None = None,
    level_base: int | None = None,
) -> xr.DataArray:
    """Estimates from another simulator, in the form that the analysis and the report take.

    Levels of one replicate should share their random numbers. Independent levels work too, with
    wider intervals.

    Parameters
    ----------
    table : DataFrame or path
        Has the columns `level` (or `m`, or `steps`), `replicate` and `estimate` (or `value`). A
        file is a CSV, with any usual delimiter, decimal mark and encoding.
    columns : mapping, optional
        Other headings for those three, as in ``{"estimate": "price"}``.
    by : sequence of str, optional
        The columns that tell series apart. By default, each column whose every value occurs at
        several levels and in several replicates.
    level_base : int, optional
        For levels numbered 0, 1, 2, …: level l has ``level_base**l`` steps.

    Returns
    -------
    DataArray
        Its dimensions are the columns `by`, then `m` and `replicate`. Gaps are NaN.

    Examples
    --------
    >>> rows = {"level": [2, 2, 4, 4], "replicate": [1, 2, 1, 2], "estimate": [5.5, 5.7, 5.2, 5.4]}
    >>> read_table(pd.DataFrame(rows)).mean("replicate").values.round(2)
    array([5.6, 5.3])
    """
    wanted: dict[str, tuple[str, ...]] = dict(HEADINGS)
    for role, heading in (columns or {}).items():
        if role not in HEADINGS:
            raise InputError(f"a column's role is {role!r} and must be {', '.join(HEADINGS)}.")
        wanted[role] = (heading,)
    if isinstance(table, pd.DataFrame):
        named = [name for name in table.index.names if name not in (None, *table.columns)]
        origin, frame = "the table", table.reset_index(named) if named else table
        frame = frame.reset_index(drop=True).rename_axis("row")
    else:
        known = {_folded(name) for names in wanted.values() for name in names}
        origin = os.fspath(table)
        frame = spreadsheets.read_sheet(real_path(table), lambda cell: _folded(cell) in known)
    try:
        return _as_array(frame, wanted, by, level_base)
    except InputError as error:
        raise InputError(f"{origin}: {error}") from None


def _folded(heading: Any) -> str:
    """Without case, punctuation, a unit in brackets or a plural."""
    text = re.sub(r"(?<=\S)\s*[(\[].*[)\]]", "", str(heading).casefold())
    return re.sub(r"[\W_]", "", text).removesuffix("s")


def _position(frame: pd.DataFrame, role: str, names: Sequence[str]) -> int:
    headings = [str(heading) for heading in frame.columns]
    found = [i for i, text in enumerate(headings) if _folded(text) in map(_folded, names)]
    if len(names) == 1 and headings.count(names[0]) == 1:
        return headings.index(names[0])
    if len(found) == 1:
        return found[0]
    choose = f"Rename it, or choose it with --column {role}=NAME (`columns` in Python)."
    if found:
        rivals = " and ".join(repr(headings[i]) for i in found)
        raise InputError(f"the columns {rivals} could each be the {role}. Which is? {choose}")
    offered = ", ".join(repr(text[:40]) for text in headings[:20] if text)
    raise InputError(f"the column {names[0]!r} is missing; there are {offered}. {choose}")


def _as_array(
    frame: pd.DataFrame,
    wanted: Mapping[str, Sequence[str]],
    by: Sequence[str] | None,
    level_base: int | None,
) -> xr.DataArray:
    positions = {role: _position(frame, role, names) for role, names in wanted.items()}
    # A row with neither a replicate nor a numbered level is a note, or a total.
    level, replicate = (frame.iloc[:, positions[role]] for role in ("level", "replicate"))
    frame = frame[~(_is_blank(replicate) & ~level.astype(str).str.fullmatch(r"[\d\s.,]+"))]
    level, replicate, estimate = (frame.iloc[:, position] for position in positions.values())
    if (mark := spreadsheets.decimal_mark(estimate)) is None:
        raise InputError(
            f"the commas in the column {estimate.name!r} may mark decimals or thousands. Save it "
            "with more digits, or with decimal points."
        )
    values = _numbers(estimate, mark)
    if values.isna().all():
        raise InputError(f"the column {estimate.name!r} holds no number. Fill it in.")
    if (blank := _is_blank(replicate)).any():
        raise InputError(f"{_place(blank)} has no replicate. Fill it in, or delete the row.")
    keys = pd.DataFrame(
        {"m": _steps(level, mark, level_base), "replicate": _labels(replicate, mark)}
    )

    others = frame.iloc[:, [i for i in range(frame.shape[1]) if i not in positions.values()]]
    if by is None:
        series = [column for _, column in others.items() if _tells_series_apart(column, keys)]
    else:
        names = [by] if isinstance(by, str) else by
        series = [others.iloc[:, _position(others, "series", (name,))] for name in names]
    for column in reversed(series):
        if (name := str(column.name) or "series") in keys:
            raise InputError(f"two columns would be called {name!r}. Rename one.")
        keys.insert(0, name, _labels(column, mark))
    if (repeated := keys.duplicated()).any():
        _refuse_stray_label(others)
        first = (keys == keys[repeated].iloc[0]).all(axis=1)
        raise InputError(
            f"{_place(repeated)} repeats the level and replicate of {_place(first)}. Delete one, "
            "or name the column that tells them apart with --by NAME (`by` in Python)."
        )
    return _on_a_grid(values, keys)


def _refuse_stray_label(others: pd.DataFrame) -> None:
    """A column of a few labels would tell the series apart, but for a misspelt one."""
    for name, column in others.items():
        alone = ~column.astype(str).duplicated(keep=False)
        if 0 < alone.sum() <= STRAY_SHARE * len(column) and not _is_blank(column[~alone]).any():
            raise InputError(
                f"{_place(alone)} has {str(column[alone].iloc[0])[:40]!r} under {name!r}, and no "
                "other row has. Correct it, or name the columns that tell series apart with --by."
            )


def _on_a_grid(values: pd.Series, keys: pd.DataFrame) -> xr.DataArray:
    if not keys["replicate"].duplicated().any():  # independent runs, which pair in any order
        keys["replicate"] = keys.groupby(list(keys.columns[:-1])).cumcount()
    codes = {
        str(name): pd.factorize(column, sort=pd.api.types.is_numeric_dtype(column))
        for name, column in keys.items()
    }
    shape = [len(labels) for _, labels in codes.values()]
    if math.prod(shape) > MOST_VALUES:
        raise InputError(f"the columns {', '.join(codes)} have too many combinations. Use --by.")
    grid = np.full(shape, np.nan)
    grid[tuple(index for index, _ in codes.values())] = values
    coords = {name: np.array(labels.tolist()) for name, (_, labels) in codes.items()}
    return xr.DataArray(grid, coords, list(coords), name="estimate")


def _place(rows: pd.Series) -> str:
    return f"{rows.index.name} {rows.idxmax()}"


def _is_blank(column: pd.Series) -> pd.Series:
    return column.isna() | column.astype(str).str.strip().str.lower().isin(spreadsheets.MISSING)


def _numbers(column: pd.Series, mark: str) -> pd.Series:
    found = []
    for at, cell in column.items():
        try:
            found.append(spreadsheets.number(cell, mark))
        except (TypeError, ValueError):
            found.append(math.inf)
        if math.isinf(found[-1]):
            raise InputError(
                f"{column.index.name} {at} has {str(cell)[:40]!r} under {column.name!r}, which is "
                "not a finite number. Correct it, or delete the row."
            )
    return pd.Series(found, column.index, dtype=float)


def _labels(column: pd.Series, mark: str) -> pd.Series:
    """Numbers if every cell is one, and otherwise text."""
    try:
        numbers = _numbers(column, mark)
    except InputError:
        numbers = None
    if numbers is None or numbers.isna().any() or (numbers.abs() > DEEPEST).any():
        return column.astype(object).where(column.notna(), "").astype(str).str.strip()
    return numbers.astype(int) if (numbers % 1 == 0).all() else numbers


def _steps(column: pd.Series, mark: str, level_base: int | None) -> pd.Series:
    levels = _numbers(column, mark)
    if level_base is not None:
        if level_base < 2:
            raise InputError(f"the level's base is {level_base} and must be at least 2.")
        levels = float(level_base) ** levels.clip(upper=64)
    else:
        distinct = np.unique(levels)
        counts_up = len(distinct) >= 3 and (np.diff(distinct) == 1).all()
        if distinct[0] == 0 or (counts_up and _folded(column.name) == "level"):
            raise InputError(
                f"the column {column.name!r} runs {', '.join(f'{x:g}' for x in distinct[:3])}. If "
                "level l has 2^l steps, give --level-base 2 (`level_base` in Python). If these "
                "are numbers of steps, call the column m."
            )
    if (bad := ~(levels.between(1, DEEPEST) & (levels % 1 == 0))).any():
        raise InputError(
            f"{_place(bad)} has the level {str(column[bad].iloc[0])!r}. Give a whole number of "
            "steps, from 1 to 2^53."
        )
    return levels.astype(int)


def _tells_series_apart(column: pd.Series, keys: pd.DataFrame) -> bool:
    """Unlike a timing, a step size or a seed, which follow the row, the level or the replicate."""
    spans = keys.groupby(column.astype(str).str.strip().to_numpy()).nunique()
    enough = np.minimum(keys.nunique(), 2)
    if not keys.duplicated().any():  # nothing calls for a split, so ask for more evidence
        enough["m"] = keys["m"].nunique()
    return len(spans) > 1 and not _is_blank(column).all() and bool((spans >= enough).all(axis=None))
