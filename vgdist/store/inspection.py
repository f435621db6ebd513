"""What a store holds, and whether it is sound. Nothing here writes or locks."""

import json
from dataclasses import asdict
from typing import Any

import numpy as np

from vgdist.store.dataset import as_dataset
from vgdist.store.location import StoreName
from vgdist.store.manifest import FORMAT_VERSION
from vgdist.store.reader import Reader


def store_status(store: StoreName) -> dict[str, Any]:
    reader = Reader.open(store)
    manifest = reader.manifest
    return {
        "done": int(reader.done.sum()),
        "total": manifest.total,
        "cpu_seconds": float(np.nansum(as_dataset(reader).seconds.values)),
        "failures": json.loads(manifest.notes["failures"]),
        "replicates": [
            {"seed": source.seed, "first": source.first, "count": source.count}
            for source in manifest.sources
        ],
        "format_version": FORMAT_VERSION,
        "created": manifest.notes["created"],
        "updated": manifest.notes["updated"],
        "environments": [
            {**place, "versions": json.loads(place["versions"])} for place in manifest.environments
        ],
        "study": manifest.study.to_dict(),
    }


def verify_store(store: StoreName) -> dict[str, Any]:
    reader = Reader.open(store)
    damaged, intact = reader.scan()
    if not reader.manifest.is_resizing:  # or else the metadata is not yet meant to agree
        damaged += reader.scan_metadata()
    return {
        "damaged": [asdict(damage) for damage in damaged],
        "intact": int(intact.sum()),
        "total": reader.manifest.total,
    }
