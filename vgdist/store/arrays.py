"""The Zarr arrays that a manifest implies.

Their metadata is derived, not read. So a cut-off resize cannot confuse a reader, and a store cannot
name a codec that would run its own code.
"""

from typing import Any

import numpy as np
import zarr

from vgdist.store.location import Location
from vgdist.store.manifest import VALUES, VARIABLES, Manifest

_FILLS = {"float64": "NaN", "int64": 0, "bool": False, "string": ""}


def array_names(manifest: Manifest) -> tuple[str, ...]:
    return (*VARIABLES, *manifest.coordinates)


def array_document(manifest: Manifest, name: str) -> dict[str, Any]:
    """The array's zarr.json, as the Zarr v3 specification defines it."""
    attributes = {}
    if name in VARIABLES:
        dimensions, shape = manifest.dimensions(name), manifest.shape(name)
        chunks, kind = manifest.chunks[name], "bool" if name == "done" else "float64"
        if manifest.merged:
            attributes["coordinates"] = "seed original_replicate"
    else:
        dimension, values = manifest.coordinates[name]
        dimensions, shape, chunks = (dimension,), values.shape, values.shape
        kind = "string" if values.dtype == object else values.dtype.name
    serializer = {"name": "bytes", "configuration": {"endian": "little"}}
    if kind == "string":
        serializer = {"name": "vlen-utf8", "configuration": {}}
    return {
        "zarr_format": 3,
        "node_type": "array",
        "shape": list(shape),
        "dimension_names": list(dimensions),
        "data_type": kind,
        "fill_value": _FILLS[kind],
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": list(chunks)}},
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "/"}},
        "codecs": [serializer, {"name": "crc32c"}],
        "attributes": attributes,
    }


def open_array(location: Location, manifest: Manifest, name: str) -> zarr.Array:
    document: Any = array_document(manifest, name)
    config: Any = {"write_empty_chunks": True}
    return zarr.Array(zarr.AsyncArray(document, location.root / name, config))


def stored_bytes(manifest: Manifest) -> int:
    """The size of the finished store's chunks."""
    total = 0
    for name in VARIABLES:
        chunks = np.array(manifest.chunks[name])
        count = np.prod(-(-np.array(manifest.shape(name)) // chunks))
        total += int(count * (np.prod(chunks) * (1 if name == "done" else 8) + 4))
    return total


def result_part(name: str, position: tuple[Any, ...]) -> tuple[Any, ...]:
    """Drop the payoff and estimator entries from a position in a variable."""
    return (*position[:-4], *position[-2:]) if name in VALUES else position
