"""The driver: it keeps a bounded number of tasks in flight, and is the only writer."""

import queue
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass

from vgdist.errors import RunError
from vgdist.execution.batching import Batcher
from vgdist.execution.executors import Executor, WorkerDied
from vgdist.execution.pooling import JobKey, Pooler, as_results, job_key
from vgdist.execution.task import Outcome, Task, run_task
from vgdist.store.writer import Writer
from vgdist.study.tasks import Job, Results, missing_spans

TASKS_PER_THREAD = 2
TURN_SECONDS = 0.2
FLUSH_SECONDS = 0.5
FLUSH_SHARE = 0.05  # of the driver's time
MOST_CRASHES_IN_A_ROW = 4


@dataclass(frozen=True)
class Progress:
    done: int  # (cell, level, replicate) results
    total: int
    fraction: float  # of the paths that this run has to simulate
    threads: int


class Driver:
    def __init__(
        self, writer: Writer, executor: Executor, report: Callable[[Progress], None]
    ) -> None:
        self._writer, self._executor, self._report = writer, executor, report
        self._study, sources = writer.manifest.study, writer.manifest.sources
        done = writer.done.copy()
        calls, self._paths, self._paths_done = 0, 0.0, 0.0
        for span in missing_spans(self._study, sources, done):
            calls, self._paths = calls + span.calls, self._paths + span.paths
        self._batcher = Batcher(self._study, missing_spans(self._study, sources, done), calls)
        self._done, self._total = int(done.sum()), writer.manifest.total
        self._pooler = Pooler()
        self._flying: dict[Future[Outcome], Task] = {}
        self._landed: queue.SimpleQueue[Future[Outcome]] = queue.SimpleQueue()
        self._failed: set[JobKey] = set()
        self._first_failure = ""
        self._singles: deque[Task] = deque()  # the calls of a task that killed its worker
        self._environments_recorded = 0
        self._crashes = 0

    def run(self) -> None:
        next_flush = 0.0
        try:
            while self._submit():
                self._show_progress()
                self._collect()
                if (began := time.monotonic()) >= next_flush:
                    self._writer.flush()
                    spent = time.monotonic() - began
                    next_flush = began + max(FLUSH_SECONDS, spent / FLUSH_SHARE)
            self._show_progress()
        finally:
            self._writer.flush()
        if self._failed:
            raise RunError(
                f"{len(self._failed):,} task{'s' * (len(self._failed) > 1)} failed, and the rest "
                f"are stored in {self._writer.location.name}. `vgdist status` lists the failures, "
                f"and the same command tries them again. The first was {self._first_failure}"
            )

    def _submit(self) -> bool:
        """Fill the cluster. Returns whether anything is left to wait for."""
        threads = max(1, self._executor.threads())
        turn_ends = time.monotonic() + TURN_SECONDS
        while len(self._flying) < TASKS_PER_THREAD * threads:
            if self._singles:
                self._launch(self._singles.popleft())
            elif self._batcher.is_empty:
                break
            else:
                self._launch(self._batcher.take(threads))
            if time.monotonic() > turn_ends and not self._landed.empty():
                break  # on a large cluster, learn the costs before cutting more tasks
        return bool(self._flying)

    def _launch(self, task: Task) -> None:
        future = self._executor.submit(run_task, task)
        self._flying[future] = task
        future.add_done_callback(self._landed.put)

    def _collect(self) -> None:
        try:
            self._absorb(self._landed.get(timeout=TURN_SECONDS))
            while True:
                self._absorb(self._landed.get_nowait())
        except queue.Empty:
            pass

    def _absorb(self, future: Future[Outcome]) -> None:
        task = self._flying.pop(future)
        try:
            outcome = future.result()
        except WorkerDied as death:
            self._blame(task, str(death))
            return
        self._crashes = 0
        self._record_environments()
        self._batcher.learn(outcome.costs)
        self._batcher.give_back(outcome.rest)
        self._paths_done += sum(s.paths for s in task.spans) - sum(s.paths for s in outcome.rest)
        for job, reason in outcome.failures:
            self._fail(job, reason)
        if outcome.results:
            self._keep(outcome.results)
        parts = (node for node in outcome.unfinished if job_key(node.job) not in self._failed)
        if wholes := [whole for node in parts if (whole := self._pooler.add(node))]:
            self._keep(as_results(wholes, self._study.sampling.m))

    def _record_environments(self) -> None:
        """Those of the workers, and before any result of theirs is stored."""
        for _environment in self._executor.environments()[self._environments_recorded :]:
            self._writer.record_environment()
            self._environments_recorded += 1

    def _keep(self, results: Results) -> None:
        self._writer.add(results)
        self._done += int((~self._writer.done[tuple(results.index.T)]).sum())

    def _blame(self, task: Task, reason: str) -> None:
        if task.calls > 1:
            singles = (single for span in task.spans for single in span.singles())
            self._singles.extend(self._batcher.task([single]) for single in singles)
        else:
            (span,) = task.spans
            self._fail(span.call(span.start)[0], reason)
            self._crashes += 1
            if self._crashes == MOST_CRASHES_IN_A_ROW:
                raise RunError(
                    f"the run stopped after {self._crashes} tasks in a row killed their workers. "
                    f"What was stored is safe. The first failure was {self._first_failure}"
                )

    def _fail(self, job: Job, reason: str) -> None:
        if job_key(job) not in self._failed:
            self._failed.add(job_key(job))
            self._pooler.drop(job)
            place = job.describe(self._study)
            self._writer.add_failure(place, reason)
            self._first_failure = self._first_failure or f"({place}): {reason}"

    def _show_progress(self) -> None:
        fraction = min(1.0, self._paths_done / self._paths)
        self._report(Progress(self._done, self._total, fraction, self._executor.threads()))
