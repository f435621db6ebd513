"""The group's attributes, which alone say what a store holds and how it is laid out."""

import hashlib
import json
import platform
import zipfile
import zlib
from dataclasses import asdict, dataclass, field, replace
from datetime import UTC, datetime
from functools import cache, cached_property
from importlib import metadata
from typing import Any, Self

import numpy as np

from vgdist._version import __version__
from vgdist.errors import InputError, RunError
from vgdist.samplers import SAMPLERS
from vgdist.store.chunking import Index, chunk_shape
from vgdist.store.location import ROOT_KEY, Location
from vgdist.study import Study
from vgdist.study.tasks import Source

FORMAT_VERSION = 1
BACKUP_KEY = "done/backup.json"
VALUES = ("estimate", "path_variance")
VARIABLES = (*VALUES, "seconds", "done")
# What decoding raises on bytes that were changed.
CORRUPTION = (ValueError, EOFError, NotImplementedError, zipfile.BadZipFile, zlib.error)

Axes = dict[str, list[Any]]

_LIBRARIES = ("numpy", "scipy", "numba", "llvmlite", "distributed", "xarray", "zarr")
_SIGNED = (
    "study",
    "layout",
    "approximate_samplers",
    "versions",
    "platform",
    "created",
    "updated",
    "failures",
    "other_environments",
)


@dataclass(frozen=True)
class Manifest:
    study: Study
    axes: Axes  # all but replicate; recorded, since a later release may add to them
    sources: tuple[Source, ...]
    chunks: dict[str, Index]
    committed: tuple[int, int]  # how many levels and replicates every array is known to have
    merged: bool = False
    notes: dict[str, Any] = field(default_factory=dict)  # the other attributes

    @classmethod
    def new(
        cls, study: Study, merged_sources: tuple[Source, ...] = (), axes: Axes | None = None
    ) -> Self:
        sources = merged_sources or (Source.of(study),)
        axes = axes or recorded_axes(study)
        sizes = {name: len(axis) for name, axis in axes.items()}
        sizes["replicate"] = sum(source.count for source in sources)
        chunks = {
            name: chunk_shape({dim: sizes[dim] for dim in _dimensions(name, axes)})
            for name in VARIABLES
        }
        approximate = [name for name in study.sampling.sampler if SAMPLERS[name].approximate]
        notes = {"approximate_samplers": json.dumps(approximate), **environment()}
        notes |= {"created": now(), "updated": now(), "failures": "[]", "other_environments": "[]"}
        return cls(study, axes, sources, chunks, (0, 0), bool(merged_sources), notes)

    def dimensions(self, name: str) -> tuple[str, ...]:
        return _dimensions(name, self.axes)

    def shape(self, name: str) -> Index:
        return tuple(len(self.coordinates[dim][1]) for dim in self.dimensions(name))

    @property
    def is_resizing(self) -> bool:
        return self.committed != self.shape("done")[-2:]

    @property
    def total(self) -> int:
        """How many (cell, level, replicate) results the finished store has."""
        levels, replicates = self.shape("done")[-2:]
        return len(self.study.cells) * levels * replicates

    @cached_property
    def coordinates(self) -> dict[str, tuple[str, np.ndarray]]:
        """Each coordinate's dimension and values."""
        found = {
            name: (name, np.array(axis, dtype=object if isinstance(axis[0], str) else None))
            for name, axis in self.axes.items()
        }
        labels = [source.first_label + np.arange(source.count) for source in self.sources]
        found["replicate"] = "replicate", np.concatenate(labels)
        if self.merged:
            seeds = [np.full(source.count, source.seed) for source in self.sources]
            numbers = [source.first + np.arange(source.count) for source in self.sources]
            found["seed"] = "replicate", np.concatenate(seeds)
            found["original_replicate"] = "replicate", np.concatenate(numbers)
        return found

    @property
    def environments(self) -> list[dict[str, str]]:
        """The library versions and platforms that computed the results, the first one first."""
        first = {key: self.notes[key] for key in ("versions", "platform")}
        return [first, *json.loads(self.notes["other_environments"])]

    def with_notes(self, **notes: str) -> Self:
        return replace(self, notes={**self.notes, **notes})

    def with_environments(self, others: list[dict[str, str]]) -> Self:
        known = self.environments
        for other in others:
            if other not in known:
                known.append(other)
        return self.with_notes(other_environments=json.dumps(known[1:]))

    def attributes(self) -> dict[str, Any]:
        layout = {
            "axes": self.axes,
            "sources": [asdict(source) for source in self.sources],
            "chunks": self.chunks,
            "committed": self.committed,
            "merged": self.merged,
        }
        found = {"format_version": FORMAT_VERSION, "study": json.dumps(self.study.to_dict())}
        found |= {**self.notes, "layout": json.dumps(layout)}
        return {**found, "checksum": _checksum(found)}

    def document(self) -> bytes:
        group = {"zarr_format": 3, "node_type": "group", "attributes": self.attributes()}
        return json.dumps(group, indent=2).encode()


def recorded_axes(study: Study) -> Axes:
    return {name: list(axis) for name, axis in study.axes.items() if name != "replicate"}


@cache
def environment() -> dict[str, str]:
    versions = {"vgdist": __version__, "python": platform.python_version()}
    versions |= {name: metadata.version(name) for name in _LIBRARIES}
    system = f"{platform.system()} {platform.machine()}"
    return {"versions": json.dumps(versions), "platform": system}


def now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")


def load_manifest(location: Location) -> Manifest | None:
    """The store's description, from the backup if need be. None if this is not a store."""
    for key in (ROOT_KEY, BACKUP_KEY):
        if attributes := intact_attributes(location, key):
            return _parse(attributes, location.name)
    if _get(location, BACKUP_KEY) is not None:
        raise RunError(
            f"{location.name}: {ROOT_KEY} and its backup are both damaged, so the study is "
            "unknown. Restore one from a copy, or run the study into a new store."
        )
    return None


def intact_attributes(location: Location, key: str) -> dict[str, Any] | None:
    try:
        group = json.loads(_get(location, key) or b"")
        attributes = dict(group["attributes"])
        version = attributes["format_version"]
        newer = int(version) > FORMAT_VERSION
        intact = (group["zarr_format"], group["node_type"], version) == (3, "group", FORMAT_VERSION)
    except (ValueError, KeyError, TypeError, RecursionError, OverflowError):
        return None
    if newer and "study" in attributes:
        raise InputError(
            f"{location.name} has store format {version}, which is newer than format "
            f"{FORMAT_VERSION} of vgdist {__version__}. Upgrade vgdist to read it."
        )
    return attributes if intact and attributes.get("checksum") == _checksum(attributes) else None


def _get(location: Location, key: str) -> bytes | None:
    try:
        return location.get(key)
    except CORRUPTION:
        return None


def _parse(attributes: dict[str, Any], name: str) -> Manifest:
    try:
        study = Study.from_dict(json.loads(attributes["study"]))
    except InputError as error:
        raise InputError(
            f"{name} holds a study that vgdist {__version__} cannot read. Upgrade vgdist. ({error})"
        ) from None
    layout = json.loads(attributes["layout"])
    sources = tuple(
        Source(**{**source, "level_sets": tuple(map(tuple, source["level_sets"]))})
        for source in layout["sources"]
    )
    chunks = {variable: tuple(shape) for variable, shape in layout["chunks"].items()}
    derived = ("format_version", "study", "layout", "checksum")
    notes = {key: value for key, value in attributes.items() if key not in derived}
    committed = tuple(layout["committed"])
    return Manifest(study, layout["axes"], sources, chunks, committed, layout["merged"], notes)


def _checksum(attributes: dict[str, Any]) -> str:
    signed = [attributes.get(key) for key in _SIGNED]
    return hashlib.sha256(json.dumps(signed).encode()).hexdigest()


def _dimensions(name: str, axes: Axes) -> tuple[str, ...]:
    absent = () if name in VALUES else ("payoff", "estimator")
    return (*(dim for dim in axes if dim not in absent), "replicate")
