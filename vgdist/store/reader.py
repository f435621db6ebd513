"""Checked reading: a value is returned only if it is marked done and its chunk is intact."""

import json
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Self

import numpy as np

from vgdist.errors import InputError, warn
from vgdist.store.arrays import array_document, array_names, open_array, result_part
from vgdist.store.chunking import Index, chunk_grid, chunk_key, chunk_region
from vgdist.store.location import ROOT_KEY, Location, StoreName, locate
from vgdist.store.manifest import (
    BACKUP_KEY,
    CORRUPTION,
    VALUES,
    VARIABLES,
    Manifest,
    intact_attributes,
    load_manifest,
)

UNREADABLE = "fails its checksum"
_MOST_WARNINGS = 10


@dataclass(frozen=True)
class Damage:
    key: str
    problem: str


@dataclass(frozen=True)
class Chunk:
    values: np.ndarray  # NaN where not done or lost
    lost: np.ndarray  # the results that are marked done, but that the chunk does not hold
    damage: Damage | None


class Reader:
    """A store as it stood when it was opened; a run may go on writing to it."""

    def __init__(self, location: Location, manifest: Manifest) -> None:
        self.location, self.manifest = location, manifest
        self.arrays = {name: open_array(location, manifest, name) for name in array_names(manifest)}
        self._warned: set[str] = set()
        # Read before any data, since it is written after them.
        self.done = np.zeros(manifest.shape("done"), bool)
        self.done_damage: list[Damage] = []
        committed = (*self.done.shape[:-2], *manifest.committed)
        for index in chunk_grid(committed, manifest.chunks["done"]):
            self._read_done(index)

    @classmethod
    def open(cls, store: StoreName) -> Self:
        location = locate(store)
        manifest = load_manifest(location)
        if manifest is None:
            raise InputError(
                f"{location.name} is not a vgdist store. Check the path; "
                "`vgdist run STUDY --out STORE` makes one."
            )
        return cls(location, manifest)

    def chunks(self, name: str, indices: Iterable[Index]) -> Iterator[Chunk]:
        if self.location.parallel_reads == 1:
            yield from map(partial(self._chunk, name), indices)
        else:
            with ThreadPoolExecutor(self.location.parallel_reads) as pool:
                yield from pool.map(partial(self._chunk, name), indices)

    def scan(self) -> tuple[list[Damage], np.ndarray]:
        """Check every chunk of results. Returns the damage, and which results are intact."""
        found, intact, keys = list(self.done_damage), self.done.copy(), self.location.list_keys()
        for name in (*VALUES, "seconds"):
            steps = self.manifest.chunks[name]
            regions = {
                index: result_part(name, chunk_region(index, steps))
                for index in chunk_grid(self.manifest.shape(name), steps)
            }
            used = [i for i in regions if chunk_key(name, i) in keys or self.done[regions[i]].any()]
            for index, chunk in zip(used, self.chunks(name, used), strict=True):
                if chunk.damage:
                    found.append(chunk.damage)
                    intact[regions[index]] &= ~chunk.lost
        return found, intact

    def scan_metadata(self) -> list[Damage]:
        """Check the files that only repeat the manifest, for the sake of other Zarr readers."""
        keys = [
            key for key in (ROOT_KEY, BACKUP_KEY) if intact_attributes(self.location, key) is None
        ]
        keys += [f"{name}/{ROOT_KEY}" for name in self.arrays if not self._is_described(name)]
        keys += [chunk_key(name, (0,)) for name in self.arrays if not self._has_labels(name)]
        return [Damage(key, "is missing or changed") for key in keys]

    def warn_of(self, damage: Damage) -> None:
        if damage.key in self._warned:
            return
        self._warned.add(damage.key)
        if len(self._warned) <= _MOST_WARNINGS:
            warn(
                f"{self.location.name} is damaged: {damage.key} {damage.problem}, so its results "
                "are left out. `vgdist verify` lists all damage, and `vgdist run` repairs it."
            )

    def _read_done(self, index: Index) -> None:
        key, region = chunk_key("done", index), chunk_region(index, self.manifest.chunks["done"])
        values = self._decode("done", region)
        if values is None:
            self.done_damage.append(Damage(key, UNREADABLE))
        elif not values.any() and self.location.get(key) is None:
            self.done_damage.append(Damage(key, "is missing"))
        else:
            self.done[region] = values

    def _decode(self, name: str, region: tuple[slice, ...]) -> np.ndarray | None:
        try:
            with self.location.explaining("read"):
                return np.asarray(self.arrays[name][region])
        except CORRUPTION:
            return None

    def _chunk(self, name: str, index: Index) -> Chunk:
        key, region = chunk_key(name, index), chunk_region(index, self.manifest.chunks[name])
        done, values = self.done[result_part(name, region)], self._decode(name, region)
        if values is None:
            shape = np.broadcast_to(0, self.manifest.shape(name))[region].shape
            return Chunk(np.full(shape, np.nan), done, Damage(key, UNREADABLE))
        # Zarr reads a deleted chunk as NaN, and an outdated copy of one has NaN in places.
        absent, kept = np.isnan(values), done
        if name in VALUES:
            expected = self._expected[name][region[:-3]][..., None, None]
            absent, kept = (
                (absent.all(axis=-3) & expected).any(axis=-3),
                done[..., None, None, :, :],
            )
        lost = done & absent
        damage = Damage(key, "is missing or lacks finished results") if lost.any() else None
        return Chunk(np.where(kept, values, np.nan), lost, damage)

    @cached_property
    def _expected(self) -> dict[str, np.ndarray]:
        """For each cell and payoff, whether some estimator has a value."""
        study, axes = self.manifest.study, self.manifest.axes
        shape = self.manifest.shape("estimate")[:-3]
        applies = np.array(
            [[bool(study.estimators(p, s)) for p in axes["payoff"]] for s in axes["sampler"]]
        )
        applies = np.broadcast_to(np.expand_dims(applies, tuple(range(1, len(shape) - 1))), shape)
        several_paths = np.reshape(np.array(axes["n"]) > 1, (-1,) + (1,) * (len(shape) - 3))
        return {"estimate": applies, "path_variance": applies & several_paths}

    def _is_described(self, name: str) -> bool:
        expected = array_document(self.manifest, name)
        try:
            found = json.loads(self.location.get(f"{name}/{ROOT_KEY}") or b"")
            # A user may have added attributes.
            found["attributes"] = {key: found["attributes"][key] for key in expected["attributes"]}
            return all(found[key] == value for key, value in expected.items())
        except (*CORRUPTION, KeyError, TypeError):
            return False

    def _has_labels(self, name: str) -> bool:
        if name in VARIABLES:
            return True
        found = self._decode(name, (slice(None),))
        labels = self.manifest.coordinates[name][1]
        present = found is not None and self.location.get(chunk_key(name, (0,))) is not None
        return present and np.asarray(found).tolist() == labels.tolist()
