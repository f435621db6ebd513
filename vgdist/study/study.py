"""The Study type: what to simulate, and the axes of its results."""

import html
import itertools
import math
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BeforeValidator as Read
from pydantic import ValidationError, model_validator

from vgdist.errors import InputError
from vgdist.models import Model
from vgdist.payoffs import ESTIMATORS, PATH_ESTIMATORS, STOPPING_LEVEL, price_estimators
from vgdist.samplers import SAMPLERS
from vgdist.study import reader, values
from vgdist.study.entries import Entry
from vgdist.study.sections import ModelSection, PayoffSection, Sampling, Section

MAX_REPLICATES = 1_000_000
MAX_CELLS = 100_000
MAX_RESULTS = 200_000_000
MAX_PAYOFFS = 1_000
MAX_LEVELS = 1_000


@dataclass(frozen=True)
class Cell:
    """One combination of the swept values."""

    index: tuple[int, ...]  # along Study.cell_axes
    sampler: str
    points: str
    n: int
    qmc_dimensions: int | None
    model: Model | None  # None only in a study of general integrands


class Study(Section):
    """A checked study. Make one with `Study.from_file` or `Study.from_dict`."""

    heading = "the first lines of the file, before any table"

    seed: Annotated[int, Read(values.whole(0, 2**63 - 1))] = 0
    replicates: Annotated[int, Read(values.whole(1, MAX_REPLICATES))]
    first_replicate: Annotated[int, Read(values.whole(0, 2**40))] = 0
    model: ModelSection | None = None
    sampling: Sampling
    payoffs: dict[str, PayoffSection]

    @classmethod
    def from_file(cls, path: str | os.PathLike[str], *, overrides: Sequence[str] = ()) -> Self:
        """Read a TOML study. Each override is a setting such as "sampling.n=4096"."""
        file = Path(os.path.expanduser(path))  # noqa: PTH111
        table = reader.read_table(file)
        for override in overrides:
            reader.apply_override(table, override)
        return cls._build(table, file.parent, str(file))

    @classmethod
    def from_dict(cls, table: Mapping[str, Any]) -> Self:
        """Read the tables of a study file. Functions are looked for in the working directory."""
        return cls._build(table, Path(), "study")

    @classmethod
    def from_record(cls, table: Mapping[str, Any], *, released: bool = False) -> Self:
        """Read what `to_dict` gave. No file is opened, and no code is run."""
        return cls._build(table, None, "study")

    def to_files(self) -> tuple[dict[str, Any], dict[str, str]]:
        """The tables of a study file, and the text of each file of code that they name."""
        table, files = self.to_dict(), {}
        for payoff in table["payoffs"].values():
            if "source" in payoff:
                files[payoff["function"].rpartition(":")[0]] = payoff.pop("source")
        return table, files

    def to_dict(self, *, every_key: bool = False) -> dict[str, Any]:
        """Plain JSON data, with defaults and users' source, that `from_dict` reads back."""
        return self.model_dump(mode="json", exclude_none=True)

    @classmethod
    def _build(cls, table: Mapping[str, Any], folder: Path | None, origin: str) -> Self:
        try:
            study = cls.model_validate(table)
        except ValidationError as error:
            raise InputError(_explain(error, origin)) from None
        payoffs = dict(study.payoffs)
        for label, payoff in payoffs.items():
            if payoff.function is not None and payoff.source is None:
                if folder is None:
                    raise InputError(f"[payoffs.{label}] has a function and no source.")
                source = reader.read_source(folder, payoff.function, f"{origin}, [payoffs.{label}]")
                payoffs[label] = payoff.model_copy(update={"source": source})
        return study.model_copy(update={"payoffs": payoffs})

    @model_validator(mode="after")
    def _check_whole(self) -> Self:
        if not self.payoffs:
            raise InputError("there is no payoff. Add a table such as [payoffs.asian].")
        if not all(label.strip() and "\0" not in label for label in self.payoffs):
            raise InputError("a payoff has a blank label. Name it, as in [payoffs.asian].")
        if self.model is None and any(p.kind != "integrand" for p in self.payoffs.values()):
            raise InputError("[model] is missing. Only general integrands run without one.")
        for count, limit, what in (
            (len(self.payoffs), MAX_PAYOFFS, "payoffs"),
            (len(self.sampling.m), MAX_LEVELS, "levels"),
            (math.prod(map(len, self.cell_axes.values())), MAX_CELLS, "swept combinations"),
        ):
            _check_limit(count, limit, what)
        self._check_estimators()
        _check_limit(math.prod(map(len, self.axes.values())), MAX_RESULTS, "results")
        try:
            self.cells  # noqa: B018  (building them checks every swept model)
        except InputError as error:
            raise InputError(f"[model]: {error}") from None
        return self

    def _check_estimators(self) -> None:
        for label, payoff in self.payoffs.items():
            offered = {
                name for sampler in self.sampling.sampler for name in _offered(payoff, sampler)
            }
            for name in set(payoff.estimators or ()) - offered:
                choices = ", ".join(other for other in ESTIMATORS if other in offered)
                raise InputError(
                    f"[payoffs.{label}]: the estimator {name} does not apply to this payoff with "
                    f"{' or '.join(self.sampling.sampler)}. The choices are {choices}."
                )

    @cached_property
    def entries(self) -> dict[str, Entry]:
        """The payoff axis."""
        return {
            label: Entry(
                label,
                None,
                payoff.model_dump(mode="json"),
                payoff.contract,
                payoff.dates,
                payoff.importance_sampling,
                payoff.kind == "integrand",
            )
            for label, payoff in self.payoffs.items()
        }

    @property
    def payoff_coordinates(self) -> dict[str, list[Any]]:
        """The terms along the payoff axis."""
        keys, entries = ("kind", "option", "strike"), self.entries.values()
        terms = {key: [entry.terms[key] for entry in entries] for key in keys}
        return {"label": list(self.entries), **terms}

    def sampler_entry(self, name: str) -> Any:
        """What is known of a sampler without loading it."""
        return SAMPLERS[name]

    def estimators(self, label: str, sampler: str) -> tuple[str, ...]:
        """The estimators that are computed for one payoff with one sampler."""
        payoff = self.payoffs[label]
        wanted = payoff.estimators or set(ESTIMATORS) - {STOPPING_LEVEL}
        return tuple(name for name in _offered(payoff, sampler) if name in wanted)

    @cached_property
    def cell_axes(self) -> dict[str, tuple[Any, ...]]:
        """The leading dimensions of the results, with their coordinates."""
        sampling = self.sampling
        sizes = {n for points in sampling.points for n in sampling.sizes(points)}
        optional = {"qmc_dimensions": sampling.qmc_dimensions, **dict(self.model or ())}
        return {
            "sampler": sampling.sampler,
            "points": sampling.points,
            "n": tuple(sorted(sizes)),
            **{name: value for name, value in optional.items() if isinstance(value, tuple)},
        }

    @property
    def axes(self) -> dict[str, Sequence[Any]]:
        """Every dimension of the results, in order, with its coordinates."""
        return {
            **self.cell_axes,
            "payoff": tuple(self.payoffs),
            "estimator": self._estimator_axis,
            "m": self.sampling.m,
            "replicate": range(self.first_replicate, self.first_replicate + self.replicates),
        }

    @cached_property
    def _estimator_axis(self) -> tuple[str, ...]:
        pairs = itertools.product(self.payoffs, self.sampling.sampler)
        used = {name for pair in pairs for name in self.estimators(*pair)}
        return tuple(name for name in ESTIMATORS if name in used)

    @cached_property
    def cells(self) -> tuple[Cell, ...]:
        """The combinations to simulate; one that pairs a point set with another's n is absent."""
        return tuple(self._cells())

    def _cells(self) -> Iterator[Cell]:
        axes = self.cell_axes
        for index in itertools.product(*(range(len(axis)) for axis in axes.values())):
            at = {name: axis[i] for (name, axis), i in zip(axes.items(), index, strict=True)}
            if at["n"] not in self.sampling.sizes(at["points"]):
                continue
            terms: dict[str, Any] = {key: at.get(key, value) for key, value in self.model or ()}
            model = Model(**terms) if terms else None
            dimensions = at.get("qmc_dimensions", self.sampling.qmc_dimensions)
            yield Cell(index, at["sampler"], at["points"], at["n"], dimensions, model)

    def _repr_html_(self) -> str:
        rows = {"seed": self.seed, "replicates": self.replicates, **dict(self.model or ())}
        rows |= {key: value for key, value in self.sampling if value is not None}
        described = [
            (label, payoff.contract.describe() if payoff.contract else payoff.function)
            for label, payoff in self.payoffs.items()
        ]
        body = "".join(
            f"<tr><th>{html.escape(key)}</th><td>{html.escape(_listed(value))}</td></tr>"
            for key, value in (*described, *rows.items())
        )
        return f"<table><caption>vgdist study</caption>{body}</table>"


def _listed(value: Any) -> str:
    return ", ".join(map(str, value)) if isinstance(value, tuple) else str(value)


def _offered(payoff: PayoffSection, sampler: str) -> tuple[str, ...]:
    if payoff.contract is None:
        return ("discrete",)
    names = price_estimators(payoff.contract)
    if not SAMPLERS[sampler].bounds:
        return tuple(name for name in names if name in PATH_ESTIMATORS)
    stops = payoff.contract.has_stopping_level and sampler == "dgbs"
    return (*names, STOPPING_LEVEL) if stops else names


def _check_limit(count: int, limit: int, what: str) -> None:
    if count > limit:
        raise InputError(
            f"the study has {count:,} {what} and the limit is {limit:,}. Split it into several."
        )


def _explain(error: ValidationError, origin: str) -> str:
    """The first fault, as "file, [table] key: what is wrong"."""
    fault = error.errors()[0]
    path = [str(part) for part in fault["loc"]]
    depth = {"payoffs": 2, "model": 1, "sampling": 1}.get(path[0], 0) if path else 0
    table, key = path[:depth], path[depth : depth + 1]
    place = " ".join(([f"[{'.'.join(table)}]"] if table else []) + key)
    if fault["type"] == "missing":
        return f"{origin}: {place} is missing. Add it; `vgdist init` writes a complete example."
    if fault["type"] == "value_error":
        problem = str(fault["ctx"]["error"])
    else:
        problem = f"{values.shown(fault['input'])} does not fit. {fault['msg']}."
    return f"{origin}, {place}: {problem}" if place else f"{origin}, {problem}"
