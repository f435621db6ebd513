"""Which levels to simulate: the finest, from the bias, and the coarser ones, from a pilot."""

import math
from dataclasses import dataclass

import numpy as np

from vgdist.contracts import Contract
from vgdist.contracts.dates import MAX_DYADIC_STEPS
from vgdist.errors import InputError
from vgdist.models import Model
from vgdist.points.randomization import Randomization
from vgdist.pricing.terms import POINTS, Term, difference
from vgdist.samplers.workload import live_for_average
from vgdist.simulation.pilot import sample
from vgdist.simulation.twist import Twist
from vgdist.study.checks import MAX_VALUES_PER_PATH

BIAS_SHARE = 0.1  # of the tolerance
PILOT_REPLICATES = 16

# Costs count splits, not seconds, so that a seed always gives the same price.
_PATH_COST, _SPARSE_COST = 3.0, 2.5
_PILOT_SPLITS = 2e5  # in one randomization
# A difference with fewer telling paths than this in the pilot is a rare event, and its
# interval could not be trusted.
_TELLING_PATHS = 25
_TERM_PENALTY = 1.1  # a further term must win by more than the pilot's noise


@dataclass(frozen=True)
class Survey:
    """Discounted payoffs at several coupled levels, as [level, replicate, point]."""

    contract: Contract
    levels: list[int]
    values: np.ndarray
    guides: np.ndarray | None
    costs: np.ndarray  # per path, to reach each level

    @property
    def n(self) -> int:
        return self.values.shape[2]

    def term(self, levels: tuple[int, ...]) -> np.ndarray:
        rows = [self.levels.index(level) for level in levels]
        if len(rows) == 1:
            return self.values[rows[0]]
        guides = None if self.guides is None else self.guides[rows]
        return difference(self.contract, self.values[rows], guides)

    def cost(self, level: int) -> float:
        return float(self.costs[self.levels.index(level)])


def _survey(contract: Contract, model: Model, twist: Twist, finest: int, seed: int) -> Survey:
    coarse = [2**k for k in (4, 5, 6, 7, 8, 10, 12) if 2**k < finest // 2]
    halves = [finest // 2] if contract.dates is None else []
    levels = [*coarse, *halves, finest]
    live = live_for_average(model.process, finest) if contract.reads == "average" else 1.0
    if live > MAX_VALUES_PER_PATH:
        raise InputError(
            f"each path would need about {live:,.0f} steps, and the limit is "
            f"{MAX_VALUES_PER_PATH:,}. Raise the tolerance, or lower the number of dates."
        )
    n = 2 ** int(np.clip(math.log2(_PILOT_SPLITS / live), 4, 10))
    paths = Term(contract, model, tuple(levels), twist).paths(n)
    paths.walk.splits[:] = 0
    names = [f"survey {finest} {replicate}" for replicate in range(PILOT_REPLICATES)]
    values = np.stack(
        [sample(paths, Randomization(POINTS, n, seed, name), n)[0] for name in names], axis=1
    )
    splits = paths.walk.splits / (n * PILOT_REPLICATES)
    full = np.diff([depth.steps for depth in paths.tree.depths], prepend=1)
    costs = _PATH_COST + np.cumsum(np.where(splits < full, _SPARSE_COST, 1) * splits)
    own, guides = np.split(values * model.discount, [len(levels)])
    return Survey(contract, levels, own, guides if len(guides) else None, costs[paths.depths[0]])


def survey_levels(
    contract: Contract, model: Model, twist: Twist, tolerance: float, seed: int
) -> tuple[Survey, float]:
    """A pilot down to the finest level needed, and the bias there if it has to be estimated."""
    if contract.dates is not None:
        return _survey(contract, model, twist, contract.dates, seed), 0.0
    if contract.reads == "extreme":
        return _survey(
            contract, model, twist, _bracket_level(contract, model, tolerance), seed
        ), 0.0
    finest = 16
    while True:
        survey = _survey(contract, model, twist, finest, seed)
        # If the bias falls like 1/m or faster (it falls like 1/m²), the last change bounds it.
        changes = survey.term((finest // 2, finest)).mean(axis=1)
        bias = abs(changes.mean()) + 3 * changes.std(ddof=1) / math.sqrt(len(changes))
        if bias <= BIAS_SHARE * tolerance or finest == MAX_DYADIC_STEPS:
            return survey, float(bias)
        # The pilot's noise falls only like 1/m, which makes this step neither timid nor wild.
        doublings = math.ceil(0.75 * math.log2(bias / (BIAS_SHARE * tolerance)))
        finest = min(finest << min(doublings, 8), MAX_DYADIC_STEPS)


def _bracket_level(contract: Contract, model: Model, tolerance: float) -> int:
    """Barriers split until the bounds meet; lookbacks until the gap is well within tolerance."""
    if contract.has_stopping_level:
        return MAX_DYADIC_STEPS
    # The gap is about the price's total variation over a step.
    variation = model.process.shape * sum(model.process.scales) + abs(model.drift) * model.maturity
    size = model.spot * math.exp(max(-model.dividend, -model.rate) * model.maturity)
    level = 200 * size * variation / tolerance
    return 2 ** int(np.clip(math.ceil(math.log2(level)), 4, 30))


def cheapest_ladder(survey: Survey) -> list[tuple[int, ...]]:
    """The terms that minimize Σ √(variance × cost), whose square is the work (Giles 2008)."""

    def burden(levels: tuple[int, ...]) -> float:
        values = survey.term(levels)
        squares = np.square(values / (abs(values).max() or 1))
        if len(levels) == 2 and not squares.sum() ** 2 > _TELLING_PATHS * np.square(squares).sum():
            return math.inf
        spread = values.mean(axis=1).std(ddof=1)
        return float(spread * math.sqrt(survey.cost(levels[-1])))

    best: dict[int, tuple[float, list[tuple[int, ...]]]] = {}
    for level in survey.levels:
        routes: list[tuple[float, list[tuple[int, ...]]]] = [(burden((level,)), [(level,)])]
        for coarser, (total, terms) in best.items():
            routes.append(
                ((total + burden((coarser, level))) * _TERM_PENALTY, [*terms, (coarser, level)])
            )
        best[level] = min(routes)
    return best[survey.levels[-1]][1]
