"""Statistics whose expectations lie on both sides of the price.

Each is a fixed combination of levels within one replicate. If their expectations enclose the
price, the hull of their Student intervals covers it, however noisy the bias estimate is.
"""

from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from vgdist.analysis.extrapolation import richardson_weights
from vgdist.analysis.rates import fit_rates
from vgdist.analysis.replicates import ROUNDING, Array, moments, student
from vgdist.contracts import Contract
from vgdist.models.base import BiasForm

# The choice is fixed in advance: picking the narrowest observed interval would undercover.
PATH_ORDER = ("discrete", "linear", "trapezoid", "geometric")
BOUND_ORDER = ("average", "midpath", "low", "high", "low-step", "high-step")
BOUNDS_SETTLE = 16  # times T/ν; before this level the bounds are too wide to extrapolate
BROWNIAN_RATE, JUMP_RATE = 0.4, 0.9  # a margin below the rates 1/2 and 1
OVERSHOOT = 0.25  # share of a correction that is also allowed in the opposite direction
SLOWEST_FITTED_RATE = 0.1


class Enclosure(NamedTuple):
    estimator: str
    method: str
    bias: str  # "none", "proved", "estimated" or "unassessed"
    centre: Array  # over replicates
    ends: Array  # over (statistic, replicate)


def preferred(names: Mapping[str, object], contract: Contract | None) -> str:
    """The estimator whose bias is the smallest and the most regular for this contract."""
    first = contract.second_order_estimators if contract else ()
    return next(name for name in (*first, *PATH_ORDER, *BOUND_ORDER, *names) if name in names)


def proved(deepest: Mapping[str, Array]) -> Enclosure | None:
    """Between a low and a high estimator, which bound the payoff on every path."""
    names = [
        next((name for name in (side, f"{side}-step") if name in deepest), "")
        for side in ("low", "high")
    ]
    if not all(names):
        return None
    ends = np.array([deepest[name] for name in names])
    return Enclosure(" and ".join(names), "bracket", "proved", ends.mean(0), ends)


def at_known_rate(
    estimator: str, values: Array, levels: Array, contract: Contract, form: BiasForm
) -> Enclosure | str:
    """Extrapolate, and allow for what is left falling as slowly as this model permits."""
    if estimator in BOUND_ORDER:
        needed = BOUNDS_SETTLE * form.brownian_until
        if levels[-1] < needed:
            return f"{estimator} cannot be extrapolated below m = {needed:.0f}; add low and high"
    chosen = _spaced(levels)
    slow = JUMP_RATE
    if form.brownian_until:
        slow -= (JUMP_RATE - BROWNIAN_RATE) / (1 + levels[-1] / (8 * form.brownian_until))
    rate = form.rates[0]
    steps = tuple(int(m) for m in levels[chosen])
    weights = _known_rate_weights(steps, rate, slow, contract.dates, _is_even(contract, steps))
    statistics = weights @ values[chosen]
    method = f"extrapolation at rate {rate:g}"
    return Enclosure(estimator, method, "estimated", statistics[0], statistics[1:])


def _spaced(levels: Array) -> list[int]:
    """Up to four deep levels about a factor 2 apart: closer ones would amplify the noise."""
    chosen = [len(levels) - 1]
    for index in reversed(range(len(levels))):
        if 1.9 * levels[index] <= levels[chosen[0]] and len(chosen) < 4:
            chosen.insert(0, index)
    return chosen if len(chosen) >= 3 else [0, len(levels) // 2, len(levels) - 1]


def _is_even(contract: Contract, levels: tuple[int, ...]) -> bool:
    """Whether each level's steps are equal, as the expansion in 1/m assumes."""
    steps = contract.monitoring
    if isinstance(steps, int):
        return all(m & (m - 1) == 0 and steps % m == 0 for m in levels)
    return steps == "continuous"


@lru_cache(maxsize=256)
def _known_rate_weights(
    levels: tuple[int, ...], rate: float, slow: float, dates: int | None, even: bool
) -> Array:
    """Rows of weights on the levels: the centre, then the ends."""

    def extrapolant(rates: tuple[float, ...], skip: int = 0) -> Array:
        weights = np.zeros(len(levels))
        window = slice(len(levels) - skip - len(rates) - 1, len(levels) - skip)
        weights[window] = richardson_weights(np.array(levels[window]), rates, dates)
        return weights

    single = extrapolant((rate,))
    step = single - np.eye(len(levels))[-1]
    correction = extrapolant((rate, slow)) - single
    ends = [single + correction, single - OVERSHOOT * correction]
    centre = np.mean(ends, axis=0)
    # The correction may pass through zero by chance; the one before it, shrunk, guards that case.
    if len(levels) > 3:
        earlier = extrapolant((rate, slow), 1) - extrapolant((rate,), 1)
        guard = earlier * (levels[-2] / levels[-1]) ** 2 / 2
    else:
        guard = OVERSHOOT * step
    ends += [centre + guard, centre - guard]
    if not even:
        ends = [end + side * step for end in ends for side in (-1, 1)]
    return np.array([centre, *ends])


def at_fitted_rate(
    estimator: str, values: Array, levels: Array, dates: int | None
) -> Enclosure | str:
    """With no theory to go by, extrapolate only a bias that is seen to die out."""
    fit = fit_rates(values[None], levels=levels, dates=dates, confidence=0.95)
    chosen = _spaced(levels)[-2:]

    def limit(rate: float) -> Array:
        return richardson_weights(levels[chosen], (rate,), dates) @ values[chosen]

    if fit["low"][0] >= SLOWEST_FITTED_RATE:
        rate = float(fit["bias_rate"][0])
        margin = 0.9 if fit["power_law"][0] and fit["used"].sum() > 4 else 0.75
        centre, far = limit(rate), limit(margin * float(fit["low"][0]))
        method = f"extrapolation at fitted rate {rate:.2f}"
        return Enclosure(estimator, method, "estimated", centre, np.array([far, 2 * centre - far]))
    changes = moments(values[-1] - values[_spaced(levels)[-3:-1]])
    noise = student(changes.size, 0.99) * changes.standard_error
    rounding = ROUNDING * abs(moments(values[-1]).mean)
    if changes.size.min() < 3 or (np.abs(changes.mean) > noise + rounding).any():
        return f"no limit in m is evident: {fit['reason'][0] or 'the rate may be near 0'}"
    centre, far = values[-1], limit(BROWNIAN_RATE)
    ends = np.array([far, 2 * centre - far])
    return Enclosure(estimator, "deepest level", "estimated", centre, ends)
