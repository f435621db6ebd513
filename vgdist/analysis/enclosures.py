"""Statistics whose expectations lie on both sides of the limit in m.

Each is a fixed combination of levels within one replicate. If their expectations enclose the
limit, the hull of their intervals covers it, however noisy the bias estimate is.
"""

from collections.abc import Collection, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from vgdist.analysis.extrapolation import richardson_weights
from vgdist.analysis.facts import Facts, leading_rates
from vgdist.analysis.intervals import Array, half_width, moments, quiet, student
from vgdist.analysis.rates import fit_rates
from vgdist.analysis.replicates import ROUNDING
from vgdist.contracts import Contract
from vgdist.models.base import BiasForm

NOT_A_PRICE = "stopping-level"
# The choice is fixed in advance: picking the narrowest observed interval would undercover.
PATH_ORDER = ("discrete", "linear", "trapezoid", "geometric")
BOUND_ORDER = ("average", "midpath", "low", "high", "low-step", "high-step")

# The margins below were set on the exact biases of lookbacks, and are held against other contracts
# and models by experiments/coverage/report_coverage.py.
BOUNDS_SETTLE = 16  # times T/ν; before this level the bounds are too wide to extrapolate
RATE_MARGIN = 0.9  # what extrapolation leaves is taken to fall at this share of its known rate
BROWNIAN_RATE = 0.4  # a margin below 1/2
CROSSOVER = 8  # times T/ν; the level at which that rate is halfway from Brownian to its last value
OVERSHOOT = 0.25  # share of a correction that is also allowed in the opposite direction
SLOWEST_FITTED_RATE = 0.1
DOUBTFUL_FIT_MARGIN = 0.75  # in place of RATE_MARGIN, unless one power law fits five levels
NEARLY_DOUBLE = 1.9


class Enclosure(NamedTuple):
    estimator: str
    method: str
    bias: str  # "none", "proved", "estimated" or "unassessed"
    centre: Array  # over replicates
    ends: Array  # over (statistic, replicate)

    @classmethod
    def at(cls, values: Array, estimator: str, method: str, bias: str) -> "Enclosure":
        return cls(estimator, method, bias, values, values[None])

    def hull(self, confidence: float, *, paired: bool = False) -> "Hull":
        """With `paired`, only the noise of the ends about the centre counts."""
        statistics = np.vstack([self.centre, self.ends])
        statistics = statistics[:, np.isfinite(statistics).all(0)]
        means = moments(statistics).mean
        distance = np.abs(means[1:] - means[0])
        noise = half_width(statistics[1:] - paired * statistics[0], confidence=confidence)
        reach = float((distance + noise).max())
        return Hull(float(means[0]), reach, float(distance.max()), statistics.shape[1])


class Hull(NamedTuple):
    """The interval about an enclosure's centre that spans those of its ends."""

    centre: float
    half_width: float
    bias_bound: float
    replicates: int


class Enclosed(NamedTuple):
    """What the deepest levels of one payoff say about its limit."""

    deepest: Enclosure  # the preferred estimator at that level, as it is
    row: int  # of that estimator
    level: int  # an index too
    estimated: Enclosure | str  # or why there is none
    proved: Enclosure | None


def preferred(names: Collection[str], contract: Contract | None) -> str:
    """The estimator whose bias is the smallest and the most regular for this contract."""
    first = contract.second_order_estimators if contract else ()
    return next(name for name in (*first, *PATH_ORDER, *BOUND_ORDER, *names) if name in names)


@quiet
def enclose(values: Array, names: Sequence[str], levels: Array, facts: Facts) -> Enclosed | None:
    """For `values` over (estimator, level, replicate); None if there are no results."""
    counts = np.isfinite(values).sum(-1)
    rows = {name: i for i, name in enumerate(names) if name != NOT_A_PRICE and counts[i].any()}
    if not rows:
        return None
    name = preferred(rows, facts.contract)
    usable = _usable_levels(counts[rows[name]], levels, facts.dates)
    series, levels = values[rows[name], usable], levels[usable]
    bracket = None
    if levels[-1] >= (facts.dates or np.inf):
        estimated: Enclosure | str = Enclosure.at(series[-1], name, "every date", "none")
    elif len(levels) == 1 and not facts.has_limit:
        estimated = Enclosure.at(series[-1], name, "this level only", "unassessed")
    else:
        estimated = _extrapolated(name, series, levels, facts)
        if facts.regular:
            bracket = _proved({other: values[row, usable[-1]] for other, row in rows.items()})
    deepest = Enclosure.at(series[-1], name, "deepest level", "none")
    return Enclosed(deepest, rows[name], int(usable[-1]), estimated, bracket)


def _usable_levels(counts: Array, levels: Array, dates: int | None) -> Array:
    """Indices of the levels with at least half as many replicates as the fullest one."""
    usable = np.flatnonzero(counts >= max(counts.max() / 2, min(counts.max(), 2)))
    exact = usable[levels[usable] >= (dates or np.inf)]
    return exact[[counts[exact].argmax()]] if exact.size else usable


def _proved(deepest: Mapping[str, Array]) -> Enclosure | None:
    """Between a low and a high estimator, which bound the payoff on every path."""
    names = [
        next((name for name in (side, f"{side}-step") if name in deepest), "")
        for side in ("low", "high")
    ]
    if not all(names):
        return None
    ends = np.array([deepest[name] for name in names])
    centre = ends.mean(0)
    enough = np.isfinite(centre).sum() >= 2
    return Enclosure(" and ".join(names), "bracket", "proved", centre, ends) if enough else None


def _extrapolated(name: str, values: Array, levels: Array, facts: Facts) -> Enclosure | str:
    if len(levels) < 3:
        bounds = ", or exact low and high estimators" if facts.contract else ""
        return f"bounding the bias takes 3 levels{bounds}"
    if form := facts.bias_form(name):
        found = _at_known_rate(name, values, levels, facts, form)
    else:
        found = _at_fitted_rate(name, values, levels, facts.dates)
    if isinstance(found, str) or np.isfinite(found.ends).all(0).sum() >= 2:
        return found
    return "fewer than 2 replicates have every level"


def _at_known_rate(
    estimator: str, values: Array, levels: Array, facts: Facts, form: BiasForm
) -> Enclosure | str:
    """Extrapolate, and allow for what is left falling as slowly as this model permits."""
    if estimator in BOUND_ORDER and levels[-1] < (needed := BOUNDS_SETTLE * form.brownian_until):
        return f"{estimator} cannot be extrapolated below m = {needed:.0f}; add low and high"
    rates = leading_rates(form)
    next_rate = form.rates[min(len(rates), len(form.rates) - 1)]
    slow = RATE_MARGIN * min(next_rate, 1)
    if form.brownian_until:
        slow -= (slow - BROWNIAN_RATE) / (1 + levels[-1] / (CROSSOVER * form.brownian_until))
    chosen = _spaced(levels, len(rates) + 3)
    rates = rates[: len(chosen) - 2]  # with too few levels, `slow` allows for the logarithm
    steps = tuple(int(m) for m in levels[chosen])
    weights = _known_rate_weights(steps, rates, slow, facts.dates, _is_even(facts, steps))
    statistics = weights @ values[chosen]
    method = f"extrapolation at rate {rates[0]:g}" + " with a factor log m" * (len(rates) > 1)
    return Enclosure(estimator, method, "estimated", statistics[0], statistics[1:])


def _spaced(levels: Array, most: int) -> list[int]:
    """Three to `most` deep levels about a factor 2 apart: closer ones would amplify the noise."""
    chosen = [len(levels) - 1]
    for index in reversed(range(len(levels))):
        if NEARLY_DOUBLE * levels[index] <= levels[chosen[0]] and len(chosen) < most:
            chosen.insert(0, index)
    return chosen if len(chosen) >= 3 else [0, len(levels) // 2, len(levels) - 1]


def _is_even(facts: Facts, levels: tuple[int, ...]) -> bool:
    """Whether each level's steps are equal, as the expansion in 1/m assumes."""
    if facts.dates is None:
        return True
    listed = facts.contract is None or isinstance(facts.contract.monitoring, tuple)
    return not listed and all(m.bit_count() == 1 and facts.dates % m == 0 for m in levels)


@lru_cache(maxsize=256)
def _known_rate_weights(
    levels: tuple[int, ...], rates: tuple[float, ...], slow: float, dates: int | None, even: bool
) -> Array:
    """Rows of weights on the levels: the centre, then the ends."""

    def extrapolant(rates: tuple[float, ...], skip: int = 0) -> Array:
        weights = np.zeros(len(levels))
        window = slice(len(levels) - skip - len(rates) - 1, len(levels) - skip)
        weights[window] = richardson_weights(np.array(levels[window]), rates, dates)
        return weights

    known = extrapolant(rates)
    step = known - np.eye(len(levels))[-1]
    correction = extrapolant((*rates, slow)) - known
    ends = [known + correction, known - OVERSHOOT * correction]
    centre = np.mean(ends, axis=0)
    # The correction may pass through zero by chance; the one before it, shrunk, guards that case.
    if len(levels) > len(rates) + 2:
        earlier = extrapolant((*rates, slow), 1) - extrapolant(rates, 1)
        guard = earlier * (levels[-2] / levels[-1]) ** 2 / 2
    else:
        guard = OVERSHOOT * step
    ends += [centre + guard, centre - guard]
    if not even:
        ends = [end + side * step for end in ends for side in (-1, 1)]
    return np.array([centre, *ends])


def _at_fitted_rate(
    estimator: str, values: Array, levels: Array, dates: int | None
) -> Enclosure | str:
    """With no theory to go by, extrapolate only a bias that is seen to die out."""
    fit = fit_rates(values[None], levels=levels, dates=dates, confidence=0.95)
    deep = _spaced(levels, 3)

    def limit(rate: float) -> Array:
        return richardson_weights(levels[deep[1:]], (rate,), dates) @ values[deep[1:]]

    if fit["low"][0] >= SLOWEST_FITTED_RATE:
        rate = float(fit["bias_rate"][0])
        trusted = fit["power_law"][0] and fit["used"].sum() > 4
        margin = RATE_MARGIN if trusted else DOUBTFUL_FIT_MARGIN
        centre, far = limit(rate), limit(margin * float(fit["low"][0]))
        method = f"extrapolation at fitted rate {rate:.2f}"
        return Enclosure(estimator, method, "estimated", centre, np.array([far, 2 * centre - far]))
    changes = moments(values[-1] - values[deep[:-1]])
    noise = student(changes.size, 0.99) * changes.standard_error
    rounding = ROUNDING * abs(moments(values[-1]).mean)
    if changes.size.min() < 3 or (np.abs(changes.mean) > noise + rounding).any():
        return f"no limit in m is evident: {fit['reason'][0] or 'the rate may be near 0'}"
    centre, far = values[-1], limit(BROWNIAN_RATE)
    ends = np.array([far, 2 * centre - far])
    return Enclosure(estimator, "deepest level", "estimated", centre, ends)
