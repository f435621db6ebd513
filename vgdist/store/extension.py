"""Which studies may continue a store: the same one, with more replicates or deeper levels."""

from collections.abc import Iterator
from contextlib import AbstractContextManager
from dataclasses import replace
from typing import Any

from vgdist.errors import InputError
from vgdist.store.location import StoreName, locate
from vgdist.store.manifest import Manifest, recorded_axes
from vgdist.store.writer import Writer, open_writer
from vgdist.study import Study
from vgdist.study.values import shown


def open_for_run(study: Study, store: StoreName) -> AbstractContextManager[Writer]:
    location = locate(store, writing=True)
    return open_writer(
        location, Manifest.new(study), lambda stored: continued(stored, study, location.name)
    )


def differences(first: Study, second: Study) -> dict[str, tuple[Any, Any]]:
    """The dotted keys at which two studies differ, with both values."""
    return dict(_differences(first.to_dict(), second.to_dict(), ""))


def _differences(first: Any, second: Any, key: str) -> Iterator[tuple[str, tuple[Any, Any]]]:
    if isinstance(first, dict) and isinstance(second, dict):
        for name in first | second:
            inner = f"{key}.{name}" if key else name
            yield from _differences(first.get(name), second.get(name), inner)
    elif first != second:
        yield key, (first, second)


def describe(key: str, values: tuple[Any, Any], places: tuple[str, str]) -> str:
    if key.endswith(".source") and None not in values:
        return f"{key}, the text of the function's file, differs"
    first, second = (
        "absent" if value is None else "present" if isinstance(value, dict) else shown(value)
        for value in values
    )
    return f"{key} is {first} in {places[0]} and {second} in {places[1]}"


def continued(stored: Manifest, study: Study, name: str) -> Manifest:
    """The manifest under which `study` goes on in this store."""
    old = stored.study
    added = study.sampling.m[len(old.sampling.m) :]
    changes = differences(old, study)
    if not stored.merged and study.replicates > old.replicates:
        del changes["replicates"]
    if not stored.merged and added and study.sampling.m == (*old.sampling.m, *added):
        del changes["sampling.m"]
    if changes:
        causes = [describe(key, changes[key], ("the store", "this study")) for key in changes]
        rule = (
            "A merged store can be finished or repaired, but not extended."
            if stored.merged
            else "Only more replicates and deeper levels extend a store."
        )
        raise InputError(
            f"{name} holds a different study: {'; '.join(causes[:5])}. {rule} "
            "Choose another store, or undo the change."
        )
    if recorded_axes(old) != stored.axes:
        raise InputError(
            f"{name} was written by a release with other estimators. Continue it with that "
            "release, or choose another store."
        )
    if stored.merged:
        return stored
    (source,) = stored.sources
    level_sets = (*source.level_sets, added) if added else source.level_sets
    source = replace(source, count=study.replicates, level_sets=level_sets)
    table = old.to_dict()  # which keeps the payoffs in their stored order
    table["replicates"], table["sampling"]["m"] = study.replicates, study.sampling.m
    study = Study.from_dict(table)
    return replace(stored, study=study, axes=recorded_axes(study), sources=(source,))
