"""What the driver needs of its workers, and the simplest workers: threads of this process."""

from concurrent.futures import Future, ThreadPoolExecutor
from importlib import import_module
from typing import Protocol

from vgdist.execution.task import Outcome, Task, run_task


class WorkerDied(Exception):
    """The task was lost with its worker, more than once."""


class Pool(Protocol):
    def threads(self) -> int:
        """How many tasks can run at once, now. Raises RunError if the workers are out of reach."""

    def submit(self, task: Task) -> Future[Outcome]: ...

    def close(self) -> None:
        """Drop the tasks that have not started, without waiting for those that have."""


class ThreadPool:
    def __init__(self, threads: int) -> None:
        import_module("vgdist.simulation.simulate")  # once, and not by several threads together
        self._threads = threads
        self._executor = ThreadPoolExecutor(threads, thread_name_prefix="vgdist")

    def threads(self) -> int:
        return self._threads

    def submit(self, task: Task) -> Future[Outcome]:
        return self._executor.submit(run_task, task)

    def close(self) -> None:
        self._executor.shutdown(wait=False, cancel_futures=True)
