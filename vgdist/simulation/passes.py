"""One pass over the paths of one tree, shared by every payoff and level that can use it."""

import functools
import math
import pkgutil
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from vgdist.contracts import Contract
from vgdist.contracts.dates import Monitoring, date_count, is_power_of_two
from vgdist.models import Model, SamplerEntry
from vgdist.numerics.elementary import scaled_exp
from vgdist.payoffs import STOPPING_LEVEL
from vgdist.payoffs.base import Payoff
from vgdist.payoffs.estimators import estimate, fills_for, stopping_levels
from vgdist.payoffs.extremes import Extreme
from vgdist.payoffs.statistic import Statistic
from vgdist.points.randomization import Block
from vgdist.samplers import SamplerOptions
from vgdist.samplers.base import make_sampler
from vgdist.samplers.continuous import ExtremeSampler
from vgdist.samplers.tree import Tree
from vgdist.simulation.reduction.twist import NO_TWIST, Twist, strata_of
from vgdist.simulation.walks import BridgeWalk, ExtremeWalk, Walk, block_width, walk_of

Payments = list[dict[str, np.ndarray]]  # [reading][estimator][level, path]

_shared_tree = functools.lru_cache(maxsize=4)(Tree)  # Making one can take as long as a small pilot.


@dataclass(frozen=True)
class Reading:
    """Estimators of one contract, at ascending levels that lie on one tree."""

    contract: Contract
    estimators: tuple[str, ...]
    levels: tuple[int, ...]


@dataclass(frozen=True)
class Method:
    """How paths are drawn.

    Attributes
    ----------
    sampler
        By default, the model's first.
    integrated
        1 if P(T) is integrated out, −1 for N(T), and 0 for neither.
    gridless
        Whether the model's `extreme_sampler` takes the sampler's place.
    """

    sampler: str | SamplerEntry | None = None
    options: SamplerOptions = SamplerOptions()  # noqa: RUF009  (It is frozen.)
    prune: bool = True
    twist: Twist = NO_TWIST
    integrated: int = 0
    gridless: bool = False

    def sampler_of(self, model: Model) -> SamplerEntry:
        if isinstance(self.sampler, SamplerEntry):
            return self.sampler
        return model.sampler_entry(self.sampler)

    def extreme_sampler(self, model: Model) -> ExtremeSampler:
        return pkgutil.resolve_name(str(model.extreme_sampler))(model)

    def integrating(self, side: int) -> "Method":
        """Twisting a total that is integrated out would change nothing but the weights."""
        up, down, defended = self.twist
        twist = Twist(1.0 if side > 0 else up, 1.0 if side < 0 else down, defended)
        return replace(self, twist=twist, integrated=side)

    def for_pilots(self, model: Model) -> "Method":
        """This method with the default sampler, so that all of a study's get the same fit."""
        default = Method(twist=self.twist, integrated=self.integrated)
        return default if model.samplers else replace(default, sampler=self.sampler)


def bridge_of(monitoring: Monitoring, level: int) -> tuple[int | tuple[float, ...], int]:
    """The dates whose bridge holds a level, and how many of them it samples."""
    if monitoring == "continuous":
        return level, level
    steps = min(level, date_count(monitoring) or level)
    nested = isinstance(monitoring, int) and is_power_of_two(monitoring) and is_power_of_two(steps)
    if nested:  # The sampled dates are then equal steps themselves.
        return steps, steps
    return monitoring, steps


def make_pass(model: Model, method: Method, readings: tuple[Reading, ...], n: int) -> "Pass":
    defended = method.twist.defended and method.twist.changes_the_law
    return (_DefendedPass if defended else Pass)(model, method, readings, n)


class Pass:
    """Turns blocks of uniforms into the payments of several readings, all on the same paths.

    It owns a tree of dates, a payoff for each reading, the statistics that those share, and the
    walk that takes a block down the tree. It holds scratch arrays, so one thread uses it.
    """

    def __init__(
        self,
        model: Model,
        method: Method,
        readings: tuple[Reading, ...],
        n: int,
        *,
        twisted: bool = True,
    ) -> None:
        self.model, self.method, self.readings = model, method, readings
        self.process = self._own_law = model.process
        if twisted and method.twist.changes_the_law:
            self.process = self.process.twisted(method.twist[:2])
        bridges = [bridge_of(r.contract.schedule, r.levels[-1]) for r in readings]
        # S(T) alone is on every tree, so any other reading's bridge takes precedence.
        dates, steps = max(bridges, key=lambda bridge: (bridge[1], bridge[0] != 1))
        self.tree = _shared_tree(dates, steps, model.maturity)
        self.payoffs = [self._payoff(reading.contract) for reading in readings]
        self.depths = [self._depths(reading) for reading in readings]
        self.statistics = self._share_statistics()
        self._readers: dict[Statistic, list[Payoff]] = defaultdict(list)
        for payoff, statistics in zip(self.payoffs, self.statistics, strict=True):
            for statistic in statistics:
                self._readers[statistic].append(payoff)
        self.walk = self._make_walk(list(self._readers))
        self.width = block_width(self.walk.entries_per_path, n)
        self._growth = self.process.drift * model.maturity

    def _payoff(self, contract: Contract) -> Payoff:
        if side := self.method.integrated:
            made = pkgutil.resolve_name(str(contract.preintegrated_payoff))
            return made(contract, self.model, side)
        return pkgutil.resolve_name(contract.payoff)(contract, self.model)

    def _depths(self, reading: Reading) -> list[int]:
        limit = reading.contract.dates or math.inf
        return [self.tree.depth_of(int(min(level, limit))) for level in reading.levels]

    def _read_depths(self, index: int) -> Sequence[int]:
        """A stopping level is found from every depth on the way."""
        wanted = self.depths[index]
        stops = STOPPING_LEVEL in self.readings[index].estimators
        return range(wanted[-1] + 1) if stops else wanted

    def _share_statistics(self) -> list[list[Statistic]]:
        """Each reading's statistics. One serves all who ask for it, at all of their depths."""
        keys = [[(make, p.contract.monitoring) for make in p.statistics] for p in self.payoffs]
        depths: dict[tuple, set[int]] = defaultdict(set)
        fills: dict[tuple, set[int]] = defaultdict(set)
        for index, reading in enumerate(self.readings):
            for key in keys[index]:
                depths[key].update(self._read_depths(index))
                fills[key].update(fills_for(reading.estimators))
        made = {}
        for key in depths:
            make, monitoring = key
            made[key] = make(self.process, self.tree, monitoring, depths[key], fills[key])
        return [[made[key] for key in own] for own in keys]

    def _make_walk(self, statistics: list[Statistic]) -> Walk:
        method, entry = self.method, self.method.sampler_of(self.model)
        if method.gridless:
            (extreme,) = statistics
            assert isinstance(extreme, Extreme)
            return ExtremeWalk(method.extreme_sampler(self.model), self.tree, extreme)
        if entry.pruned_form is not None:
            bridge = pkgutil.resolve_name(entry.pruned_form)
            return BridgeWalk(
                bridge, self.process, self.tree, statistics, method.prune, method.integrated
            )
        return walk_of(make_sampler(entry, self.process, self.tree, method.options), statistics)

    def take_seconds(self) -> np.ndarray:
        """The time spent at each depth since this was last asked."""
        seconds, self.walk.seconds = self.walk.seconds, np.zeros_like(self.walk.seconds)
        return seconds

    def payments(self, block: Block) -> Payments:
        """The weighted payments at maturity."""
        self.totals = up, down = self.walk.begin(block)
        final = self._growth + (up - down)
        if not self.method.integrated:  # Preintegrated payoffs take the logarithm itself.
            final = scaled_exp(final, self.model.spot)
        for statistic, payoffs in self._readers.items():
            if isinstance(statistic, Extreme):
                statistic.watch([p.sensitive_range(final, statistic.side) for p in payoffs])
        self.walk.finish(block)
        twist = self.method.twist
        weights = twist.weights(self._own_law, self.totals) if twist.changes_the_law else None
        return [self._estimate(index, final, weights) for index in range(len(self.readings))]

    def _estimate(
        self, index: int, final: np.ndarray, weights: np.ndarray | None
    ) -> dict[str, np.ndarray]:
        reading, payoff = self.readings[index], self.payoffs[index]

        def weighted(values: np.ndarray) -> np.ndarray:
            return values if weights is None else values * weights

        def parts(*statistics: np.ndarray) -> list[np.ndarray]:
            return [weighted(part) for part in payoff.parts(final, *statistics)]

        if not self.statistics[index]:
            same = np.tile(weighted(payoff.value(final, final)), (len(reading.levels), 1))
            return dict.fromkeys(reading.estimators, same)
        depths = self._read_depths(index)
        read = [statistic.at_depths(depths) for statistic in self.statistics[index]]
        found = estimate(reading.estimators, parts, read)
        if STOPPING_LEVEL not in found:
            return found
        steps = [self.tree.depths[depth].steps for depth in depths]
        found[STOPPING_LEVEL] = weighted(stopping_levels(found[STOPPING_LEVEL] > 0, steps))
        return {name: values[self.depths[index]] for name, values in found.items()}


class _DefendedPass(Pass):
    """A twisted pass that draws stratum 0 of the points from the model's own law."""

    def __init__(self, model: Model, method: Method, readings: tuple[Reading, ...], n: int) -> None:
        super().__init__(model, method, readings, n)
        self._untwisted = Pass(model, method, readings, n, twisted=False)

    def take_seconds(self) -> np.ndarray:
        return super().take_seconds() + self._untwisted.take_seconds()

    def payments(self, block: Block) -> Payments:
        plain = strata_of(block) == 0
        if not plain.any():
            return super().payments(block)
        others = self._untwisted.payments(block)
        totals = self._untwisted.totals.copy()
        found = others if plain.all() else super().payments(block)
        self.totals = totals if plain.all() else np.where(plain, totals, self.totals)
        # Estimators that share an array in one block must do so in all, since they share a tally.
        mixed = {
            id(values): np.where(plain, other[name], values)
            for own, other in zip(found, others, strict=True)
            for name, values in own.items()
        }
        return [{name: mixed[id(values)] for name, values in own.items()} for own in found]
