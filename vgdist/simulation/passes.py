"""One pass over the paths of one tree, shared by every payoff and level that can use it."""

import math
import pkgutil
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from vgdist.contracts import Contract
from vgdist.contracts.dates import Monitoring, date_count, is_power_of_two
from vgdist.models import Model, SamplerEntry
from vgdist.numerics.elementary import scaled_exp
from vgdist.payoffs import STOPPING_LEVEL
from vgdist.payoffs.base import Payoff
from vgdist.payoffs.estimators import estimate, fills_for, stopping_levels
from vgdist.payoffs.extremes import Maximum
from vgdist.payoffs.statistic import Statistic
from vgdist.points.randomization import Block
from vgdist.samplers import SamplerOptions
from vgdist.samplers.base import make_sampler
from vgdist.samplers.tree import Tree
from vgdist.simulation.walks import BridgeWalk, GridWalk, Walk, block_width

Twist = tuple[float, float]  # importance sampling multiplies the scales of P and N by these
NO_TWIST = (1.0, 1.0)


@dataclass(frozen=True)
class Request:
    """Estimators of one contract, at ascending levels that lie on one tree."""

    contract: Contract
    estimators: tuple[str, ...]
    levels: tuple[int, ...]


@dataclass(frozen=True)
class Method:
    sampler: str = "dgbs"
    options: SamplerOptions = SamplerOptions()  # noqa: RUF009  (it is frozen)
    prune: bool = True
    twist: Twist = NO_TWIST

    def sampler_of(self, model: Model) -> SamplerEntry:
        return model.samplers[self.sampler]


def bridge_of(monitoring: Monitoring, level: int) -> tuple[int | tuple[float, ...], int]:
    """The dates whose bridge holds a level, and how many of them it samples."""
    if monitoring == "continuous":
        return level, level
    steps = min(level, date_count(monitoring) or level)
    nested = isinstance(monitoring, int) and is_power_of_two(monitoring) and is_power_of_two(steps)
    if nested:  # then the sampled dates are equal steps themselves
        return steps, steps
    return monitoring, steps


class Pass:
    def __init__(self, model: Model, method: Method, requests: tuple[Request, ...], n: int) -> None:
        self.model, self.method, self.requests = model, method, requests
        self.process = (
            model.process if method.twist == NO_TWIST else model.process.twisted(method.twist)
        )
        bridges = [bridge_of(r.contract.schedule, r.levels[-1]) for r in requests]
        # S(T) alone is on every tree, so any other request's bridge takes precedence.
        dates, steps = max(bridges, key=lambda bridge: (bridge[1], bridge[0] != 1))
        self.tree = Tree(dates, steps, model.maturity)
        self.payoffs: list[Payoff] = [
            pkgutil.resolve_name(r.contract.payoff)(r.contract, model) for r in requests
        ]
        self.depths = [self._depths(request) for request in requests]
        self.statistics = self._share_statistics()
        self.walk = self._make_walk([s for s in dict.fromkeys(self.statistics) if s])
        self.width = block_width(self.walk.entries_per_path, n)
        self._final = np.empty(0)

    def _depths(self, request: Request) -> list[int]:
        limit = request.contract.dates or math.inf
        return [self.tree.depth_of(int(min(level, limit))) for level in request.levels]

    def _share_statistics(self) -> list[Statistic | None]:
        keys = [(p.statistic, p.contract.monitoring) for p in self.payoffs]
        depths: dict[tuple, set[int]] = defaultdict(set)
        fills: dict[tuple, set[int]] = defaultdict(set)
        for key, request, wanted in zip(keys, self.requests, self.depths, strict=True):
            every_depth = STOPPING_LEVEL in request.estimators
            depths[key].update(range(wanted[-1] + 1) if every_depth else wanted)
            fills[key].update(fills_for(request.estimators))
        made = {
            (kind, dates): kind(
                self.process, self.tree, dates, depths[kind, dates], fills[kind, dates]
            )
            for kind, dates in depths
            if kind is not None
        }
        return [made.get(key) for key in keys]

    def _make_walk(self, statistics: list[Statistic]) -> Walk:
        method = self.method
        if method.sampler == "dgbs":
            return BridgeWalk(self.process, self.tree, statistics, method.prune)
        sampler = make_sampler(
            method.sampler_of(self.model), self.process, self.tree, method.options
        )
        return GridWalk(sampler, statistics)

    def payments(self, block: Block) -> list[dict[str, np.ndarray]]:
        """For each request and estimator, the weighted payment at maturity as [level, path]."""
        self.totals = up, down = self.walk.begin(block)
        growth = self.process.drift * self.process.maturity
        self._final = scaled_exp(growth + (up - down), self.model.spot)
        for statistic in self.walk.statistics:
            if isinstance(statistic, Maximum):
                readers = zip(self.payoffs, self.statistics, strict=True)
                statistic.watch(
                    [p.sensitive_range(self._final) for p, s in readers if s is statistic]
                )
        self.walk.finish(block)
        self.weights = None if self.method.twist == NO_TWIST else self._likelihood_ratio(up, down)
        return [self._estimate(index) for index in range(len(self.requests))]

    def _likelihood_ratio(self, up: np.ndarray, down: np.ndarray) -> np.ndarray:
        (up_scale, down_scale), (up_twist, down_twist) = (
            self.model.process.scales,
            self.method.twist,
        )
        exponent = up * ((1 / up_twist - 1) / up_scale) + down * ((1 / down_twist - 1) / down_scale)
        return scaled_exp(exponent + self.process.shape * math.log(up_twist * down_twist))

    def _estimate(self, index: int) -> dict[str, np.ndarray]:
        request, payoff, statistic = (
            self.requests[index],
            self.payoffs[index],
            self.statistics[index],
        )

        def value(of: np.ndarray) -> np.ndarray:
            payment = payoff.value(self._final, of)
            return payment if self.weights is None else payment * self.weights

        if statistic is None:
            same = np.tile(value(self._final), (len(request.levels), 1))
            return dict.fromkeys(request.estimators, same)
        found = estimate(request.estimators, value, statistic.values)
        if STOPPING_LEVEL in found:
            steps = [self.tree.depths[depth].steps for depth in statistic.rows]
            levels = stopping_levels(found[STOPPING_LEVEL], steps)
            found[STOPPING_LEVEL] = levels if self.weights is None else levels * self.weights
        rows = [statistic.rows[depth] for depth in self.depths[index]]
        if rows == list(statistic.rows.values()):
            return found
        return {name: values[rows] for name, values in found.items()}
