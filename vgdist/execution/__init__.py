"""Running one task; scheduling on threads or on Dask; clusters.

Every worker imports this file, so it must not load the store's libraries.
"""

from vgdist.execution.connection import connect
from vgdist.execution.runner import run

__all__ = ["connect", "run"]
