"""The simulators that one cell of a study needs."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from vgdist.points.randomization import Block
from vgdist.simulation.options import Option, Setting, option_simulators
from vgdist.simulation.passes import Method
from vgdist.simulation.simulator import Output, Simulator
from vgdist.simulation.user_code import UserPayoff
from vgdist.study.study import Cell, Study


class _UserSimulator(Simulator):
    def __init__(self, study: Study, cell: Cell, label: str, level: int, position: int) -> None:
        self.payoff = UserPayoff(study, cell, label, level)
        self.width, self.first_level = self.payoff.width, level
        self.outputs = [Output(label, "discrete", [position])]

    def values(self, block: Block, count: int) -> list[np.ndarray]:
        return [self.payoff.values(block, count)]


def plan_simulators(
    study: Study,
    cell: Cell,
    levels: Sequence[int],
    payoffs: Sequence[str] | None,
    twists: Mapping[str, Any],
) -> list[Simulator]:
    simulators: list[Simulator] = []
    options = []
    for label in payoffs or study.payoffs:
        payoff = study.payoffs[label]
        if payoff.contract is None:
            simulators += [_UserSimulator(study, cell, label, m, i) for i, m in enumerate(levels)]
            continue
        options.append(
            Option(
                name=label,
                contract=payoff.contract,
                estimators=study.estimators(label, cell.sampler),
                control_variates=payoff.control_variates,
                importance_sampling=payoff.importance_sampling,
                twist=twists.get(label),
            )
        )
    if cell.model is None:
        return simulators
    method = Method(cell.sampler, study.sampling.sampler_options, study.sampling.prune)
    setting = Setting(
        model=cell.model, method=method, points=cell.points, n=cell.n, seed=study.seed
    )
    return simulators + option_simulators(options, setting, levels)
