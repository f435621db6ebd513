"""One task, as a worker runs it."""

import json
import time
from dataclasses import dataclass, field
from functools import lru_cache

from vgdist.errors import VgdistError
from vgdist.execution.pooling import Node, Pooler, as_results, job_key
from vgdist.study import Study
from vgdist.study.tasks import PIECE_POINTS, Job, Results, Span

ATTEMPTS = 2

CostKey = tuple[str, str, int, tuple[int, ...]]  # sampler, points, n, levels


@dataclass(frozen=True)
class Task:
    study: str  # as JSON, with the user's source, so that a worker needs no files
    spans: tuple[Span, ...]
    seconds: float  # after this long the rest is handed back, in case the cost was misjudged

    @property
    def calls(self) -> int:
        return sum(span.calls for span in self.spans)


@dataclass
class Outcome:
    results: Results | None = None
    unfinished: list[Node] = field(default_factory=list)  # parts of jobs that other tasks share
    failures: list[tuple[Job, str]] = field(default_factory=list)
    rest: list[Span] = field(default_factory=list)
    costs: dict[CostKey, float] = field(default_factory=dict)  # wall seconds per call


def run_task(task: Task) -> Outcome:
    outcome, pooler, wholes, failed = Outcome(), Pooler(), [], set()
    timings: dict[CostKey, list[float]] = {}
    deadline = time.perf_counter() + task.seconds
    for span in task.spans:
        study, number = _study(task.study, span.seed), span.start
        while number < span.stop and (not timings or time.perf_counter() < deadline):
            job, piece = span.call(number)
            number += 1
            if job_key(job) in failed:
                continue
            began = time.perf_counter()
            node = _attempt(study, job, piece)
            timings.setdefault(cost_key(span, job.levels), []).append(time.perf_counter() - began)
            if isinstance(node, str):
                failed.add(job_key(job))
                outcome.failures.append((job, node))
            elif whole := pooler.add(node):
                wholes.append(whole)
        if number < span.stop:
            outcome.rest.append(span.split(number - span.start)[1])
    outcome.results = as_results(wholes, study.sampling.m) if wholes else None
    outcome.unfinished = pooler.unfinished()
    outcome.costs = {key: sum(times) / len(times) for key, times in timings.items()}
    return outcome


def cost_key(span: Span, levels: tuple[int, ...]) -> CostKey:
    return span.cell.sampler, span.cell.points, span.cell.n, levels


def _attempt(study: Study, job: Job, piece: int) -> Node | str:
    """One piece, or the reason why it fails."""
    from vgdist.simulation.simulate import simulate  # a driver with remote workers needs no numba

    start = piece * PIECE_POINTS
    stop = min(job.cell.n, start + PIECE_POINTS)
    for _ in range(ATTEMPTS):
        try:
            return Node(
                job, 0, piece, *simulate(study, job.cell, job.replicate, job.levels, start, stop)
            )
        except VgdistError as error:
            reason = str(error)
        except (Exception, SystemExit) as error:
            reason = f"{type(error).__name__}: {error}"
    return reason[:2000]


@lru_cache(maxsize=16)
def _study(text: str, seed: int) -> Study:
    return Study.from_dict({**json.loads(text), "seed": seed})
