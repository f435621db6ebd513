"""What each headline and rate of one run would need, to meet its tolerance.

Every need is put the same way: for any depth, the share of the run's present noise that is allowed.
A *depth* counts the doublings of m beyond the run's deepest level, and may be negative.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.optimize import brentq

from vgdist.analysis.extrapolation import BROWNIAN_RATE
from vgdist.analysis.intervals import ROUNDING
from vgdist.analysis.rates import PAST_BROWNIAN
from vgdist.execution.tolerance.goal import Goal
from vgdist.report.findings import Findings
from vgdist.report.sources import ReadOptions, read_sources
from vgdist.report.summary import summarize

# The bias that is left may hide in a pilot's noise, so it is also read off this many levels before.
COARSER_DEPTHS = 3
# What extrapolation leaves falls faster than the bias itself, by at least a Brownian extreme's gap.
NEXT_TERM = 0.5
# A rate's half-width falls like this power of the noise, which is typical of lookbacks, barriers
# and Euler's scheme. It need only point the way, since no final run is far from its last pilot.
RATE_POWER = 0.5
BEST_GAIN, LEAST_GAIN = 0.7, 0.95  # A further level narrows it by a factor between these.
# A level's *clearness* is its difference from the one before, in half-widths.
WELL_CLEAR, BARELY_CLEAR = 5, 2
# It halves this many times with each level: from a Brownian extreme's to a smooth payoff's.
LEAST_FADING, MOST_FADING = 0.15, 1.0
FADING_LEVELS = 4  # That is read off so many levels.
FEWEST_FOR_A_LIMIT, FEWEST_FOR_A_RATE = 3, 4  # No n makes up for fewer levels than these.
# With no interval to go by, the next pilot has this many more levels, or this share of the noise.
BLIND_DEPTH, BLIND_SHARE = 2, 0.35


class Shares(NamedTuple):
    """A half-width as noise plus bias, at one depth."""

    noise: float
    bias: float


@dataclass(frozen=True)
class Need:
    """One headline or one rate.

    Attributes
    ----------
    name
        Its place and kind in words, which is the same in every run of the study.
    half_width, tolerance
        The first is NaN, with a `reason`, if the run gave no interval.
    """

    name: str
    half_width: float
    tolerance: float
    reason: str

    @property
    def is_met(self) -> bool:
        return self.half_width <= self.tolerance

    def width_at(self, depth: int, share: float) -> float:
        """The half-width that this depth, and this share of the noise, should give."""
        raise NotImplementedError

    def allowed_share(self, depth: int) -> float:
        """The share at which the half-width is the tolerance; 0 if there is none."""
        raise NotImplementedError

    def noise_at(self, depth: int) -> float:
        """To compare with another run, and so learn how the noise falls with n; or NaN."""
        return math.nan


@dataclass(frozen=True)
class HeadlineNeed(Need):
    """A headline that has an interval.

    Attributes
    ----------
    by_depth
        At the run's own depth, which is 0, and at any coarser one that gave an interval.
    bias_rate
        The bias falls by 2 to this power with each further level.
    largest_share
        It is below 1 if so few paths decide the mean that the interval is rough.
    """

    by_depth: dict[int, Shares]
    bias_rate: float
    largest_share: float

    def _shares(self, depth: int) -> Shares:
        if depth <= 0:
            return self.by_depth.get(depth, Shares(math.inf, math.inf))
        noise, bias = self.by_depth[0]
        return Shares(noise, bias * 2 ** (-self.bias_rate * depth))

    def width_at(self, depth: int, share: float) -> float:
        noise, bias = self._shares(depth)
        return noise * share + bias

    def allowed_share(self, depth: int) -> float:
        noise, bias = self._shares(depth)
        left = self.tolerance - bias
        return 0.0 if left <= 0 else min(left / noise if noise else math.inf, self.largest_share)

    def noise_at(self, depth: int) -> float:
        return self.by_depth[depth].noise if depth in self.by_depth else math.nan


@dataclass(frozen=True)
class RateNeed(Need):
    """A rate that has an interval.

    Attributes
    ----------
    gain
        Each level that stands well clear of the noise narrows the interval by this factor.
    compared_depth
        The gain was measured from this depth on.
    clear_depth
        The levels stand well clear down to this depth, which may be a fraction.
    fading
        How many times their clearness halves with each level.
    """

    gain: float
    compared_depth: int
    clear_depth: float
    fading: float

    def _useful_depth(self, share: float) -> float:
        return self.clear_depth - math.log2(share) / self.fading

    def width_at(self, depth: int, share: float) -> float:
        gained = min(depth, self._useful_depth(share)) - min(0, self.clear_depth)
        return self.half_width * share**RATE_POWER * self.gain**gained

    def allowed_share(self, depth: int) -> float:
        def excess(log_share: float) -> float:
            return math.log(self.width_at(depth, math.exp(log_share)) / self.tolerance)

        share = math.exp(brentq(excess, -100, 100, xtol=1e-6))
        # A level that was run is given up only if its gain is known, or would be lost in the noise.
        return share if depth >= min(self.compared_depth, self._useful_depth(share)) else 0.0


@dataclass(frozen=True)
class BlindNeed(Need):
    """A need for which no sizes can be predicted, and what the next pilot should try.

    It has no interval, or more bias than any level would remove. A share of 0 says that no pilot
    could change that.
    """

    depth: int
    share: float

    def width_at(self, depth: int, share: float) -> float:
        return self.tolerance

    def allowed_share(self, depth: int) -> float:
        return self.share if depth >= self.depth else 0.0


def needs_of(dataset: xr.Dataset, goal: Goal, depths: range) -> list[Need]:
    """`depths` are those that may be chosen."""
    levels = dataset.sizes["m"]
    most_cut = min(COARSER_DEPTHS, levels - FEWEST_FOR_A_LIMIT) if len(depths) > 1 else 0
    cuts = range(max(most_cut, 0) + 1) if goal.tolerance else sorted({0, max(most_cut, 0)})
    runs = [_findings(dataset.isel(m=slice(levels - cut)), goal, cut) for cut in cuts]
    found: list[Need] = []
    for by_depth in zip(*runs, strict=True):
        if goal.tolerance:
            found.append(_headline(by_depth, goal.tolerance, depths))
        if goal.rate_tolerance:
            found += [
                _rate(name, row, by_depth, goal.rate_tolerance, depths[-1])
                for name, row in _first_rows(by_depth[0])
            ]
    return found


def _findings(dataset: xr.Dataset, goal: Goal, cut: int) -> list[Findings]:
    """As the report has them without exact prices, which could only sharpen a rate."""
    (source,) = read_sources(dataset, ReadOptions(goal.level, goal.step))
    fit = goal.fit_from, goal.fit_to
    return summarize(source, 0, fit=(None, None) if cut else fit).findings


def _headline(by_depth: Sequence[Findings], tolerance: float, depths: range) -> Need:
    """`by_depth` starts with the run's own depth, and goes on to coarser ones."""
    found, headline = by_depth[0], by_depth[0].headline
    name, deepest = found.case.place, depths[-1]
    if headline.bias == "unassessed" and deepest:
        return BlindNeed(name, math.nan, tolerance, "one level", min(BLIND_DEPTH, deepest), 1.0)
    common = name, headline.half_width, tolerance
    if math.isnan(headline.noise) or not headline.rows:  # Too few paths decide it.
        return BlindNeed(*common, headline.reason, 0, BLIND_SHARE)
    if math.isnan(headline.half_width):
        step = _blind_step(found, headline.rows[0], deepest, FEWEST_FOR_A_LIMIT)
        return BlindNeed(*common, headline.reason, *step)

    need = HeadlineNeed(
        *common,
        headline.reason,
        {depth: shares for depth, shares in _shares_by_depth(by_depth) if depth in depths},
        _rate_of_what_is_left(found),
        BLIND_SHARE if headline.warning else math.inf,
    )
    if need.is_met or need.allowed_share(deepest):
        return need
    # A pilot's bound on the bias is loose, so a larger one may yet show a way.
    reason = f"no {found.axis.name} that can be run brings its bias that low"
    return BlindNeed(*common, reason, min(BLIND_DEPTH, deepest), 1.0 if deepest else BLIND_SHARE)


def _shares_by_depth(by_depth: Sequence[Findings]) -> Iterator[tuple[int, Shares]]:
    rate = _rate_of_what_is_left(by_depth[0])
    carried = math.inf  # This is the bias that the coarser depths imply.
    for depth, coarser in reversed(list(enumerate(one.headline for one in by_depth))):
        carried *= 2**-rate
        if math.isnan(coarser.half_width):
            continue
        bound, noise = np.nan_to_num([coarser.bias_bound, coarser.bias_bound_half_width])
        # A bound that is lost in its own noise mostly is noise, and falls with n.
        bias = bound if bound > noise else min(carried, bound + noise, max(bound, noise / 2))
        bias = 0.0 if coarser.bias == "none" else bias
        carried = bias
        yield -depth, Shares(max(coarser.half_width - bias, coarser.noise), bias)


def _rate_of_what_is_left(found: Findings) -> float:
    headline = found.headline
    choice = found.choices[headline.rows[0]]
    if headline.bias == "proved" or not choice.rates:
        return 1.0 if headline.bias == "proved" else BROWNIAN_RATE
    form = choice.form
    is_brownian = form and found.levels[headline.level] < PAST_BROWNIAN * form.brownian_until
    return NEXT_TERM if is_brownian else choice.rates[0] + NEXT_TERM * (len(choice.rates) == 1)


def _first_rows(found: Findings) -> Iterator[tuple[str, int]]:
    """The estimator that the text shows first, and the JSON's first if that has other numbers.

    A payoff that has no bias at any level has no rate to find.
    """
    if found.facts.unbiased_from <= 2 or not found.leading_rows:
        return
    shown, listed = found.leading_rows[0], found.price_rows[0]
    yield f"the rate of {found.case.place}", shown
    if listed != shown and found.same_as[listed] != found.estimators[shown]:
        yield f"the rate of {found.estimators[listed]} for {found.case.place}", listed


def _rate(
    name: str, row: int, by_depth: Sequence[Findings], tolerance: float, deepest: int
) -> Need:
    found, coarser = by_depth[0], by_depth[-1]
    half_width, wider = (one.rate.high[row] - one.rate.bias_rate[row] for one in (found, coarser))
    common = name, float(half_width), tolerance, str(found.rate.reason[row])
    if math.isnan(half_width):
        return BlindNeed(*common, *_blind_step(found, row, deepest, FEWEST_FOR_A_RATE))
    cut = 0 if math.isnan(wider) else len(found.levels) - len(coarser.levels)
    gain = np.clip((half_width / wider) ** (1 / cut), BEST_GAIN, LEAST_GAIN) if cut else BEST_GAIN
    return RateNeed(*common, float(gain), -cut, *_clear_depth_and_fading(found, row))


def _clearness(found: Findings, row: int) -> np.ndarray:
    """At each level. A difference with no noise at all is very clear, and none is not."""
    size, half_width = abs(found.differences.mean[row]), found.differences.half_width[row]
    noise = np.fmax(half_width, ROUNDING * size)
    return np.divide(size, noise, out=np.zeros(len(size)), where=size > 0)


def _clear_depth_and_fading(found: Findings, row: int) -> tuple[float, float]:
    clearness = _clearness(found, row)
    depths = np.arange(1 - len(clearness), 1)
    shallowest = depths[min(FEWEST_FOR_A_RATE, len(depths) - 1)]
    last = np.flatnonzero(clearness > BARELY_CLEAR)[-FADING_LEVELS:]
    if len(last) < 2:
        return shallowest, MOST_FADING
    heights = np.log2(clearness[last] / WELL_CLEAR)
    fading = float(np.clip(-np.polyfit(depths[last], heights, 1)[0], LEAST_FADING, MOST_FADING))
    return max(float(depths[last].mean() + heights.mean() / fading), shallowest), fading


def _blind_step(found: Findings, row: int, deepest: int, fewest: int) -> tuple[int, float]:
    """More levels while the deepest difference stands out, and otherwise more points."""
    dates = found.facts.dates or math.inf
    count = len(np.unique(np.minimum(found.levels, dates)))
    if not deepest or found.levels[-1] >= dates:
        return 0, BLIND_SHARE if count >= fewest else 0.0
    clearness = _clearness(found, row)[-1]
    if count < FEWEST_FOR_A_RATE or clearness > WELL_CLEAR:
        return min(BLIND_DEPTH, deepest), 1.0
    return int(clearness > BARELY_CLEAR), BLIND_SHARE
