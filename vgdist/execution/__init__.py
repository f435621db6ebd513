"""Running work: a study's driver and tasks, and the executors that `price` uses too.

Every worker imports this file, so it must not load the store's libraries.
"""

from vgdist.execution.clusters.connection import connect
from vgdist.execution.executors import Executor, open_executor
from vgdist.execution.runner import run

__all__ = ["Executor", "connect", "open_executor", "run"]
