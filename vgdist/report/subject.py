"""What a dataset is about: its cells, and what is known of each payoff before any sampling."""

import itertools
import json
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import xarray as xr

from vgdist.analysis.facts import Facts
from vgdist.analysis.replicates import ordered
from vgdist.contracts import Contract
from vgdist.errors import InputError
from vgdist.models import Model
from vgdist.report.text import coordinates
from vgdist.study import Study
from vgdist.study.levels import level_groups

PLAIN = "discrete"  # the estimator of the sampled dates alone, and of any user's function
VARIABLES = ("estimate", "path_variance", "seconds", "level_seconds")
_NEUTRAL_WORDS = {"payoff": "output", "price": "value", "Price": "Value"}


@dataclass(frozen=True)
class Payoff:
    """One entry of the dimension `payoff`: a contract, or an output of the user's."""

    label: str
    terms: Mapping[str, Any]  # its columns in every table
    swept: Mapping[str, Any]  # what tells it from the other entries of its label
    description: str = ""
    contract: Contract | None = None
    dates: int | None = None
    is_option: bool = False  # it reads the sampler's paths
    importance_sampling: bool = False
    exact: float | None = None
    bias_rate: float | None = None


@dataclass(frozen=True)
class Subject:
    """A study, or with `study` None, a table from elsewhere."""

    payoffs: Mapping[str, Payoff]
    study: Study | None = None
    _models: dict[tuple[Any, ...], Model | None] = field(default_factory=dict)

    @cached_property
    def cell_dims(self) -> list[str]:
        return list(self.study.cell_axes) if self.study else []

    @cached_property
    def has_options(self) -> bool:
        return any(payoff.is_option for payoff in self.payoffs.values())

    def cells(self, data: xr.Dataset) -> dict[tuple[int, ...], dict[str, Any]]:
        """The coordinates of each cell that the study asks for, by its index in `data`."""
        axes = [enumerate(data[name].values.tolist()) for name in self.cell_dims]
        found = {}
        for pairs in itertools.product(*axes):
            at = {name: value for name, (_, value) in zip(self.cell_dims, pairs, strict=True)}
            if not self.study or at["n"] in self.study.sampling.sizes(at["points"]):
                found[tuple(index for index, _ in pairs)] = at
        return found

    def varying_dims(self, data: xr.Dataset) -> list[str]:
        return [name for name in self.cell_dims if data.sizes[name] > 1]

    def model_at(self, at: Mapping[str, Any]) -> Model | None:
        key = tuple(at[name] for name in self.cell_dims)
        if key not in self._models:
            self._models[key] = self.study.model_at(at) if self.study else None
        return self._models[key]

    def is_approximate(self, name: str, at: Mapping[str, Any]) -> bool:
        """Whether the sampler's law differs from the model's even at the sampled dates."""
        sampled = self.study and self.payoffs[name].is_option
        return bool(self.study and sampled and self.study.sampler_entry(at["sampler"]).approximate)

    def facts(self, name: str, at: Mapping[str, Any]) -> Facts:
        payoff, model = self.payoffs[name], self.model_at(at)
        sampler = self.study.sampler_entry(at["sampler"]) if self.study else None
        can_twist = payoff.contract and model and model.has_bounds and sampler and sampler.bounds
        return Facts(
            payoff.contract,
            model,
            payoff.dates,
            payoff.bias_rate,
            regular=not (sampler and self.is_approximate(name, at) and not sampler.nests),
            has_limit=payoff.is_option or (payoff.exact, payoff.bias_rate) != (None, None),
            could_twist=bool(can_twist) and not payoff.importance_sampling,
            twisted=payoff.importance_sampling,
        )

    def offered(self, data: xr.Dataset) -> xr.DataArray:
        """Whether the study asks for each estimator, by sampler and payoff."""
        if self.study is None:
            return xr.DataArray(True)
        dims = ("sampler", "payoff", "estimator")
        samplers, payoffs, names = (data[dim].values.tolist() for dim in dims)
        table = [[np.isin(names, self.study.estimators(p, s)) for p in payoffs] for s in samplers]
        return xr.DataArray(np.array(table), {dim: data[dim] for dim in dims}, dims)

    def coupled_levels(self, sampler: str, levels: list[int]) -> list[tuple[int, ...]]:
        return level_groups(self.study, sampler, levels) if self.study else []


def worded(text: str, has_options: bool) -> str:
    """The report's own text, speaking of outputs and values where there is no option."""
    if has_options:
        return text
    return re.sub("|".join(_NEUTRAL_WORDS), lambda word: _NEUTRAL_WORDS[word[0]], text)


def subject_of(dataset: xr.Dataset) -> Subject:
    if isinstance(dataset, xr.Dataset) and "series" in dataset.attrs:
        return _of_table(dataset.attrs["series"])
    if not isinstance(dataset, xr.Dataset) or "study" not in dataset.attrs:
        raise InputError("this is not a study's dataset. Pass the result of run or open_study.")
    return _of_study(dataset.attrs["study"], dataset.attrs.get("format_version") == 1)


@lru_cache(maxsize=16)
def _of_study(text: str, released: bool) -> Subject:
    study = Study.from_record(json.loads(text), released=released)
    columns = study.payoff_coordinates
    payoffs = {
        name: Payoff(
            entry.label,
            {key: column[i] for key, column in columns.items()},
            ({"output": entry.output} if entry.output else {})
            | {key: columns[key][i] for key in entry.swept},
            entry.describe(),
            entry.contract,
            entry.dates,
            not entry.is_integrand,
            entry.importance_sampling,
            entry.exact,
            entry.bias_rate,
        )
        for i, (name, entry) in enumerate(study.entries.items())
    }
    return Subject(payoffs, study)


@lru_cache(maxsize=16)
def _of_table(text: str) -> Subject:
    series = json.loads(text)
    return Subject({name: Payoff("estimate", keys, keys) for name, keys in series.items()})


def from_estimates(estimate: xr.DataArray) -> xr.Dataset:
    """Any array over m and replicate as a dataset; its other dimensions become the outputs."""
    data = ordered(estimate, "m", "replicate").reset_coords(drop=True)
    if "estimator" not in data.dims:
        data = data.expand_dims(estimator=[PLAIN])
    data = data.transpose(..., "estimator", "m", "replicate")
    dims = [str(dim) for dim in data.dims[:-3]]
    combinations = itertools.product(*(data[dim].values.tolist() for dim in dims))
    keys = [dict(zip(dims, values, strict=True)) for values in combinations]
    values = data.values.reshape(-1, *data.shape[-3:])
    filled = np.isfinite(values).any((1, 2, 3))
    if not filled.any():
        raise InputError("the estimates are all missing. Give some numbers.")
    series = {coordinates(at) or "estimate": at for at in itertools.compress(keys, filled)}
    coords = {"payoff": list(series), "estimator": data["estimator"].values.astype(str)}
    coords |= {"m": data["m"].values, "replicate": np.arange(data.sizes["replicate"])}
    stacked = xr.DataArray(values[filled], coords, list(coords))
    blank = stacked * np.nan
    cost = blank.isel(payoff=0, estimator=0, drop=True)
    variables = {
        "estimate": stacked,
        "path_variance": blank,
        "level_seconds": cost,
        "seconds": cost,
    }
    return xr.Dataset(variables, attrs={"series": json.dumps(series, default=str)})


def with_every_axis(dataset: xr.Dataset) -> xr.Dataset:
    """Restore, with length one, the dimensions that a selection turned into scalars."""
    axes = [*subject_of(dataset).cell_dims, "payoff", "estimator", "m", "replicate"]
    for name in axes:
        if name not in dataset.coords or dataset[name].size == 0:
            raise InputError(f"the dataset has no {name}. Select without drop=True.")
    scalars = {name: [dataset[name].item()] for name in axes if name not in dataset.dims}
    kept = dataset[[name for name in VARIABLES if name in dataset]].reset_coords(drop=True)
    if scalars:
        by_cell = [dim for dim in scalars if dim not in ("payoff", "estimator")]
        restored = {
            name: data.expand_dims(by_cell if "seconds" in str(name) else list(scalars))
            for name, data in kept.items()
        }
        kept = xr.Dataset(restored, scalars, dataset.attrs)
    return kept.transpose(*axes)
