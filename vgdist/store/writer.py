"""The one writer of a store. Every step leaves a store that can be read and resumed."""

import json
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from vgdist.errors import InputError, RunError, warn
from vgdist.store import durable
from vgdist.store.arrays import array_document, result_part
from vgdist.store.chunking import chunk_grid, chunk_key, chunk_region
from vgdist.store.location import ROOT_KEY, Location
from vgdist.store.locks import Confirm
from vgdist.store.manifest import (
    BACKUP_KEY,
    CORRUPTION,
    VALUES,
    Manifest,
    environment,
    load_manifest,
    now,
)
from vgdist.store.reader import UNREADABLE, Reader
from vgdist.study.tasks import Results

MOST_FAILURES_RECORDED = 100


@contextmanager
def open_writer(
    location: Location, fresh: Manifest, continued: Callable[[Manifest], Manifest]
) -> Iterator["Writer"]:
    """Lock a store and make it ready: create it as `fresh`, or go on as `continued` decides."""
    if stored := load_manifest(location):
        continued(stored)  # refuses before the lock file is touched
    elif location.is_vacant():
        location.create(fresh.document())
    elif load_manifest(location) is None:  # unless another driver has just created it
        raise InputError(
            f"{location.name} is not a vgdist store, and it is not empty, so it is left alone. "
            "Name a new or empty folder."
        )
    with ExitStack() as stack:
        with location.explaining("write to"):
            confirm = stack.enter_context(location.lock())
        stored = load_manifest(location)
        yield Writer(location, continued(stored) if stored else fresh, confirm)


class Writer:
    def __init__(self, location: Location, manifest: Manifest, confirm_lock: Confirm) -> None:
        self.location, self.manifest, self._confirm_lock = location, manifest, confirm_lock
        self._pending: list[Results] = []
        self._failures: list[dict[str, str]] = []
        self._changed = False
        if manifest.is_resizing:
            location.put(ROOT_KEY, manifest.document())  # the intent, before any array changes
        reader = Reader(location, manifest)
        self._arrays = reader.arrays
        self.done = self._forget_damaged(reader)
        self._complete_layout(reader)

    def record_environment(self) -> None:
        """Note where this run's results come from, if that is new to the store."""
        if environment() not in self.manifest.environments:
            warn(
                f"{self.location.name} was begun with other library versions or on another "
                "platform, so new results may differ from an unbroken run's in their last bits. "
                "`vgdist status` lists both."
            )
            self.manifest = self.manifest.with_environments([environment()])
            self.location.put(ROOT_KEY, self.manifest.document())

    def add(self, results: Results) -> None:
        self._pending.append(results)
        self._changed = True

    def add_failure(self, task: str, error: str) -> None:
        if len(self._failures) < MOST_FAILURES_RECORDED:
            self._failures.append({"task": task, "error": error})
            self._changed = True

    def flush(self) -> None:
        """Store what was added: data first, then `done`. It can be repeated after an interrupt."""
        if not self._changed:
            return
        with self.location.explaining("write to"):
            self._confirm_lock()
            if self._pending:
                self._store(Results.joined(self._pending))
        self._pending.clear()
        self.manifest = self.manifest.with_notes(updated=now(), failures=json.dumps(self._failures))
        self.location.put(ROOT_KEY, self.manifest.document())
        self._changed = False

    def _store(self, results: Results) -> None:
        results = results.rows(~self.done[tuple(results.index.T)])  # a stored value never changes
        if not len(results.index):
            return
        for name in (*VALUES, "seconds"):
            self._scatter(name, results.index, getattr(results, name))
        self._scatter("done", results.index, np.ones(len(results.index), bool))
        self.done[tuple(results.index.T)] = True

    def _scatter(self, name: str, index: np.ndarray, values: np.ndarray) -> None:
        """Write rows of results, rewriting each chunk that they touch once."""
        array, steps = self._arrays[name], self.manifest.chunks[name]
        chunks, inside = np.divmod(index, result_part(name, steps))
        order = np.lexsort(chunks.T)
        starts = np.flatnonzero(np.diff(chunks[order], axis=0).any(axis=1)) + 1
        for rows in np.split(order, starts):
            *cell, level, replicate = chunks[rows[0]].tolist()
            place: tuple[Any, ...] = tuple(inside[rows].T)
            if name not in VALUES:
                self._update(name, (*cell, level, replicate), place, values[rows])
                continue
            place = (*place[:-2], slice(None), slice(None), *place[-2:])
            for block, first in enumerate(range(0, array.shape[-4], steps[-4])):
                part = values[rows, first : first + steps[-4]]
                self._update(name, (*cell, block, 0, level, replicate), place, part)

    def _update(self, name: str, index: tuple[int, ...], place: Any, values: np.ndarray) -> None:
        array, region = self._arrays[name], chunk_region(index, self.manifest.chunks[name])
        try:
            chunk = np.array(array[region])
        except CORRUPTION:
            raise RunError(
                f"{self.location.name}: {chunk_key(name, index)} was damaged during this run. "
                "Check the disk, then repeat the command to repair it."
            ) from None
        chunk[place] = values
        array[region] = chunk

    def _forget_damaged(self, reader: Reader) -> np.ndarray:
        """Unmark the results that are lost, and only then remove the chunks that are unreadable."""
        damaged, intact = reader.scan()
        if damaged:
            keys = ", ".join(damage.key for damage in damaged[:3]) + ", ..." * (len(damaged) > 3)
            warn(f"{self.location.name} is damaged ({keys}). The lost results are computed again.")
        for damage in reader.done_damage:
            self.location.delete(damage.key)
        # Every chunk of `done` is written from the start, so that a deleted one is noticed.
        steps, present = self.manifest.chunks["done"], self.location.list_keys()
        for index in chunk_grid(intact.shape, steps):
            region = chunk_region(index, steps)
            changed = not np.array_equal(intact[region], reader.done[region])
            if changed or chunk_key("done", index) not in present:
                with self.location.explaining("write to"):
                    self._arrays["done"][region] = intact[region]
        unreadable = {damage.key for damage in damaged if damage.problem == UNREADABLE}
        unreadable -= {damage.key for damage in reader.done_damage}
        for key in unreadable | set(filter(durable.is_leftover, present)):
            self.location.delete(key)
        return intact

    def _complete_layout(self, reader: Reader) -> None:
        """Create, resize or restore whatever differs from the manifest, then commit the shape."""
        stale = {damage.key for damage in reader.scan_metadata()}
        for name, array in self._arrays.items():
            if f"{name}/{ROOT_KEY}" in stale:
                document = json.dumps(array_document(self.manifest, name), indent=2)
                self.location.put(f"{name}/{ROOT_KEY}", document.encode())
            if chunk_key(name, (0,)) in stale:
                with self.location.explaining("write to"):
                    array[:] = self.manifest.coordinates[name][1]
        if stale or self.manifest.is_resizing:
            levels, replicates = self.done.shape[-2:]
            self.manifest = replace(self.manifest, committed=(levels, replicates))
            # The backup first: the root's commit is what says that all else is in place.
            self.location.put(BACKUP_KEY, self.manifest.document())
            self.location.put(ROOT_KEY, self.manifest.document())
