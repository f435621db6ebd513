"""A range of one randomization's points, to the moments of every payoff, estimator and level."""

import functools
import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from vgdist.errors import RunError
from vgdist.points.randomization import Randomization
from vgdist.simulation.moments import Moments
from vgdist.simulation.plan import Job, plan_jobs
from vgdist.simulation.recent import Recent
from vgdist.simulation.tally import tally
from vgdist.simulation.user_code import load_function
from vgdist.study.study import Cell, Study

_plans, _randomizations = Recent(32), Recent(2)


def check_user_code(study: Study) -> None:
    for label, payoff in study.payoffs.items():
        if payoff.function:
            load_function(study, label)


def simulate(
    study: Study, cell: Cell, replicate: int, levels: Sequence[int], start: int, stop: int
) -> tuple[Moments, np.ndarray]:
    """Moments as [payoff, estimator, level], and the CPU seconds that each level added.

    `start` is a multiple of 16. Set-up that later calls reuse is not counted in the seconds.
    """
    description = study.model_dump_json(exclude={"replicates", "first_replicate"})
    jobs = _plans.get((description, cell, *levels), lambda: plan_jobs(study, cell, levels))
    began = time.thread_time()
    identity = cell.points, cell.n, study.seed, replicate
    options: dict[str, Any] = {
        "qmc_dimensions": cell.qmc_dimensions,
        "multiplier": study.sampling.multiplier,
    }
    make = functools.partial(Randomization, *identity, **options)
    source = _randomizations.get((*identity, *options.values()), make)
    axes = study.axes
    moments = np.full((2, len(axes["payoff"]), len(axes["estimator"]), len(levels)), np.nan)
    effort = np.zeros(len(levels))
    for job in jobs:
        try:
            with np.errstate(over="ignore", invalid="ignore"):
                _run(job, source, start, stop, moments, effort)
        except RunError as error:
            raise RunError(f"replicate {replicate}: {error}") from None
    seconds = (time.thread_time() - began) * effort / effort.sum()
    return Moments(stop - start, moments[0], moments[1]), seconds


def _run(
    job: Job, source: Randomization, start: int, stop: int, moments: np.ndarray, effort: np.ndarray
) -> None:
    began = time.perf_counter()
    tallies = [np.zeros((2, len(output.levels))) for output in job.outputs]
    owners = list(range(len(tallies)))
    for block, count in source.blocks(start, stop, job.width):
        first_use: dict[int, int] = {}  # estimators that share an array share a tally
        for index, values in enumerate(job.values(block, count)):
            owners[index] = first_use.setdefault(id(values), index)
            if owners[index] == index:
                tally(values, count, block.first - start, tallies[index])
    for output, owner in zip(job.outputs, owners, strict=True):
        scaled = tallies[owner] * [[output.scale], [output.scale**2]]
        if not np.isfinite(scaled).all():
            raise RunError(
                f"{output.name} overflows at m = {job.first_level}. Start from a deeper level, or "
                "leave this estimator out."
            )
        moments[:, output.payoff, output.estimator, output.levels] = scaled
    job.charge(effort, time.perf_counter() - began)
