"""The few estimators, levels and curves that a reader is shown first."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from vgdist.payoffs import STOPPING_LEVEL
from vgdist.report.subject import PLAIN, Payoff, Subject, subject_of

MOST_ESTIMATORS, MOST_CURVES = 4, 5
FAR = 16  # a last level this many times deeper than the one before is there as the reference
PRECISION_KEYS = ("points", "n", "qmc_dimensions")  # they change the noise, and not the bias
STORE = "store"

Item = TypeVar("Item")


def ranks(summary: xr.Dataset) -> xr.DataArray:
    """Over (cell, payoff, estimator): 1, 2, … for the estimators that matter, and else 0.

    They are the plain one, the best one and the bounds, or whichever the study has instead.
    """
    subject, names = subject_of(summary), summary["estimator"].values.tolist()
    run = summary["replicates"].values.any(-1) & np.not_equal(names, STOPPING_LEVEL)
    distinct = run & (summary["same_as"].values == np.array(names))
    found = np.zeros(distinct.shape, int)
    for i, name in enumerate(summary["payoff"].values.tolist()):
        contract = subject.payoffs[name].contract
        best = contract.second_order_estimators[:1] if contract else names
        wanted = [
            names.index(e) for e in dict.fromkeys([PLAIN, *best, "low", "high"]) if e in names
        ]
        own = distinct[..., i, :]
        first = own[..., wanted]
        found[..., i, wanted] = first * first.cumsum(-1)
        found[..., i, :] += own * own.cumsum(-1) * ~first.any(-1, keepdims=True)
    return summary["same_as"].copy(data=np.where(found <= MOST_ESTIMATORS, found, 0))


def without_reference(levels: Sequence[int]) -> list[int]:
    return list(levels[:-1] if len(levels) > 2 and levels[-1] >= FAR * levels[-2] else levels)


def few_levels(levels: Sequence[int], count: int) -> list[int]:
    """Evenly chosen, and without the coarsest if there are enough: it is seldom of use."""
    return spread_out(levels[1:] if len(levels) > count + 1 else levels, count)


def spread_out(items: Sequence[Item], count: int) -> list[Item]:
    positions = np.linspace(0, len(items) - 1, min(count, len(items)))
    return [items[i] for i in positions.round().astype(int)]


@dataclass(frozen=True, eq=False)
class Case:
    """One payoff in one cell of one store."""

    summary: xr.Dataset
    at: Mapping[str, Any]
    name: str
    keys: Mapping[str, Any]  # the store, the swept dimensions and the swept terms

    @property
    def subject(self) -> Subject:
        return subject_of(self.summary)

    @property
    def payoff(self) -> Payoff:
        return self.subject.payoffs[self.name]

    @property
    def data(self) -> xr.Dataset:
        """Its part of the summary, over (estimator, m)."""
        return self.summary.sel({**self.at, "payoff": self.name})


def cases_of(summaries: Mapping[str, xr.Dataset]) -> list[Case]:
    found = []
    for store, summary in summaries.items():
        subject = subject_of(summary)
        for at in subject.cells(summary).values():
            cell = {STORE: store} if store else {}
            cell |= {name: at[name] for name in subject.varying_dims(summary)}
            for name in summary["payoff"].values.tolist():
                found.append(Case(summary, at, name, cell | dict(subject.payoffs[name].swept)))
    return found


def values_of(cases: Iterable[Case], key: str) -> list[Any]:
    values = list(dict.fromkeys(case.keys[key] for case in cases if key in case.keys))
    return sorted(values) if is_numeric(values) else values


def is_numeric(values: Iterable[Any]) -> bool:
    return all(isinstance(value, int | float) and not isinstance(value, bool) for value in values)


def varying_keys(cases: Sequence[Case]) -> list[str]:
    keys = dict.fromkeys(key for case in cases for key in case.keys)
    return [key for key in keys if len(values_of(cases, key)) > 1]


def narrowed(cases: Sequence[Case], key: str, values: Sequence[Any]) -> list[Case]:
    """Those with one of these values, or without the key."""
    return [case for case in cases if case.keys.get(key, values[0]) in values]


def held(cases: Sequence[Case], free: Iterable[str]) -> list[Case]:
    """Let only `free` vary: n is held at its largest, and other numbers at their middle value."""
    for key in (key for key in varying_keys(cases) if key not in free):
        if values := values_of(cases, key):
            middle = (len(values) - 1) // 2 if is_numeric(values) else 0
            position = -1 if key in PRECISION_KEYS and is_numeric(values) else middle
            cases = narrowed(cases, key, [values[position]])
    return list(cases)


def thinned(cases: Sequence[Case], key: str) -> list[Case]:
    """At most MOST_CURVES values of the key, but every store."""
    values = values_of(cases, key)
    return narrowed(cases, key, values if key == STORE else spread_out(values, MOST_CURVES))
