"""Options as simulators: which contracts and levels share a pass over the paths."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from vgdist.contracts import Contract
from vgdist.contracts.dates import is_power_of_two
from vgdist.models import Model
from vgdist.payoffs import STOPPING_LEVEL
from vgdist.points.randomization import Block
from vgdist.samplers.workload import crowds_out_extremes
from vgdist.simulation.controls import NO_CONTROLS, Controls, control_dates, fit_controls
from vgdist.simulation.importance import study_twist
from vgdist.simulation.passes import Method, Reading, bridge_of, make_pass
from vgdist.simulation.simulator import Output, Simulator
from vgdist.simulation.twist import NO_TWIST, Twist


@dataclass(frozen=True, kw_only=True)
class Option:
    """One entry of a study's payoff axis."""

    name: str
    contract: Contract
    estimators: tuple[str, ...]
    control_variates: bool = False
    importance_sampling: bool = False
    twist: dict[str, Any] | None = None  # from `study_twist`, if a store has recorded it
    preintegration: bool = False


@dataclass(frozen=True, kw_only=True)
class Setting:
    """What the options of one cell have in common."""

    model: Model
    method: Method
    points: str
    n: int
    seed: int


@dataclass(frozen=True)
class _Share:
    """One option's part in a pass."""

    name: str
    reading: Reading
    positions: list[int]
    controls: Controls


def option_simulators(
    options: Iterable[Option], setting: Setting, levels: Sequence[int]
) -> list[Simulator]:
    passes: dict[tuple[Hashable, Method, bool], list[_Share]] = defaultdict(list)
    for option in options:
        for key, method, share in _shares(option, setting, levels):
            passes[key, method, _walks_apart(share.reading, setting.model, method)].append(share)
    return [
        _OptionSimulator(setting.model, method, setting.n, shares)
        for (_, method, _), shares in passes.items()
    ]


def _walks_apart(reading: Reading, model: Model, method: Method) -> bool:
    """Whether an average keeps so many steps that extremes should not have to search them."""
    pruned = method.prune and method.sampler_of(model) is model.samplers.get("dgbs")
    if not (pruned and reading.contract.reads == "average"):
        return False
    _, steps = bridge_of(reading.contract.schedule, reading.levels[-1])
    return crowds_out_extremes(model.process, steps)


def _shares(
    option: Option, setting: Setting, levels: Sequence[int]
) -> Iterator[tuple[Hashable, Method, _Share]]:
    """One contract's levels, grouped by the tree that holds them."""
    contract, model, seed = option.contract, setting.model, setting.seed
    method = _method(option, setting)
    nests = method.sampler_of(model).nests
    trees = defaultdict(list)
    for place, m in enumerate(levels if option.estimators else ()):
        trees[_tree_key(*bridge_of(contract.schedule, m), nests)].append(place)
    for key, places in trees.items():
        reading = Reading(contract, option.estimators, tuple(levels[place] for place in places))
        controls = NO_CONTROLS
        if option.control_variates:
            dates = control_dates(contract, reading.levels[0]) if nests else None
            controls = fit_controls(
                contract, model, dates, method.for_pilots(model), setting.points, seed
            )
        yield key, method, _Share(option.name, reading, places, controls)


def _method(option: Option, setting: Setting) -> Method:
    model: Any = setting.model
    side = option.contract.integrated_side(model) if option.preintegration else 0
    twist = NO_TWIST
    if option.importance_sampling:
        twist = Twist(**option.twist or study_twist(option.contract, model, setting.seed))
    return replace(setting.method, twist=twist).integrating(side)


def _tree_key(dates: int | tuple[float, ...], steps: int, nests: bool) -> Hashable:
    """Levels with the same key can be read off the deepest one's paths."""
    size = dates if isinstance(dates, int) else len(dates)
    ends_mid_round = steps < size and not is_power_of_two(steps)
    if not nests or ends_mid_round:
        return dates, steps
    return "dyadic" if dates == steps and is_power_of_two(steps) else dates


class _OptionSimulator(Simulator):
    def __init__(self, model: Model, method: Method, n: int, shares: list[_Share]) -> None:
        self.shares = shares
        controls = [reading for share in shares for reading in share.controls.readings]
        self.paths = make_pass(model, method, (*(share.reading for share in shares), *controls), n)
        self.width = self.paths.width
        self.first_level = min(share.reading.levels[0] for share in shares)
        self.outputs = [
            Output(s.name, name, s.positions, 1 if name == STOPPING_LEVEL else model.discount)
            for s in shares
            for name in s.reading.estimators
        ]

    def values(self, block: Block, count: int) -> list[np.ndarray]:
        payments = self.paths.payments(block)
        controls = iter(payments[len(self.shares) :])
        found: list[np.ndarray] = []
        for share, estimates in zip(self.shares, payments, strict=False):
            if share.controls.readings:
                offset = share.controls.offset([next(controls) for _ in share.controls.readings])
                estimates = {
                    name: values if name == STOPPING_LEVEL else values - offset
                    for name, values in estimates.items()
                }
            found.extend(estimates.values())
        return found

    def charge(self, effort: np.ndarray, seconds: float) -> None:
        by_depth = self.paths.take_seconds()
        reached = np.cumsum(by_depth)
        needed = np.zeros(len(effort))
        for share, depths in zip(self.shares, self.paths.depths, strict=False):
            needed[share.positions] = np.maximum(needed[share.positions], reached[depths])
        needed = np.maximum.accumulate(needed)
        effort += np.diff(needed, prepend=0) * (seconds / needed[-1])
