"""Reading what each headline and rate needs off the report of one run."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
import xarray as xr

from vgdist.analysis.extrapolation import BROWNIAN_RATE
from vgdist.analysis.intervals import ROUNDING
from vgdist.analysis.rates import PAST_BROWNIAN
from vgdist.execution.tolerance.goal import Goal
from vgdist.execution.tolerance.needs import BlindNeed, HeadlineNeed, Need, RateNeed, Shares
from vgdist.report.findings import Findings
from vgdist.report.sources import ReadOptions, read_sources
from vgdist.report.summary import summarize

# The bias that is left may hide in a pilot's noise, so it is also read off this many levels before.
COARSER_DEPTHS = 3
# What extrapolation leaves falls faster than the bias itself, by at least a Brownian extreme's gap.
NEXT_TERM = 0.5
BEST_GAIN, LEAST_GAIN = 0.7, 0.95  # A further level narrows a rate by a factor between these.
# A level's *clearness* is its difference from the one before, in half-widths.
WELL_CLEAR, BARELY_CLEAR = 5, 2
# It halves this many times with each level: from a Brownian extreme's to a smooth payoff's.
LEAST_FADING, MOST_FADING = 0.15, 1.0
FADING_LEVELS = 4  # That is read off so many levels.
FEWEST_FOR_A_LIMIT, FEWEST_FOR_A_RATE = 3, 4  # No n makes up for fewer levels than these.
# With no interval to go by, the next pilot has this many more levels, or this share of the noise.
BLIND_DEPTH, BLIND_SHARE = 2, 0.35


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
            deepest = depths[-1] if by_depth[0].levels[-1] < (goal.fit_to or math.inf) else 0
            found += [
                _rate(name, row, by_depth, goal.rate_tolerance, deepest)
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
        bias = 0.0 if coarser.bias == "none" else min(bias, coarser.half_width)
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
    """No level past the depth `deepest` could enter the fit."""
    found, coarser = by_depth[0], by_depth[-1]
    half_width, wider = (one.rate.high[row] - one.rate.bias_rate[row] for one in (found, coarser))
    common = name, float(half_width), tolerance, str(found.rate.reason[row])
    if math.isnan(half_width):
        return BlindNeed(*common, *_blind_step(found, row, deepest, FEWEST_FOR_A_RATE))
    if not deepest:
        return RateNeed(*common, 1.0, 0, 0.0, MOST_FADING)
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
