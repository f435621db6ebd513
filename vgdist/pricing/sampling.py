"""How many points each summand needs, and the final sample that the interval comes from.

The sizes are settled on pilots, and the final randomizations are new. Stopping as soon as an
interval happens to look narrow would make it cover too rarely.
"""

import itertools
import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from vgdist.analysis.intervals import student
from vgdist.errors import InputError
from vgdist.points import MAX_POINTS
from vgdist.pricing.ladder import PILOT_REPLICATES
from vgdist.pricing.summands import Sample, Summand, draw

if TYPE_CHECKING:
    from vgdist.execution import Executor

REPLICATES = 32

_AIM = 0.9  # of the allowed half-width, so that the final sample is rarely too small
_TRUSTED_GROWTH = 16  # how far beyond a pilot's n its variance is extrapolated
_VARIANCE_RATE = 1.1  # assumed in n; lattice points usually do better
_UNATTENDED_SECONDS = 3600.0
_OVERHEAD_SPLITS = 2e5  # what one randomization costs, however small


def rarest_seen(paths: int, confidence: float) -> float:
    """The least probability of an outcome that so many paths would show, at this confidence."""
    return -math.log(1 - confidence) / paths


@dataclass
class Effort:
    """Draws samples, and knows from their speed what still fits before the deadline."""

    seed: int
    executor: "Executor"
    deadline: float
    _names: itertools.count = field(default_factory=itertools.count)
    _seconds_per_split: float = math.inf

    def new_names(self, count: int) -> list[str]:
        return [f"price {next(self._names)}" for _ in range(count)]

    def draw(self, summand: Summand, n: int, names: Sequence[str]) -> Sample:
        began = time.monotonic()
        sample = draw(summand, n, names, self.seed, self.executor)
        speed = (time.monotonic() - began) / self._splits(summand, n, len(names))
        # The least, since a first call also pays for compiling and for tables.
        self._seconds_per_split = min(speed, 1.5 * self._seconds_per_split)
        return sample

    def _splits(self, summand: Summand, n: float, replicates: int) -> float:
        return replicates * (n * summand.cost + _OVERHEAD_SPLITS)

    def seconds(
        self, summands: Sequence[Summand], sizes: Sequence[float], replicates: int
    ) -> float:
        splits = sum(self._splits(t, n, replicates) for t, n in zip(summands, sizes, strict=True))
        return splits * self._seconds_per_split

    def affordable(
        self, summands: Sequence[Summand], sizes: list[int], least: Sequence[int], replicates: int
    ) -> list[int]:
        """The sizes, halved until they fit in the time left, but not below `least`."""
        while sizes != list(least) and self.seconds(summands, sizes, replicates) > self.time_left:
            sizes = [max(n // 2, floor) for n, floor in zip(sizes, least, strict=True)]
        return sizes

    @property
    def time_left(self) -> float:
        return 0.85 * (self.deadline - time.monotonic())


def _needed_sizes(
    pilots: Sequence[Sample], effort: Effort, allowed: float, confidence: float, rate: float
) -> list[float]:
    """Minimize the cost for a given variance, when each summand's falls like n^−rate."""
    budget = (_AIM * allowed / float(student(REPLICATES, confidence))) ** 2
    constants = (
        np.array([p.variance * len(p.totals) * p.n**rate / REPLICATES for p in pilots]) + 1e-300
    )
    costs = np.array([pilot.summand.cost for pilot in pilots])
    shares = (constants / costs) ** (1 / (1 + rate))
    with np.errstate(over="ignore"):
        sizes = shares * ((constants / shares**rate).sum() / max(budget, 1e-300)) ** (1 / rate)
    uncontrolled = np.array([pilot.summand.uncontrolled for pilot in pilots])
    least = rarest_seen(REPLICATES, confidence) * uncontrolled / (_AIM * allowed)
    return np.clip(np.maximum(sizes, least), 1, 1e30).tolist()


def _refuse_if_hopeless(pilots: list[Sample], effort: Effort, allowed: float, level: float) -> None:
    sizes = _needed_sizes(pilots, effort, allowed, level, rate=2.0)
    seconds = effort.seconds([pilot.summand for pilot in pilots], sizes, REPLICATES)
    if effort.deadline == math.inf and seconds > _UNATTENDED_SECONDS:
        raise InputError(
            f"this tolerance would take at least {seconds / 3600:.2g} hours. Raise it, or set "
            "max-seconds to the time that you want to spend."
        )


def final_samples(
    pilots: list[Sample], effort: Effort, allowed: float, confidence: float
) -> list[Sample]:
    summands, least = [pilot.summand for pilot in pilots], [pilot.n for pilot in pilots]
    while True:
        _refuse_if_hopeless(pilots, effort, allowed, confidence)
        needed = _needed_sizes(pilots, effort, allowed, confidence, _VARIANCE_RATE)
        sizes = [
            min(max(2 ** math.floor(math.log2(n)), floor), MAX_POINTS)
            for n, floor in zip(needed, least, strict=True)
        ]
        wanted, sizes = sizes, effort.affordable(summands, sizes, least, 2 * REPLICATES)
        distant = [i for i, n in enumerate(sizes) if n > _TRUSTED_GROWTH * pilots[i].n]
        if not distant:
            break
        for i in distant:
            n = min(sizes[i] // 8, _TRUSTED_GROWTH * pilots[i].n)
            pilots[i] = effort.draw(summands[i], n, effort.new_names(PILOT_REPLICATES))
    if effort.time_left < 0:
        return pilots
    # n is a power of 2, and further replicates make up the rest.
    excess = np.clip(np.array(needed) / sizes, 1, 2 if sizes == wanted else 1) ** _VARIANCE_RATE
    return [
        effort.draw(summand, n, effort.new_names(math.ceil(REPLICATES * more)))
        for summand, n, more in zip(summands, sizes, excess, strict=True)
    ]


def top_up(samples: list[Sample], effort: Effort) -> bool:
    """Add randomizations where they help most. Returns False if there is no time for that."""

    def benefit(i: int) -> float:
        return samples[i].variance / (samples[i].paths * samples[i].summand.cost)

    index = max(range(len(samples)), key=benefit)
    sample = samples[index]
    count = len(sample.means) // 3
    if effort.seconds([sample.summand], [sample.n], count) > effort.time_left:
        return False
    samples[index] = sample.joined(effort.draw(sample.summand, sample.n, effort.new_names(count)))
    return True
