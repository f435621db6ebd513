"""Pooling stores of one study. A randomization is its seed and its number, and is kept once."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from vgdist.errors import InputError, warn
from vgdist.store.chunking import slabs
from vgdist.store.dataset import as_dataset
from vgdist.store.extension import describe, differences
from vgdist.store.location import StoreName, locate
from vgdist.store.manifest import VALUES, Manifest
from vgdist.store.reader import Reader
from vgdist.store.writer import Writer, open_writer
from vgdist.study.study import MAX_RESULTS
from vgdist.study.tasks import Results, Source

VALUES_PER_WRITE = 2**22
_FREE_KEYS = ("seed", "replicates", "first_replicate")


def merge_stores(stores: Sequence[StoreName], out: StoreName) -> int:
    """Returns the number of replicates. Repeating a merge that was cut off finishes it."""
    if len(stores) < 2:
        raise InputError("a merge needs at least two stores. Name another.")
    readers = [Reader.open(store) for store in stores]
    for reader in readers[1:]:
        _check_same_study(readers[0], reader)
    fresh = _merged_manifest([reader.manifest for reader in readers])
    location = locate(out, writing=True)

    def only_this_merge(stored: Manifest) -> Manifest:
        same = stored.sources == fresh.sources and not differences(stored.study, fresh.study)
        if not (stored.merged and same and stored.axes == fresh.axes):
            raise InputError(f"{location.name} already holds a study. Name a new store.")
        return stored

    with open_writer(location, fresh, only_this_merge) as writer:
        for reader in readers:
            _copy(reader, writer)
    count = fresh.shape("done")[-1]
    if repeats := sum(reader.done.shape[-1] for reader in readers) - count:
        warn(f"{repeats:,} replicates repeat a seed and number of another store, and count once.")
    return count


def _check_same_study(first: Reader, other: Reader) -> None:
    names = first.location.name, other.location.name
    for key, values in differences(first.manifest.study, other.manifest.study).items():
        if key not in _FREE_KEYS:
            raise InputError(
                f"cannot merge different studies: {describe(key, values, names)}. "
                f"Only {', '.join(_FREE_KEYS)} may differ."
            )
    if first.manifest.axes["estimator"] != other.manifest.axes["estimator"]:
        raise InputError(f"{' and '.join(names)} come from releases with different estimators.")


def _merged_manifest(manifests: list[Manifest]) -> Manifest:
    kept: list[Source] = []
    for manifest in manifests:
        for source in manifest.sources:
            for part in list(_unseen_parts(source, kept)):
                kept.append(_with_free_labels(part, kept))
    kept.sort(key=lambda source: source.first_label)
    first = manifests[0]
    merged = Manifest.new(first.study, tuple(kept), first.axes)
    if (size := math.prod(merged.shape("estimate"))) > MAX_RESULTS:
        raise InputError(f"the merge has {size:,} results and the limit is {MAX_RESULTS:,}.")
    places = [place for manifest in manifests for place in manifest.environments]
    return merged.with_notes(**places[0]).with_environments(places)


def _unseen_parts(source: Source, kept: list[Source]) -> Iterator[Source]:
    start, stop = source.first, source.first + source.count
    seen = sorted((s.first, s.first + s.count) for s in kept if s.seed == source.seed)
    for begin, end in (*seen, (stop, stop)):
        if start < min(begin, stop):
            label = source.first_label + start - source.first
            yield replace(source, first=start, count=min(begin, stop) - start, first_label=label)
        start = max(start, end)


def _with_free_labels(source: Source, kept: list[Source]) -> Source:
    """Labels stay as they are unless another seed has taken them."""
    taken = [(s.first_label, s.first_label + s.count) for s in kept]
    if any(a < source.first_label + source.count and source.first_label < b for a, b in taken):
        return replace(source, first_label=max(end for _, end in taken))
    return source


def _randomizations(manifest: Manifest) -> Iterator[tuple[int, int]]:
    for source in manifest.sources:
        yield from ((source.seed, source.first + i) for i in range(source.count))


def _copy(reader: Reader, writer: Writer) -> None:
    places = {key: place for place, key in enumerate(_randomizations(writer.manifest))}
    positions = np.array([places[key] for key in _randomizations(reader.manifest)])
    damaged, intact = reader.scan()
    for damage in damaged:
        reader.warn_of(damage)
    dataset = as_dataset(reader).sel(payoff=writer.manifest.axes["payoff"])
    dimensions = reader.manifest.dimensions("done")
    per_result = dataset.sizes["payoff"] * dataset.sizes["estimator"]
    for region in slabs(intact.shape, VALUES_PER_WRITE // per_result):
        slab, chosen = dataset.isel(dict(zip(dimensions, region, strict=True))), intact[region]
        index = np.argwhere(chosen) + [part.start for part in region]
        index[:, -1] = positions[index[:, -1]]
        mean, variance = (np.moveaxis(slab[name].values, (-4, -3), (-2, -1)) for name in VALUES)
        writer.add(Results(index, mean[chosen], variance[chosen], slab.seconds.values[chosen]))
        writer.flush()
