"""What a dataset is about: its study, its cells and the terms of each payoff."""

import json
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np
import xarray as xr

from vgdist.analysis.facts import Facts
from vgdist.errors import InputError
from vgdist.models import Model
from vgdist.study import Study


def study_of(dataset: xr.Dataset) -> Study:
    if not isinstance(dataset, xr.Dataset) or "study" not in dataset.attrs:
        raise InputError("this is not a study's dataset. Pass the result of run or open_study.")
    return _parsed(dataset.attrs["study"])


@lru_cache(maxsize=4)
def _parsed(text: str) -> Study:
    return Study.from_record(json.loads(text))


def cell_dims(dataset: xr.Dataset) -> list[str]:
    return list(study_of(dataset).cell_axes)


def with_every_axis(dataset: xr.Dataset) -> xr.Dataset:
    """Restore, with length one, the dimensions that a selection turned into scalars."""
    axes = list(study_of(dataset).axes)
    for name in axes:
        if name not in dataset.coords or dataset[name].size == 0:
            raise InputError(f"the dataset has no {name}. Select without drop=True.")
    scalars = [name for name in axes if name not in dataset.dims]
    if not scalars:
        return dataset[["estimate", "path_variance", "seconds"]].transpose(*axes)
    restored = {
        name: data.expand_dims(
            [dim for dim in scalars if name != "seconds" or dim not in ("payoff", "estimator")]
        )
        for name in ("estimate", "path_variance", "seconds")
        for data in [dataset[name].drop_vars(scalars)]
    }
    coords = {name: np.atleast_1d(dataset[name].values) for name in scalars}
    return xr.Dataset(restored, coords, dataset.attrs).transpose(*axes)


def cells(data: xr.Dataset) -> dict[tuple[int, ...], dict[str, Any]]:
    """The coordinates of each cell that the study asks for, by its index in `data`."""
    sampling = study_of(data).sampling
    axes = {name: data[name].values.tolist() for name in cell_dims(data)}
    every = {
        index: {name: axis[i] for (name, axis), i in zip(axes.items(), index, strict=True)}
        for index in np.ndindex(*map(len, axes.values()))
    }
    return {index: at for index, at in every.items() if at["n"] in sampling.sizes(at["points"])}


def model_at(study: Study, at: Mapping[str, Any]) -> Model | None:
    if study.model is None:
        return None
    return study.model_at(at)


def terms_of(study: Study, label: str, sampler: str, model: Model | None) -> Facts:
    payoff, entry = study.entries[label], study.sampler_entry(sampler)
    has_limit = payoff.kind != "integrand"  # an integrand does not use the sampler either
    regular = not (has_limit and entry.approximate and not entry.nests)
    return Facts(
        payoff.contract,
        model,
        payoff.dates,
        None,
        regular,
        has_limit,
        not payoff.importance_sampling,
    )


def describe(study: Study, label: str) -> str:
    payoff = study.entries[label]
    return payoff.describe()
