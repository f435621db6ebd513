"""A store as one file: zip, netCDF or CSV."""

import csv
import os
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from vgdist.errors import InputError, RunError, import_extra
from vgdist.store import durable
from vgdist.store.chunking import slabs
from vgdist.store.dataset import as_dataset
from vgdist.store.location import ROOT_KEY, StoreName
from vgdist.store.locks import LOCK_KEY
from vgdist.store.manifest import CORRUPTION
from vgdist.store.reader import Reader

ROWS_PER_WRITE = 2**18


def export_store(store: StoreName, file: Path) -> None:
    """The file appears whole or not at all, and replaces any earlier one."""
    write = {".zip": _write_zip, ".nc": _write_netcdf, ".csv": _write_csv}.get(file.suffix.lower())
    if write is None:
        raise InputError(f"{file}: the name must end in .zip, .nc or .csv, which sets the format.")
    reader = Reader.open(store)
    if not os.path.isdir(file.parent) or os.path.isdir(file):  # noqa: PTH112  (never raises)
        raise InputError(f"{file} is a folder, or is in one that does not exist. Check the path.")
    if file.resolve().is_relative_to(os.path.realpath(store)):
        raise InputError(f"{file} is the store, or is inside it. Choose another place.")
    try:
        with durable.replacing(file) as draft:
            write(reader, draft)
    except OSError as error:
        raise RunError(
            f"cannot write {file} ({error.strerror or error}). Free some space, or choose "
            "another place."
        ) from None


def _write_zip(reader: Reader, file: Path) -> None:
    for damage in reader.scan()[0]:
        reader.warn_of(damage)

    def age(key: str) -> tuple[bool, bool, str]:
        """The reverse of the order of writing, so that a copy made during a run is sound."""
        return key != ROOT_KEY, not key.startswith("done/"), key

    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for key in sorted(reader.location.list_keys() - {LOCK_KEY}, key=age):
            try:
                data = None if durable.is_leftover(key) else reader.location.get(key)
            except CORRUPTION:
                continue  # it stays damaged, as a missing chunk
            if data is not None:
                archive.writestr(key, data)


def _write_netcdf(reader: Reader, file: Path) -> None:
    import_extra("h5netcdf", "netcdf")
    import_extra("h5py", "netcdf")
    as_dataset(reader).to_netcdf(file, engine="h5netcdf")


def _write_csv(reader: Reader, file: Path) -> None:
    """One row per estimate that exists. Numbers are written so that they read back exactly."""
    dataset, coordinates = as_dataset(reader), reader.manifest.coordinates
    dimensions = reader.manifest.dimensions("estimate")
    columns = [
        (dimensions.index(dimension), np.array([_as_text(x) for x in labels.tolist()], object))
        for dimension, labels in coordinates.values()
    ]
    with file.open("w", newline="", encoding="utf-8") as stream:
        table = csv.writer(stream)
        table.writerow([*coordinates, "estimate", "path_variance"])
        for region in slabs(dataset.estimate.shape, ROWS_PER_WRITE):
            estimate = dataset.estimate[region].values
            found = np.nonzero(~np.isnan(estimate))
            labels = [texts[region[axis]][found[axis]] for axis, texts in columns]
            variance = dataset.path_variance[region].values[found]
            blanked = np.where(np.isnan(variance), "", variance.astype(object))
            table.writerows(zip(*labels, estimate[found].tolist(), blanked, strict=True))


def _as_text(label: Any) -> str:
    """An apostrophe keeps a spreadsheet from running a label as a formula."""
    if isinstance(label, str) and (label.lstrip()[:1] in "=+-@" or label[0] in "\t\r\n"):
        return f"'{label}"
    return str(label)
