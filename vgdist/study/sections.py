"""The tables of a study file, with each key's type and default."""

import difflib
import json
from collections.abc import Mapping
from functools import cached_property
from typing import Annotated, Any, ClassVar, Self

from pydantic import BaseModel, ConfigDict, model_validator
from pydantic import BeforeValidator as Read

from vgdist.contracts import KINDS, Contract, dates
from vgdist.contracts.dates import date_count
from vgdist.errors import InputError
from vgdist.payoffs import ESTIMATORS
from vgdist.points import MAX_POINTS, POINT_SETS
from vgdist.samplers import SAMPLERS, SamplerOptions
from vgdist.study import values

USER_KINDS = ("python", "integrand")

Sweep = Annotated[float | tuple[float, ...], Read(values.one_or_sweep(values.real))]
Real = Annotated[float, Read(values.real)]
Truth = Annotated[bool, Read(values.truth)]
Fraction = Annotated[float, Read(values.fraction)]

_read_n = values.several(values.whole(1, MAX_POINTS), ordered=True)
_read_point_set = values.name_among(POINT_SETS)


class Section(BaseModel):
    """A table whose keys may come in any letter case, and must all be known."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)
    heading: ClassVar[str]

    @model_validator(mode="before")
    @classmethod
    def _fold_keys(cls, table: Any) -> Any:
        if isinstance(table, cls):
            return table
        if not isinstance(table, Mapping):
            raise InputError(f"{values.shown(table)} is not a table. Write {cls.heading}.")
        tidy = {}
        for typed, value in table.items():
            key = values.folded(str(typed)).replace("-", "_")
            if key not in cls.model_fields:
                raise InputError(f"the key {values.shown(typed)} is unknown. {cls._hint(key)}")
            if key in tidy:
                raise InputError(f"the key {key} is given twice. Keep one.")
            tidy[key] = value
        return tidy

    @classmethod
    def _hint(cls, key: str) -> str:
        if not difflib.get_close_matches(key[:100], cls.model_fields, cutoff=0.8):
            for other in Section.__subclasses__():
                if key in other.model_fields:
                    return f"It belongs in {other.heading}."
        return values.suggestion(key, cls.model_fields)


class ModelSection(Section):
    heading = "[model]"

    theta: Sweep
    sigma: Sweep
    nu: Sweep
    rate: Sweep
    dividend: Sweep = 0.0
    spot: Sweep
    maturity: Sweep

    @property
    def by_dimension(self) -> dict[str, Any]:
        return dict(self)


def _read_sizes(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {_read_point_set(name): _read_n(sizes) for name, sizes in value.items()}
    return _read_n(value)


def _read_level(value: Any) -> int:
    level = values.whole(1, dates.MAX_DYADIC_STEPS)(value)
    dates.check_step_count("the level", level)
    return level


class Sampling(Section):
    heading = "[sampling]"
    READERS: ClassVar[dict[str, tuple[str, ...]]] = {
        "multiplier": ("korobov",),
        "epsilon": ("dirbs", "sticks", "poisson"),
        "stick_rule": ("dirbs", "sticks"),
        "stick_probability": ("dirbs", "sticks"),
    }

    sampler: Annotated[tuple[str, ...], Read(values.several(values.name_among(SAMPLERS)))] = (
        "dgbs",
    )
    points: Annotated[tuple[str, ...], Read(values.several(_read_point_set))] = ("sobol",)
    n: Annotated[tuple[int, ...] | dict[str, tuple[int, ...]], Read(_read_sizes)]
    m: Annotated[tuple[int, ...], Read(values.several(_read_level, ordered=True))]
    levels: Annotated[str, Read(values.name_among(("coupled", "separate")))] = "coupled"
    prune: Truth = True
    qmc_dimensions: Annotated[
        int | tuple[int, ...] | None, Read(values.one_or_sweep(values.whole(0, 2**31)))
    ] = None
    multiplier: Annotated[int | None, Read(values.whole(1, MAX_POINTS))] = None
    epsilon: Fraction | None = None
    stick_rule: Annotated[str, Read(values.name_among(("exact", "mean", "poisson")))] = (
        SamplerOptions.stick_rule
    )
    stick_probability: Fraction = SamplerOptions.stick_probability

    @model_validator(mode="after")
    def _check_pairs(self) -> Self:
        if isinstance(self.n, dict) and set(self.n) != set(self.points):
            raise InputError(
                f"n has sizes for {', '.join(self.n) or 'no point set'}, but points lists "
                f"{', '.join(self.points)}. Name the same point sets in both."
            )
        for key, names in self.READERS.items():
            changed = getattr(self, key) != Sampling.model_fields[key].default
            if changed and not {*self.sampler, *self.points} & set(names):
                raise InputError(f"{key} applies only to {' and '.join(names)}. Remove it.")
        return self

    def sizes(self, points: str) -> tuple[int, ...]:
        return self.n[points] if isinstance(self.n, dict) else self.n

    @property
    def sampler_options(self) -> SamplerOptions:
        return SamplerOptions(
            epsilon=self.epsilon,
            stick_rule=self.stick_rule,
            stick_probability=self.stick_probability,
        )


def _read_parameters(table: Any) -> Any:
    try:
        return json.loads(json.dumps(dict(table), allow_nan=False))
    except (TypeError, ValueError):
        raise InputError("give a table of finite numbers, text and lists.") from None


class PayoffSection(Section):
    heading = "a table such as [payoffs.asian]"

    kind: Annotated[str, Read(lambda kind: values.name_among((*KINDS, *USER_KINDS))(kind))]
    option: Annotated[str, Read(values.name_among(("call", "put")))] = "call"
    strike: Real | None = None
    barrier: Real | None = None
    monitoring: Annotated[
        Any, Read(lambda typed: dates.checked_monitoring(values.monitoring(typed)))
    ] = "continuous"
    include_spot: Truth = False
    estimators: Annotated[
        tuple[str, ...] | None, Read(values.several(values.name_among(ESTIMATORS), ordered=True))
    ] = None
    control_variates: Truth = False
    importance_sampling: Truth = False
    function: str | None = None
    source: str | None = None
    parameters: Annotated[dict[str, Any], Read(_read_parameters)] = {}
    uniforms_per_step: Annotated[int, Read(values.whole(1, 1024))] = 2

    @model_validator(mode="after")
    def _check_keys_suit_the_kind(self) -> Self:
        code = ("function", "source", "parameters")
        terms = ("option", "strike", "barrier", "include_spot")
        reductions = ("control_variates", "importance_sampling")
        unused = {
            "python": (*terms, *reductions, "uniforms_per_step"),
            "integrand": (*terms, *reductions, "monitoring"),
        }.get(self.kind, (*code, "uniforms_per_step"))
        for key in unused:
            if getattr(self, key) != PayoffSection.model_fields[key].default:
                raise InputError(f"{key} does not apply to the kind {self.kind}. Remove it.")
        if self.contract is None and ":" not in (self.function or ""):
            raise InputError(f'the kind {self.kind} needs function = "file.py:name".')
        return self

    @cached_property
    def contract(self) -> Contract | None:
        """The option; None for the user's own code."""
        if self.kind in USER_KINDS:
            return None
        return Contract(
            kind=self.kind,
            option=self.option,
            strike=self.strike,
            barrier=self.barrier,
            monitoring=self.monitoring,
            include_spot=self.include_spot,
        )

    @property
    def dates(self) -> int | None:
        """The level from which there is no truncation bias; None if there is no such level."""
        return self.contract.dates if self.contract else date_count(self.monitoring)
