"""A range of one randomization's points, to the moments of every payoff, estimator and level."""

import time
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from vgdist.errors import RunError
from vgdist.points.randomization import Randomization
from vgdist.simulation.moments import Moments
from vgdist.simulation.plan import plan_simulators
from vgdist.simulation.recent import Recent
from vgdist.simulation.simulator import Simulator
from vgdist.simulation.stopwatch import Stopwatch
from vgdist.simulation.strikes import StrikeTallies
from vgdist.simulation.tally import tally
from vgdist.simulation.user_code import point_set_of
from vgdist.study.study import Cell, Study

_plans, _randomizations, _descriptions = Recent(32), Recent(2), Recent(1)


def simulate(
    study: Study,
    cell: Cell,
    replicate: int,
    levels: Sequence[int],
    start: int,
    stop: int,
    *,
    payoffs: Sequence[str] | None = None,
    twists: Mapping[str, Any] | None = None,
) -> tuple[Moments, np.ndarray]:
    """Moments as [payoff, estimator, level], and the CPU seconds that each level added.

    `start` is a multiple of 16. Set-up that later calls reuse is not counted in the seconds.
    Only `payoffs` are computed, if given. `twists` are those that a store recorded, by payoff.
    """
    simulators, other_strikes = _plans.get(
        (_description(study), cell, repr((payoffs, twists)), *levels),
        lambda: plan_simulators(study, cell, levels, payoffs or study.entries, twists or {}),
    )
    stopwatch = Stopwatch()
    source = _randomization(study, cell, replicate)
    axes = study.axes
    moments = np.full((2, len(axes["payoff"]), len(axes["estimator"]), len(levels)), np.nan)
    rows = {name: place for place, name in enumerate(axes["payoff"])}
    level_costs = np.zeros(len(levels))
    for simulator in simulators:
        strikes = StrikeTallies(simulator.outputs, other_strikes)
        try:
            with np.errstate(over="ignore", invalid="ignore"):
                found = _run(simulator, strikes, source, start, stop, level_costs)
        except RunError as error:
            raise RunError(f"replicate {replicate}: {error}") from None
        for place, (output, values) in enumerate(zip(simulator.outputs, found, strict=True)):
            payoff, estimator = rows[output.payoff], axes["estimator"].index(output.estimator)
            moments[:, payoff, estimator, output.levels] = values
            if place in strikes.moments:
                above = [[rows[name]] for name in other_strikes[output.payoff].names]
                scales = [[[output.scale]], [[output.scale**2]]]
                moments[:, above, estimator, output.levels] = strikes.moments[place] * scales
    seconds = stopwatch.cpu_seconds() * level_costs / level_costs.sum()
    return Moments(stop - start, moments[0], moments[1]), seconds


def _description(study: Study) -> str:
    """All that a plan depends on. The study is kept beside it, so that its id stays its own."""
    unused = {"replicates", "first_replicate"}
    return _descriptions.get(id(study), lambda: (study, study.model_dump_json(exclude=unused)))[1]


def _randomization(study: Study, cell: Cell, replicate: int) -> Randomization:
    name = cell.points.rpartition(":")[2]  # Moving a user's file must not change the numbers.
    identity = name, cell.n, study.seed, replicate
    code = study.code[cell.points].code if cell.points in study.code else None
    options: dict[str, Any] = {
        "qmc_dimensions": cell.qmc_dimensions,
        "multiplier": study.sampling.multiplier,
    }
    return _randomizations.get(
        (*identity, *options.values(), code),
        lambda: Randomization(*identity, **options, point_set=point_set_of(code)),
    )


def _run(
    simulator: Simulator,
    strikes: StrikeTallies,
    source: Randomization,
    start: int,
    stop: int,
    level_costs: np.ndarray,
) -> list[np.ndarray]:
    """For each output, its mean and its summed squares at each level."""
    began = time.perf_counter()
    tallies = [np.zeros((2, len(output.levels))) for output in simulator.outputs]
    owners = list(range(len(tallies)))
    for block, count in source.blocks(start, stop, simulator.width):
        first_use: dict[int, int] = {}  # Estimators that share an array share a tally.
        outputs = simulator.values(block, count)
        strikes.add(outputs, count, block.first - start)
        for index, values in enumerate(outputs):
            owners[index] = first_use.setdefault(id(values), index)
            if owners[index] == index:
                tally(values, count, block.first - start, tallies[index])
    found = []
    for output, owner in zip(simulator.outputs, owners, strict=True):
        scaled = tallies[owner] * [[output.scale], [output.scale**2]]
        if not np.isfinite(scaled).all():
            raise RunError(
                f"[payoffs.{output.payoff}] {output.estimator} overflows at m = "
                f"{simulator.first_level}. Start from a deeper level, or leave this estimator out."
            )
        found.append(scaled)
    simulator.charge(level_costs, time.perf_counter() - began)
    return found
