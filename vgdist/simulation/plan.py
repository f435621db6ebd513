"""Which payoffs and levels of a study share a pass over the paths."""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from vgdist.model import Model
from vgdist.payoffs import STOPPING_LEVEL
from vgdist.points.randomization import Block
from vgdist.samplers import SAMPLERS
from vgdist.simulation.controls import NO_CONTROLS, Controls, control_dates, fit_controls
from vgdist.simulation.importance import fit_twist
from vgdist.simulation.passes import NO_TWIST, Method, Pass, Request, Twist, bridge_of, dates_of
from vgdist.simulation.user_code import UserPayoff
from vgdist.study.study import Cell, Study


@dataclass(frozen=True)
class Output:
    """Where one array of per-path values belongs in the results."""

    name: str
    payoff: int
    estimator: int
    levels: list[int]  # positions among the levels asked for
    scale: float


class Job(ABC):
    outputs: list[Output]
    width: int
    first_level: int

    @abstractmethod
    def values(self, block: Block, count: int) -> list[np.ndarray]:
        """[level, path] for each output."""

    def charge(self, effort: np.ndarray, seconds: float) -> None:
        """Share the time that the job took among its levels."""
        effort[self.outputs[0].levels[0]] += seconds


@dataclass(frozen=True)
class _Share:
    """One payoff's part in a pass."""

    label: str
    request: Request
    positions: list[int]
    controls: Controls


def _output(study: Study, label: str, name: str, positions: list[int], scale: float) -> Output:
    axes = study.axes
    places = axes["payoff"].index(label), axes["estimator"].index(name)
    return Output(f"[payoffs.{label}] {name}", *places, positions, scale)


class _ContractJob(Job):
    def __init__(
        self, study: Study, model: Model, n: int, method: Method, shares: list[_Share]
    ) -> None:
        self.shares = shares
        controls = [request for share in shares for request in share.controls.requests]
        self.paths = Pass(model, method, (*(share.request for share in shares), *controls), n)
        self.width = self.paths.width
        self.first_level = min(share.request.levels[0] for share in shares)
        self.outputs = [
            _output(
                study, s.label, name, s.positions, 1 if name == STOPPING_LEVEL else model.discount
            )
            for s in shares
            for name in s.request.estimators
        ]

    def values(self, block: Block, count: int) -> list[np.ndarray]:
        payments = self.paths.payments(block)
        controls = iter(payments[len(self.shares) :])
        found: list[np.ndarray] = []
        for share, estimates in zip(self.shares, payments, strict=False):
            if share.controls.requests:
                offset = share.controls.offset([next(controls) for _ in share.controls.requests])
                estimates = {
                    name: values if name == STOPPING_LEVEL else values - offset
                    for name, values in estimates.items()
                }
            found.extend(estimates.values())
        return found

    def charge(self, effort: np.ndarray, seconds: float) -> None:
        by_depth = self.paths.walk.seconds
        reached = np.cumsum(by_depth)
        needed = np.zeros(len(effort))
        for share, depths in zip(self.shares, self.paths.depths, strict=False):
            needed[share.positions] = np.maximum(needed[share.positions], reached[depths])
        needed = np.maximum.accumulate(needed)
        effort += np.diff(needed, prepend=0) * (seconds / needed[-1])
        by_depth[:] = 0


class _UserJob(Job):
    def __init__(self, study: Study, cell: Cell, label: str, level: int, position: int) -> None:
        self.payoff = UserPayoff(study, cell, label, level)
        self.width, self.first_level = self.payoff.width, level
        self.outputs = [_output(study, label, "discrete", [position], 1.0)]

    def values(self, block: Block, count: int) -> list[np.ndarray]:
        return [self.payoff.values(block, count)]


def _tree_key(dates: int | tuple[float, ...], steps: int, nests: bool) -> Hashable:
    """Levels with the same key can be read off the deepest one's paths."""
    size = dates if isinstance(dates, int) else len(dates)
    if not nests or (steps < size and steps & (steps - 1)):
        return dates, steps
    return "dyadic" if dates == steps and steps & (steps - 1) == 0 else dates


def _shares(
    study: Study, cell: Cell, model: Model, label: str, levels: Sequence[int]
) -> Iterator[tuple[Hashable, Twist, _Share]]:
    """One contract's levels, grouped by the tree that holds them."""
    payoff, estimators = study.payoffs[label], study.estimators(label, cell.sampler)
    contract, nests = payoff.contract, SAMPLERS[cell.sampler].nests
    assert contract is not None
    twist = fit_twist(contract, model, study.seed).twist if payoff.importance_sampling else NO_TWIST
    trees = defaultdict(list)
    for place, m in enumerate(levels if estimators else ()):
        trees[_tree_key(*bridge_of(dates_of(contract), m), nests)].append(place)
    for key, places in trees.items():
        request = Request(contract, estimators, tuple(levels[place] for place in places))
        controls = NO_CONTROLS
        if payoff.control_variates:
            dates = control_dates(contract, request.levels[0]) if nests else None
            controls = fit_controls(contract, model, dates, twist, cell.points, study.seed)
        yield key, twist, _Share(label, request, places, controls)


def plan_jobs(study: Study, cell: Cell, levels: Sequence[int]) -> list[Job]:
    jobs: list[Job] = []
    passes: dict[tuple[Hashable, Twist], list[_Share]] = defaultdict(list)
    for label, payoff in study.payoffs.items():
        if payoff.contract is None or cell.model is None:
            jobs += [_UserJob(study, cell, label, m, place) for place, m in enumerate(levels)]
        else:
            for key, twist, share in _shares(study, cell, cell.model, label, levels):
                passes[key, twist].append(share)
    for (_, twist), shares in passes.items():
        assert cell.model is not None
        method = Method(cell.sampler, study.sampling.sampler_options, study.sampling.prune, twist)
        jobs.append(_ContractJob(study, cell.model, cell.n, method, shares))
    return jobs
