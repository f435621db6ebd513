"""The Study type: what to simulate, and the axes of its results."""

import html
import itertools
import math
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, NamedTuple, Self

from pydantic import BeforeValidator as Read
from pydantic import ValidationError, ValidationInfo, model_validator

from vgdist.errors import InputError
from vgdist.files import with_home
from vgdist.models import MODELS, Model, SamplerEntry
from vgdist.models.base import MARKET_KEYS
from vgdist.payoffs import (
    ESTIMATORS,
    PATH_ESTIMATORS,
    STOPPING_LEVEL,
    check_bounds,
    check_preintegration,
    price_estimators,
)
from vgdist.plugins.recorded import RecordedModel, revived
from vgdist.samplers import SamplerOptions
from vgdist.study import reader, values
from vgdist.study.entries import Entry, coordinates_of, entries_of, entry_count
from vgdist.study.files import inline_pickles, split_off_code
from vgdist.study.model_table import ModelSection
from vgdist.study.naming import Namer, Record, SamplerFacts, samplers_of
from vgdist.study.payoff_table import PayoffSection
from vgdist.study.sections import Sampling, Section, key_of
from vgdist.study.tables import Place, code_tables, tables_of

# These limits catch a slip before it fills the memory. At the most results, a variable is 1.6 GB.
MAX_REPLICATES = 1_000_000
MAX_CELLS = 100_000
MAX_RESULTS = 200_000_000
MAX_PAYOFFS = 1_000
MAX_LEVELS = 1_000

# These top-level keys say how to present the results, and change none of them.
PRESENTATION_KEYS = ("title", "notes", "level", "step")

Text = Annotated[str | None, Read(values.text)]

# The dataset's other dimensions, coordinates and variables.
_TAKEN_NAMES = {
    *("sampler", "points", "n", "qmc_dimensions", "payoff", "estimator", "m", "replicate"),
    *("label", "output", "seed", "original_replicate", "estimate", "path_variance"),
    *("seconds", "added_seconds", "level_seconds", "done", "payoff_done", "code_version"),
}


@dataclass(frozen=True)
class Cell:
    """One combination of the swept values."""

    index: tuple[int, ...]  # It runs along `Study.cell_axes`.
    sampler: str
    points: str
    n: int
    qmc_dimensions: int | None
    described_model: Model | None  # It is as `Study.model_at` gives it.
    sampler_options: SamplerOptions

    @property
    def model(self) -> Model | None:
        """None only in a study of general integrands. This runs the code of a user's model."""
        described = self.described_model
        return revived(described) if isinstance(described, RecordedModel) else described


class Study(Section):
    """A checked study. Make one with `Study.from_file` or `Study.from_dict`.

    Attributes
    ----------
    title, notes : str or None
        Text for the report and the store.
    level, step : str or None
        The swept key to analyse along in place of m: a level grows toward the limit, and a step
        falls toward 0. It is spelt as the results' dimension or coordinate is.

    Notes
    -----
    A store keeps its own value of any of these four that a study leaves out, and "" removes it.

    Examples
    --------
    >>> import vgdist
    >>> model = vgdist.Model(kind="black-scholes", sigma=0.2, rate=0.05, spot=100, maturity=1)
    >>> calls = {"kind": "asian", "strike": [95, 105], "monitoring": 12}
    >>> tables = {"model": model, "sampling": {"n": 1024}, "payoffs": {"call": calls}}
    >>> Study.from_dict({"replicates": 16, **tables}).axes["payoff"]
    ('call[strike=95]', 'call[strike=105]')
    """

    heading = "the first lines of the file, before any table"

    title: Text = None
    notes: Text = None
    level: Text = None
    step: Text = None
    seed: Annotated[int, Read(values.whole(0, 2**63 - 1))] = 0
    replicates: Annotated[int, Read(values.whole(1, MAX_REPLICATES))]
    first_replicate: Annotated[int, Read(values.whole(0, 2**40))] = 0
    model: ModelSection | None = None
    sampling: Sampling
    payoffs: dict[str, PayoffSection]
    code: dict[str, Record] = {}  # noqa: RUF012  (It holds the user's classes.)

    @classmethod
    def from_file(cls, path: str | os.PathLike[str], *, overrides: Sequence[str] = ()) -> Self:
        """Read a TOML study. This runs the file of any model, sampler or point set that it names.

        Parameters
        ----------
        path : str or path
            The user's files are looked for beside it.
        overrides : sequence of str
            Settings such as "sampling.n=4096".
        """
        return cls._build(*StudySource.of_file(path, overrides))

    @classmethod
    def from_dict(cls, table: Mapping[str, Any]) -> Self:
        """Read the tables of a study file.

        Parameters
        ----------
        table : mapping
            `model` may be a `Model`, and a payoff a `Contract`. Wherever a file has
            "file.py:Name", which is looked for in the working directory, this may have the class
            or function itself.
        """
        return cls._build(*StudySource.of_tables(table))

    @classmethod
    def from_record(cls, table: Mapping[str, Any], *, released: bool = False) -> Self:
        """Read what `to_dict` gave, without opening a file or running any code.

        Parameters
        ----------
        table : mapping
        released : bool
            Whether it comes from a format-1 store, which may name code that it did not record.
        """
        return cls._build(table, Namer(None, released=released), "study")

    def to_dict(self) -> dict[str, Any]:
        """Plain JSON data, with defaults and users' code, that `from_dict` reads back."""
        table = tables_of(self)
        for record in code_tables(table).values():
            files = record.pop("origin")["files"]
            texts = (record["source"], *record.get("modules", {}).values())
            if files and any("__file__" in text for text in texts):
                record["origin"] = {"files": files}
        return table

    def to_files(self) -> tuple[dict[str, Any], dict[str, str]]:
        """The tables of a study file, and the text of the user's files by their relative paths."""
        table = tables_of(self, exclude_defaults=True) | {"seed": self.seed}
        files = split_off_code(table)
        return table, files

    @classmethod
    def _build(cls, table: Mapping[str, Any], namer: Namer, origin: str) -> Self:
        try:
            return cls.model_validate(table, context=namer)
        except ValidationError as error:
            raise InputError(_explain(error, origin)) from None

    @model_validator(mode="before")
    @classmethod
    def _name_everything(cls, table: Any, info: ValidationInfo) -> Any:
        namer = info.context or Namer(Path())
        return table if isinstance(table, cls) else namer.named(cls.tidy(table))

    @model_validator(mode="after")
    def _check_whole(self) -> Self:
        if not self.payoffs:
            raise InputError("there is no payoff. Add a table such as [payoffs.asian].")
        if not all(label.strip() and "\0" not in label for label in self.payoffs):
            raise InputError("a payoff has a blank label. Name it, as in [payoffs.asian].")
        if self.model is None and any(p.kind != "integrand" for p in self.payoffs.values()):
            raise InputError("[model] is missing. Only general integrands run without one.")
        for count, limit, what in (
            (sum(map(entry_count, self.payoffs.values())), MAX_PAYOFFS, "payoffs"),
            (len(self.sampling.m), MAX_LEVELS, "levels"),
            (math.prod(map(len, self.cell_axes.values())), MAX_CELLS, "swept combinations"),
        ):
            _check_limit(count, limit, what)
        self._fill_in_the_level()
        self._check_swept_names()
        self._check_the_analysed_key()
        with values.located("[model]"):
            self.cells  # noqa: B018  (building them checks every swept model)
        for name, entry in self.entries.items():
            with values.located(f"[payoffs.{name}]"):
                self._check_estimators(entry)
        _check_limit(math.prod(map(len, self.axes.values())), MAX_RESULTS, "results")
        return self

    def _fill_in_the_level(self) -> None:
        """Without `m`, take the one level at which every payoff has all of its dates."""
        if self.sampling.m:
            return
        for entry in self.entries.values():
            if entry.dates is None:
                raise InputError(
                    f"[sampling] m is missing, and [payoffs.{entry.label}] has no dates that "
                    "would set it. Add the levels, such as m = [4, 16, 64]."
                )
        level = max(entry.dates or 1 for entry in self.entries.values())
        vars(self)["sampling"] = self.sampling.model_copy(update={"m": (level,)})

    def _check_swept_names(self) -> None:
        """A swept key becomes a name in the dataset, where a user's own may be taken."""
        of_model = self.model.by_dimension if self.model else {}
        dimensions = {name for name, value in of_model.items() if isinstance(value, tuple)}
        swept = [("model", name, {"option", "strike"}) for name in dimensions]
        if isinstance(self.sampling.epsilon, tuple):
            dimensions.add("epsilon")
            swept.append(("sampling", "epsilon", set(of_model)))
        for label, payoff in self.payoffs.items():
            swept += [(f"payoffs.{label}", name, dimensions) for name in payoff.sweep or ()]
        for place, name, others in swept:
            if name in _TAKEN_NAMES or name in others:
                raise InputError(
                    f"[{place}]: {name} cannot be swept, since the results already have a "
                    "dimension, a term or a variable of that name. Rename your parameter."
                )

    def _check_the_analysed_key(self) -> None:
        """`level` or `step` must name a swept key. It is kept as the results spell that key."""
        if self.level and self.step:
            raise InputError("level and step each name the key to analyse along. Keep one.")
        role, typed = ("level", self.level) if self.level else ("step", self.step)
        if not typed:
            return
        swept = [name for name in self.cell_axes if name not in ("sampler", "points")]
        swept = ["m", *swept, *self.swept_terms]
        spellings = (self.model.dimension_of(typed) if self.model else typed, typed, key_of(typed))
        found = next((name for name in spellings if name in swept), None)
        if found is None:
            raise InputError(
                f"{role} is {values.shown(typed)}, which is not swept. Give it a list of values, "
                f"or name another key. {values.suggestion(typed, swept)}"
            )
        vars(self)[role] = found

    def _check_estimators(self, entry: Entry) -> None:
        wanted, model = entry.table.estimators or (), self.cells[0].described_model
        offered = {name for s in self.sampling.sampler for name in self._offered(entry, s)}
        if wanted and entry.contract:
            for cell_model, sampler in itertools.product(self._models, self.sampling.sampler):
                check_bounds(cell_model, sampler, wanted)
        for name in wanted:
            if name in offered:
                continue
            if entry.preintegration and entry.contract and model:
                check_preintegration(entry.contract, model, None, wanted)
            choices = ", ".join(other for other in ESTIMATORS if other in offered)
            raise InputError(
                f"the estimator {name} does not apply to this payoff with "
                f"{' or '.join(self.sampling.sampler)}. The choices are {choices}."
            )

    @cached_property
    def entries(self) -> dict[str, Entry]:
        """The payoff axis: each table's swept terms and named outputs, spelt out, by name."""
        found: dict[str, Entry] = {}
        for label, table in self.payoffs.items():
            for entry in entries_of(label, table, self.code):
                if found.setdefault(entry.name, entry) is not entry:
                    raise InputError(f"two payoffs are called {entry.name}. Change one label.")
        return found

    @property
    def payoff_coordinates(self) -> dict[str, tuple[Any, ...]]:
        """Each entry's label, kind, option, strike and swept terms; None where it has none."""
        return coordinates_of(list(self.entries.values()))

    @property
    def swept_terms(self) -> list[str]:
        """The keys that any payoff sweeps."""
        return sorted({key for payoff in self.payoffs.values() for key in payoff.sweep or ()})

    @property
    def has_own_code(self) -> bool:
        """Whether running the study runs code of the user's."""
        return bool(self.code) or any(payoff.function for payoff in self.payoffs.values())

    def code_behind(self, payoff: str, sampler: str, points: str) -> set[Place]:
        """The places of the user's code that one result depends on.

        Parameters
        ----------
        payoff, sampler, points : str
            As on the axes of the results.
        """
        entry, names = self.entries[payoff], {points}
        if not entry.is_integrand and self.model:
            names |= {entry.kind, sampler, self.model.kind}
        places = {("code", name) for name in names & self.code.keys()}
        return places | {("payoffs", entry.label)} if entry.table.function else places

    def sampler_entry(self, name: str) -> SamplerEntry | SamplerFacts:
        """What is known of a sampler without running it.

        Parameters
        ----------
        name : str
            As on the sampler axis.
        """
        if name in self.code:
            return self.code[name].sampler or SamplerFacts()
        return self._offered_samplers[name]

    @cached_property
    def _offered_samplers(self) -> Mapping[str, SamplerEntry | SamplerFacts]:
        """A built-in sampler may have bounds in some cells only. This is the most that any has."""
        offered = samplers_of(self.model, self.code)
        if self.model is None or self.model.kind in self.code:
            return offered
        return dict(offered) | {
            name: max((model.sampler_entry(name) for model in self._models), key=lambda e: e.bounds)
            for name in offered.keys() & set(self.sampling.sampler)
        }

    @cached_property
    def _models(self) -> list[Model]:
        """The distinct models of the cells."""
        return list(dict.fromkeys(filter(None, (cell.described_model for cell in self.cells))))

    def _prunes(self, sampler: str) -> bool:
        entry = self.sampler_entry(sampler)
        if isinstance(entry, SamplerEntry):
            return entry.prunes
        # A record of a user's model does not say, but the model may inherit a built-in sampler.
        inherited = (law.samplers.get(sampler) for law in MODELS.values())
        return sampler not in self.code and any(one and one.prunes for one in inherited)

    def model_at(self, at: Mapping[str, Any]) -> Model | None:
        """The model of one cell. A user's own is a stand-in, which runs none of their code.

        Parameters
        ----------
        at : mapping
            A label on each of the model's swept dimensions.
        """
        if self.model is None:
            return None
        kind, numbers = self.model.kind, self.model.values_at(at)
        if kind not in self.code:
            return Model(kind=kind, **numbers)
        market, record = {key: numbers.pop(key) for key in MARKET_KEYS}, self.code[kind]
        rates = record.extreme_rates or ()
        return RecordedModel(
            code=record.code, parameters=tuple(numbers.items()), rates=rates, **market
        )

    def estimators(self, label: str, sampler: str) -> tuple[str, ...]:
        """The estimators that are computed for one payoff with one sampler.

        Parameters
        ----------
        label, sampler : str
            As on the payoff and sampler axes.
        """
        entry = self.entries[label]
        wanted = entry.table.estimators or set(ESTIMATORS) - {STOPPING_LEVEL}
        return tuple(name for name in self._offered(entry, sampler) if name in wanted)

    def _offered(self, entry: Entry, sampler: str) -> tuple[str, ...]:
        if entry.contract is None:
            return ("discrete",)
        names = price_estimators(entry.contract, entry.preintegration)
        if not self.sampler_entry(sampler).bounds:
            return tuple(name for name in names if name in PATH_ESTIMATORS)
        stops = entry.contract.has_stopping_level and not entry.preintegration
        return (*names, STOPPING_LEVEL) if stops and self._prunes(sampler) else names

    @cached_property
    def cell_axes(self) -> dict[str, tuple[Any, ...]]:
        """The leading dimensions of the results, with their coordinates."""
        sampling = self.sampling
        sizes = {n for points in sampling.points for n in sampling.sizes(points)}
        of_model = self.model.by_dimension if self.model else {}
        optional = {"qmc_dimensions": sampling.qmc_dimensions, "epsilon": sampling.epsilon}
        optional |= {name: value for name, value in of_model.items() if isinstance(value, tuple)}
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
            "payoff": tuple(self.entries),
            "estimator": self._estimator_axis,
            "m": self.sampling.m,
            "replicate": range(self.first_replicate, self.first_replicate + self.replicates),
        }

    @cached_property
    def _estimator_axis(self) -> tuple[str, ...]:
        pairs = itertools.product(self.entries, self.sampling.sampler)
        used = {name for pair in pairs for name in self.estimators(*pair)}
        return tuple(name for name in ESTIMATORS if name in used)

    @cached_property
    def cells(self) -> tuple[Cell, ...]:
        """The combinations to simulate; one that pairs a point set with another's n is absent."""
        return tuple(self._cells())

    def _cells(self) -> Iterator[Cell]:
        axes, sampling = self.cell_axes, self.sampling
        for index in itertools.product(*(range(len(axis)) for axis in axes.values())):
            at = {name: axis[i] for (name, axis), i in zip(axes.items(), index, strict=True)}
            if at["n"] not in sampling.sizes(at["points"]):
                continue
            # A user's model may have an epsilon of its own, which is not the samplers'.
            epsilon = at["epsilon"] if isinstance(sampling.epsilon, tuple) else sampling.epsilon
            yield Cell(
                index=index,
                sampler=at["sampler"],
                points=at["points"],
                n=at["n"],
                qmc_dimensions=at.get("qmc_dimensions", sampling.qmc_dimensions),
                described_model=self.model_at(at),
                sampler_options=sampling.sampler_options_at(epsilon),
            )

    def _repr_html_(self) -> str:
        rows = {"seed": self.seed, "replicates": self.replicates, **dict(self.model or ())}
        rows |= {key: value for key, value in self.sampling if value is not None}
        described = [(name, entry.describe()) for name, entry in self.entries.items()]
        body = "".join(
            f"<tr><th>{html.escape(key)}</th><td>{html.escape(_listed(value))}</td></tr>"
            for key, value in (*described, *rows.items())
        )
        caption = html.escape(self.title or "vgdist study")
        return f"<table><caption>{caption}</caption>{body}</table>"


def _listed(value: Any) -> str:
    return ", ".join(map(str, value)) if isinstance(value, tuple) else str(value)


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
        is_size = place in ("replicates", "sampling", "[sampling]", "[sampling] n")
        remedy = "Add it, or run with --tolerance" if is_size else "Add it"
        return f"{origin}: {place} is missing. {remedy}; `vgdist init` writes a complete example."
    if fault["type"] == "value_error":
        problem = str(fault["ctx"]["error"])
    else:
        problem = f"{values.shown(fault['input'])} does not fit. {fault['msg']}."
    return f"{origin}, {place}: {problem}" if place else f"{origin}, {problem}"


class StudySource(NamedTuple):
    """A study's tables before they are checked.

    Attributes
    ----------
    namer
        It finds the code that the tables name.
    origin
        Where they came from, for messages.
    """

    table: Mapping[str, Any]
    namer: Namer
    origin: str

    @classmethod
    def of_file(cls, path: str | os.PathLike[str], overrides: Sequence[str]) -> "StudySource":
        file = Path(with_home(path))
        table = reader.read_table(file)
        inline_pickles(table, file.parent)
        for override in overrides:
            reader.apply_override(table, override)
        return cls(table, Namer(file.parent), str(file))

    @classmethod
    def of_tables(cls, table: Mapping[str, Any]) -> "StudySource":
        return cls(table, Namer(Path()), "study")

    def study(self) -> Study:
        return Study._build(*self)
