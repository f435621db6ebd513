"""A store as an xarray Dataset."""

import itertools
import math
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from vgdist.store.location import StoreName
from vgdist.store.manifest import VALUES
from vgdist.store.reader import Reader

MOST_VALUES_LOADED = 2**20


def open_study(store: StoreName) -> xr.Dataset:
    """Open a finished or half-done store: a folder, a zip file or an s3:// URL.

    `estimate` and `path_variance` are NaN where a result is not done, does not apply, or is
    damaged; damage also gives a VgdistWarning. A store of more than a million estimates is read
    only where it is used, and so it warns then.
    """
    return as_dataset(Reader.open(store))


def as_dataset(reader: Reader) -> xr.Dataset:
    manifest = reader.manifest
    for damage in reader.done_damage:
        reader.warn_of(damage)
    variables = {
        name: xr.Variable(
            manifest.dimensions(name), indexing.LazilyIndexedArray(_CheckedArray(reader, name))
        )
        for name in (*VALUES, "seconds")
    }
    if math.prod(manifest.shape("estimate")) <= MOST_VALUES_LOADED:
        variables = {name: xr.Variable(lazy.dims, lazy.values) for name, lazy in variables.items()}
    variables["done"] = xr.Variable(manifest.dimensions("done"), reader.done.copy())
    return xr.Dataset(variables, manifest.coordinates, manifest.attributes())


class _CheckedArray(BackendArray):
    def __init__(self, reader: Reader, name: str) -> None:
        self.reader, self.name = reader, name
        self.shape, self.dtype = reader.manifest.shape(name), np.dtype(float)

    def __deepcopy__(self, memo: Any) -> "_CheckedArray":
        return self  # it never changes

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple[Any, ...]) -> np.ndarray:
        wanted = [np.arange(size)[part] for size, part in zip(self.shape, key, strict=True)]
        values = np.empty([axis.size for axis in wanted])
        steps = self.reader.manifest.chunks[self.name]
        overlaps = list(itertools.product(*map(_overlaps, wanted, steps)))
        indices = [tuple(chunk for chunk, _, _ in overlap) for overlap in overlaps]
        for overlap, chunk in zip(overlaps, self.reader.chunks(self.name, indices), strict=True):
            _, inside, outside = zip(*overlap, strict=True)
            values[np.ix_(*outside)] = chunk.values[np.ix_(*inside)]
            if chunk.damage:
                self.reader.warn_of(chunk.damage)
        return values.reshape([axis.size for axis in wanted if axis.ndim])


def _overlaps(wanted: np.ndarray, step: int) -> list[tuple[int, np.ndarray, np.ndarray]]:
    """Along one axis: each chunk, the positions inside it, and where they go in the selection."""
    chunks, inside = np.divmod(np.atleast_1d(wanted), step)
    places = ((int(chunk), np.flatnonzero(chunks == chunk)) for chunk in np.unique(chunks))
    return [(chunk, inside[outside], outside) for chunk, outside in places]
