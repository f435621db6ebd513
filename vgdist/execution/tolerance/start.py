"""Reading a study that leaves its sizes to a tolerance, and the least that it gets."""

from collections.abc import Mapping
from typing import Any

from vgdist.errors import InputError
from vgdist.execution.tolerance.goal import Goal
from vgdist.execution.tolerance.sizes import (
    FIRST_F2W_N,
    FIRST_LEVELS,
    FIRST_N,
    FIRST_REPLICATES,
    MOST_DEPTH,
    Sizes,
    levels_at,
    resized,
)
from vgdist.study import Study
from vgdist.study.checks import check_study
from vgdist.study.sections import key_of
from vgdist.study.study import StudySource


def starting_study(source: StudySource, goal: Goal) -> Study:
    """The source may leave out `replicates`, `n` and `m`, or all of `[sampling]`."""
    if not isinstance(source.table, Mapping):  # Reading it gives the right error.
        return source.study()
    table = _with_defaults(source.table, {"replicates": FIRST_REPLICATES, "sampling": {}})
    heading = next(key for key in table if key_of(key) == "sampling")
    if not isinstance(table[heading], Mapping):
        return source._replace(table=table).study()
    given = {key_of(key): value for key, value in table[heading].items()}
    n = FIRST_F2W_N if "f2w" in str(given.get("points")).lower() else FIRST_N
    table[heading] = _with_defaults(table[heading], {"n": n, "m": FIRST_LEVELS})
    study = source._replace(table=table).study()
    if "m" in given:
        return study
    return resized(study, Sizes.of(study)._replace(levels=_first_levels(study, goal)))


def least_sizes(study: Study, goal: Goal) -> Sizes:
    """The given ones, with enough replicates for an interval, and enough levels to fit on."""
    given = Sizes.of(study)
    sizes = given._replace(replicates=max(given.replicates, FIRST_REPLICATES))
    if goal.fit_from is None or goal.level_key(study) != "m":
        return sizes
    while sum(m >= goal.fit_from for m in sizes.levels) < len(FIRST_LEVELS):
        if 2 * sizes.levels[-1] > 2**MOST_DEPTH:
            raise InputError(f"fit_from is {goal.fit_from:g}, and no study is that deep. Lower it.")
        sizes = sizes._replace(levels=levels_at(sizes, 1))
    check_study(resized(study, sizes))
    return sizes


def _with_defaults(table: Mapping[str, Any], defaults: Mapping[str, Any]) -> dict[str, Any]:
    """A key that is given counts in any of its spellings."""
    given = set(map(key_of, table))
    return {**table, **{key: value for key, value in defaults.items() if key not in given}}


def _first_levels(study: Study, goal: Goal) -> tuple[int, ...]:
    """One level is enough if it has every date and no rate is wanted, or if m is not the level."""
    along_m = goal.level_key(study) == "m"
    dates = [entry.dates or 0 for entry in study.entries.values()]
    if all(dates) and not (goal.rate_tolerance and along_m):
        return (max(dates),)
    return FIRST_LEVELS if along_m else FIRST_LEVELS[-1:]
