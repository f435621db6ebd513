"""The cheapest sizes that should meet every need. Only a budget brings in the clock."""

import math
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from vgdist.analysis.intervals import CONFIDENCE, student
from vgdist.analysis.sizes import (
    BEST_VARIANCE_RATE,
    VARIANCE_RATE,
    Noise,
    needed_sizes,
    next_pilot_size,
    replicates_for,
)
from vgdist.errors import InputError
from vgdist.execution.tolerance.needs import BlindNeed, Need
from vgdist.execution.tolerance.sizes import (
    FIRST_F2W_N,
    FIRST_N,
    FIRST_REPLICATES,
    MOST_DEPTH,
    Sizes,
    levels_at,
    resized,
)
from vgdist.execution.tolerance.work import Work
from vgdist.points import MAX_POINTS
from vgdist.study import Study
from vgdist.study.checks import check_study
from vgdist.study.study import MAX_REPLICATES

# A run may be this many levels deeper than its pilot, and a pilot than the one before it.
TRUSTED_DEPTH, PILOT_DEPTH = 1, 3
TRUSTED_GROWTH = 8  # A further pilot is run unless the final n is within this factor of the last.
TRUSTED_SHRINKING = 4  # A pilot that asks for a far smaller n than its own was probably lucky.
# Two pilots show how the variance falls with n. Their reading counts as much as the usual rate does
# once their n differ by this factor.
TELLING_RATIO = 4.5
# A top-up multiplies the replicates by a factor between these. Smaller steps would mostly fall
# short again, and larger ones would often overshoot, since the bound on the bias is noisy too.
LEAST_TOP_UP, MOST_TOP_UP = 4 / 3, 2
# A half-width within this factor of its tolerance missed by chance, unless it still does so with
# this many times the first replicates.
NEAR_MISS, NEAR_MISS_REPLICATES = 1.3, 3


@dataclass(frozen=True)
class Measured:
    """One finished run, pilot or final, and what it says.

    Attributes
    ----------
    variance_rates
        By need: the variance falls like n to minus this power, where two runs have shown that.
    """

    sizes: Sizes
    needs: Sequence[Need]
    seconds: float
    variance_rates: dict[str, float] = field(default_factory=dict)

    def variance_rate(self, need: Need) -> float:
        return self.variance_rates.get(need.name, VARIANCE_RATE)

    def share_at(self, need: Need, sizes: Sizes) -> float:
        """The noise at other sizes, as a share of this run's."""
        variance = (self.sizes.n / sizes.n) ** self.variance_rate(need)
        quantiles = student(sizes.replicates, CONFIDENCE) / student(
            self.sizes.replicates, CONFIDENCE
        )
        return float(quantiles * math.sqrt(variance * self.sizes.replicates / sizes.replicates))


def variance_rates(earlier: Measured, sizes: Sizes, needs: Sequence[Need]) -> dict[str, float]:
    """Compare each headline's noise in two runs, at the earlier one's depth."""
    before = {need.name: need.noise_at(0) for need in earlier.needs}
    growth = math.log(sizes.n / earlier.sizes.n)
    found = dict(earlier.variance_rates)
    for need in needs if growth > 0 else ():
        noise = need.noise_at(len(earlier.sizes.levels) - len(sizes.levels))
        if noise > 0 and before.get(need.name, 0) > 0:
            seen = 2 * math.log(before[need.name] / noise) / growth
            weight = growth / math.log(TELLING_RATIO)
            blend = (weight * seen + earlier.variance_rate(need)) / (weight + 1)
            found[need.name] = float(np.clip(blend, 1, BEST_VARIANCE_RATE))
    return found


@dataclass
class Policy:
    """Chooses among the sizes from `start` on. `study` is the same at each."""

    study: Study
    start: Sizes
    can_deepen: bool
    _allowed: dict[tuple[int, tuple[int, ...]], bool] = field(default_factory=dict)

    @cached_property
    def work(self) -> Work:
        return Work(self.study)

    @cached_property
    def first_pilot(self) -> Sizes:
        """It is small whatever n was given, since its cost is still unknown."""
        smaller = (n for n in (FIRST_N, FIRST_F2W_N) if n < self.start.n)
        n = next((n for n in smaller if self._is_allowed(n, self.start.levels)), self.start.n)
        return Sizes(n, self.start.levels, FIRST_REPLICATES)

    def cheapest(self, run: Measured, needs: Sequence[Need], optimism: float = 0) -> Sizes:
        """`optimism` is added to the rates at which variances fall."""
        options = []
        for depth in self.depths(run.sizes):
            shares = [need.allowed_share(depth) for need in needs]
            if all(shares):
                wanted = (
                    self._needed_n(run, *pair, optimism) for pair in zip(needs, shares, strict=True)
                )
                n = max(run.sizes.n / TRUSTED_SHRINKING, *wanted)
                options.append(self._rounded(n, levels_at(run.sizes, depth)))
        return self._within_the_point_sets(min(options, key=self.work.of))

    def affordable(self, run: Measured, needs: Sequence[Need], work: float) -> Sizes:
        """The sizes within this work whose worst half-width is the nearest to its tolerance.

        They may be smaller than those that were given, but not than the first pilot.
        """

        def worst(option: tuple[int, Sizes]) -> float:
            depth, sizes = option
            widths = (
                need.width_at(depth, run.share_at(need, sizes)) / need.tolerance for need in needs
            )
            return max(widths, default=0)

        options = []
        for depth in self.depths(run.sizes):
            least = self.first_pilot._replace(levels=levels_at(run.sizes, depth))
            if (times := work / self.work.of(least)) >= 1:
                n = least.n if times < 2 else 2 ** math.floor(math.log2(times * least.n))
                replicates = math.floor(least.replicates * times * least.n / n)
                options.append((depth, Sizes(n, least.levels, replicates)))
        if not options:
            return self.first_pilot
        return self._within_the_point_sets(min(options, key=worst)[1])

    def next_pilot(self, run: Measured, needs: Sequence[Need], final: Sizes) -> Sizes | None:
        """None if the last pilot is near enough to the final sizes to speak for them."""
        depth = len(final.levels) - len(run.sizes.levels)
        if blind := [need for need in needs if isinstance(need, BlindNeed)]:
            # What the others need is a guess until these have intervals too.
            step = self.cheapest(run, blind)
            n = step.n if any(need.share < 1 for need in blind) else run.sizes.n
            levels = max(step.levels, run.sizes.levels, key=len)
            return run.sizes._replace(n=max(n, run.sizes.n), levels=levels)
        n = next_pilot_size(run.sizes.n, final.n, 2 * TRUSTED_GROWTH) or final.n // TRUSTED_GROWTH
        if final.n <= TRUSTED_GROWTH * run.sizes.n and depth <= TRUSTED_DEPTH:
            return None
        n = 2 ** math.floor(math.log2(n)) if n > run.sizes.n else run.sizes.n
        return run.sizes._replace(n=n, levels=levels_at(run.sizes, min(depth, PILOT_DEPTH)))

    def top_up(self, run: Measured, needs: Sequence[Need]) -> Sizes | None:
        """After a final run that missed: whichever adds less work, replicates or other sizes."""
        held, options = run.sizes, []
        is_near = all(need.half_width <= NEAR_MISS * need.tolerance for need in needs)
        if is_near and held.replicates < NEAR_MISS_REPLICATES * self.start.replicates:
            return held._replace(replicates=math.ceil(LEAST_TOP_UP * held.replicates))
        if share := min(need.allowed_share(0) for need in needs):
            count = held.replicates * max(share**-2, LEAST_TOP_UP)
            options.append(held._replace(replicates=math.ceil(min(count, MAX_REPLICATES))))
        other = self.cheapest(run, needs)
        levels = max(other.levels, held.levels, key=len)
        if other.n > held.n or levels != held.levels:
            replicates = max(other.replicates, held.replicates if other.n <= held.n else 0)
            options.append(Sizes(max(other.n, held.n), levels, replicates))
        best = min(options, key=lambda sizes: self.work.added(held, sizes), default=None)
        if best is None:
            return None
        # A run that has just missed is no better a guide than a pilot, so the step is limited.
        return Sizes(
            min(best.n, 2 ** math.floor(math.log2(TRUSTED_GROWTH * held.n))),
            best.levels[: len(held.levels) + PILOT_DEPTH],
            min(best.replicates, MOST_TOP_UP * held.replicates),
        )

    def depths(self, sizes: Sizes) -> range:
        """Those that may be chosen after a run of these sizes."""
        count = len(sizes.levels)
        return range(len(self.start.levels) - count, self._most_levels - count + 1)

    @cached_property
    def _most_levels(self) -> int:
        """None is past the study's own limits, or past the level that has every payoff's dates."""
        if not self.can_deepen:
            return len(self.start.levels)
        dates = max(entry.dates or 2**MOST_DEPTH for entry in self.study.entries.values())
        depths = range(1, math.ceil(math.log2(dates / self.start.levels[-1])) + 1)

        def is_refused(depth: int) -> bool:
            return not self._is_allowed(self.start.n, levels_at(self.start, depth))

        return len(self.start.levels) + bisect_left(depths, True, key=is_refused)

    def _needed_n(self, run: Measured, need: Need, share: float, optimism: float) -> float:
        """The run's noise is the unit, so `share` is the half-width that is allowed."""
        if isinstance(need, BlindNeed) and share == 1:
            return run.sizes.n
        variance = run.sizes.replicates / float(student(run.sizes.replicates, CONFIDENCE)) ** 2
        rate = min(run.variance_rate(need) + optimism, BEST_VARIANCE_RATE)
        noise, replicates = Noise(run.sizes.n, variance), self.start.replicates
        return needed_sizes([noise], min(share, 1e6), CONFIDENCE, rate=rate, replicates=replicates)[
            0
        ]

    def _rounded(self, needed: float, levels: tuple[int, ...]) -> Sizes:
        """n is a power of 2, and up to half as many replicates again make up the rest."""
        if needed <= self.start.n:
            return self.start._replace(levels=levels)
        n = 2 ** math.ceil(math.log2(needed / 1.5))
        n = n if n > self.start.n else self.start.n
        return Sizes(n, levels, replicates_for(needed, n, self.start.replicates))

    def _within_the_point_sets(self, sizes: Sizes) -> Sizes:
        """Past the largest n that they have, replicates do the rest, as in plain Monte Carlo."""
        n, least = sizes.n, self.first_pilot.n
        while n > least and not (n <= MAX_POINTS and self._is_allowed(n, self.start.levels)):
            n //= 2
        n = max(n, least if sizes.n < self.start.n else self.start.n)
        return Sizes(n, sizes.levels, math.ceil(sizes.replicates * sizes.n / n))

    def _is_allowed(self, n: int, levels: tuple[int, ...]) -> bool:
        """Whether the study's own checks accept these sizes."""
        if (n, levels) not in self._allowed:
            try:
                check_study(resized(self.study, self.start._replace(n=n, levels=levels)))
                self._allowed[n, levels] = True
            except InputError:
                self._allowed[n, levels] = False
        return self._allowed[n, levels]
