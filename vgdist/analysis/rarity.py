"""Whether so few paths decide a mean, or its variance, that its interval cannot be trusted."""

import math
from typing import NamedTuple

from vgdist.analysis.facts import Facts
from vgdist.analysis.intervals import Array, moments
from vgdist.analysis.replicates import ROUNDING

# Counts of paths: below the first there is no interval, and below the second a warning.
FEWEST_PAYING, FEW_PAYING = 10, 100
FEWEST_EXTREME, FEW_EXTREME = 3, 20
# Few extreme paths skew the replicates more than a small sample of them shows. These were set on
# one-day options with T/ν = 0.002; see docs/analysis.md for what they leave.
SKEWING_EXTREME, MOST_WIDENING = 60, 2.0
DEGENERATE = "the importance weights are degenerate"
DEGENERATE_SHARE = 0.01  # of the paths


class Rarity(NamedTuple):
    reason: str = ""  # why there is no interval
    warning: str = ""
    widening: float = 1.0  # of the noise


def rarity(mean: float, path_variances: Array, n: float, facts: Facts) -> Rarity:
    """Judge a mean by each replicate's variance over its n paths."""
    replicates, variance, scatter = map(float, moments(path_variances))
    paths = "paths" if facts.has_limit or facts.contract else "points"
    remedy = "raise n" + ", or set importance_sampling = true" * facts.could_twist
    if variance <= (ROUNDING * mean) ** 2:
        if mean == 0 and facts.contract:
            return Rarity(f"no path paid; {remedy}")
        return Rarity(f"all {paths} gave the same value, so the noise is unknown")

    paying = n * replicates * _paying_share(mean, variance, facts)
    # With weighted payments, that count is the effective sample size.
    degenerate = facts.twisted and paying < DEGENERATE_SHARE * n * replicates
    cause = f"{DEGENERATE}: " * degenerate
    if paying < FEWEST_PAYING:
        count = f"{paying:.0f} paths decide" if paying >= 1.5 else "1 path decides"
        return Rarity(f"{cause}only about {count} it; {remedy}")
    # A sample variance of N values has a relative variance of about kurtosis/N. Its inverse counts
    # the equal outliers that would make the replicates' variances scatter as they do.
    extreme = replicates * variance**2 / scatter if scatter > 0 else math.inf
    if extreme < FEWEST_EXTREME:
        return Rarity(f"a few extreme {paths} decide the variance, and more may be unseen; raise n")
    widening = min(1 + SKEWING_EXTREME / extreme, MOST_WIDENING)
    if paying < FEW_PAYING:
        rough = f"{cause}only about {paying:.0f} paths decide the price, so the interval is rough"
        return Rarity(warning=f"{rough}; {remedy}.", widening=widening)
    if extreme < FEW_EXTREME:
        rough = f"a few extreme {paths} decide the variance, so the interval is rough"
        return Rarity(warning=f"{rough}; raise n.", widening=widening)
    return Rarity(widening=widening)


def _paying_share(mean: float, variance: float, facts: Facts) -> float:
    """The share of paths with equal payments that would give this mean and variance."""
    if facts.contract is None or facts.model is None:
        return math.inf  # a user's function may be signed, and then a small mean is not rare
    mean = min(mean, facts.contract.largest_payment * facts.model.discount - mean)
    return mean**2 / (variance + mean**2)
