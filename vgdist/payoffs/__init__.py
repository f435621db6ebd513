"""Payoffs, bounds and estimators: paths to values. This file needs no compiler."""

from vgdist.contracts import Contract

# The estimators that need P and N, and not only their difference.
BOUND_ESTIMATORS = ("low", "high", "low-step", "high-step", "average", "midpath")
PATH_ESTIMATORS = ("discrete", "trapezoid", "geometric", "linear")
# Not a price: min(M, m) of Avramidis and L'Ecuyer (2006, section 4.5). Recorded only on request.
STOPPING_LEVEL = "stopping-level"
ESTIMATORS = (*BOUND_ESTIMATORS, *PATH_ESTIMATORS, STOPPING_LEVEL)


def price_estimators(contract: Contract) -> tuple[str, ...]:
    """The estimators of the price that apply to a contract, given P and N."""
    names = (*BOUND_ESTIMATORS, *PATH_ESTIMATORS)
    return tuple(name for name in names if name != "trapezoid" or contract.has_trapezoid)
