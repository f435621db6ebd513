"""Which levels to simulate: the finest, from the bias, and the coarser ones, from a pilot."""

import math
from dataclasses import dataclass, replace

import numpy as np

from vgdist.contracts.dates import MAX_DYADIC_STEPS
from vgdist.errors import InputError
from vgdist.pricing.summands import Summand, pilot, telling_paths
from vgdist.samplers.workload import live_for_average
from vgdist.study.checks import MAX_VALUES_PER_PATH

PILOT_REPLICATES = 16

_BIAS_SHARE, _GAP_SHARE = 0.1, 0.03  # of the tolerance; narrowing a gap costs little
_COARSE_LEVELS = (16, 32, 64, 128, 256, 1024, 4096)
_STICKS_CHECKED_AT = 2**20  # 26 sticks, against the 40 of the deepest level
# Costs count splits, not seconds, so that a seed always gives the same price.
_PATH_COST, _SPARSE_COST, _INTEGRAL_COST = 3.0, 2.5, 3.0
_PILOT_SPLITS = 2e5  # in one randomization
# A difference with fewer telling paths than this in the pilot is a rare event, and its
# interval could not be trusted.
_TELLING_PATHS = 25
_SUMMAND_PENALTY = 1.1  # a further summand must win by more than the pilot's noise


@dataclass(frozen=True)
class Survey:
    """A pilot at several coupled levels. Its arrays are [level, replicate, point]."""

    summand: Summand  # with all of the levels
    payments: np.ndarray
    guides: np.ndarray | None
    weights: np.ndarray
    gap: float  # the mean of high − low at the finest level, if the summand is bracketed
    costs: np.ndarray  # per path, to reach each level

    @property
    def n(self) -> int:
        return self.payments.shape[2]

    @property
    def finest(self) -> int:
        return self.summand.levels[-1]

    def values(self, levels: tuple[int, ...]) -> np.ndarray:
        """What each path adds to the summand at these levels."""
        rows, summand = [self.summand.levels.index(level) for level in levels], self.summand
        guides = None if self.guides is None else self.guides[rows]
        paid = self.payments[rows]
        values = paid[0] - summand.centre if len(rows) == 1 else summand.difference(paid, guides)
        return values * self.weights * summand.model.discount

    def cost(self, level: int) -> float:
        return float(self.costs[self.summand.levels.index(level)])

    def last_change(self) -> float:
        """A bound on the mean difference between the two finest levels."""
        return upper_bound(self.values(self.summand.levels[-2:]).mean(axis=1))


def upper_bound(replicates: np.ndarray) -> float:
    """The size of their mean, plus three standard errors."""
    return float(abs(replicates.mean()) + 3 * replicates.std(ddof=1) / math.sqrt(len(replicates)))


def _survey(summand: Summand, deepest: tuple[int, ...], seed: int) -> Survey:
    contract, model, finest = summand.contract, summand.model, deepest[-1]
    nests = summand.method.sampler_of(model).nests
    coarse = [level for level in _COARSE_LEVELS if level < finest // 2 and nests]
    summand = replace(summand, levels=(*coarse, *deepest))
    if model.has_bounds and contract.reads == "average":
        live = live_for_average(model.process, finest)
    else:
        live = 1 if model.has_bounds or summand.method.gridless else finest
    if live > MAX_VALUES_PER_PATH:
        raise InputError(
            f"each path would need about {live:,.0f} steps, and the limit is "
            f"{MAX_VALUES_PER_PATH:,}. Raise the tolerance, or lower the number of dates."
        )
    n = 2 ** int(np.clip(math.log2(_PILOT_SPLITS / live), 4, 10))
    paths = summand.paths(n)
    paths.walk.splits[:] = 0
    found = pilot(summand, n, [f"survey {finest} {k}" for k in range(PILOT_REPLICATES)], seed)
    splits = paths.walk.splits / (n * PILOT_REPLICATES)
    full = np.diff([depth.steps for depth in paths.tree.depths], prepend=1)
    costs = _PATH_COST + np.cumsum(np.where(splits < full, _SPARSE_COST, 1) * splits)
    costs += _INTEGRAL_COST * bool(summand.method.integrated)
    own, *others = found.rows.reshape(-1, len(summand.levels), *found.weights.shape)
    gap = ((others[1] - others[0])[-1] * found.weights).mean() if summand.bracketed else 0.0
    guides = others[0] if summand.guide else None
    return Survey(summand, own, guides, found.weights, float(gap), costs[paths.depths[0]])


def survey_levels(summand: Summand, tolerance: float, seed: int) -> tuple[Survey, float]:
    """A pilot down to the finest level needed, and the bias there if it has to be estimated."""
    contract = summand.contract
    if contract.dates is not None:
        return _survey(summand, (contract.dates,), seed), 0.0
    if contract.reads == "average":
        return _until_the_change_is_small(summand, tolerance, seed)
    if not summand.method.gridless:
        return _until_the_gap_is_small(replace(summand, bracketed=True), tolerance, seed), 0.0
    if summand.method.extreme_sampler(summand.model).exact:
        return _survey(summand, (1,), seed), 0.0
    survey = _survey(summand, (_STICKS_CHECKED_AT, MAX_DYADIC_STEPS), seed)
    return survey, survey.last_change()


def _deeper(level: int, doublings: float) -> int:
    return min(level << math.ceil(doublings), MAX_DYADIC_STEPS)


def _until_the_change_is_small(
    summand: Summand, tolerance: float, seed: int
) -> tuple[Survey, float]:
    """If the bias falls like 1/m or faster (it falls like 1/m²), the last change bounds it."""
    finest = _COARSE_LEVELS[0]
    while True:
        survey = _survey(summand, (finest // 2, finest), seed)
        bias = survey.last_change()
        if not bias > _BIAS_SHARE * tolerance or finest == MAX_DYADIC_STEPS:
            return survey, bias
        # The pilot's noise falls only like 1/m, which makes this step neither timid nor wild.
        finest = _deeper(finest, min(0.75 * math.log2(bias / (_BIAS_SHARE * tolerance)), 8))


def _until_the_gap_is_small(summand: Summand, tolerance: float, seed: int) -> Survey:
    """A plain barrier splits until its bounds meet. Other gaps fall like 1/m."""
    if summand.contract.has_stopping_level and not summand.method.integrated:
        return _survey(summand, (MAX_DYADIC_STEPS,), seed)
    # A first guess: a lookback's gap is about a third of the price's total variation over a step.
    model, law = summand.model, summand.model.process
    variation = law.shape * sum(law.scales) + abs(model.drift) * model.maturity
    size = model.spot * math.exp(max(-model.dividend, -model.rate) * model.maturity)
    finest = _deeper(1, max(math.log2(size * variation / 3 / (_GAP_SHARE * tolerance)), 4))
    while True:
        survey = _survey(summand, (finest,), seed)
        excess = survey.gap * model.discount / (_GAP_SHARE * tolerance)
        if not excess > 1 or finest == MAX_DYADIC_STEPS:
            return survey
        finest = _deeper(finest, math.log2(2 * excess))


def cheapest_ladder(survey: Survey) -> list[tuple[int, ...]]:
    """The summands that minimize Σ √(variance × cost), whose square is the work (Giles 2008)."""

    def burden(levels: tuple[int, ...]) -> float:
        values = survey.values(levels)
        squares = np.square(values / (abs(values).max() or 1))
        telling = telling_paths(squares.sum(), np.square(squares).sum())
        if len(levels) == 2 and not telling > _TELLING_PATHS:
            return math.inf
        spread = values.mean(axis=1).std(ddof=1)
        return float(spread * math.sqrt(survey.cost(levels[-1])))

    best: dict[int, tuple[float, list[tuple[int, ...]]]] = {}
    for level in survey.summand.levels:
        routes: list[tuple[float, list[tuple[int, ...]]]] = [(burden((level,)), [(level,)])]
        for coarser, (total, summands) in best.items():
            routes.append(
                (
                    (total + burden((coarser, level))) * _SUMMAND_PENALTY,
                    [*summands, (coarser, level)],
                )
            )
        best[level] = min(routes)
    return best[survey.finest][1]
