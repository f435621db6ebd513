"""The Zarr format: write, resume, extend, verify, merge and export. See docs/store.md."""

from vgdist.store.dataset import open_study

__all__ = ["open_study"]
