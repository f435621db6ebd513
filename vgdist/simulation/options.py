"""Options as simulators: which contracts and levels share a pass over the paths."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from vgdist.contracts.dates import is_power_of_two
from vgdist.models import Model
from vgdist.payoffs import PATH_ESTIMATORS, STOPPING_LEVEL
from vgdist.points.randomization import Block
from vgdist.simulation.passes import Method, Reading, bridge_of, make_pass
from vgdist.simulation.reduction.controls import NO_CONTROLS, Controls, control_dates, fit_controls
from vgdist.simulation.reduction.twist import NO_TWIST, Twist
from vgdist.simulation.reduction.twist_fit import study_twist
from vgdist.simulation.simulator import Output, Simulator
from vgdist.simulation.user_code import sampler_of
from vgdist.study.entries import Entry
from vgdist.study.study import Cell, Study

# As measured, making a step for an extreme costs about as much as searching this many others.
_CROWD = 16


@dataclass(frozen=True)
class _Part:
    """One option's part in a pass. Its levels are at `positions` among those asked for."""

    name: str
    reading: Reading
    positions: list[int]
    controls: Controls


def estimators_in(study: Study, cell: Cell, option: Entry) -> tuple[str, ...]:
    """The study's estimators for an option, less any bounds that this cell's model lacks."""
    names = study.estimators(option.name, cell.sampler)
    if sampler_of(study, cell).bounds:
        return names
    return tuple(name for name in names if name in PATH_ESTIMATORS)


def option_simulators(
    study: Study,
    cell: Cell,
    options: Iterable[Entry],
    levels: Sequence[int],
    twists: Mapping[str, Any],
) -> list[Simulator]:
    """One simulator for each pass. `twists` are those that a store has recorded, by payoff."""
    model = cell.model
    assert model is not None
    plain = Method(sampler_of(study, cell), cell.sampler_options, study.sampling.prune)
    passes: dict[tuple[Hashable, Method, bool], list[_Part]] = defaultdict(list)
    for option in options:
        method = _with_reductions(plain, option, model, study.seed, twists.get(option.name))
        for tree, part in _parts(study, cell, option, method, levels):
            passes[tree, method, _walks_apart(part.reading, model, method)].append(part)
    return [
        _OptionSimulator(model, method, cell.n, parts) for (_, method, _), parts in passes.items()
    ]


def _with_reductions(
    method: Method, option: Entry, model: Any, seed: int, recorded_twist: dict[str, Any] | None
) -> Method:
    assert option.contract is not None
    side = option.contract.integrated_side(model) if option.preintegration else 0
    twist = NO_TWIST
    if option.importance_sampling:
        twist = Twist(**recorded_twist or study_twist(option.contract, model, seed))
    return replace(method, twist=twist).integrating(side)


def _parts(
    study: Study, cell: Cell, option: Entry, method: Method, levels: Sequence[int]
) -> Iterator[tuple[Hashable, _Part]]:
    """One option's levels, grouped by the tree that holds them."""
    contract, model, estimators = option.contract, cell.model, estimators_in(study, cell, option)
    assert contract is not None and model is not None
    nests = method.sampler_of(model).nests
    trees = defaultdict(list)
    for place, m in enumerate(levels if estimators else ()):
        trees[_tree_key(*bridge_of(contract.schedule, m), nests)].append(place)
    for tree, places in trees.items():
        reading = Reading(contract, estimators, tuple(levels[place] for place in places))
        controls = NO_CONTROLS
        if option.control_variates:
            dates = control_dates(contract, reading.levels[0]) if nests else None
            points = "sobol" if cell.points in study.code else cell.points
            pilot_method = method.for_pilots(model)
            controls = fit_controls(contract, model, dates, pilot_method, points, study.seed)
        yield tree, _Part(option.name, reading, places, controls)


def _walks_apart(reading: Reading, model: Model, method: Method) -> bool:
    """Whether an average keeps so many steps that extremes should not have to search them."""
    pruned = method.prune and method.sampler_of(model).prunes
    if not (pruned and reading.contract.reads == "average"):
        return False
    _, steps = bridge_of(reading.contract.schedule, reading.levels[-1])
    law, levels = model.process, (2**depth for depth in range(steps.bit_length()))
    return any(law.live_for_average(m) > _CROWD * law.live_for_extreme(m) for m in levels)


def _tree_key(dates: int | tuple[float, ...], steps: int, nests: bool) -> Hashable:
    """Levels with the same key can be read off the deepest one's paths."""
    size = dates if isinstance(dates, int) else len(dates)
    ends_mid_round = steps < size and not is_power_of_two(steps)
    if not nests or ends_mid_round:
        return dates, steps
    return "dyadic" if dates == steps and is_power_of_two(steps) else dates


class _OptionSimulator(Simulator):
    """The options of one pass, each less its control variates."""

    def __init__(self, model: Model, method: Method, n: int, parts: list[_Part]) -> None:
        self.parts = parts
        controls = [reading for part in parts for reading in part.controls.readings]
        self.paths = make_pass(model, method, (*(part.reading for part in parts), *controls), n)
        self.width = self.paths.width
        self.first_level = min(part.reading.levels[0] for part in parts)
        self.outputs = [
            Output(s.name, name, s.positions, 1 if name == STOPPING_LEVEL else model.discount)
            for s in parts
            for name in s.reading.estimators
        ]

    def values(self, block: Block, count: int) -> list[np.ndarray]:
        payments = self.paths.payments(block)
        controls = iter(payments[len(self.parts) :])
        found: list[np.ndarray] = []
        for part, estimates in zip(self.parts, payments, strict=False):
            if part.controls.readings:
                offset = part.controls.offset([next(controls) for _ in part.controls.readings])
                estimates = {
                    name: values if name == STOPPING_LEVEL else values - offset
                    for name, values in estimates.items()
                }
            found.extend(estimates.values())
        return found

    def charge(self, level_costs: np.ndarray, seconds: float) -> None:
        by_depth = self.paths.take_seconds()
        reached = np.cumsum(by_depth)
        needed = np.zeros(len(level_costs))
        for part, depths in zip(self.parts, self.paths.depths, strict=False):
            needed[part.positions] = np.maximum(needed[part.positions], reached[depths])
        needed = np.maximum.accumulate(needed)
        needed *= seconds / needed[-1]
        level_costs += needed
        level_costs[1:] -= needed[:-1]
